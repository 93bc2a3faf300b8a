"""A mesh distributed over the MPI ranks, with its named regions."""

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
    """`members` without repeats, and those of them that were given `once` only."""

    members: Array
    once: Array


def _spacing(degree: int) -> basix.LagrangeVariant:
    """That of gmsh's nodes. Up to degree 2 there is only one."""
    return basix.LagrangeVariant.equispaced if degree > 2 else basix.LagrangeVariant.unset


class Mesh:
    """Made by `read_mesh` or a builder. `dolfinx` is the DOLFINx mesh.

    A region is a group's name or tag, "boundary", a `Where` rule, a function of the points
    (3, n) that returns booleans, or a list of these.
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
        """Rank 0 makes the whole mesh."""
        comm = self.comm
        whole: list[CleanMesh] = []

        def prepare() -> tuple[CleanMesh, str, Array]:
            whole.append(mesh := make())
            if len(mesh.cells) < comm.size:
                raise InputError(f"{len(mesh.cells)} cells are too few for {comm.size} MPI ranks")
            bounds = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])
            outline = replace(mesh, points=mesh.points[:0], cells=mesh.cells[:0])
            return outline, mesh.digest(), bounds

        outline, self.digest, self.bounds = parallel.on_root(comm, prepare)
        self.line_digest = outline.line_digest()
        part = whole[0] if whole else outline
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
        self.regions = [replace(r, members=self._local(r.members, r.kind)) for r in part.regions]
        shortest = comm.allreduce(self._shortest_edges(slice(None)).min(initial=np.inf), MPI.MIN)
        self.tolerance = cells.position_tolerance(np.ptp(self.bounds, axis=0), shortest)
        # Nodes that should share a plane or repeat may be off by the rounding of a text file.
        self.slack = max(
            self.tolerance, min(1e-5 * np.ptp(self.bounds, axis=0).max(), 1e-3 * shortest)
        )

    @property
    def warnings(self) -> list[str]:
        """The notes that each run repeats."""
        return warnings_among(self.notes)

    @property
    def group_count(self) -> int:
        return len(self.regions)

    def facet_groups(self) -> list[Region]:
        """With this rank's members."""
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
            holds = f"{size} {region.kind}" if size else "no cells or facets of the body"
            lines.append(f"  {', '.join(names)}: {holds}")
        return "\n".join(lines + [f"note: {note}" for note in self.notes])

    def first_order(self) -> "Mesh":
        """The mesh with straight edges."""
        return self if self.degree == 1 else Mesh(self._make_source, self.geometry, straight=True)

    @classmethod
    def of_geometry(
        cls, at_order: Callable[[int], Source], order: int, geometry: str | None = None
    ) -> "Mesh":
        """Of a shape whose faces are known, so that the mesh can be `curved` further."""
        return cls(lambda: at_order(order), geometry, at_order=at_order)

    def repeating(self, shifts: list[Array]) -> "Mesh":
        """With the same cells on faces that lie `shifts` apart; itself if it has no geometry."""
        return self._with_shifts(shifts) if self._with_shifts else self

    def curved(self, order: int) -> "Mesh":
        """The same cells at a higher order; itself if it cannot follow its faces more closely."""
        at_order = self._at_order
        if at_order is None or self.degree >= order or self._has_flat_faces():
            return self
        try:
            other = Mesh(lambda: replace(at_order(order), order=order), self.geometry)
        except InputError:  # Some cells tangle.
            return self
        own, others = self._all_corners(), other._all_corners()
        is_same = own.shape == others.shape and np.abs(own - others).max() <= self.tolerance
        return other if is_same else self

    def _has_flat_faces(self) -> bool:
        """Whether its midside nodes show that."""
        x, count = self.cell_nodes(), len(cells.corners(self.shape))
        weights = cells.linear_weights(self.shape, cells.lagrange(self.shape, self.degree).points)
        bulge = self.comm.allreduce(np.abs(x - weights @ x[:, :count]).max(), MPI.MAX)
        return bool(self.degree > 1 and bulge <= self.tolerance)

    def _all_corners(self) -> Array:
        return self.whole(self.cell_nodes()[:, : len(cells.corners(self.shape))])

    def whole(self, by_cell: Array) -> Array:
        """On every rank, the rows of all cells in their original order."""
        order = np.argsort(parallel.joined(self.comm, self.original))
        return np.asarray(parallel.joined(self.comm, by_cell)[order])

    def _local(self, members: Array, kind: str) -> Array:
        """This rank's share of the whole mesh's entities, in its own numbers."""
        width = self.per_cell(kind) if kind in cells.KINDS else 1
        mine = (self.original[:, None] * width + np.arange(width)).ravel()
        return np.flatnonzero(np.isin(mine, members))

    def cell_nodes(self) -> Array:
        """Coordinates by (cell, node, axis), with three axes."""
        geometry = self.dolfinx.geometry
        return np.asarray(geometry.x[geometry.dofmaps[0]])

    def per_cell(self, kind: str) -> int:
        return len(cells.entity_corners(self.shape, kind))

    def corner_nodes(self, members: Array, kind: str) -> Array:
        """By entity, its corners among this rank's geometry nodes."""
        cell, local = np.divmod(members, self.per_cell(kind))
        of_cell = self.dolfinx.geometry.dofmaps[0]
        return np.asarray(of_cell[cell[:, None], cells.entity_corners(self.shape, kind)[local]])

    def corners(self, members: Array, kind: str) -> Array:
        """Coordinates by (entity, corner, axis)."""
        return np.asarray(self.dolfinx.geometry.x[self.corner_nodes(members, kind)])

    def distinct(self, members: Array, kind: str) -> Distinct:
        """Each entity from only one of its cells, which is the same on any number of ranks."""
        cell, local = np.divmod(members, self.per_cell(kind))
        keys = self.original[cell] * self.per_cell(kind) + local
        ids = np.asarray(self.dolfinx.geometry.input_global_indices)
        rows = np.column_stack([keys, ids[self.corner_nodes(members, kind)]])
        every = np.vstack(self.comm.allgather(rows))
        if not len(every):
            return Distinct(members, members)
        every = every[every[:, 0].argsort()]
        labels = cells.row_labels(every[:, 1:])
        _, first, uses = np.unique(labels, return_index=True, return_counts=True)
        kept = np.isin(keys, every[first, 0])
        return Distinct(members[kept], members[np.isin(keys, every[first[uses == 1], 0])])

    def count(self, members: Array) -> int:
        return int(self.comm.allreduce(len(members), MPI.SUM))

    def select(self, region: Any, kind: str) -> Array:
        """This rank's entities of this `kind` in `region`. An empty region is an error."""
        if region is None:
            every = np.arange(len(self.original) * self.per_cell(kind))
            return self.boundary if kind == "facets" else every
        members = self._select(region, kind)
        return members if kind in ("cells", "facets") else self.distinct(members, kind).members

    def by_kind(self, region: Any) -> dict[str, Array]:
        """The facets, edges and points of `region`."""
        parts: dict[str, list[Any]] = {}
        for part in region if isinstance(region, list | tuple) and region else [region]:
            parts.setdefault(self.kind_of(part), []).append(part)
        return {kind: self.select(listed, kind) for kind, listed in parts.items()}

    def kind_of(self, region: Any) -> str:
        """Facets, unless `region`, which is no list, can only mean edges or points."""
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
        """Whether `region` is a rule that whole facets of the boundary meet."""
        is_rule = isinstance(region, Where) or callable(region)
        return is_rule and bool(self.count(self._by_rule(region, "facets")))

    def _select(self, region: Any, kind: str) -> Array:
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
        """By candidate, the points that a rule must hold."""
        if kind != "cells":
            return self.corners(self.select(None, kind), kind)
        return np.asarray(self.cell_nodes().mean(axis=1, keepdims=True))

    def _shortest_edges(self, chosen: Array | slice) -> Array:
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
        extent, on_any_rank = np.ptp(self.bounds, axis=0).max(), self.comm.allreduce
        return rule.picks(
            points, sizes, self.tolerance, extent, lambda it: on_any_rank(it, MPI.LOR)
        )

    def _by_rule(self, rule: Any, kind: str) -> Array:
        candidates = self.select(None, kind)
        if isinstance(rule, Where):
            return np.asarray(candidates[self._meets(rule, kind)])
        points = self._rule_points(kind)
        with parallel.together(self.comm):
            inside = np.asarray(rule(points.reshape(-1, 3).T), dtype=bool).reshape(points.shape[:2])
        return np.asarray(candidates[inside.all(axis=1)])

    def _by_name(self, name: str, kind: str) -> Array:
        if name == "boundary" and kind == "facets":
            self._refuse_other_boundary_group()
            return self.boundary
        return members_named(self.regions, name, kind, self.notes)

    def _refuse_other_boundary_group(self) -> None:
        for region in self.regions:
            if region.name == "boundary" and region.kind == "facets":
                differing = np.setxor1d(region.members, self.boundary)
                if self.count(differing):
                    raise InputError(
                        "'boundary' means the whole exterior boundary, but the mesh has a "
                        "different group of that name: select the group by its tag or rename "
                        "it, or leave out `on` for the whole boundary"
                    )
