"""This module fills a closed triangulated surface with tetrahedra, using gmsh."""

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
# A triangle whose height is less than this fraction of its length makes poor tetrahedra.
SLIVER = 0.05


def fill_surface(surface: Source, sizing: Sizing) -> Source:
    """Return a mesh of tetrahedra for the solid that a closed surface bounds.

    The surface keeps its triangles, unless `sizing` gives a size or refinements. It is then
    remeshed.
    """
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
    """Raise an error unless every edge belongs to exactly two triangles."""
    edges = triangles[:, cells.facet_corners("triangle")].reshape(-1, 2)
    labels = cells.row_labels(edges)
    uses = np.bincount(labels)[labels]
    if (uses != 2).any():
        fault = "is open" if uses.min() < 2 else "branches"
        midpoint = points[edges[uses.argmin() if uses.min() < 2 else uses.argmax()]].mean(axis=0)
        raise InputError(
            f"the surface {fault} near {position(midpoint)}, so it bounds no one solid"
        )


def _has_slivers(x: Array) -> bool:
    """Return whether any triangle is a sliver. `x` has the shape (triangles, 3 corners, 3)."""
    twice_area = np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1)
    longest = np.linalg.norm(x - np.roll(x, 1, axis=1), axis=2).max(axis=1)
    return bool((twice_area < SLIVER * longest**2).any())


def _add_shells(gmsh: Any, points: Array, triangles: Array) -> None:
    """Add each connected component of the triangles to gmsh's model as a discrete surface."""
    shell_of_triangle = components(triangles)
    for shell in range(shell_of_triangle.max() + 1):
        shell_triangles, tag = (
            triangles[shell_of_triangle == shell],
            gmsh.model.addDiscreteEntity(2),
        )
        nodes = np.unique(shell_triangles)
        gmsh.model.mesh.addNodes(2, tag, nodes + 1, points[nodes].ravel())
        gmsh.model.mesh.addElementsByType(tag, 2, [], shell_triangles.ravel() + 1)


def _add_volumes(gmsh: Any) -> None:
    """Add a volume to gmsh's model for each shell that an even number of other shells enclose.

    The shells directly inside such a shell bound the cavities of its volume.
    """
    source = gmsh_model.current_source(gmsh)
    patches = [block.nodes for block in source.blocks if block.dim == 2]
    tags = np.array([tag for _, tag in gmsh.model.getEntities(2)])
    triangles = np.vstack(patches)
    shell_of_triangle = components(triangles)
    shell_of_patch = shell_of_triangle[np.cumsum([len(patch) for patch in patches]) - 1]
    shells = [
        source.points[triangles[shell_of_triangle == s]] for s in range(shell_of_triangle.max() + 1)
    ]
    encloses = np.array([[a is not b and _encloses(a, b[0, 0]) for b in shells] for a in shells])
    depth = encloses.sum(axis=0)
    loops = [gmsh.model.geo.addSurfaceLoop(tags[shell_of_patch == s]) for s in range(len(shells))]
    for outer in np.flatnonzero(depth % 2 == 0):
        cavities = np.flatnonzero(encloses[outer] & (depth == depth[outer] + 1))
        gmsh.model.geo.addVolume([loops[shell] for shell in (outer, *cavities)])
    gmsh.model.geo.synchronize()


def _encloses(shell: Array, point: Array) -> bool:
    """Return whether a closed shell of triangles encloses a point.

    It does if a ray from the point crosses it an odd number of times. The ray has a direction with
    which no mesh is aligned.
    """
    a, b, c = np.moveaxis(shell - point, 1, 0)
    sides = np.array([np.cross(p, q) @ cells.SKEW_RAY for p, q in [(a, b), (b, c), (c, a)]])
    orientations = np.sign((np.cross(a, b) * c).sum(axis=1))
    return bool((sides * orientations > 0).all(axis=0).sum() % 2)
