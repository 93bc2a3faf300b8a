"""This module finds the motions that cost nothing because of the shape of the body at rest.

A ball may roll, and anything may slide along a flat face without friction. The dent then travels
through the material, so the cells give such a motion a small stiffness of either sign, which
cannot be told from a true one. The shape tells instead: the motion is tangent to the surface.
"""

from functools import cached_property
from typing import NamedTuple

import basix
import numpy as np
import ufl

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.constraints.rigid import piece_of_node
from elastocap.discrete.integration.potential import PlacedTerm, Potential
from elastocap.discrete.resting.motions import PieceMotions
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# A tangent motion crosses the surface at this angle at most, by the error of the cells' normals.
TANGENT_ANGLE = 5e-3
# At the corners of the straight facets that stand for a circle, the angle may be this large.
CORNER_ANGLE = 0.3
# The normals of a flat face agree within this angle.
FLAT_ANGLE = 1e-4


class _Facets(NamedTuple):
    """This tuple holds some facets, with points at their middle and then at their corners.

    `values` are the shape functions of the `cell_nodes`, by (facet, point, node).
    """

    cell_nodes: Array
    values: Array
    normals: Array


class Shapes:
    """A Shapes object knows the surfaces of the pieces at rest, and the terms that act on them."""

    def __init__(self, state: LoadedState, potential: Potential) -> None:
        self._terms = potential.terms
        self._nodes, self._mesh = state.layout.nodes, state.layout.nodes.mesh
        self._outer = np.setdiff1d(self._mesh.boundary, state.restraints.cut_facets)
        self._supports = state.restraints.supports

    @cached_property
    def is_supported(self) -> Array:
        """Tell for each piece whether it has a support that is no mirror plane."""
        pieces, counts = piece_of_node(self._nodes), np.zeros(self._mesh.piece_count)
        for support in self._supports:
            counts[pieces[support.nodes]] += support.mirror is None
        return np.asarray(self._mesh.comm.allreduce(counts) > 0)

    @cached_property
    def obstacle_normals(self) -> Array:
        """Return the mean of N Nᵀ over the obstacles, in which one that is not flat has all N."""
        dim, squares = self._mesh.dim, []
        for placed in self._terms:
            if placed.term.is_external and not placed.term.is_smooth:
                normal = placed.term.flat_normal(placed.patch)
                squares.append(np.eye(3) if normal is None else np.outer(normal, normal))
        return np.asarray(sum(squares, np.zeros((3, 3)))[:dim, :dim] / max(len(squares), 1))

    def _facets(self, members: Array) -> _Facets:
        """Return the `members` with their points and their unit normals at rest."""
        shape, dim = self._mesh.shape, self._mesh.dim
        corners = cells.corners(shape)[cells.facet_corners(shape)]
        points = np.concatenate([corners.mean(axis=1, keepdims=True), corners], axis=1)
        element = cells.lagrange(shape, self._nodes.degree)
        cell, local = np.divmod(members, self._mesh.facets_per_cell)
        tables = np.array([element.tabulate(1, of_facet)[..., 0] for of_facet in points])[local]
        cell_nodes = self._nodes.of_cell[cell]
        slopes = np.einsum("fipn,fnj->fpij", tables[:, 1:], self._nodes.x[cell_nodes, :dim])
        outward = basix.cell.facet_outward_normals(basix.CellType[shape])[local]
        normals = (np.linalg.pinv(slopes) @ outward[:, None, :, None])[..., 0]
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
        return _Facets(cell_nodes, tables[:, 0], normals)

    @cached_property
    def _skin(self) -> _Facets:
        return self._facets(self._outer)

    def _is_on(self, members: Array, kind: str) -> Array:
        """Return a mask of the nodes that lie on these entities."""
        return np.isin(np.arange(len(self._nodes.x)), self._nodes.touching(members, kind))

    @cached_property
    def _interfaces_and_skin(self) -> _Facets:
        """Return the outer facets, and those at which the cells of some term end."""
        all_cells, all_facets = (
            np.arange(len(self._mesh.original) * count) for count in (1, self._mesh.facets_per_cell)
        )
        facet_nodes, found = self._nodes.of_facet(all_facets), [self._outer]
        for domain in (placed.domain for placed in self._terms if placed.domain.kind == "cells"):
            inside, outside = domain.members, np.setdiff1d(all_cells, domain.members)
            is_shared = self._is_on(inside, "cells") & self._is_on(outside, "cells")
            found.append(all_facets[is_shared[facet_nodes].all(axis=1)])
        return self._facets(np.unique(np.concatenate(found)))

    @cached_property
    def _is_marked(self) -> Array:
        """Return a mask of the nodes that a term or a support sets apart from their neighbours."""
        is_marked = self.is_supported[piece_of_node(self._nodes)]
        for placed in self._terms:
            members, kind = placed.domain.members, placed.domain.kind
            is_on = self._is_on(members, kind)
            if _varies(placed) or kind not in ("cells", "facets"):
                is_marked |= is_on
            elif kind == "facets" and placed.term.is_smooth:
                is_marked |= is_on & self._is_on(np.setdiff1d(self._outer, members), kind)
        return is_marked

    def rolling(self, motions: PieceMotions) -> Array:
        """Return the motions that carry each undeformed piece, with its terms, into itself."""
        at_rest, _ = motions.about_centres(self._nodes.x)
        facets, count = self._interfaces_and_skin, len(at_rest)
        moved = at_rest[:, facets.cell_nodes, : self._mesh.dim]
        crossing = np.einsum("fpn,mfnj,fpj->fpm", facets.values, moved, facets.normals)
        corner_count = crossing.shape[1] - 1
        crossing[:, 0] /= TANGENT_ANGLE
        crossing[:, 1:] /= CORNER_ANGLE * np.sqrt(corner_count)
        pieces = motions.pieces[facets.cell_nodes[:, 0]]
        forms = self._mean_by_piece(pieces, crossing.mT @ crossing, np.ones(len(pieces)))
        forms[motions.by_piece(1.0 * self._is_marked) > 0] = np.eye(count) / TANGENT_ANGLE**2
        return motions.where_small(motions.quadratic_form(forms), motions.everything)

    def _mean_by_piece(self, pieces: Array, matrices: Array, weights: Array) -> Array:
        """Return each piece's weighted mean of the facets' `matrices`, or zero without weights."""
        sums = np.zeros((self._mesh.piece_count, *matrices.shape[1:]))
        np.add.at(sums, pieces, matrices * weights[:, None, None])
        totals = self._mesh.comm.allreduce(np.bincount(pieces, weights, len(sums)) * 1.0)
        return np.asarray(self._mesh.comm.allreduce(sums) / totals.clip(1e-300)[:, None, None])

    def pressed_normals(self, forces: Array, pieces: Array) -> Array:
        """Return by piece the mean of N Nᵀ over the facets that bear `forces` at all their nodes.

        `forces` are magnitudes by node, and `pieces` says for which piece each node counts.
        """
        facet_nodes, normals = self._nodes.of_facet(self._outer), self._skin.normals[:, 1:]
        squares = normals.mT @ normals / normals.shape[1]
        weights = forces[facet_nodes].min(axis=1) ** 2
        return self._mean_by_piece(pieces[facet_nodes[:, 0]], squares, weights)

    def sliding(self, motions: PieceMotions, normals: Array, within: Array) -> Array:
        """Return the motions `within` a set that go across the `pressed_normals` of each piece.

        They do not move a piece that has no such normals.
        """
        dim, unit = self._mesh.dim, motions.unit_motions
        products = np.einsum(
            "ani,nij,bnj->nab", unit[..., :dim], normals[motions.pieces], unit[..., :dim]
        )
        forms = motions.mean(products)
        forms[~normals.any(axis=(1, 2))] = np.eye(len(unit))
        return motions.where_small(motions.quadratic_form(forms) / FLAT_ANGLE**2, within)


def _varies(placed: PlacedTerm) -> bool:
    """Tell whether a term has a direction in the material, or coefficients that vary in it."""
    expressions = [value for value in placed.c.values() if isinstance(value, ufl.core.expr.Expr)]
    return bool(placed.term.directions()) or any(
        isinstance(terminal, ufl.SpatialCoordinate | ufl.Coefficient)
        for expression in expressions
        for terminal in ufl.corealg.traversal.traverse_unique_terminals(expression)
    )
