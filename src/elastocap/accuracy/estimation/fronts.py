"""This module bounds the errors of reports that depend on where a front lies.

A front is the boundary of a region on a surface, such as the edge of a contact. Its position is
known only to within a facet, so a higher degree says little about a contact's radius or area. The
enclosed area counts as uncertain by a quarter of the facets that the front crosses, or an eighth in
3D.
"""

from typing import NamedTuple

import numpy as np

from elastocap.discrete.integration.potential import PlacedTerm
from elastocap.forms.kinematics import Expr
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
    """Return the fronts of all terms, in the loaded state."""
    fronts = []
    for placed in model.system.potential.terms:
        level_sets = {
            f"reports.{term}.{key}": output.front
            for (term, key), output in model.system.reports.outputs.items()
            if term == placed.name and output.front is not None
        }
        for level_set in {id(level_set): level_set for level_set in level_sets.values()}.values():
            columns = [column for column, other in level_sets.items() if other is level_set]
            fronts.append(_front(model, placed, level_set, columns))
    return fronts + _edges_of_soft_contact(model)


def _front(model: Model, placed: PlacedTerm, level_set: Expr, columns: list[str]) -> Front:
    """Return the boundary of the region in which a term's `level_set` is negative."""
    mesh, domain = model.mesh, placed.domain
    # A history has values at the quadrature points only.
    has_history = any(term == placed.name for term, _ in model.system.loaded.history.on_facets)
    lattice = domain.at_points(cells.lagrange(domain.shape, SEARCH_DEGREE[mesh.dim]).points)
    values = (domain if has_history else lattice).sampler(level_set)()[..., 0]
    fraction_inside = (values < 0).mean(axis=1)
    areas, crosses = domain.sizes(), (fraction_inside > 0) & (fraction_inside < 1)
    if has_history:  # The front may then pass between the points of two facets.
        nodes = model.nodes.of_facet(domain.members)
        outside = model.nodes.touching(domain.members[fraction_inside == 0])
        crosses |= (fraction_inside == 1) & np.isin(nodes, outside).any(axis=1)
    if model.geometry == "axisymmetric":
        areas = areas * mesh.corners(domain.members, domain.kind)[..., 0].mean(axis=1)
    crossed, enclosed = mesh.comm.allreduce(np.array([crosses, fraction_inside]) @ areas)
    crossed_areas = np.zeros(len(mesh.original))
    np.add.at(crossed_areas, domain.entities[crosses, 0], areas[crosses])
    error = RESOLVED[mesh.dim] * crossed / enclosed if crossed else 0.0
    return Front(columns, float(error), mesh.whole(crossed_areas))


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
