"""This module shifts meshes, and assembles several bodies into one mesh without joining them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.cleaning import CleanMesh
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.refined import RefinedMesh, coarsest_subdivision
from elastocap.meshes.regions import Region
from elastocap.meshes.source import check_cell_count


def shift_mesh(mesh: Mesh, shift: Sequence[float]) -> Mesh:
    """Return a copy of a mesh that is moved by a vector, with the same regions.

    Args:
        mesh: The mesh, from `read_mesh` or one of the mesh builders.
        shift: The vector, with a number for each of the mesh's axes.
    """
    _check_is_mesh("mesh", mesh)
    vector = np.array(checks.numbers("shift", shift, [mesh.dim]))
    if mesh.geometry == "axisymmetric" and vector[0]:
        raise InputError("an axisymmetric body can be shifted only along its axis: give [0, y]")
    return DerivedMesh([mesh], lambda given: replace(given[0], points=given[0].points + vector))


def assemble_meshes(**bodies: Mesh) -> Mesh:
    """Return one mesh of several bodies, which stay separate even where they touch.

    The cells of the body `a` are the region "a", and its exterior facets are "a.boundary". Its
    group "top" becomes "a.top", and its tag 1 becomes "a.1". All cells get the highest order of any
    body. If their shapes differ, quadrilaterals and hexahedra are split into simplices.

    Args:
        bodies: The mesh of each body, under the body's name.
    """
    if not bodies:
        raise InputError("assemble_meshes needs bodies with names, such as a=mesh, b=mesh")
    for name, mesh in bodies.items():
        if not name or "." in name or name == "boundary":
            raise InputError(
                f"a body cannot be called {name!r}: choose a name without a dot, and not 'boundary'"
            )
        _check_is_mesh(f"the body {name!r}", mesh)
    _check_alike("dimension", {name: f"{mesh.dim}D" for name, mesh in bodies.items()})
    _check_alike("geometry", {name: m.geometry for name, m in bodies.items() if m.geometry})
    return DerivedMesh(list(bodies.values()), partial(_side_by_side, list(bodies)))


def _check_is_mesh(what: str, mesh: object) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(f"{what} must come from read_mesh or one of the mesh builders")


def _check_alike(what: str, by_body: dict[str, str]) -> None:
    """Raise an error unless all bodies have the same value of the property `what`."""
    if len(set(by_body.values())) > 1:
        listed = ", ".join(f"{name!r} is {value}" for name, value in by_body.items())
        raise InputError(f"the bodies must have the same {what}, but {listed}")


class DerivedMesh(Mesh):
    """A DerivedMesh is what the function `derive` makes of the `given` meshes.

    The function gets whole meshes whose cells have one shape. To straighten, curve or repeat the
    derived mesh, the same is done to the given ones, so all that they know of their faces is kept.
    """

    def __init__(self, given: list[Mesh], derive: Callable[[list[CleanMesh]], CleanMesh]) -> None:
        self._given, self._derive, self.comm = given, derive, given[0].comm
        self.geometry = next((mesh.geometry for mesh in given if mesh.geometry), None)
        if len({mesh.shape for mesh in given}) > 1:
            degree = max(mesh.degree for mesh in given)
            given = [_as_simplices(mesh, degree) for mesh in given]
        wholes = [_gathered(mesh) for mesh in given]
        self._distribute(lambda: derive(wholes))

    def _with_each(self, change: Callable[[Mesh], Mesh]) -> Mesh:
        """Return the mesh that is derived in the same way after a `change` to each given mesh."""
        changed = [change(mesh) for mesh in self._given]
        return self if changed == self._given else DerivedMesh(changed, self._derive)

    def first_order(self) -> Mesh:
        return self._with_each(lambda mesh: mesh.first_order())

    def curved(self, order: int) -> Mesh:
        return self._with_each(lambda mesh: mesh.curved(order))

    def repeating(self, shifts: list[Array]) -> Mesh:
        return self._with_each(lambda mesh: mesh.repeating(shifts))


def _as_simplices(mesh: Mesh, degree: int) -> Mesh:
    """Return the mesh, with any quadrilaterals or hexahedra split into simplices of this degree."""
    if len(cells.corners(mesh.shape)) == mesh.dim + 1:
        return mesh
    return RefinedMesh(mesh, mesh, coarsest_subdivision(mesh), degree)


def _gathered(mesh: Mesh) -> CleanMesh:
    """Return the whole of a distributed mesh, on every rank."""
    geometry = mesh.dolfinx.geometry
    nodes = mesh.whole(np.asarray(geometry.input_global_indices)[geometry.dofmaps[0]])
    points = np.zeros((nodes.max() + 1, mesh.dim))
    points[nodes] = mesh.whole(mesh.cell_nodes()[:, :, : mesh.dim])

    def in_whole(members: Array, kind: str) -> Array:
        width = _entities_per_cell(mesh.shape, kind)
        cell, local = np.divmod(members, width)
        return np.sort(parallel.joined(mesh.comm, mesh.original[cell] * width + local))

    regions = [replace(r, members=in_whole(r.members, r.kind)) for r in mesh.regions]
    boundary, pieces = in_whole(mesh.boundary, "facets"), mesh.whole(mesh.pieces)
    return CleanMesh(mesh.shape, mesh.degree, points, nodes, boundary, regions, pieces, mesh.notes)


def _entities_per_cell(shape: str, kind: str) -> int:
    return len(cells.entity_corners(shape, kind)) if kind in cells.KINDS else 1


def _side_by_side(names: list[str], bodies: list[CleanMesh]) -> CleanMesh:
    """Return one mesh of the `bodies`, in which each keeps its own nodes."""
    check_cell_count(sum(len(body.cells) for body in bodies), "use coarser meshes")
    shape, degree = bodies[0].shape, max(body.degree for body in bodies)
    points, nodes, boundary, pieces = [], [], [], []
    regions: list[Region] = []
    notes: list[str] = []
    first_node = first_cell = first_piece = 0
    for name, given in zip(names, bodies, strict=True):
        body = _raised(given, degree)
        points.append(body.points)
        nodes.append(first_node + body.cells)
        pieces.append(first_piece + body.pieces)
        boundary.append(first_cell * _entities_per_cell(shape, "facets") + body.boundary)
        regions += [
            replace(r, members=first_cell * _entities_per_cell(shape, r.kind) + r.members)
            for r in _named_regions(name, body)
        ]
        notes += [type(note)(f"in the body {name!r}, {note}") for note in body.notes]
        first_node += len(body.points)
        first_cell += len(body.cells)
        first_piece += body.pieces.max() + 1
    return CleanMesh(
        shape,
        degree,
        np.vstack(points),
        np.vstack(nodes),
        np.concatenate(boundary),
        regions,
        np.concatenate(pieces),
        notes,
    )


def _named_regions(name: str, body: CleanMesh) -> list[Region]:
    """Return the regions of a body under the names that they have among several bodies."""
    regions = [Region(name, None, "cells", np.arange(len(body.cells)))]
    if not any(region.name == "boundary" and region.kind == "facets" for region in body.regions):
        regions.append(Region(f"{name}.boundary", None, "facets", body.boundary))
    for region in body.regions:
        other = region.short_name or (region.tag if region.name else None)
        short_name = None if other is None else f"{name}.{other}"
        regions.append(
            replace(region, name=f"{name}.{region.label}", tag=None, short_name=short_name)
        )
    return regions


def _raised(mesh: CleanMesh, degree: int) -> CleanMesh:
    """Return the same cells with the nodes of a higher geometric `degree`."""
    if mesh.degree == degree:
        return mesh
    reference = cells.lagrange(mesh.shape, degree).points
    # Cells share a node if it has the same weights on the same corners.
    scale = degree ** reference.shape[1]
    weights = np.round(scale * cells.linear_weights(mesh.shape, reference)).astype(np.int64)
    corners = mesh.cells[:, None, : weights.shape[1]]
    keys = np.where(weights > 0, corners * (scale + 1) + weights, 0)
    labels = cells.row_labels(keys.reshape(-1, weights.shape[1]))
    cell, local = np.divmod(np.unique(labels, return_index=True)[1], len(reference))
    basis = cells.lagrange(mesh.shape, mesh.degree).tabulate(0, reference)[0, :, :, 0]
    points = cells.interpolated(basis[local], mesh.points[mesh.cells[cell]])
    return replace(mesh, degree=degree, points=points, cells=labels.reshape(len(mesh.cells), -1))
