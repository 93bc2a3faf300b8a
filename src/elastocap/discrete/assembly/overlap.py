"""This module finds where a deformed body passes through itself or through one of its images.

The images are those in mirror planes and those of a periodic cell. The deformed boundary is cut
into flat tiles, which are segments in 2D and triangles in 3D. A tree of bounding boxes finds the
pairs of tiles that are close, and each pair is tested for an intersection.
"""

from functools import cached_property
from itertools import combinations, product
from typing import Any, NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from elastocap.base import parallel
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.forms import planes
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# The boundary moves inwards unevenly, by about this share of a cell. Faces that only touch come
# apart, and faces that overlap in one plane cross.
INSET = 1e-3
# By the mesh's dimension: each side of a facet is cut into so many tiles to confirm an overlap.
# Flat tiles through the nodes alone may cross where a thin shell is curved.
FINE_TILES = {2: 16, 3: 8}


class Overlap(NamedTuple):
    """An Overlap says `what` the body passes through, near the deformed position `where`.

    It `is_at_wall` if that is the axis or a mirror plane.
    """

    what: str
    where: Array
    is_at_wall: bool = False


class _TileData(NamedTuple):
    """A _TileData describes each flat tile of the boundary.

    `corners` are the global corner nodes of the tile's facet, and `pieces` gives its connected
    piece of the mesh. `is_cut` tells whether it lies on the axis, a mirror plane or a periodic
    face.
    """

    corners: Array
    pieces: Array
    is_cut: Array


class OverlapSearch:
    """An OverlapSearch finds an overlap of the loaded state with coarse tiles, then fine ones.

    The fine tiles are used only to confirm an overlap. If the mirror planes act as `walls`, the
    body penetrates them slightly, as in any contact, and this is not reported. Neither is an
    overlap within the `inset`, a fraction of the way from the nodes to the centres of their cells.
    """

    def __init__(self, state: LoadedState, walls: bool = False, inset: float = INSET) -> None:
        self._state, self._walls, self._nodes = state, walls, state.layout.nodes
        self._inset = inset
        self._latest: tuple[Array, Overlap | None] | None = None
        self._coarse = _TiledBoundary(state, walls, inset, self._nodes.degree)

    @cached_property
    def _fine(self) -> "_TiledBoundary":
        if self._nodes.degree == 1:
            return self._coarse
        tiles_per_side = max(FINE_TILES[self._nodes.mesh.dim], self._nodes.degree)
        return _TiledBoundary(self._state, self._walls, self._inset, tiles_per_side)

    def __call__(self) -> Overlap | None:
        """Return an overlap of the loaded state, or None. The latest answer is remembered."""
        if self._latest is None or not self._state.has_unknowns(self._latest[0]):
            self._latest = self._state.unknowns, self._coarse.overlap() and self._fine.overlap()
        return self._latest[1]


