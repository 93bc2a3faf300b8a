"""Turn a source into a mesh that can be solved, or say why it cannot."""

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
from elastocap.meshes.pieces import find_meeting, pieces_of
from elastocap.meshes.regions import Facets, Region, region_of, remarks_on, stray_count
from elastocap.meshes.simplices import with_collapsed_edges_closed
from elastocap.meshes.source import Source

# Of the extent: a 2D mesh may leave its plane by rounding.
FLATNESS = 1e-9


@dataclass
class CleanMesh:
    shape: str
    degree: int
    points: Array
    cells: Array
    boundary: Array
    regions: list[Region]
    pieces: Array
    notes: list[str]

    def digest(self) -> str:
        """Identify the cells and the groups of cells or facets, with coordinates to nine digits."""
        grid = np.round(self.points / np.abs(self.points).max() * 1e9).astype(np.int64)
        return _digest([grid, self.cells, *self._members("cells", "facets")])

    def line_digest(self) -> str:
        """Identify the groups of edges or points, on which only supports and forces act."""
        return _digest(self._members("edges", "points"))

    def _members(self, *kinds: str) -> list[Array]:
        return [region.members for region in self.regions if region.kind in kinds]


def _digest(parts: list[Array]) -> str:
    return hashlib.sha256(b"".join(part.astype("<i8").tobytes() for part in parts)).hexdigest()[:16]


def clean(source: Source, straight: bool = False) -> CleanMesh:
    """If `straight`, the cells keep only their corners."""
    source = with_collapsed_edges_closed(source)
    body = in_own_dimension(body_of(source))
    degree = 1 if straight else body.degree
    body = _oriented(body, degree)
    facets = Facets(body)
    if facets.sides.max() > 2:
        where = body.points[body.corners[facets.sides.argmax() // facets.per_cell]].mean(axis=0)
        raise InputError(f"cells overlap near {position(where)}: more than two share one facet")
    regions = [region_of(group, body, facets, len(source.points)) for group in source.groups]
    pieces = np.zeros(len(body.nodes), np.int32) if source.connected else pieces_of(body, facets)
    unexplained = [r for r, g in zip(regions, source.groups, strict=True) if not g.is_left_out]
    notes = source.notes + body.notes + [*map(Information, remarks_on(unexplained))]
    if strays := stray_count(source.blocks, body, facets):
        kind = "surface" if body.dim == 3 else "line"
        notes.append(
            Information(f"{strays} {kind} element(s) are left out: they are no facets of the body")
        )
    if pieces.max() > 0:
        notes.append(f"the mesh is in {pieces.max() + 1} pieces that share no node")
    if meeting := find_meeting(body, facets, pieces):
        if meeting.overlaps:
            raise InputError(f"two pieces of the mesh {meeting}: move or remove one, or merge them")
        notes.append(f"two pieces of the mesh {meeting}")
    nodes = body.corners if degree == 1 else body.nodes
    used, compact = np.unique(nodes, return_inverse=True)
    points, compact = body.points[used], compact.reshape(nodes.shape)
    boundary = np.flatnonzero(facets.exterior)
    return CleanMesh(body.shape, degree, points, compact, boundary, regions, pieces, notes)


def in_own_dimension(body: Body) -> Body:
    """A 2D body gets two coordinates."""
    used = body.points[np.unique(body.nodes)]
    if not np.isfinite(used).all():
        raise InputError("the mesh has coordinates that are not finite numbers")
    if used.shape[1] < body.dim:
        raise InputError(f"the mesh has {body.dim}D cells but {used.shape[1]} coordinates per node")
    if used.shape[1] == body.dim:
        return body
    extent = np.ptp(used, axis=0)
    flat = np.flatnonzero(extent <= FLATNESS * extent.max())
    if not len(flat):
        raise InputError(
            "this is a surface-only mesh: it has no volume cells and does not lie in a coordinate "
            "plane. Mesh the volume (gmsh -3), and give it a physical group if there are others. "
            "A file of facet tags belongs in `facets`, beside the body's"
        )
    notes = list(body.notes)
    if flat[-1] != 2:
        kept = " and ".join("xyz".replace("xyz"[flat[-1]], ""))
        notes.append(f"the 2D mesh is not in the x-y plane: its {kept} are read as x and y")
    return replace(body, points=np.delete(body.points, flat[-1], axis=1), notes=notes)


def _oriented(body: Body, degree: int) -> Body:
    """The cells with negative ones mirrored. Those flat or tangled at `degree` are refused."""
    coordinates = body.points[body.corners if degree == 1 else body.nodes]
    sign = cells.orientations(body.shape, degree, coordinates)
    if len(bad := np.flatnonzero(sign == 0)):
        raise InputError(
            f"{len(bad)} degenerate cell(s), flat or tangled, the first near "
            f"{position(coordinates[bad[0]].mean(axis=0))}: remesh there"
        )
    reference = cells.lagrange(body.shape, body.degree).points
    mirrored = reference[:, [1, 0, *range(2, body.dim)]]
    nodes = body.nodes.copy()
    nodes[sign < 0] = nodes[sign < 0][:, cells.match_nodes(mirrored, reference)]
    return replace(body, nodes=nodes)
