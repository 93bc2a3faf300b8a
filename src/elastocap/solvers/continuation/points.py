"""This module defines the points of a path, and what a stepper remembers between them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from elastocap.solvers.continuation.trends import Trend
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.stability.assessment import Modes
from elastocap.solvers.stability.cell_modes import CellModes
from elastocap.solvers.stability.hidden import Family, HiddenModeStability
from elastocap.solvers.stability.perturbations import SoftestMode
from elastocap.solvers.state import History
from elastocap.solvers.system import Array, Loose


class EnergyDerivatives(NamedTuple):
    """This tuple holds the energy and its first two derivatives along the branch.

    The derivatives are with respect to t, and come from central differences over `step` in t.
    """

    value: float
    slope: float
    curvature: float
    step: float


class Outlook(NamedTuple):
    """An Outlook tells what will become of a state in time under its present loads.

    `is_stable_relaxed` tells whether the equilibrium to which it relaxes is stable, and is None if
    that is unknown. `growth_rate` is the rate of its fastest growing mode, or zero if none grows.
    """

    is_stable_relaxed: bool | None
    growth_rate: float


@dataclass
class Point:
    """A Point is an equilibrium on a branch, with all that has been computed about it.

    What concerns its stability is None where that is undefined or has not been computed.

    Attributes:
        z: The free unknowns x, followed by the position t on the line.
        history: The internal variables from which the point is reached.
        unstable: The number of unstable modes.
        certain: Whether that number is exact. Otherwise it is a lower bound.
        eigenvalue: The eigenvalue that is reported to users.
        watched: The eigenpairs nearest zero, which are monitored along the path.
        mode_springs: The springs with which the iterative solver holds the unstable modes.
        rate: The derivative dz/dt along the branch.
        trend: The cached result of `Branch.trend`.
        energy_derivatives: The cached result of `Branch.energy_derivatives`.
        perturbed: The cached results of `Branch.softest`, by family.
        outlook: The cached result of `Branch.outlook`.
        cell_modes: The cached result of `Branch.cell_modes`.
        hidden: The verdict on the modes that the mesh's symmetry hides, once they are checked.
        loose: The rigid motions that no contact resists, if contact may hold the body.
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
    energy_derivatives: EnergyDerivatives | None = None
    perturbed: dict[Family, SoftestMode] = field(default_factory=dict)
    outlook: Outlook | None = None
    cell_modes: CellModes | None = None
    hidden: HiddenModeStability | None = None
    loose: Loose | None = None

    @property
    def x(self) -> Array:
        return self.z[:-1]

    @property
    def t(self) -> float:
        return float(self.z[-1])

    def with_z_and_rate(self, z: Array, rate: Array) -> "Point":
        """Return a copy with another z and rate, and the same stability.

        Cached results that were derived from the old rate are dropped.
        """
        return replace(self, z=z, rate=rate, trend=None, energy_derivatives=None, outlook=None)


@dataclass
class Memory:
    """A Memory holds what a stepper carries between steps, so that a restart takes the same ones.

    Attributes:
        size: The size of the next step, in t or in arclength.
        previous: The vector z of the point before the latest, for the predictor.
        previous_rate: The rate at that point. In time, it is the rate of the latest point.
        start: The t at which the stepper started, or at which a ramp last switched branches.
        setbacks: The number of a ramp's failed steps since it last stalled or switched.
        stalls: How often the steps have shrunk to the shortest that is allowed.
        switches: The number of branch switches that a ramp has made in close succession.
        heading: The unit vector along an arclength path, in the direction of travel.
        previous_heading: The heading at the point before the latest.
        steps: The number of arclength steps so far.
        bifurcations: The number of bifurcations that an arclength path has passed.
        greatest_motion: In time, the largest displacement so far, as a scale for errors.
        greatest_stress: In time, the largest stress so far, as a scale for errors.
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

    def without_previous_steps(self, point: Point) -> "Memory":
        """Return this memory without the vectors of earlier steps, to go on from `point`.

        This is needed after a change of discretisation, in which those vectors have no meaning. The
        heading is rebuilt from the point's rate, and keeps its direction in t.
        """
        heading = None if self.heading is None else np.sign(self.heading[-1]) * point.rate
        return replace(
            self, heading=heading, previous=None, previous_rate=None, previous_heading=None
        )


@dataclass
class ConvergedStep:
    """This event reports a step that has converged. The caller decides whether to accept it.

    `point` is the end of the step, and `memory` lets a new stepper go on from there. In time, where
    a state depends on the way to it, `within` solves for the state at an earlier t of the step. The
    step `is_seeded` if a growing mode has been added to its end.
    """

    point: Point
    memory: Memory | None = None
    within: Callable[[float], Point] | None = None
    is_seeded: bool = False


class Proposal(NamedTuple):
    """A Proposal holds the initial guess for a step, and the task for Newton's method.

    If it has a `limit`, the path may neither turn back in t nor go beyond that value. The
    `second_task` is tried if the first gives no solution that passes the checks.
    """

    guess: Array
    task: Task
    limit: float | None = None
    second_task: Task | None = None
