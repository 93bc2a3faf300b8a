"""This module moves a loose body rigidly until a contact bears its loads.

The tangent says nothing about a rigid motion that no contact resists, so Newton's method cannot
tell how far the loads drive the body along it. A search along that motion finds where the energy
stops falling. The vector z is defined in `equilibrium.py`.
"""

import numpy as np

from elastocap.solvers.nonlinear.equilibrium import Equilibrium, Step
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array, Fall


class Falls:
    """A Falls object finds the rigid moves of one solve.

    They `are_endless` if the body touches nothing, or must be moved again and again. In a
    descent the body `is_landing` until something has stopped it.
    """

    def __init__(self, equilibrium: Equilibrium, step: Step, is_landing: bool) -> None:
        self._equilibrium, self._step = equilibrium, step
        self._count, self.are_endless, self._is_landing = 0, False, is_landing

    def _fall_from(self, z: Array, is_landing: bool = False) -> Fall | None:
        """Return how the loads at z drive the motions that are loose in the latest tangent."""
        if (loose := self._equilibrium.system.loose) is None:
            return None
        self._equilibrium.load(z, self._step)
        return loose.fall(is_landing)

    def is_driven(self, z: Array) -> bool:
        """Tell whether z is no equilibrium, because the constraints on it would carry a load."""
        return self._fall_from(z) is not None

    def until_touch(self, z: Array) -> Array | None:
        """Return the change of x that brings the body into touch, or None if it is not driven."""
        if (fall := self._fall_from(z, self._is_landing)) is None:
            self._is_landing &= self._count > 0
            return None
        self._count += 1
        distance = self._distance(z, fall) if self._count <= SETTINGS.max_falls else None
        self.are_endless = distance is None
        return fall.at(distance or 0.0)[0]

    def _force(self, z: Array, fall: Fall, distance: float) -> float:
        """Return the net force along a fall after a distance, or NaN if that is inadmissible."""
        equilibrium, (change, direction) = self._equilibrium, fall.at(distance)
        moved = z + np.append(change, 0.0)
        if not equilibrium.max_step(z, moved, self._step) >= 1:
            return np.nan
        equilibrium.load(moved, self._step)
        residual = equilibrium.system.residual()
        return np.nan if residual is None else -equilibrium.comm.allreduce(direction @ residual)

    def _distance(self, z: Array, fall: Fall) -> float | None:
        """Return about the first distance at which the net force vanishes, or None without one.

        The distance grows until the force has turned, and is then bisected. A body that is
        only pushed along stops where the force is spent.
        """
        if not (initial := self._force(z, fall, 0.0)) > 0:
            return None
        low, high, distance = 0.0, np.inf, SETTINGS.first_fall * fall.size
        spent = SETTINGS.spent_force * initial
        longest_step = max(SETTINGS.fall_step * fall.size, fall.longest / 256)
        while low < distance < min(high, fall.longest):
            force = self._force(z, fall, distance)
            if -initial < force < -spent:
                self._is_landing = False
                return distance
            low, high = (distance, high) if force > spent else (low, distance)
            distance = (low + high) / 2 if high < np.inf else min(8 * low, low + longest_step)
        return low if high < np.inf else None
