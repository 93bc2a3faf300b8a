"""This module defines the mesh that is distributed over the MPI ranks, with its named regions.

Facets, edges and points are numbered as `cell * entities per cell + local entity`. An entity that
several cells share therefore has a number in each of them.
"""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.cleaning import CleanMesh, clean
from elastocap.meshes.names import matching, members_named
from elastocap.meshes.notes import warnings_among
from elastocap.meshes.regions import Region
from elastocap.meshes.selectors import Central, Where
from elastocap.meshes.source import Source


class Distinct(NamedTuple):
    """Distinct holds entities without repeats, and those `members` that were listed only `once`."""

    members: Array
    once: Array


def _spacing(degree: int) -> basix.LagrangeVariant:
    """Return the Lagrange variant that spaces nodes as gmsh does. Up to degree 2 all agree."""
    return basix.LagrangeVariant.equispaced if degree > 2 else basix.LagrangeVariant.unset


class Mesh:
    """A Mesh holds the cells of a body, distributed over the MPI ranks, and its named regions.

    Make one with `read_mesh` or with a builder such as `box_mesh`. The attribute `dolfinx` is the
    DOLFINx mesh.

    A region is the name or tag of a group, "boundary", a `Where` rule, a function that maps points
    of shape (3, n) to booleans, or a list of these.

    Args:
        make_source: A function that returns the points, elements and groups. Rank 0 calls it.
        geometry: The geometry for which the mesh was built, such as "axisymmetric", if known.
        straight: Whether to keep only the corners of curved cells.
        at_order: A function that returns the same source at a given geometric order, if the
            exact shape of the body is known.
        with_shifts: A function that meshes the body again, with matching cells on the faces
            that lie the given translations apart.
    """

    def __init__(
        self,
        make_source: Callable[[], Source],
        geometry: str | None = None,
        straight: bool = False,
        *,
        at_order: Callable[[int], Source] | None = None,
        with_shifts: Callable[[list[Array]], "Mesh"] | None = None,
    ) -> None:
        parallel.refuse_foreign_launcher()
        self.comm = parallel.world()
        self.geometry, self._make_source, self._at_order = geometry, make_source, at_order
        self._with_shifts = with_shifts
        self._distribute(lambda: clean(make_source(), straight))

    def _distribute(self, make: Callable[[], CleanMesh]) -> None:
        """Make the whole mesh on rank 0, and distribute its cells and regions over the ranks."""
        comm = self.comm
        whole: list[CleanMesh] = []

        def prepare() -> tuple[CleanMesh, str, Array]:
            """Make the mesh, and return a copy without points and cells, its digest and bounds."""
            whole.append(mesh := make())
            if len(mesh.cells) < comm.size:
                raise InputError(f"{len(mesh.cells)} cells are too few for {comm.size} MPI ranks")
            bounds = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])
            metadata = replace(mesh, points=mesh.points[:0], cells=mesh.cells[:0])
            return metadata, mesh.digest(), bounds

        metadata, self.digest, self.bounds = parallel.on_root(comm, prepare)
        self.line_digest = metadata.line_digest()
        part = whole[0] if whole else metadata
        self.shape, self.degree, self.notes = part.shape, part.degree, part.notes
        self.dim = cells.DIMENSION[self.shape]
        element = basix.ufl.element(
            "Lagrange", self.shape, self.degree, _spacing(self.degree), shape=(self.dim,)
        )
        self.dolfinx = dolfinx.mesh.create_mesh(comm, part.cells, element, part.points)
        self.cell_count = len(part.pieces)
        self.original = np.array(self.dolfinx.topology.original_cell_index)
        self.pieces, self.piece_count = part.pieces[self.original], int(part.pieces.max()) + 1
        self.facets_per_cell = self.per_cell("facets")
        self.facets_before = (comm.exscan(len(self.original)) or 0) * self.facets_per_cell
        self.line_kind = "edges" if self.dim == 3 else "points"
        self.boundary = self._local(part.boundary, "facets")
        self._sizes = [len(region.members) for region in part.regions]
        self.regions = [
            replace(region, members=self._local(region.members, region.kind))
            for region in part.regions
        ]
        shortest = comm.allreduce(self._shortest_edges(slice(None)).min(initial=np.inf), MPI.MIN)
        self.tolerance = cells.position_tolerance(np.ptp(self.bounds, axis=0), shortest)
        # Nodes that should share a plane or repeat may be off by the rounding of a text file.
        self.slack = max(
            self.tolerance, min(1e-5 * np.ptp(self.bounds, axis=0).max(), 1e-3 * shortest)
        )

    @property
    def warnings(self) -> list[str]:
        """Return the notes on the mesh that each run repeats as warnings."""
        return warnings_among(self.notes)

    @property
    def group_count(self) -> int:
        """Return the number of groups in the mesh."""
        return len(self.regions)

    def facet_groups(self) -> list[Region]:
        """Return the groups of facets, each with the members that are on this rank."""
        return [region for region in self.regions if region.kind == "facets"]

    def __str__(self) -> str:
        extent = ", ".join(
            f"{axis} from {low:.6g} to {high:.6g}"
            for axis, low, high in zip("xyz", *self.bounds, strict=False)
        )
        lines = [
            f"cells:  {self.cell_count} {self.shape}, order {self.degree}, {self.dim}D",
            f"nodes:  {self.dolfinx.geometry.index_map().size_global}",
            f"extent: {extent}",
            f"pieces: {self.piece_count}",
            "groups:",
            "  'boundary': the whole exterior boundary",
        ]
        for region, size in zip(self.regions, self._sizes, strict=True):
            names = [repr(region.name)] * bool(region.name)
            names += [f"tag {region.tag}"] * (region.tag is not None)
            contents = f"{size} {region.kind}" if size else "no cells or facets of the body"
            lines.append(f"  {', '.join(names)}: {contents}")
        return "\n".join(lines + [f"note: {note}" for note in self.notes])

    def first_order(self) -> "Mesh":
        """Return the same mesh with straight edges."""
        return self if self.degree == 1 else Mesh(self._make_source, self.geometry, straight=True)

    @classmethod
    def of_geometry(
        cls, at_order: Callable[[int], Source], order: int, geometry: str | None = None
    ) -> "Mesh":
        """Return a mesh of a body whose exact shape is known, so that `curved` can improve it.

        `at_order` returns the source at any geometric order, and the mesh starts at `order`.
        """
        return cls(lambda: at_order(order), geometry, at_order=at_order)

    def repeating(self, shifts: list[Array]) -> "Mesh":
        """Return a mesh with matching cells on the faces that lie one of the `shifts` apart.

        A mesh that cannot be made again from a geometry is returned as it is.
        """
        return self._with_shifts(shifts) if self._with_shifts else self

    def curved(self, order: int) -> "Mesh":
        """Return the same cells at a higher geometric `order`.

        The mesh is returned as it is if it cannot follow the body's faces more closely.
        """
        at_order = self._at_order
        if at_order is None or self.degree >= order or self._has_flat_faces():
            return self
        try:
            other = Mesh(lambda: replace(at_order(order), order=order), self.geometry)
        except InputError:  # Some cells become tangled at the higher order.
            return self
        corners, other_corners = self._all_corners(), other._all_corners()
        is_same = (
            corners.shape == other_corners.shape
            and np.abs(corners - other_corners).max() <= self.tolerance
        )
        return other if is_same else self

    def _has_flat_faces(self) -> bool:
        """Return whether the mesh has midside nodes, and these show that no cell is curved."""
        x, count = self.cell_nodes(), len(cells.corners(self.shape))
        weights = cells.linear_weights(self.shape, cells.lagrange(self.shape, self.degree).points)
        bulge = self.comm.allreduce(np.abs(x - weights @ x[:, :count]).max(), MPI.MAX)
        return bool(self.degree > 1 and bulge <= self.tolerance)

    def _all_corners(self) -> Array:
        """Return the corner coordinates of all cells of the whole mesh, on every rank."""
        return self.whole(self.cell_nodes()[:, : len(cells.corners(self.shape))])

    def whole(self, by_cell: Array) -> Array:
        """Gather an array with one row per local cell on every rank, in the original cell order."""
        order = np.argsort(parallel.joined(self.comm, self.original))
        return np.asarray(parallel.joined(self.comm, by_cell)[order])

    def facet_numbers(self, facets: Array) -> Array:
        """Return the numbers in the whole mesh of this rank's `facets`, alike on any ranks."""
        cell, local = np.divmod(facets, self.facets_per_cell)
        return np.asarray(self.original[cell] * self.facets_per_cell + local)

    def _local(self, members: Array, kind: str) -> Array:
        """Return the local numbers of those entities of the whole mesh that are on this rank."""
        width = self.per_cell(kind) if kind in cells.KINDS else 1
        global_numbers = (self.original[:, None] * width + np.arange(width)).ravel()
        return np.flatnonzero(np.isin(global_numbers, members))

    def cell_nodes(self) -> Array:
        """Return the coordinates of this rank's nodes, indexed by (cell, node, axis), in 3D."""
        geometry = self.dolfinx.geometry
        return np.asarray(geometry.x[geometry.dofmaps[0]])

    def per_cell(self, kind: str) -> int:
        """Return how many entities of this `kind` a cell has."""
        return len(cells.entity_corners(self.shape, kind))

    def corner_nodes(self, members: Array, kind: str) -> Array:
        """Return the corners of each entity, as indices into this rank's geometry nodes."""
        cell, local = np.divmod(members, self.per_cell(kind))
        dofmap = self.dolfinx.geometry.dofmaps[0]
        return np.asarray(dofmap[cell[:, None], cells.entity_corners(self.shape, kind)[local]])

    def corners(self, members: Array, kind: str) -> Array:
        """Return the coordinates of the entities' corners, indexed by (entity, corner, axis)."""
        return np.asarray(self.dolfinx.geometry.x[self.corner_nodes(members, kind)])

    def distinct(self, members: Array, kind: str) -> Distinct:
        """Return the `members` with each shared entity taken from only one of its cells.

        The choice of that cell does not depend on the number of ranks.
        """
        cell, local = np.divmod(members, self.per_cell(kind))
        keys = self.original[cell] * self.per_cell(kind) + local
        input_indices = np.asarray(self.dolfinx.geometry.input_global_indices)
        rows = np.column_stack([keys, input_indices[self.corner_nodes(members, kind)]])
        all_rows = np.vstack(self.comm.allgather(rows))
        if not len(all_rows):
            return Distinct(members, members)
        all_rows = all_rows[all_rows[:, 0].argsort()]
        labels = cells.row_labels(all_rows[:, 1:])
        _, first, uses = np.unique(labels, return_index=True, return_counts=True)
        kept = np.isin(keys, all_rows[first, 0])
        return Distinct(members[kept], members[np.isin(keys, all_rows[first[uses == 1], 0])])

    def count(self, members: Array) -> int:
        """Return the number of `members`, summed over all ranks."""
        return int(self.comm.allreduce(len(members), MPI.SUM))

    def select(self, region: Any, kind: str) -> Array:
        """Return this rank's entities of this `kind` in `region`, which must not be empty.

        A `region` of None means all exterior facets, or all entities of any other kind.
        """
        if region is None:
            all_entities = np.arange(len(self.original) * self.per_cell(kind))
            return self.boundary if kind == "facets" else all_entities
        members = self._select(region, kind)
        return members if kind in ("cells", "facets") else self.distinct(members, kind).members

    def by_kind(self, region: Any) -> dict[str, Array]:
        """Return this rank's facets, edges and points of `region`, keyed by their kind."""
        parts: dict[str, list[Any]] = {}
        for part in region if isinstance(region, list | tuple) and region else [region]:
            parts.setdefault(self.kind_of(part), []).append(part)
        return {kind: self.select(listed, kind) for kind, listed in parts.items()}

    def kind_of(self, region: Any) -> str:
        """Return the kind of one region: "facets", unless it can only be edges or points."""
        if isinstance(region, Where):
            exact = region.exact_conditions()
            if exact < 2 or self.picks_facets(region):
                return "facets"
            return "points" if exact >= self.dim else "edges"
        is_name = isinstance(region, str | Integral) and region != "boundary"
        for kind in ("facets", "edges", "points") if is_name else ():
            if any(match.kind == kind for match in matching(self.regions, str(region), kind)):
                return kind
        return "facets"

    def picks_facets(self, region: Any) -> bool:
        """Return whether `region` is a rule that selects any whole facet of the boundary."""
        is_rule = isinstance(region, Where) or callable(region)
        return is_rule and bool(self.count(self._by_rule(region, "facets")))

    def _select(self, region: Any, kind: str) -> Array:
        """Return the entities in `region`, possibly repeated. An empty region is an error."""
        if isinstance(region, list | tuple) and region:
            return np.unique(np.concatenate([self.select(part, kind) for part in region]))
        if isinstance(region, Central):
            members = self.select(region.region, kind)
            offsets = np.abs(self.corners(members, kind)[..., 0] - region.centre)
            is_cut = np.ptp(offsets, axis=1) <= self.tolerance
            members = members[(offsets <= region.radius + self.tolerance).all(axis=1) & ~is_cut]
        elif isinstance(region, Where) or callable(region):
            members = self._by_rule(region, kind)
        elif isinstance(region, str | Integral) and not isinstance(region, bool):
            members = self._by_name(str(region), kind)
        else:
            raise InputError(f"a region is a name, a tag number or a rule, not {region!r}")
        if not self.count(members):
            box = " to ".join(map(checks.position, self.bounds))
            raise InputError(f"the region {region!r} holds no {kind}; the mesh spans {box}")
        return members

    def _rule_points(self, kind: str) -> Array:
        """Return for each candidate the points that must meet a rule: its corners, or its centre.

        The centre is used for cells.
        """
        if kind != "cells":
            return self.corners(self.select(None, kind), kind)
        return np.asarray(self.cell_nodes().mean(axis=1, keepdims=True))

    def _shortest_edges(self, chosen: Array | slice) -> Array:
        """Return the length of the shortest edge of each of the `chosen` cells."""
        geometry = self.dolfinx.geometry
        nodes, lengths = geometry.dofmaps[0][chosen], []
        for start, end in cells.edge_corners(self.shape):
            edge = geometry.x[nodes[:, end]] - geometry.x[nodes[:, start]]
            lengths.append(np.linalg.norm(edge, axis=1))
        return np.asarray(np.min(lengths, axis=0))

    def _meets(self, rule: Where, kind: str) -> Array:
        """Return for each candidate of this `kind` whether it belongs to the `rule`."""
        rule.check_dimension(self.dim)
        points, owners = self._rule_points(kind), self.select(None, kind)
        sizes = self._shortest_edges(owners // self.per_cell(kind))
        if kind in ("cells", "points"):
            return np.asarray(rule.misses(points[:, 0].T, sizes, self.tolerance) == 0)
        extent, allreduce = np.ptp(self.bounds, axis=0).max(), self.comm.allreduce
        return rule.picks(
            points, sizes, self.tolerance, extent, lambda flag: allreduce(flag, MPI.LOR)
        )

    def _by_rule(self, rule: Any, kind: str) -> Array:
        """Return this rank's entities that meet a `Where` rule or a function of the points."""
        candidates = self.select(None, kind)
        if isinstance(rule, Where):
            return np.asarray(candidates[self._meets(rule, kind)])
        points = self._rule_points(kind)
        with parallel.together(self.comm):
            inside = np.asarray(rule(points.reshape(-1, 3).T), dtype=bool).reshape(points.shape[:2])
        return np.asarray(candidates[inside.all(axis=1)])

    def _by_name(self, name: str, kind: str) -> Array:
        """Return this rank's entities in the group with this name or tag."""
        if name == "boundary" and kind == "facets":
            self._refuse_other_boundary_group()
            return self.boundary
        return members_named(self.regions, name, kind, self.notes)

    def _refuse_other_boundary_group(self) -> None:
        """Raise an error if a group called "boundary" differs from the exterior boundary."""
        for region in self.regions:
            if region.name == "boundary" and region.kind == "facets":
                differing = np.setxor1d(region.members, self.boundary)
                if self.count(differing):
                    raise InputError(
                        "'boundary' means the whole exterior boundary, but the mesh has a "
                        "different group of that name: select the group by its tag or rename "
                        "it, or leave out `on` for the whole boundary"
                    )
