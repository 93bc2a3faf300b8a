"""A mesh distributed over the MPI ranks, with its named regions."""

import unicodedata
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.cleaning import CleanMesh, Region, clean
from elastocap.meshes.selectors import Where
from elastocap.meshes.source import Source


class Mesh:
    """Made by `read_mesh` or a builder. `dolfinx` is the DOLFINx mesh.

    A region is a group's name or tag, "boundary", a `Where` rule, a function of the points
    (3, n) that returns booleans, or a list of these.
    """

    def __init__(
        self, make_source: Callable[[], Source], geometry: str | None = None, straight: bool = False
    ) -> None:
        parallel.refuse_foreign_launcher()
        self.comm = comm = parallel.world()
        self.geometry, self._make_source = geometry, make_source
        whole: list[CleanMesh] = []

        def prepare() -> tuple[CleanMesh, str, Array]:
            whole.append(mesh := clean(make_source(), straight))
            if len(mesh.cells) < comm.size:
                raise InputError(f"{len(mesh.cells)} cells are too few for {comm.size} MPI ranks")
            bounds = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])
            outline = replace(mesh, points=mesh.points[:0], cells=mesh.cells[:0])
            return outline, mesh.digest(), bounds

        outline, self.digest, self.bounds = parallel.on_root(comm, prepare)
        part = whole[0] if whole else outline
        self.shape, self.degree, self.notes = part.shape, part.degree, part.notes
        self.dim = cells.DIMENSION[self.shape]
        element = basix.ufl.element("Lagrange", self.shape, self.degree, shape=(self.dim,))
        self.dolfinx = dolfinx.mesh.create_mesh(comm, part.cells, element, part.points)
        self.cell_count = len(part.pieces)
        self.original = np.array(self.dolfinx.topology.original_cell_index)
        self.pieces, self.piece_count = part.pieces[self.original], int(part.pieces.max()) + 1
        self.facets_per_cell = len(cells.facet_corners(self.shape))
        self.boundary = self._local(part.boundary, "facets")
        self._sizes = [len(region.members) for region in part.regions]
        self._regions = [replace(r, members=self._local(r.members, r.kind)) for r in part.regions]
        self.tolerance = 1e-7 * float(np.ptp(self.bounds, axis=0).max())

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
        for region, size in zip(self._regions, self._sizes, strict=True):
            names = [repr(region.name)] * bool(region.name)
            names += [f"tag {region.tag}"] * (region.tag is not None)
            holds = f"{size} {region.kind}" if size else "no cells or facets of the body"
            lines.append(f"  {', '.join(names)}: {holds}")
        return "\n".join(lines + [f"note: {note}" for note in self.notes])

    def first_order(self) -> "Mesh":
        """The mesh with straight edges."""
        return self if self.degree == 1 else Mesh(self._make_source, self.geometry, straight=True)

    def _local(self, members: Array, kind: str) -> Array:
        """This rank's share of the whole mesh's cells or facets, in its own numbers."""
        width = self.facets_per_cell if kind == "facets" else 1
        mine = (self.original[:, None] * width + np.arange(width)).ravel()
        return np.flatnonzero(np.isin(mine, members))

    def cell_nodes(self) -> Array:
        """Coordinates by (cell, node, axis), with three axes."""
        geometry = self.dolfinx.geometry
        return np.asarray(geometry.x[geometry.dofmaps[0]])

    def facet_corners(self, facets: Array) -> Array:
        cell, local = np.divmod(facets, self.facets_per_cell)
        geometry = self.dolfinx.geometry
        nodes = geometry.dofmaps[0][cell[:, None], cells.facet_corners(self.shape)[local]]
        return np.asarray(geometry.x[nodes])

    def count(self, members: Array) -> int:
        return int(self.comm.allreduce(len(members), MPI.SUM))

    def select(self, region: Any, kind: str) -> Array:
        """This rank's cells or facets in `region`. An empty region is an error."""
        if region is None:
            return self.boundary if kind == "facets" else np.arange(len(self.original))
        if isinstance(region, list | tuple) and region:
            return np.unique(np.concatenate([self.select(part, kind) for part in region]))
        if isinstance(region, Where) or callable(region):
            members = self._by_rule(region, kind)
        elif isinstance(region, str | Integral) and not isinstance(region, bool):
            members = self._by_name(str(region), kind)
        else:
            raise InputError(f"a region is a name, a tag number or a rule, not {region!r}")
        if not self.count(members):
            box = " to ".join(map(checks.position, self.bounds))
            raise InputError(f"the region {region!r} holds no {kind}; the mesh spans {box}")
        return members

    def _by_rule(self, rule: Any, kind: str) -> Array:
        candidates = self.select(None, kind)
        if kind == "facets":
            points = self.facet_corners(candidates)
        else:
            points = self.cell_nodes().mean(axis=1, keepdims=True)
        x = points.reshape(-1, 3).T
        with parallel.together(self.comm):
            inside = rule.contains(x, self.tolerance) if isinstance(rule, Where) else rule(x)
            inside = np.asarray(inside, dtype=bool).reshape(points.shape[:2])
        return candidates[inside.all(axis=1)]

    def _by_name(self, name: str, kind: str) -> Array:
        if name == "boundary" and kind == "facets":
            self._refuse_other_boundary_group()
            return self.boundary
        matches = [r for r in self._regions if _is_called(r, name)]
        matches = matches or [r for r in self._regions if str(r.tag) == name]
        fitting = [region.members for region in matches if region.kind == kind]
        if fitting:
            return np.unique(np.concatenate(fitting))
        valid = ["boundary"] * (kind == "facets") + [
            r.label for r in self._regions if r.kind == kind
        ]
        if matches:
            holds = "no cells or facets" if matches[0].kind == "unusable" else matches[0].kind
            raise InputError(
                f"the group {name!r} holds {holds} of the body, but {kind} are needed here. "
                f"Valid: {', '.join(map(repr, valid)) or 'none'}"
            )
        raise checks.unknown("region", name, valid)

    def _refuse_other_boundary_group(self) -> None:
        for region in self._regions:
            if region.name == "boundary" and region.kind == "facets":
                differing = np.setxor1d(region.members, self.boundary)
                if self.count(differing):
                    raise InputError(
                        "'boundary' means the whole exterior boundary, but the mesh has a "
                        "different group of that name: select the group by its tag or rename "
                        "it, or leave out `on` for the whole boundary"
                    )


def _is_called(region: Region, name: str) -> bool:
    """Accents and spaces compare equal however they are encoded."""
    own = unicodedata.normalize("NFKC", region.name or "")
    return bool(own) and own == unicodedata.normalize("NFKC", name)
