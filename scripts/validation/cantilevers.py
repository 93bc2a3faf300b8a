"""What a cantilever records on samples with known laws, from closed forms alone.

The samples are incompressible half-spaces, and the tip is a sphere. Its indentations are so shallow
that the theory of small strain holds to 0.05%.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from validation.force_curves import CONTACT, DEPTH, RADIUS, YOUNG, Law, hertz, noise

PEAK = float(hertz(np.array(DEPTH)))
# At the greatest force this cantilever bends by half the depth.
SPRING = 2 * PEAK / DEPTH

type Relaxation = Callable[[float], float]


class Ramp(NamedTuple):
    """The `time`, the position of the cantilever's `base` and the `force`, in each row."""

    time: np.ndarray
    base: np.ndarray
    force: np.ndarray

    @property
    def tip(self) -> np.ndarray:
        return self.base - self.force / SPRING

    def then(self, other: "Ramp") -> "Ramp":
        """Return this ramp followed by another."""
        start = 2 * self.time[-1] - self.time[-2] - other.time[0]
        return Ramp(*np.hstack([self, other._replace(time=other.time + start)]))

    def backwards(self) -> "Ramp":
        return Ramp(self.time, self.base[::-1], self.force[::-1])

    def noisy(self, level: float = 3e-3, seed: int = 0) -> "Ramp":
        """Return the ramp with white noise at this `level` of its greatest force."""
        size = level * np.abs(self.force).max()
        return self._replace(force=self.force + size * noise(len(self.force), seed))

    def columns(self) -> dict[str, np.ndarray]:
        return {"time": self.time, "piezo": self.base, "force": self.force}


def approach(law: Law = hertz, depth: float = DEPTH, rows: int = 900) -> Ramp:
    """Return a steady approach of one second, which begins two depths above the sample."""
    depths = np.linspace(0, depth, 4000)
    forces = law(depths)
    travel = depths + forces / SPRING
    base = np.linspace(-2 * depth, travel[-1], rows)
    return Ramp(np.arange(rows) / rows, base + CONTACT, np.interp(base, travel, forces, left=0))


def hold(before: Ramp, creep: float = 0.0, relaxation: float = 0.0, rows: int = 400) -> Ramp:
    """Return a hold in which the base goes on, or the force falls, by a share of its last value."""
    time = np.arange(rows) * before.time[1]
    progress = 1 - np.exp(-4 * time / time[-1])
    base = before.base[-1] + creep * progress * (before.base[-1] - CONTACT)
    return Ramp(time, base, before.force[-1] * (1 - relaxation * progress))


def jkr(radius: np.ndarray, adhesion: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the depth and the force at a contact radius, by Johnson, Kendall and Roberts's law."""
    modulus = 4 / 3 * YOUNG
    lift = np.sqrt(2 * math.pi * radius * adhesion / modulus)
    return radius**2 / RADIUS - lift, modulus * (4 / 3 * radius**3 / RADIUS - 2 * radius * lift)


def adhesive_cycle(advancing: float, receding: float, rows: int = 1500) -> Ramp:
    """Return an approach and a retraction, with a work of adhesion for each.

    The tip jumps in as it touches. On the way back the contact keeps its radius until the pull at
    its rim suffices for the `receding` work. The tip jumps off where the cantilever loses its hold.
    """
    radii = np.linspace(1e-3, 1, 4000) * math.sqrt(RADIUS * DEPTH)

    def stable_branch(adhesion: float) -> tuple[np.ndarray, np.ndarray]:
        depth, force = jkr(radii, adhesion)
        travel = depth + force / SPRING
        return travel[travel.argmin() :], force[travel.argmin() :]

    inward, outward = stable_branch(advancing), stable_branch(receding)
    start = min(-2 * DEPTH, 2.5 * outward[0][0])
    base = np.linspace(start, inward[0][-1], rows)
    loading = np.where(base > 0, np.interp(base, *inward), 0.0)
    travel, force = (
        np.append(back, forth[-1]) for back, forth in zip(outward, inward, strict=True)
    )
    first = Ramp(np.arange(rows) / rows, base + CONTACT, loading)
    return first.then(first._replace(force=np.interp(base, travel, force, left=0)).backwards())


def ting(times: np.ndarray, relaxation: Relaxation, holding: float = 0.0) -> np.ndarray:
    """Return the force over Hertz's for E = 1 at the greatest depth, by Ting's own formulas.

    The sphere is pressed in steadily until the time 1, stays for the time `holding`, and is
    withdrawn at the same rate. The contact then has the radius that it had at an earlier time.
    """
    turn = 1 + holding

    def integral(time: float, first: float, last: float, power: float = 0.0) -> float:
        return quad(lambda at: relaxation(time - at) * at**power, first, last)[0]

    def force(time: float) -> float:
        if time <= turn:
            return 1.5 * integral(time, 0, min(time, 1), 0.5) if time > 0 else 0.0

        def stress(earlier: float) -> float:
            return integral(time, earlier, 1) - integral(time, turn, time)

        return 1.5 * integral(time, 0, brentq(stress, 0, 1), 0.5) if stress(0) > 0 else 0.0

    return np.array([force(time) for time in times])


def depth_in_time(times: np.ndarray, holding: float) -> np.ndarray:
    """Return the depth over the greatest one, in the motion that `ting` describes."""
    return np.minimum(np.minimum(times, 2 + holding - times), 1.0)


def viscoelastic_cycle(relaxation: Relaxation, holding: float = 2.0, rows: int = 1400) -> Ramp:
    """Return a cycle on a solid with this relaxation function E(t), which is pressed for 1 s."""
    times = np.linspace(-2, 4 + holding, rows)
    force = PEAK / YOUNG * ting(times, relaxation, holding)
    return Ramp(times + 2, CONTACT + DEPTH * depth_in_time(times, holding) + force / SPRING, force)
