"""This module finds the rigid motions that the loads do not resist, from the tangent.

The body's own energy does not change along a rigid motion, so all that the tangent shows there
comes from loads and contacts.
"""

from collections.abc import Callable

import numpy as np

from elastocap.discrete.resting.motions import PieceMotions, complement, orthonormalised
from elastocap.meshes.cells import Array

# A stiffness is none if moving a piece by its own size changes its loads by this share at most.
LOOSE_STIFFNESS = 1e-5
# Rounding leaves this fraction of the diagonal of the tangent in the stiffness of a rigid motion.
ROUNDING = 1e-14


def rigid_stiffness(
    motions: PieceMotions, transposed: Callable[[Array], Array], forces: Array | None
) -> Array:
    """Return how the resultant along each free motion, by row, changes with each, by column.

    The function applies the `transposed` derivative of some `forces` on the free unknowns, which
    are None if they vanish. A rotation turns them with the body, which changes no resultant.
    """
    changes = np.array([transposed(row) for row in motions.rows])
    if forces is not None:
        by_node = motions.at_nodes(forces * ~motions.prolongation.layout.is_scalar)
        for change, weights in zip(changes, motions.everything, strict=True):
            if (rotations := motions.rotations(weights)).any():
                change += motions.from_nodes(np.cross(by_node, rotations[motions.pieces]))
    return np.asarray(motions.comm.allreduce(changes @ motions.rows.T))


def negligible_stiffness(motions: PieceMotions, diagonal: Array, gross: Array) -> Array:
    """Return the quadratic form below which a stiffness is none.

    `diagonal` is that of the tangent, and `gross` is the sum of the loads' magnitudes by piece. No
    stiffness counts for a piece without loads, which at most grazes something.
    """
    prolongation = motions.prolongation
    by_node = prolongation.layout.at_nodes(np.abs(diagonal) * prolongation.free)
    total = motions.by_piece(by_node.sum(axis=1))
    by_piece = LOOSE_STIFFNESS * gross / motions.sizes + ROUNDING * total
    return motions.squares(np.where(gross > 0, by_piece, total / LOOSE_STIFFNESS))


def unresisted(motions: PieceMotions, stiffness: Array, negligible: Array) -> Array:
    """Return the motions whose resultants change by a `negligible` amount along all others.

    Once some are removed, the resultants need not change along those, so the search is repeated.
    """
    found = motions.everything[:0]
    while len(others := complement(found)):
        basis = motions.scaled_basis(others, negligible)
        left, values, _ = motions.comm.bcast(np.linalg.svd(basis @ stiffness @ basis.T))
        if values[-1] >= 1:
            break
        found = np.vstack([found, orthonormalised(left.T[values < 1] @ basis)])
    return found


def attracted(motions: PieceMotions, stiffness: Array) -> Array:
    """Return the translations with a negative `stiffness`, as adhesion has before the touch."""
    translations = motions.translations
    symmetric = translations @ (stiffness + stiffness.T) @ translations.T
    values, vectors = motions.comm.bcast(np.linalg.eigh(symmetric))
    return np.asarray(vectors.T[values < 0] @ translations)