class _TiledBoundary:
    """A _TiledBoundary cuts each boundary facet into flat tiles, `tiles_per_side` on a side."""

    def __init__(self, state: LoadedState, walls: bool, inset: float, tiles_per_side: int) -> None:
        self._walls = walls
        self._state, self._nodes = state, state.layout.nodes
        mesh = self._mesh = self._nodes.mesh
        shape = cells.FACET_SHAPE[mesh.shape]
        tiles = cells.flat_tiles(shape, tiles_per_side)
        points = cells.lagrange(shape, tiles_per_side).points
        self._basis = cells.lagrange(shape, self._nodes.degree).tabulate(0, points)[0, :, :, 0]
        on_facet = self._on_facet = self._nodes.of_facet(mesh.boundary)
        self._tiles = tiles
        local = on_facet[:, : len(cells.corners(shape))]
        corners = self._nodes.index_map.local_to_global(local.ravel()).reshape(local.shape)
        pieces = mesh.pieces[mesh.boundary // mesh.facets_per_cell]
        is_cut = np.isin(mesh.boundary, state.restraints.cut_facets)
        self._skin = _TileData(
            *(self._gathered(np.repeat(a, len(tiles), 0)) for a in (corners, pieces, is_cut))
        )
        relative_position = (self._nodes.x[:, : mesh.dim] - mesh.bounds[0]) / np.ptp(
            mesh.bounds, axis=0
        )
        self._inset = inset * (
            1 + np.sin(9973 * relative_position @ cells.SKEW_RAY[: mesh.dim]) / 2
        )

    def _gathered(self, rows: Array) -> Array:
        """Return the rows of all ranks on rank 0, and a rank's own rows on the others."""
        parts = self._mesh.comm.gather(rows)
        return rows if parts is None else np.concatenate(parts)

    def overlap(self) -> Overlap | None:
        """Return one overlap of the loaded state, if there is any. Rank 0 searches."""
        nodes = self._nodes
        x = self._state.positions()
        inward = nodes.towards_cells(x)
        points = self._basis @ (x + self._inset[:, None] * inward)[self._on_facet]
        tiles = self._gathered(points[:, self._tiles].reshape(-1, x.shape[1], x.shape[1]))
        return parallel.on_root(self._mesh.comm, lambda: self._search(tiles))

    def _search(self, tiles: Array) -> Overlap | None:
        """Return the first overlap among the deformed `tiles`, given by (tile, corner, axis)."""
        if overlap := self._through_mirror(tiles):
            return overlap
        for offset in [np.zeros(self._mesh.dim), *self._periodic_offsets(tiles)]:
            where = self._crossing(tiles, offset) or self._enclosed_point(tiles, offset)
            if where:
                return Overlap("its periodic image" if offset.any() else "itself", np.array(where))
        return None

    def _periodic_offsets(self, tiles: Array) -> list[Array]:
        """Return the translations to those periodic images that the body is long enough to meet."""
        restraints, dim, values = self._state.restraints, self._mesh.dim, self._state.values
        shifts: list[Array] = []
        for link in restraints.links:
            shift = (link.shift + link.jump(lambda prescription: prescription.evaluate(values)))[
                :dim
            ]
            rank = np.linalg.matrix_rank([*shifts, shift], rtol=planes.SAME_DIRECTION)
            shifts += [shift] if rank > len(shifts) else []
        if not shifts:
            return []
        reaches = np.ptp(tiles.reshape(-1, dim) @ np.linalg.pinv(shifts), axis=0).astype(int)
        counts = product(*(range(-reach, reach + 1) for reach in reaches))
        return [np.array(count) @ shifts for count in counts if any(count)]

    def _through_mirror(self, tiles: Array) -> Overlap | None:
        """Return an overlap if some tile lies beyond a mirror plane or the axis."""
        if self._walls:
            return None
        points, mesh = tiles.reshape(-1, self._mesh.dim), self._mesh
        for plane in self._state.restraints.planes:
            if (depth := plane.distance(points)).max() > plane.tolerance:
                return Overlap(f"its mirror image across {plane}", points[depth.argmax()], True)
        if self._nodes.geometry == "axisymmetric" and points[:, 0].min() < -mesh.tolerance:
            return Overlap("the axis", points[points[:, 0].argmin()], True)
        return None

    @cached_property
    def _tile_mesh(self) -> Any:
        """Return a mesh of unconnected tiles, for which DOLFINx can build a bounding box tree."""
        count, dim = len(self._skin.pieces), self._mesh.dim
        element = basix.ufl.element("Lagrange", ("interval", "triangle")[dim - 2], 1, shape=(dim,))
        vertices = np.arange(count * dim, dtype=np.int64).reshape(count, dim)
        return dolfinx.mesh.create_mesh(
            MPI.COMM_SELF, vertices, element, np.zeros((count * dim, dim))
        )

    def _tree(self, tiles: Array) -> Any:
        """Return the tree of bounding boxes for tiles at these positions."""
        loose, dim = self._tile_mesh, self._mesh.dim
        loose.geometry.x[:, :dim] = tiles.reshape(-1, dim)[loose.geometry.input_global_indices]
        return dolfinx.geometry.bb_tree(loose, dim - 1, padding=0.0)

    def _close_pairs(self, tiles: Array, offset: Array) -> Array:
        """Return the pairs of a tile and a tile moved by `offset` whose bounding boxes meet.

        Neighbouring facets of the body itself are left out.
        """
        tree = self._tree(tiles)
        moved = self._tree(tiles + offset) if offset.any() else tree
        collisions = dolfinx.geometry.compute_collisions_trees(tree, moved)
        pairs = np.asarray(self._tile_mesh.topology.original_cell_index)[collisions].reshape(-1, 2)
        # Tiles on a plane of symmetry or a periodic face are not part of the real surface.
        pairs = pairs[~self._skin.is_cut[pairs].any(axis=1)]
        if offset.any():
            return np.asarray(pairs)
        first, second = self._skin.corners[pairs.T]
        return np.asarray(pairs[~(first[:, :, None] == second[:, None]).any(axis=(1, 2))])

    def _crossing(self, tiles: Array, offset: Array) -> tuple[float, ...]:
        """Return a point near which the skin crosses its copy at `offset`, or an empty tuple."""
        first, second = tiles[self._close_pairs(tiles, offset).T]
        second = second + offset
        points = []
        for i, j in combinations(range(self._mesh.dim), 2):
            points += list(first[_pierces(first[:, i], first[:, j], second), i])
        # The least point is chosen, since the order of the tiles depends on the partition.
        return min(map(tuple, points), default=())

    def _enclosed_point(self, tiles: Array, offset: Array) -> tuple[float, ...]:
        """Return a point of a piece that lies wholly inside another's copy at `offset`, if any.

        A ray from there crosses the skin of that copy an odd number of times.
        """
        if self._mesh.piece_count == 1:
            return ()
        far = 4 * (np.ptp(tiles) + np.abs(offset).max()) * cells.SKEW_RAY[: self._mesh.dim]
        far /= cells.SKEW_RAY.min()
        for piece, tile in zip(*np.unique(self._skin.pieces, return_index=True), strict=True):
            start = np.broadcast_to(tiles[tile].mean(axis=0), tiles[:, 0].shape)
            crossed = self._skin.pieces[_pierces(start, start + far, tiles + offset)]
            if (np.bincount(crossed[crossed != piece]) % 2).any():
                return tuple(start[0])
        return ()


def _pierces(start: Array, end: Array, tiles: Array) -> Array:
    """Return for each row whether the segment from `start` to `end` passes through the tile."""
    sides = np.concatenate([tiles[:, 1:] - tiles[:, :1], (start - end)[:, None]], axis=1)
    lengths = np.linalg.norm(sides, axis=2).prod(axis=1)
    oblique = np.abs(np.linalg.det(sides)) > 1e-12 * lengths
    offsets = (start - tiles[:, 0])[oblique, :, None]
    shares = np.linalg.solve(sides[oblique].mT, offsets)[..., 0]
    inside = (shares > 0).all(axis=1) & (shares[:, :-1].sum(axis=1) < 1) & (shares[:, -1] < 1)
    oblique[oblique] = inside
    return np.asarray(oblique)
