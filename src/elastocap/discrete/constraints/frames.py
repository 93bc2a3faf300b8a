"""This module finds at each node the directions that are held, and a basis of the free ones."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from elastocap.discrete.constraints.holds import Condition
from elastocap.discrete.constraints.ties import Ties
from elastocap.forms import planes
from elastocap.meshes.cells import Array

# If axes are equally near a free direction, these weights choose the first, whatever the rounding.
_PREFERENCE = 1 - 1e-6 * np.arange(3)


def _free_basis(projector: Array) -> Array:
    """Return a square matrix whose nonzero columns are an orthonormal basis of a projector.

    Each basis vector is in the column of the coordinate axis that is nearest to it.
    """
    basis, remainder = np.zeros_like(projector), projector.copy()
    for _ in range(round(projector.trace())):
        axis = (remainder.diagonal() * _PREFERENCE[: len(remainder)]).argmax()
        basis[:, axis] = remainder[:, axis] / np.linalg.norm(remainder[:, axis])
        remainder -= np.outer(basis[:, axis], basis[:, axis])
    return basis


class Frames:
    """A Frames object holds the local basis that the boundary conditions give each node.

    A condition also applies to all nodes that are tied to its nodes. Where several conditions hold
    the same direction, the first one counts.

    `held` is a mask by (node, component of the node's basis). `is_turned` marks the nodes whose
    basis is not along the coordinate axes. `weights` are by condition, and then by its node. They
    are the displacement per unit of the condition's value, and also give the condition's reaction
    as a dot product with the force on the node.
    """

    def __init__(
        self, count: int, components: int, conditions: Sequence[Condition], ties: Ties
    ) -> None:
        self._conditions, self._ties = conditions, ties
        touches = np.zeros((count, len(conditions)), dtype=np.int8)
        for column, condition in zip(touches.T, conditions, strict=True):
            column[condition.nodes] = 1
        members = ties.sum_over_groups(touches)
        restrained = np.flatnonzero(members.any(axis=1))
        patterns, numbers = np.unique(members[restrained] > 0, axis=0, return_inverse=True)
        self._pattern = np.full(count, -1)
        self._pattern[restrained] = numbers.ravel()
        directions = np.reshape(
            [condition.direction[:components] for condition in conditions], (-1, components)
        )
        inverses = np.zeros((len(patterns), len(conditions), components))
        bases = []
        for pattern, inverse in zip(patterns, inverses, strict=True):
            active, projector = [], np.eye(components)
            for index in np.flatnonzero(pattern):
                if np.linalg.norm(projector @ directions[index]) > planes.SAME_DIRECTION:
                    active.append(index)
                    projector = planes.across(list(directions[active]), components)
            rows = directions[active]
            inverse[active] = np.linalg.solve(rows @ rows.T, rows)
            bases.append(_free_basis(projector))
        self._bases = np.array([*bases, np.eye(components)])
        self.held = ~self._bases.any(axis=1)[self._pattern]
        self.is_turned = ~np.isin(self._bases, (0, 1)).all(axis=(1, 2))[self._pattern]
        self.weights = [
            inverses[self._pattern[condition.nodes], index] / members[condition.nodes, index, None]
            for index, condition in enumerate(conditions)
        ]

    def without(self, released: Sequence[Condition]) -> "Frames":
        """Return the frames that result if the `released` conditions are left out."""
        kept = [
            condition
            for condition in self._conditions
            if not any(condition is other for other in released)
        ]
        count, components = self.held.shape
        return Frames(count, components, kept, self._ties)

    @cached_property
    def bases(self) -> Array:
        """Return the bases by (node, axis, component), with zero columns for held directions."""
        return np.asarray(self._bases[self._pattern])

    def local(self, vectors: Array) -> Array:
        """Return `vectors` by node, with components in the local basis where that is rotated."""
        vectors, turned = np.array(vectors), self.is_turned
        bases = self._bases[self._pattern[turned]]
        vectors[turned] = np.einsum("nac,na->nc", bases, vectors[turned])
        return vectors
