"""Reports that a front decides, such as a contact's radius, which is known to within a cell."""

from typing import NamedTuple

import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.model.model import Model

# A facet is searched at the nodes of this degree, by the mesh's dimension.
SEARCH_DEGREE = {2: 8, 3: 4}
# The quadrature points tell the front's place to about this share of the facets that it crosses,
# by the mesh's dimension. Along a curve their errors partly cancel.
RESOLVED = {2: 0.25, 3: 0.125}


class Front(NamedTuple):
    """The relative `error` of the `columns` that it decides, and by cell the area it crosses."""

    columns: list[str]
    error: float
    crossed_areas: Array


def fronts_of(model: Model) -> list[Front]:
    """In the loaded state. Cells are those of the whole mesh."""
    mesh, found = model.mesh, []
    for placed in model.system.potential.terms:
        own = {k: v for (term, k), v in model.system.reports.outputs.items() if term == placed.name}
        decided = {key: output.front for key, output in own.items() if output.front is not None}
        if not decided:
            continue
        domain = placed.domain
        lattice = domain.at_points(cells.lagrange(domain.shape, SEARCH_DEGREE[mesh.dim]).points)
        inside = (lattice.sampler(next(iter(decided.values())))()[..., 0] < 0).mean(axis=1)
        areas, crosses = domain.sizes(), (inside > 0) & (inside < 1)
        if model.geometry == "axisymmetric":
            areas = areas * mesh.corners(domain.members, domain.kind)[..., 0].mean(axis=1)
        crossed, enclosed = mesh.comm.allreduce(np.array([crosses, inside]) @ areas)
        crossed_areas = np.zeros(len(mesh.original))
        np.add.at(crossed_areas, domain.entities[crosses, 0], areas[crosses])
        columns = [f"reports.{placed.name}.{key}" for key in decided]
        error = RESOLVED[mesh.dim] * crossed / enclosed if crossed else 0.0
        found.append(Front(columns, float(error), mesh.whole(crossed_areas)))
    return found
