"""This module turns a `Source` into a mesh that can be solved, or says why that is impossible."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.body import body_of
from elastocap.meshes.cells import Array
from elastocap.meshes.lagrange import Body
from elastocap.meshes.notes import Information
from elastocap.meshes.pieces import find_piece_contact, pieces_of
from elastocap.meshes.regions import Facets, Region, notes_on_regions, region_of, stray_count
from elastocap.meshes.simplices import with_collapsed_edges_closed
from elastocap.meshes.source import Source

# Rounding may take a 2D mesh out of its plane by this fraction of its extent.
FLATNESS = 1e-9


@dataclass
class CleanMesh:
    """A CleanMesh is a whole, checked mesh that is ready to be distributed over the ranks.

    `cells` holds the nodes of each cell in Basix's order. `boundary` lists the exterior facets,
    numbered as in a `Region`. `pieces` gives the connected component of each cell.
    """

    shape: str
    degree: int
    points: Array
    cells: Array
    boundary: Array
    regions: list[Region]
    pieces: Array
    notes: list[str]

    def digest(self) -> str:
        """Return a hash of the cells, the groups of cells or facets, and the coordinates.

        The coordinates count to nine digits.
        """
        grid = np.round(self.points / np.abs(self.points).max() * 1e9).astype(np.int64)
        return _digest([grid, self.cells, *self._members("cells", "facets")])

    def line_digest(self) -> str:
        """Return a hash of the groups of edges or points, on which only supports and forces act."""
        return _digest(self._members("edges", "points"))

    def _members(self, *kinds: str) -> list[Array]:
        return [region.members for region in self.regions if region.kind in kinds]


def _digest(parts: list[Array]) -> str:
    return hashlib.sha256(b"".join(part.astype("<i8").tobytes() for part in parts)).hexdigest()[:16]


def clean(source: Source, straight: bool = False) -> CleanMesh:
    """Check and orient the source's cells, and find its regions and its connected pieces.

    If `straight` is true, the cells keep only their corners.
    """
    source = with_collapsed_edges_closed(source)
    body = without_constant_axis(body_of(source))
    degree = 1 if straight else body.degree
    body = _oriented(body, degree)
    facets = Facets(body)
    if facets.sides.max() > 2:
        centre = body.points[body.corners[facets.sides.argmax() // facets.per_cell]].mean(axis=0)
        raise InputError(f"cells overlap near {position(centre)}: more than two share one facet")
    regions = [region_of(group, body, facets, len(source.points)) for group in source.groups]
    pieces = np.zeros(len(body.nodes), np.int32) if source.connected else pieces_of(body, facets)
    read_regions = [
        region
        for region, group in zip(regions, source.groups, strict=True)
        if not group.is_left_out
    ]
    notes = source.notes + body.notes + [*map(Information, notes_on_regions(read_regions))]
    if stray_elements := stray_count(source.blocks, body, facets):
        kind = "surface" if body.dim == 3 else "line"
        notes.append(
            Information(
                f"{stray_elements} {kind} element(s) are left out: they are no facets of the body"
            )
        )
    if pieces.max() > 0:
        notes.append(f"the mesh is in {pieces.max() + 1} pieces that share no node")
    if contact := find_piece_contact(body, facets, pieces):
        if contact.overlaps:
            raise InputError(f"two pieces of the mesh {contact}: move or remove one, or merge them")
        notes.append(f"two pieces of the mesh {contact}")
    nodes = body.corners if degree == 1 else body.nodes
    used, compact = np.unique(nodes, return_inverse=True)
    points, compact = body.points[used], compact.reshape(nodes.shape)
    boundary = np.flatnonzero(facets.exterior)
    return CleanMesh(body.shape, degree, points, compact, boundary, regions, pieces, notes)


def without_constant_axis(body: Body) -> Body:
    """Return the body with as many coordinates as it has dimensions.

    A 2D body with three coordinates must lie in a coordinate plane, and loses the constant one.
    """
    used = body.points[np.unique(body.nodes)]
    if not np.isfinite(used).all():
        raise InputError("the mesh has coordinates that are not finite numbers")
    if used.shape[1] < body.dim:
        raise InputError(f"the mesh has {body.dim}D cells but {used.shape[1]} coordinates per node")
    if used.shape[1] == body.dim:
        return body
    extent = np.ptp(used, axis=0)
    flat_axes = np.flatnonzero(extent <= FLATNESS * extent.max())
    if not len(flat_axes):
        raise InputError(
            "this is a surface-only mesh: it has no volume cells and does not lie in a coordinate "
            "plane. Mesh the volume (gmsh -3), and give it a physical group if there are others. "
            "A file of facet tags belongs in `facets`, beside the body's"
        )
    notes = list(body.notes)
    if flat_axes[-1] != 2:
        kept = " and ".join("xyz".replace("xyz"[flat_axes[-1]], ""))
        notes.append(f"the 2D mesh is not in the x-y plane: its {kept} are read as x and y")
    return replace(body, points=np.delete(body.points, flat_axes[-1], axis=1), notes=notes)


def _oriented(body: Body, degree: int) -> Body:
    """Return the body with its negatively oriented cells mirrored.

    Raise an error if a cell is flat or tangled at this geometric `degree`.
    """
    coordinates = body.points[body.corners if degree == 1 else body.nodes]
    sign = cells.orientations(body.shape, degree, coordinates)
    if len(degenerate := np.flatnonzero(sign == 0)):
        raise InputError(
            f"{len(degenerate)} degenerate cell(s), flat or tangled, the first near "
            f"{position(coordinates[degenerate[0]].mean(axis=0))}: remesh there"
        )
    reference = cells.lagrange(body.shape, body.degree).points
    mirrored = reference[:, [1, 0, *range(2, body.dim)]]
    nodes = body.nodes.copy()
    nodes[sign < 0] = nodes[sign < 0][:, cells.match_nodes(mirrored, reference)]
    return replace(body, nodes=nodes)
