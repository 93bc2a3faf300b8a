"""This module holds a run's mesh as plain arrays, from which results are read without DOLFINx."""

import json
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.meshes import cells
from elastocap.meshes.names import members_named
from elastocap.meshes.places import Cells
from elastocap.meshes.regions import Region
from elastocap.meshes.selectors import Where
from elastocap.results import xdmf
from elastocap.results.archive import Arrays
from elastocap.results.storage import Array

# In the array "groups", this group number marks the facets on the axis and on mirror planes.
_CUTS = -1
GRID = ("points", "cells", "groups", "group_names")


def grid_arrays(state: LoadedState) -> Arrays:
    """Return this rank's rows of the arrays that describe the mesh.

    Each row of "groups" pairs the number of a group with that of a facet in it. "group_names" holds
    the names and tags of the groups as JSON.
    """
    nodes = state.layout.nodes
    mesh, regions = nodes.mesh, nodes.mesh.facet_groups()
    members = {_CUTS: state.restraints.cut_facets} | dict(
        enumerate(region.members for region in regions)
    )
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
    """A StoredMesh answers questions about a run's mesh from its stored arrays.

    `arrays` holds the `grid_arrays` of all ranks. Runs of early versions have no groups among them.
    A facet's number is its cell's number times the facets per cell, plus its number in that cell.
    """

    shape: str
    degree: int
    geometry: str
    arrays: Arrays

    @classmethod
    def of(cls, inputs: dict[str, Any], arrays: Arrays) -> "StoredMesh":
        """Return the mesh of a state with these `arrays`, from a run with these `inputs`."""
        dim = cells.DIMENSION[inputs["mesh"]["shape"]]
        # The arrays decide the shape, since adaptation turns a mesh of bricks into simplices.
        kind = xdmf.CELL_KINDS[dim, arrays["cells"].shape[1]]
        shape = kind.in_xdmf.lower().partition("_")[0]
        return cls(shape, inputs["degree"], inputs["geometry"], arrays)

    @property
    def dim(self) -> int:
        return cells.DIMENSION[self.shape]

    @property
    def x(self) -> Array:
        """Return the position at rest of each node, with `dim` coordinates."""
        return self.arrays["points"][:, : self.dim]

    @cached_property
    def nodes(self) -> Array:
        """Return the nodes of each cell, in Basix's order."""
        tiles = xdmf.tiles(self.shape, self.degree).ravel()
        tiled = self.arrays["cells"].reshape(-1, len(tiles))
        return np.asarray(tiled[:, np.unique(tiles, return_index=True)[1]])

    def at(self, x: Array) -> Cells:
        """Return the cells of the mesh with their nodes at the positions `x`."""
        return Cells(self.shape, self.degree, self.nodes, x)

    def facet_nodes(self, facets: Array) -> Array:
        """Return the nodes of each of these facets, with the corners first."""
        on_facet = cells.facet_nodes(self.shape, self.degree)
        cell, local = np.divmod(facets, len(on_facet))
        return np.asarray(self.nodes[cell[:, None], on_facet[local]])

    @cached_property
    def boundary(self) -> Array:
        """Return the numbers of the facets that belong to only one cell."""
        corners = self.nodes[:, cells.facet_corners(self.shape)]
        labels = cells.row_labels(corners.reshape(-1, corners.shape[2]))
        return np.flatnonzero(np.bincount(labels)[labels] == 1)

    def _group(self, number: int) -> Array:
        """Return the facets of the group with this number."""
        groups = self.arrays.get("groups", np.zeros((0, 2), int))
        return np.asarray(groups[groups[:, 0] == number, 1])

    def surface(self, region: Any) -> Array:
        """Return the facets of `region`, or of the whole boundary if that is None.

        Facets on the axis or on a mirror plane are left out, unless the region has no others.
        """
        facets = self._select("boundary" if region is None else region)
        uncut = np.setdiff1d(facets, self._group(_CUTS))
        return uncut if len(uncut) else facets

    def _select(self, region: Any) -> Array:
        """Return the facets of a region: a name, a tag, a rule, or a list of these."""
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
        """Return the facets of the group with this name or tag."""
        if "group_names" not in self.arrays:
            raise InputError(
                f"this run was stored without the names of its regions: pick {name!r} by a rule, "
                "such as Where(x=1)"
            )
        names = json.loads(self.arrays["group_names"].tobytes())
        regions = [
            Region(full_name, tag, "facets", self._group(number), short_name)
            for number, (full_name, tag, short_name) in enumerate(names)
        ]
        return members_named(regions, name, "facets", [])

    def _meets(self, rule: Any) -> Array:
        """Tell for each facet of the boundary whether all its corners meet the rule."""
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
