"""This module finds how the loads move a body along the rigid motions that nothing resists."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from elastocap.discrete.resting.motions import PieceMotions
from elastocap.discrete.spaces.layout import Layout
from elastocap.meshes.cells import Array

# Quadrature on curved cells leaves a net force of this order in loads that do balance.
BALANCE_TOLERANCE = 1e-4
# A body falls by at most this many diagonals of the mesh before it is taken to touch nothing.
LONGEST_FALL = 2.0


class Forces(NamedTuple):
    """A Forces tuple holds gradients of the energy by all unknowns of a `layout`.

    They belong to the `loads` that are smooth, to all `contacts`, and to the `collisions` of soft
    surfaces among these.
    """

    layout: Layout
    loads: Array
    contacts: Array
    collisions: Array

    def magnitudes(self, gradient: Array) -> Array:
        """Return the size of the force on each node."""
        return np.asarray(np.linalg.norm(self.layout.at_nodes(gradient), axis=1))

    def gross(self, motions: PieceMotions) -> Array:
        """Return by piece the sum of the sizes of all forces."""
        return motions.by_piece(self.magnitudes(self.loads) + self.magnitudes(self.contacts))


class Kinds(NamedTuple):
    """This tuple holds the weights of the loose motions, by kind.

    Attributes:
        unresisted: The motions that no contact resists.
        yielding: These, and the translations along which a contact only pulls or only pushes.
        sliding: The motions along flat faces, by sliding or by rolling. Only the mesh's error could
            balance a load along them, so such a load drives the body for ever.
    """

    unresisted: Array
    yielding: Array
    sliding: Array


class RigidFall:
    """A RigidFall is a finite rigid motion that starts as a combination of `motions`.

    It implements `solvers.system.Fall`. It may be stopped within `longest` diagonals of the mesh.
    """

    def __init__(self, motions: PieceMotions, weights: Array, longest: float) -> None:
        distances = motions.distances(weights)
        weights, nodes = weights / distances.max(), motions.prolongation.layout.nodes
        self._motions, self._start = motions, weights @ motions.rows
        self._velocity = motions.at_nodes(self._start)
        self._rotation = motions.rotations(weights)[motions.pieces]
        diagonal = float(np.linalg.norm(np.ptp(nodes.mesh.bounds, axis=0))) / nodes.length
        self.size, self.longest = float(motions.sizes[distances.argmax()]), longest * diagonal

    def at(self, distance: float) -> tuple[Array, Array]:
        """Return the displacement after this `distance`, and its derivative, by Rodrigues."""
        turn = distance * self._rotation
        angle = np.linalg.norm(turn, axis=1, keepdims=True)
        once = np.cross(turn, self._velocity)
        twice = np.cross(turn, once)
        sine, versine = np.sinc(angle / np.pi), np.sinc(angle / (2 * np.pi)) ** 2 / 2
        remainder = (1 - sine) / np.maximum(angle**2, 1e-300)
        bend, swerve = (
            self._motions.from_nodes(a * once + b * twice)
            for a, b in ((versine, remainder), (sine, versine))
        )
        return distance * (self._start + bend), self._start + swerve


class LooseMotions:
    """LooseMotions are the rigid motions of one state along which nothing would stop the body.

    It implements `solvers.system.Loose`.

    Args:
        motions: All free motions of that state.
        kinds: Those among them that are loose.
        forces: A function that returns the forces on the loaded state.
        least_load: The size below which forces are rounding errors.
        is_unloaded: Whether no force acts on the body in that state.
    """

    def __init__(
        self,
        motions: PieceMotions,
        kinds: Kinds,
        forces: Callable[[], Forces],
        least_load: float,
        is_unloaded: bool,
    ) -> None:
        self._motions, self._kinds = motions, kinds
        self._forces, self._least_load, self._is_unloaded = forces, least_load, is_unloaded

    def is_set_moving(self) -> bool:
        if not self._is_unloaded:
            return self.fall() is not None
        forces = self._forces()  # These include the force on an obstacle that has yet to touch.
        total = np.abs(forces.loads + forces.contacts).sum()
        return bool(self._motions.comm.allreduce(total) > self._least_load)

    def fall(self, is_landing: bool = False) -> RigidFall | None:
        motions, forces = self._motions, self._forces()
        allowed = BALANCE_TOLERANCE * forces.gross(motions) + self._least_load
        free = self._kinds.yielding if is_landing else self._kinds.unresisted
        for weights, gradient, longest in (
            (free, forces.loads + forces.contacts, LONGEST_FALL),
            (self._kinds.sliding, forces.loads, 0.0),
        ):
            net = weights @ motions.resultants(gradient)
            if motions.exceeds(weights, net, allowed):
                return RigidFall(motions, -net @ weights, longest)
        return None
