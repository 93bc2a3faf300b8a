"""A plane cut through the whole body, as triangles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from elastocap.meshes import cells
from elastocap.results.storage import Array
from elastocap.results.stored_mesh import StoredMesh

type Plane = tuple[int, float]
"""The axis that it is normal to, and its position."""

# A feature is where the motion, or the strain beyond the body's mean, has this share of its peak.
PROMINENT = 0.25
# It gets a close-up if the body is this many times larger.
SMALL = 6.0
# The close-up's width, in the feature's.
SURROUNDINGS = 1.6
# Of the extent: a cut runs so far inside a face, and nodes so near a mirror plane lie on it.
NUDGE = 1e-9


@dataclass
class Section:
    """`rest` and `moved` are the nodes' positions along the `axes`. `edges` are the surfaces'."""

    axes: str
    rest: Array
    moved: Array
    values: Array
    triangles: Array
    edges: Array

    def mirrored(self, planes: Sequence[Plane]) -> "Section":
        """With its images in those of the body's `planes` that it meets."""
        whole, tolerance = self, 10 * NUDGE * np.ptp(self.rest, axis=0).max()
        for axis, position in planes:
            if (own := self.axes.find("xyz"[axis])) < 0:
                continue
            is_cut = (np.abs(whole.rest[whole.edges, own] - position) <= tolerance).all(axis=1)
            flip, shift = 1 - 2 * np.eye(2)[own], 2 * position * np.eye(2)[own]
            rest, moved = (np.vstack([x, x * flip + shift]) for x in (whole.rest, whole.moved))
            triangles, edges = (
                np.vstack([rows, rows + len(whole.rest)])
                for rows in (whole.triangles, whole.edges[~is_cut])
            )
            whole = Section(self.axes, rest, moved, np.tile(whole.values, 2), triangles, edges)
        return whole

    def lying(self) -> "Section":
        """A tall one on its side."""
        width, height = np.ptp(self.rest, axis=0)
        if height <= 3 * width:
            return self
        return replace(
            self, axes=self.axes[::-1], rest=self.rest[:, ::-1], moved=self.moved[:, ::-1]
        )

    def feature(self) -> Array | None:
        """The lower and the upper corner of a square around a small feature, if there is one."""
        size = np.ptp(self.rest, axis=0).max()
        for nodes in (self._moving(), self._strained()):
            if len(nodes):
                points = np.vstack([self.rest[nodes], self.moved[nodes]])
                low, high = points.min(axis=0), points.max(axis=0)
                if 0 < (width := (high - low).max()) < size / SMALL:
                    return np.asarray((low + high) / 2 + SURROUNDINGS * width / 2 * np.c_[[-1, 1]])
        return None

    def _moving(self) -> Array:
        """The nodes of the triangles that move most."""
        peaks = self.values[self.triangles].max(axis=1)
        return np.unique(self.triangles[peaks > PROMINENT * peaks.max()])

    def _strained(self) -> Array:
        """Likewise by the strain, if the mesh is graded towards it as towards a feature."""
        rest, moved = (np.diff(x[self.triangles], axis=1) for x in (self.rest, self.moved))
        areas = np.abs(np.linalg.det(rest))
        gradients = np.linalg.pinv(rest) @ moved
        excess = np.linalg.norm(gradients - np.average(gradients, 0, areas), axis=(1, 2))
        # Slivers of a cut, and single cells in a corner, must not set the peak.
        chosen = excess > max(PROMINENT * np.quantile(excess, 0.95), 1e-9)
        is_graded = chosen.any() and areas[chosen].max() < areas.max() / SMALL
        return np.unique(self.triangles[chosen & is_graded])


def flat_section(mesh: StoredMesh, shift: Array, values: Array) -> Section:
    """That which a 2D mesh is."""
    tiles = mesh.nodes[:, cells.linear_subcells(mesh.shape, mesh.degree)]
    halves = [[0, 1, 2], [0, 2, 3]][: tiles.shape[2] - 2]
    facets = np.union1d(mesh.boundary, mesh.arrays.get("stressed_facets", mesh.boundary))
    nodes = mesh.facet_nodes(facets)[:, [0, *range(2, mesh.degree + 1), 1]]
    edges = np.column_stack([nodes[:, :-1].ravel(), nodes[:, 1:].ravel()])
    triangles = tiles[..., halves].reshape(-1, 3)
    return Section("xy", mesh.x, mesh.x + shift[:, :2], values, triangles, edges)


def _linear_grid(mesh: StoredMesh, unit: float) -> Any:
    import pyvista

    tiles = mesh.nodes[:, cells.linear_subcells(mesh.shape, mesh.degree)]
    kind = pyvista.CellType["TETRA" if mesh.shape == "tetrahedron" else "HEXAHEDRON"]
    return pyvista.UnstructuredGrid({kind: tiles.reshape(-1, tiles.shape[2])}, mesh.x / unit)


def cut_section(mesh: StoredMesh, shift: Array, values: Array, plane: Plane) -> Section | None:
    """The material of a 3D mesh that lies in `plane` at rest, seen along its normal."""
    (axis, position), unit = plane, float(np.ptp(mesh.x, axis=0).max())
    grid = _linear_grid(mesh, unit)
    grid.point_data.update({"shift": shift, "values": values})
    inwards = 1 if position <= mesh.x[:, axis].mean() else -1
    origin = np.eye(3)[axis] * (position / unit + inwards * NUDGE)
    cut = grid.slice(normal=np.eye(3)[axis], origin=origin, generate_triangles=True)
    if not cut.n_cells:
        return None
    kept = [other for other in range(3) if other != axis]
    # Next to a face, the cut has slivers whose nodes all but coincide.
    _, first, merged = np.unique(np.round(cut.points, 7), True, True, axis=0)
    rest, triangles = unit * np.array(cut.points)[first][:, kept], merged[cut.regular_faces]
    triangles = triangles[np.diff(np.sort(triangles), axis=1).all(axis=1)]
    sides = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    labels = cells.row_labels(sides)
    moved, edges = rest + cut["shift"][first][:, kept], sides[np.bincount(labels)[labels] == 1]
    axes = "".join("xyz"[other] for other in kept)
    return Section(axes, rest, moved, cut["values"][first], triangles, edges)


def telling_plane(mesh: StoredMesh, shift: Array, mirrors: Sequence[Plane]) -> Plane:
    """Of the planes through the middle of the motion, the one whose outline changes most."""
    size = np.linalg.norm(shift, axis=1)
    moving = mesh.x[size >= PROMINENT * size.max()]
    middles = dict(enumerate((moving.min(axis=0) + moving.max(axis=0)) / 2)) | dict(mirrors)

    def change(plane: Plane) -> float:
        if (section := cut_section(mesh, shift, size, plane)) is None:
            return -1.0
        ends = section.rest[section.edges]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        motion = np.linalg.norm(section.moved - section.rest, axis=1)[section.edges].mean(axis=1)
        return float(lengths @ motion / lengths.sum())

    return max(middles.items(), key=change)
