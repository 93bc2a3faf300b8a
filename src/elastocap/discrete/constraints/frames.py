"""At each node, the directions in which it is held and those in which it may move."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from elastocap.discrete.constraints.holds import Condition
from elastocap.discrete.constraints.ties import Ties
from elastocap.forms import planes
from elastocap.meshes.cells import Array

# Of axes that are equally near a free direction, the first stands for it, whatever the rounding.
_PREFERENCE = 1 - 1e-6 * np.arange(3)


def _free_basis(projector: Array) -> Array:
    """Orthonormal columns that span it, each in the place of its nearest axis, and zeros."""
    basis, rest = np.zeros_like(projector), projector.copy()
    for _ in range(round(projector.trace())):
        axis = (rest.diagonal() * _PREFERENCE[: len(rest)]).argmax()
        basis[:, axis] = rest[:, axis] / np.linalg.norm(rest[:, axis])
        rest -= np.outer(basis[:, axis], basis[:, axis])
    return basis


class Frames:
    """A condition holds all nodes tied to its own. Where several agree, the first one holds.

    `held` is by (node, component of the node's basis). `weights` are by condition, then by its
    node: the displacement per unit of its value, which is also its force per force on the node.
    """

    def __init__(
        self, count: int, components: int, conditions: Sequence[Condition], ties: Ties
    ) -> None:
        self._conditions, self._ties = conditions, ties
        touches = np.zeros((count, len(conditions)), dtype=np.int8)
        for column, condition in zip(touches.T, conditions, strict=True):
            column[condition.nodes] = 1
        members = ties.pooled(touches)
        restrained = np.flatnonzero(members.any(axis=1))
        patterns, numbers = np.unique(members[restrained] > 0, axis=0, return_inverse=True)
        self._pattern = np.full(count, -1)
        self._pattern[restrained] = numbers.ravel()
        directions = np.reshape(
            [own.direction[:components] for own in conditions], (-1, components)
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
            inverses[self._pattern[own.nodes], index] / members[own.nodes, index, None]
            for index, own in enumerate(conditions)
        ]

    def without(self, solve_by_homotopy: Sequence[Condition]) -> "Frames":
        """Return the frames that the other conditions leave."""
        kept = [
            own for own in self._conditions if not any(own is other for other in solve_by_homotopy)
        ]
        count, components = self.held.shape
        return Frames(count, components, kept, self._ties)

    @cached_property
    def bases(self) -> Array:
        """By (node, axis, component): the free directions as columns, and zeros for held ones."""
        return np.asarray(self._bases[self._pattern])

    def local(self, vectors: Array) -> Array:
        """`vectors` by node, with their components in the basis of the nodes that have turned."""
        vectors, turned = np.array(vectors), self.is_turned
        bases = self._bases[self._pattern[turned]]
        vectors[turned] = np.einsum("nac,na->nc", bases, vectors[turned])
        return vectors
