"""A closed triangulated surface, which gmsh fills with tetrahedra."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes import cells, gmsh_model
from elastocap.meshes.cells import Array, components
from elastocap.meshes.meshing import Sizing, meshed
from elastocap.meshes.source import Source, check_cell_count

# Edges that are sharper than this survive remeshing.
FEATURE_ANGLE = math.radians(40)
# Triangles whose height is a smaller share of their length make poor tetrahedra.
SLIVER = 0.05


def filled(surface: Source, sizing: Sizing) -> Source:
    if surface.dim < 2:
        raise InputError("it holds no triangles")
    triangles = np.vstack([block.nodes for block in surface.blocks])
    triangles = triangles[cells.distinct_counts(triangles) == 3]
    check_cell_count(len(triangles), "use a coarser surface")
    _check_closed(surface.points, triangles)
    remeshes = bool(sizing.size or sizing.refine)
    with gmsh_model.session() as gmsh:
        _add_shells(gmsh, surface.points, triangles)
        if remeshes:
            gmsh.model.mesh.refine()  # gmsh never returns from a face of one triangle.
            gmsh.model.mesh.classifySurfaces(FEATURE_ANGLE, forReparametrization=True)
            gmsh.model.mesh.createGeometry()
        _add_volumes(gmsh)
        source = meshed(gmsh, replace(sizing, order=sizing.order or (2 if remeshes else 1)))
    source.notes += surface.notes
    if not remeshes and _has_slivers(surface.points[triangles]):
        source.notes.append("its slender triangles make poor cells: give a size to remesh it")
    return source


def _check_closed(points: Array, triangles: Array) -> None:
    edges = triangles[:, cells.facet_corners("triangle")].reshape(-1, 2)
    labels = cells.row_labels(edges)
    uses = np.bincount(labels)[labels]
    if (uses != 2).any():
        fault = "is open" if uses.min() < 2 else "branches"
        where = points[edges[uses.argmin() if uses.min() < 2 else uses.argmax()]].mean(axis=0)
        raise InputError(f"the surface {fault} near {position(where)}, so it bounds no one solid")


def _has_slivers(x: Array) -> bool:
    twice_area = np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1)
    longest = np.linalg.norm(x - np.roll(x, 1, axis=1), axis=2).max(axis=1)
    return bool((twice_area < SLIVER * longest**2).any())


def _add_shells(gmsh: Any, points: Array, triangles: Array) -> None:
    shells = components(triangles)
    for shell in range(shells.max() + 1):
        own, tag = triangles[shells == shell], gmsh.model.addDiscreteEntity(2)
        nodes = np.unique(own)
        gmsh.model.mesh.addNodes(2, tag, nodes + 1, points[nodes].ravel())
        gmsh.model.mesh.addElementsByType(tag, 2, [], own.ravel() + 1)


def _add_volumes(gmsh: Any) -> None:
    """One for each shell that an even number of others enclose, less the hollows within it."""
    source = gmsh_model.current_source(gmsh)
    patches = [block.nodes for block in source.blocks if block.dim == 2]
    tags = np.array([tag for _, tag in gmsh.model.getEntities(2)])
    triangles = np.vstack(patches)
    of_triangle = components(triangles)
    of_patch = of_triangle[np.cumsum([len(patch) for patch in patches]) - 1]
    shells = [source.points[triangles[of_triangle == s]] for s in range(of_triangle.max() + 1)]
    encloses = np.array([[a is not b and _encloses(a, b[0, 0]) for b in shells] for a in shells])
    depth = encloses.sum(axis=0)
    loops = [gmsh.model.geo.addSurfaceLoop(tags[of_patch == s]) for s in range(len(shells))]
    for outer in np.flatnonzero(depth % 2 == 0):
        hollows = np.flatnonzero(encloses[outer] & (depth == depth[outer] + 1))
        gmsh.model.geo.addVolume([loops[shell] for shell in (outer, *hollows)])
    gmsh.model.geo.synchronize()


def _encloses(shell: Array, point: Array) -> bool:
    """By the crossings of a ray with which no mesh is aligned."""
    a, b, c = np.moveaxis(shell - point, 1, 0)
    sides = np.array([np.cross(p, q) @ cells.SKEW_RAY for p, q in [(a, b), (b, c), (c, a)]])
    ahead = np.sign((np.cross(a, b) * c).sum(axis=1))
    return bool((sides * ahead > 0).all(axis=0).sum() % 2)
