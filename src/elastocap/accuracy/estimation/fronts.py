"""This module bounds the errors of reports that depend on where a front lies.

A front is the boundary of a region on a surface, such as the edge of a contact. Its position is
known only to within a facet, so a higher degree says little about a contact's radius or area. The
enclosed area counts as uncertain by a quarter of the facets that the front crosses, or an eighth in
3D.
"""

from typing import NamedTuple

import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.model.model import Model

# A facet is sampled at the Lagrange nodes of this degree, which depends on the mesh's dimension.
SEARCH_DEGREE = {2: 8, 3: 4}
# The quadrature points locate a front to about this fraction of the facets that it crosses. The
# fraction is smaller in 3D, where their errors partly cancel along the curve.
RESOLVED = {2: 0.25, 3: 0.125}


class Front(NamedTuple):
    """A Front holds the relative `error` of the reports, or `columns`, that one front decides.

    For each cell of the whole mesh, `crossed_areas` is the area of its facets that the front
    crosses.
    """

    columns: list[str]
    error: float
    crossed_areas: Array


def fronts_of(model: Model) -> list[Front]:
    """Return the front of each term that has one, in the loaded state."""
    mesh, fronts = model.mesh, []
    for placed in model.system.potential.terms:
        outputs = {
            key: output
            for (term, key), output in model.system.reports.outputs.items()
            if term == placed.name
        }
        level_sets = {
            key: output.front for key, output in outputs.items() if output.front is not None
        }
        if not level_sets:
            continue
        domain = placed.domain
        lattice = domain.at_points(cells.lagrange(domain.shape, SEARCH_DEGREE[mesh.dim]).points)
        fraction_inside = (lattice.sampler(next(iter(level_sets.values())))()[..., 0] < 0).mean(
            axis=1
        )
        areas, crosses = domain.sizes(), (fraction_inside > 0) & (fraction_inside < 1)
        if model.geometry == "axisymmetric":
            areas = areas * mesh.corners(domain.members, domain.kind)[..., 0].mean(axis=1)
        crossed, enclosed = mesh.comm.allreduce(np.array([crosses, fraction_inside]) @ areas)
        crossed_areas = np.zeros(len(mesh.original))
        np.add.at(crossed_areas, domain.entities[crosses, 0], areas[crosses])
        columns = [f"reports.{placed.name}.{key}" for key in level_sets]
        error = RESOLVED[mesh.dim] * crossed / enclosed if crossed else 0.0
        fronts.append(Front(columns, float(error), mesh.whole(crossed_areas)))
    return fronts + _edges_of_soft_contact(model)


def _edges_of_soft_contact(model: Model) -> list[Front]:
    """Return the edges of each `Contact` and of its sticking zone, which decide their areas."""
    contact, mesh, fronts = model.system.contact, model.mesh, []
    if contact is None:
        return []
    for name, edges in contact.edges().items():
        for key, (by_facet, enclosed) in edges.items():
            if (name, key) in model.system.reports.outputs:
                crossed_areas = np.bincount(contact.surface.cells, by_facet, mesh.cell_count)
                error = RESOLVED[mesh.dim] * by_facet.sum() / enclosed if enclosed else 0.0
                fronts.append(Front([f"reports.{name}.{key}"], float(error), crossed_areas))
    return fronts
