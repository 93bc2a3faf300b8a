"""This module defines the points of a path, and what a stepper remembers between them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from elastocap.solvers.continuation.trends import Trend
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.stability.assessment import Modes
from elastocap.solvers.stability.cell_modes import CellModes
from elastocap.solvers.stability.hidden import Family, HiddenVerdict
from elastocap.solvers.stability.perturbations import Softest
from elastocap.solvers.state import History
from elastocap.solvers.system import Array


class EnergyJet(NamedTuple):
    """The energy and its derivatives by t along the branch, from differences over `step` in t."""

    value: float
    slope: float
    curvature: float
    step: float


class Outlook(NamedTuple):
    """Of a state in time. The `growth_rate` is that of its fastest mode, or zero."""

    is_stable_relaxed: bool | None
    growth_rate: float


@dataclass
class Point:
    """An equilibrium. What concerns its stability is None where that is undefined.

    `unstable` counts modes, and is only a lower bound unless `certain`. `eigenvalue` is the one
    that users see, and the `watched` modes are those that the path follows. `mode_springs`
    are the solver's springs that hold the unstable ones. It is reached from the `history`.
    `hidden` is the verdict on the modes that the mesh's symmetry hides, once they are checked.
    """

    z: Array
    history: History
    unstable: int | None = None
    certain: bool = False
    eigenvalue: float | None = None
    watched: Modes | None = None
    mode_springs: Array | None = None
    rate: Any = None
    trend: Trend | None = None
    jet: EnergyJet | None = None
    perturbed: dict[Family, Softest] = field(default_factory=dict)
    outlook: Outlook | None = None
    cell_modes: CellModes | None = None
    hidden: HiddenVerdict | None = None

    @property
    def x(self) -> Array:
        return self.z[:-1]

    @property
    def t(self) -> float:
        return float(self.z[-1])

    def moved(self, z: Array, rate: Array) -> "Point":
        """With the same stability, but without what was derived from the old rate."""
        return replace(self, z=z, rate=rate, trend=None, jet=None, outlook=None)


@dataclass
class Memory:
    """What a stepper carries from step to step, so that a restart takes the same steps.

    `size` is that of the next step, and `previous` the state before the latest. A ramp counts its
    `setbacks`, `stalls` and `switches` of branch, the last of which was at t = `start`. Arclength
    counts its `steps` and `bifurcations`, and has unit tangents as headings. In time, errors
    count against the greatest motion and stress so far.
    """

    size: float
    previous: Array | None = None
    previous_rate: Array | None = None
    start: float = 0.0
    setbacks: int = 0
    stalls: int = 0
    switches: int = 0
    heading: Array | None = None
    previous_heading: Array | None = None
    steps: int = 0
    bifurcations: int = 0
    greatest_motion: float | None = None
    greatest_stress: float | None = None

    def afresh(self, point: Point) -> "Memory":
        """For the same place on the path in another system, where it is `point`."""
        heading = None if self.heading is None else np.sign(self.heading[-1]) * point.rate
        return replace(
            self, heading=heading, previous=None, previous_rate=None, previous_heading=None
        )


@dataclass
class AcceptedStep:
    """An accepted state. If the way there matters, `within` gives the state at an earlier t.

    One that `is_seeded` has been given a growing mode.
    """

    point: Point
    memory: Memory | None = None
    within: Callable[[float], Point] | None = None
    is_seeded: bool = False


class Proposal(NamedTuple):
    """The solve for a step. A path with a `limit` in t may not turn back, nor go beyond that."""

    guess: Array
    task: Task
    limit: float | None = None
