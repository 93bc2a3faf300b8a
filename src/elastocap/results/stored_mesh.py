"""A run's mesh as plain arrays, from which results are read without DOLFINx's help."""

import json
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.state import State
from elastocap.meshes import cells
from elastocap.meshes.names import members_named
from elastocap.meshes.places import Cells
from elastocap.meshes.regions import Region
from elastocap.meshes.selectors import Where
from elastocap.results import xdmf
from elastocap.results.archive import Arrays
from elastocap.results.storage import Array

# In the array "groups", the number of the facets on the axis and on mirror planes.
_CUTS = -1
GRID = ("points", "cells", "groups", "group_names")


def grid_arrays(state: State) -> Arrays:
    """This rank's rows. "groups" pairs the number of a group with that of a facet."""
    nodes = state.layout.nodes
    mesh, regions = nodes.mesh, nodes.mesh.facet_groups()
    members = {_CUTS: state.restraints.cut_facets} | dict(enumerate(r.members for r in regions))
    pairs = [
        np.column_stack([np.full(len(facets), number), mesh.facets_before + facets])
        for number, facets in members.items()
    ]
    names = json.dumps([[region.name, region.tag, region.short_name] for region in regions])
    return {
        "points": state.rest_positions()[: nodes.owned],
        "cells": xdmf.Grid.of(nodes).cells,
        "groups": np.vstack(pairs).astype(np.int64),
        "group_names": np.frombuffer(names.encode() * (mesh.comm.rank == 0), np.uint8),
    }


@dataclass
class StoredMesh:
    """`arrays` are the whole `grid_arrays`. Early runs have no groups among them."""

    shape: str
    degree: int
    geometry: str
    arrays: Arrays

    @classmethod
    def of(cls, inputs: dict[str, Any], arrays: Arrays) -> "StoredMesh":
        dim = cells.DIMENSION[inputs["mesh"]["shape"]]
        kind = xdmf.CELL_KINDS[dim, arrays["cells"].shape[1]]  # Adapting turns bricks to simplices.
        shape = kind.in_xdmf.lower().partition("_")[0]
        return cls(shape, inputs["degree"], inputs["geometry"], arrays)

    @property
    def dim(self) -> int:
        return cells.DIMENSION[self.shape]

    @property
    def x(self) -> Array:
        """By node, the position at rest."""
        return self.arrays["points"][:, : self.dim]

    @cached_property
    def nodes(self) -> Array:
        """By cell, in Basix's order."""
        tiles = xdmf.tiles(self.shape, self.degree).ravel()
        tiled = self.arrays["cells"].reshape(-1, len(tiles))
        return np.asarray(tiled[:, np.unique(tiles, return_index=True)[1]])

    def at(self, x: Array) -> Cells:
        return Cells(self.shape, self.degree, self.nodes, x)

    def facet_nodes(self, facets: Array) -> Array:
        """The corners come first."""
        on_facet = cells.facet_nodes(self.shape, self.degree)
        cell, local = np.divmod(facets, len(on_facet))
        return np.asarray(self.nodes[cell[:, None], on_facet[local]])

    @cached_property
    def boundary(self) -> Array:
        corners = self.nodes[:, cells.facet_corners(self.shape)]
        labels = cells.row_labels(corners.reshape(-1, corners.shape[2]))
        return np.flatnonzero(np.bincount(labels)[labels] == 1)

    def _group(self, number: int) -> Array:
        groups = self.arrays.get("groups", np.zeros((0, 2), int))
        return np.asarray(groups[groups[:, 0] == number, 1])

    def surface(self, region: Any) -> Array:
        """The facets of `region`. Those on the axis or a mirror count only if they are all."""
        facets = self._select("boundary" if region is None else region)
        uncut = np.setdiff1d(facets, self._group(_CUTS))
        return uncut if len(uncut) else facets

    def _select(self, region: Any) -> Array:
        if isinstance(region, list | tuple) and region:
            return np.unique(np.concatenate([self._select(part) for part in region]))
        if isinstance(region, Where) or callable(region):
            facets = self.boundary[self._meets(region)]
        elif isinstance(region, str | Integral) and not isinstance(region, bool):
            facets = self.boundary if region == "boundary" else self._by_name(str(region))
        else:
            raise InputError(f"a region is a name, a tag number or a rule, not {region!r}")
        if not len(facets):
            raise InputError(f"the region {region!r} holds no facets")
        return facets

    def _by_name(self, name: str) -> Array:
        if "group_names" not in self.arrays:
            raise InputError(
                f"this run was stored without the names of its regions: pick {name!r} by a rule, "
                "such as Where(x=1)"
            )
        names = json.loads(self.arrays["group_names"].tobytes())
        regions = [
            Region(own, tag, "facets", self._group(number), short)
            for number, (own, tag, short) in enumerate(names)
        ]
        return members_named(regions, name, "facets", [])

    def _meets(self, rule: Any) -> Array:
        """By facet of the boundary, whether all its corners meet the rule."""
        count = cells.facet_corners(self.shape).shape[1]
        corners = self.arrays["points"][self.facet_nodes(self.boundary)[:, :count]]
        if isinstance(rule, Where):
            rule.check_dimension(self.dim)
            ends = self.x[self.nodes[:, cells.edge_corners(self.shape)]]
            shortest = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2).min(axis=1)
            sizes = shortest[self.boundary // len(cells.facet_corners(self.shape))]
            tolerance = cells.position_tolerance(np.ptp(self.x, axis=0), shortest.min())
            return rule.picks(corners, sizes, tolerance, np.ptp(self.x, axis=0).max())
        inside = np.asarray(rule(corners.reshape(-1, 3).T), dtype=bool)
        return np.asarray(inside.reshape(-1, count).all(axis=1))
