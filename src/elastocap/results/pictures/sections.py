"""This module makes a plane section through the whole body, as triangles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from elastocap.meshes import cells
from elastocap.results.storage import Array
from elastocap.results.stored_mesh import StoredMesh

type Plane = tuple[int, float]
"""A plane is given by the index of the axis that it is normal to, and by its position."""

# A feature is where the motion, or the strain beyond the body's mean, exceeds this fraction of its
# peak.
PROMINENT = 0.25
# A feature gets a close-up if the body is this many times larger.
SMALL = 6.0
# The close-up is this many times as wide as the feature.
SURROUNDINGS = 1.6
# A cut runs this fraction of the body's extent inside a face. Nodes within ten times that distance
# of a mirror plane count as lying on it.
NUDGE = 1e-9


@dataclass
class Section:
    """A Section is a plane cut through the body, as a mesh of triangles.

    Attributes:
        axes: The names of the two coordinates in the plane, such as "xy".
        rest: The positions of the nodes at rest.
        moved: The deformed positions of the nodes.
        values: The nodal values that colour the section.
        triangles: The three nodes of each triangle.
        edges: The two nodes of each edge that lies on a surface.
    """

    axes: str
    rest: Array
    moved: Array
    values: Array
    triangles: Array
    edges: Array

    def mirrored(self, planes: Sequence[Plane]) -> "Section":
        """Return the section with its images in those of the mirror `planes` that it meets."""
        whole, tolerance = self, 10 * NUDGE * np.ptp(self.rest, axis=0).max()
        for axis, position in planes:
            if (column := self.axes.find("xyz"[axis])) < 0:
                continue
            is_cut = (np.abs(whole.rest[whole.edges, column] - position) <= tolerance).all(axis=1)
            flip, shift = 1 - 2 * np.eye(2)[column], 2 * position * np.eye(2)[column]
            rest, moved = (np.vstack([x, x * flip + shift]) for x in (whole.rest, whole.moved))
            triangles, edges = (
                np.vstack([rows, rows + len(whole.rest)])
                for rows in (whole.triangles, whole.edges[~is_cut])
            )
            whole = Section(self.axes, rest, moved, np.tile(whole.values, 2), triangles, edges)
        return whole

    def as_landscape(self) -> "Section":
        """Return the section with its axes swapped if it is tall, and unchanged otherwise."""
        width, height = np.ptp(self.rest, axis=0)
        if height <= 3 * width:
            return self
        return replace(
            self, axes=self.axes[::-1], rest=self.rest[:, ::-1], moved=self.moved[:, ::-1]
        )

    def feature(self) -> Array | None:
        """Return the lower and the upper corner of a square around a small feature, or None."""
        size = np.ptp(self.rest, axis=0).max()
        for nodes in (self._most_moved_nodes(), self._most_strained_nodes()):
            if len(nodes):
                points = np.vstack([self.rest[nodes], self.moved[nodes]])
                low, high = points.min(axis=0), points.max(axis=0)
                if 0 < (width := (high - low).max()) < size / SMALL:
                    return np.asarray((low + high) / 2 + SURROUNDINGS * width / 2 * np.c_[[-1, 1]])
        return None

    def _most_moved_nodes(self) -> Array:
        """Return the nodes of the triangles that move most."""
        peaks = self.values[self.triangles].max(axis=1)
        return np.unique(self.triangles[peaks > PROMINENT * peaks.max()])

    def _most_strained_nodes(self) -> Array:
        """Return the nodes of the triangles whose strain differs most from the mean.

        Return none unless these triangles are small, as in a mesh that is graded towards a feature.
        """
        rest, moved = (np.diff(x[self.triangles], axis=1) for x in (self.rest, self.moved))
        areas = np.abs(np.linalg.det(rest))
        gradients = np.linalg.pinv(rest) @ moved
        excess = np.linalg.norm(gradients - np.average(gradients, 0, areas), axis=(1, 2))
        # Slivers of a cut, and single cells in a corner, must not set the peak.
        chosen = excess > max(PROMINENT * np.quantile(excess, 0.95), 1e-9)
        is_graded = chosen.any() and areas[chosen].max() < areas.max() / SMALL
        return np.unique(self.triangles[chosen & is_graded])


def flat_section(mesh: StoredMesh, shift: Array, values: Array) -> Section:
    """Return a 2D mesh as a section, deformed by `shift` and coloured by the nodal `values`."""
    tiles = mesh.nodes[:, cells.linear_subcells(mesh.shape, mesh.degree)]
    halves = [[0, 1, 2], [0, 2, 3]][: tiles.shape[2] - 2]
    facets = np.union1d(mesh.boundary, mesh.arrays.get("stressed_facets", mesh.boundary))
    nodes = mesh.facet_nodes(facets)[:, [0, *range(2, mesh.degree + 1), 1]]
    edges = np.column_stack([nodes[:, :-1].ravel(), nodes[:, 1:].ravel()])
    triangles = tiles[..., halves].reshape(-1, 3)
    return Section("xy", mesh.x, mesh.x + shift[:, :2], values, triangles, edges)


def _linear_grid(mesh: StoredMesh, chosen: Array, unit: float) -> Any:
    """Return the `chosen` 3D cells as a PyVista grid of linear ones, in this `unit` of length."""
    import pyvista

    tiles = mesh.nodes[chosen][:, cells.linear_subcells(mesh.shape, mesh.degree)]
    kind = pyvista.CellType["TETRA" if mesh.shape == "tetrahedron" else "HEXAHEDRON"]
    return pyvista.UnstructuredGrid({kind: tiles.reshape(-1, tiles.shape[2])}, mesh.x / unit)


def cut_section(mesh: StoredMesh, shift: Array, values: Array, plane: Plane) -> Section | None:
    """Return the section of the material of a 3D mesh that lies in `plane` at rest.

    The section is deformed by `shift`, and is seen along the plane's normal. Return None if the
    plane misses the body.
    """
    # Slicing merges points that coincide, so bodies that may touch are cut one by one.
    pieces = cells.components(mesh.nodes)
    cuts = [_cut_cells(mesh, pieces == piece, shift, values, plane) for piece in np.unique(pieces)]
    return _together(parts) if (parts := [cut for cut in cuts if cut]) else None


def _together(parts: list[Section]) -> Section:
    """Return one section of several `parts`, each of which keeps its own nodes."""
    starts = np.cumsum([0, *(len(part.rest) for part in parts[:-1])])
    return Section(
        parts[0].axes,
        np.vstack([part.rest for part in parts]),
        np.vstack([part.moved for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.vstack([start + part.triangles for start, part in zip(starts, parts, strict=True)]),
        np.vstack([start + part.edges for start, part in zip(starts, parts, strict=True)]),
    )


def _cut_cells(
    mesh: StoredMesh, chosen: Array, shift: Array, values: Array, plane: Plane
) -> Section | None:
    """Return the part of `cut_section` that lies in the `chosen` cells, if there is any."""
    (axis, position), unit = plane, float(np.ptp(mesh.x, axis=0).max())
    grid = _linear_grid(mesh, chosen, unit)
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


def best_section_plane(mesh: StoredMesh, shift: Array, mirrors: Sequence[Plane]) -> Plane:
    """Return the plane in which a section shows the motion `shift` best.

    There is one candidate normal to each axis: the mirror plane if there is one, and otherwise the
    plane through the middle of the motion. The one whose outline moves most is chosen.
    """
    size = np.linalg.norm(shift, axis=1)
    moving = mesh.x[size >= PROMINENT * size.max()]
    middles = dict(enumerate((moving.min(axis=0) + moving.max(axis=0)) / 2)) | dict(mirrors)

    def change(plane: Plane) -> float:
        """Return the mean motion of the outline of the section in `plane`, or −1 without one."""
        if (section := cut_section(mesh, shift, size, plane)) is None:
            return -1.0
        ends = section.rest[section.edges]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        motion = np.linalg.norm(section.moved - section.rest, axis=1)[section.edges].mean(axis=1)
        return float(lengths @ motion / lengths.sum())

    return max(middles.items(), key=change)
