"""This module solves for equilibria on a line in parameter space, and assesses their stability.

The whole package uses these symbols and terms:

- x is this rank's vector of free unknowns.
- t is the position on the line: the parameter of a ramp, or the time.
- z is x with t appended, on every rank.
- The span is the range of t in the stage. Step sizes and tolerances in t are fractions of it.
- The rate is the derivative dz/dt along the branch, so its last entry is 1.
- The tangent is the stiffness matrix K, the derivative of the residual with respect to x.

A `Branch` is what the steppers work with. It combines the solvers of one discrete system with a
line and a history. Whatever differs between smooth problems and contact is left to its `Corrector`.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Protocol

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.points import (
    EnergyDerivatives,
    Memory,
    Outlook,
    Point,
    Proposal,
)
from elastocap.solvers.continuation.trends import NO_TREND, Trend
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.nonlinear.equilibrium import Equilibrium, Line, Step
from elastocap.solvers.nonlinear.methods import Method
from elastocap.solvers.nonlinear.newton import Newton
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.assessment import Stability
from elastocap.solvers.stability.cell_modes import (
    CellModes,
    find_cell_modes,
    find_cell_modes_in_span,
)
from elastocap.solvers.stability.hidden import (
    Family,
    HiddenModes,
    HiddenModeStability,
    ModeSymmetry,
)
from elastocap.solvers.stability.perturbations import Perturbation, SoftestMode
from elastocap.solvers.state import LOAD_FACTOR, History, State
from elastocap.solvers.system import Array


class NotHeld(SolverError):
    """This error says that the loads carry the body off, since no support or contact holds it."""


class Corrector(Protocol):
    """A Corrector predicts the steps of a ramp, and judges the states that are found for them.

    There is one for smooth energies in `steppers.smooth`, and one for contact in
    `steppers.contact`. The correction itself is left to `Branch.solve`, which uses `method` as its
    variant of Newton's method. `longest_step` and the other lengths are fractions of the span.
    """

    method: ClassVar[type[Method]]
    longest_step: float
    kink_step: float
    """A step this short may pass a kink."""
    descends_when_stalled: bool
    """A stalled ramp follows the energy downhill if this is set, and otherwise the arclength."""
    has_continuous_eigenvalues: bool
    """If this is set, a critical point is a root of an eigenvalue, and can be found as one."""
    time_curvature_factor: float
    """A time step may differ from one of first order by this multiple of the tolerance."""

    def solve_from_poor_guess(self, branch: "Branch", guess: Array, task: Task) -> Point | None:
        """Return the equilibrium that a distant `guess` leads to, with its stability, or None."""

    def first_step(self, branch: "Branch", point: Point, sign: float) -> float:
        """Return the longest safe first step from `point` in the direction `sign`."""

    def propose(self, branch: "Branch", point: Point, memory: Memory, t: float) -> Proposal:
        """Return the guess and the task for a step from `point` to the fixed position t."""

    def drift(self, branch: "Branch", a: Point, b: Point, guess: Array) -> float:
        """Return the error of the `guess` for b, relative to the motion from a to b.

        It is infinite if the two points cannot lie on one branch.
        """

    def roughness(self, branch: "Branch", a: Point, b: Point, normal: Array | None) -> float:
        """Return at most 1 if a and b fit one branch. The arguments are those of a `Segment`."""

    def trend(self, branch: "Branch", point: Point) -> Trend:
        """Return the watched eigenvalues of a point, and their derivatives with respect to t."""

    def unit(self, branch: "Branch", point: Point) -> float:
        """Return the norm of x that counts as much as the span in arclengths near `point`."""

    def is_stalled(self, branch: "Branch", point: Point, memory: Memory, failed: float) -> bool:
        """Tell whether it is useless to shorten the step that has failed to reach t = `failed`."""


class Forecaster(Protocol):
    """A Forecaster tells what will become of a state in time under its present loads."""

    def of(self, branch: "Branch", point: Point) -> Outlook:
        """Return the outlook of the whole body, with the modes that the mesh cannot show."""

    def rate_in_mesh(self, branch: "Branch", point: Point) -> float:
        """Return the growth rate of the fastest mode that the mesh can show."""


@dataclass
class Solvers:
    """Solvers holds all that finds the equilibria of one discrete system and judges them.

    `perturbations` are the families of modes that the mesh itself cannot show, by azimuthal
    wavenumber. The `hidden` modes are like them, but are not checked at every step. A mesh that
    `adapts` may yet resolve a mode that lives in one cell, so it needs such modes located.
    """

    newton: Newton
    corrector: Corrector
    stability: Stability
    perturbations: dict[int, Perturbation]
    forecast: Forecaster
    adapts: bool
    hidden: HiddenModes | None

    @property
    def equilibrium(self) -> Equilibrium:
        return self.newton.equilibrium

    def branch(self, line: Line, history: History) -> "Branch":
        """Return the equilibria on a line that are reached from a history."""
        parts = {part.name: getattr(self, part.name) for part in fields(Solvers)}
        return Branch(**parts, line=line, history=history)

    def branch_through(self, state: State, name: str, span: float) -> "Branch":
        """Return the branch through a state on which t is the parameter `name`."""
        return self.branch(Line.through(state, name, span), state.history)

    def loading(self, state: State) -> "Branch":
        """Return the branch on which all loads grow together, to those of a state at t = 1."""
        return self.branch_through(state, LOAD_FACTOR, 1.0)


@dataclass
class Branch(Solvers):
    """A Branch finds the equilibria on a `line` that are reached from one `history`.

    A method that takes a vector z uses that history. One that takes a `Point` uses the point's.
    """

    line: Line
    history: History

    @property
    def step(self) -> Step:
        """Return the incremental problem that this branch's history and line define."""
        return Step(self.history, self.line)

    def on_line(self, line: Line) -> "Branch":
        """Return the branch on another line, from the same history."""
        return replace(self, line=line)

    def starting_from(self, history: History) -> "Branch":
        """Return the branch on the same line, from another history."""
        return self if history is self.history else replace(self, history=history)

    def with_history_of(self, point: Point) -> "Branch":
        """Return the branch on the same line, from the history of a point."""
        return self.starting_from(point.history)

    def point(self, z: Array) -> Point:
        """Return z as a point of this branch, with neither stability nor rate."""
        return Point(z, self.history)

    def state_of(self, point: Point) -> State:
        """Return the state for which a point stands on this line."""
        return self.equilibrium.state(point.z, Step(point.history, self.line))

    def residual(self, z: Array) -> Array | None:
        """Load z and return its unbalanced forces, or None if it is inverted or not finite."""
        return self.equilibrium.residual(z, self.step)

    def linearise(self, z: Array) -> None:
        """Load the equilibrium z, and give the linear solver its tangent unless it has that."""
        self.newton.factorise_at(z, self.step)

    def updated_history(self, z: Array) -> History:
        """Return the history that holds once z has been reached."""
        self.load(z)
        return self.equilibrium.system.updated_history()

    def with_local_unit(self, point: Point) -> "Branch":
        """Return this branch with its arclength scaled to the motion at `point`.

        Lengths then measure the strain where the body moves, however small that region is.
        """
        return self.on_line(replace(self.line, unit=self.corrector.unit(self, point)))

    def expanded(self, z: Array) -> Array:
        """Return all unknowns at z, including the prescribed ones."""
        return self.equilibrium.system.expanded(z[:-1], self.line.at(z[-1]))

    def peak_strain(self, change: Array) -> float:
        """Return the largest strain of a change in all unknowns, as `expanded` gives them."""
        return self.equilibrium.system.peak_strain(change)

    def velocity(self, point: Point) -> Array:
        """Return the derivative of all unknowns with respect to t, by central differences."""
        increment = SETTINGS.difference_step * self.line.span * point.rate
        ahead, behind = (self.expanded(point.z + sign * increment) for sign in (1, -1))
        return np.asarray((ahead - behind) / (2 * increment[-1]))

    def difference_increment(self, point: Point, longest: float) -> Array:
        """Return an increment of z along the branch that suits a finite difference.

        It changes t by at most `longest`, and the strain by at most `SETTINGS.branch_strain`.
        """
        strain = self.peak_strain(self.velocity(point))
        return np.asarray(min(longest, SETTINGS.branch_strain / max(strain, 1e-300)) * point.rate)

    def trend(self, point: Point) -> Trend:
        """Return the watched eigenvalues of a point and their slopes, and cache them there."""
        if point.trend is None and point.watched is not None:
            point.trend = self.corrector.trend(self.with_history_of(point), point)
            self.load_point(point)
        return point.trend or NO_TREND

    def energy_derivatives(self, point: Point, distance: float) -> EnergyDerivatives:
        """Return the energy at a point, and its first two derivatives along the branch.

        `distance` is the range of t over which they will be used. They come from central
        differences over at most a hundredth of it, and are cached in the point for as long as that
        increment suits the distance.
        """
        if (
            point.energy_derivatives is None
            or not distance / 1000 < point.energy_derivatives.step < distance / 30
        ):
            step, energy = (
                self.difference_increment(point, distance / 100),
                self.with_history_of(point).energy,
            )
            behind, value, ahead = (energy(point.z + sign * step) for sign in (-1, 0, 1))
            slope = (ahead - behind) / (2 * step[-1])
            curvature = (ahead - 2 * value + behind) / step[-1] ** 2
            point.energy_derivatives = EnergyDerivatives(value, slope, curvature, step[-1])
        return point.energy_derivatives

    def load(self, z: Array) -> None:
        """Make z the state at which the system is evaluated."""
        self.equilibrium.load(z, self.step)

    def load_point(self, point: Point) -> None:
        """Load a point, with its own history."""
        self.state_of(point).load()

    def outlook(self, point: Point) -> Outlook:
        """Return what will become of a state in time under its present loads."""
        return self.forecast.of(self, point)

    def energy(self, z: Array) -> float:
        """Load z and return its energy, in the system's scaled units."""
        self.load(z)
        return self.equilibrium.system.energy()

    def energy_rounding(self, energy: float) -> float:
        """Return the rounding error of an energy.

        The energy densities are differences of terms of order one, so the error has a floor however
        small their sum is.
        """
        return 10 * math.ulp(1.0) * (abs(energy) + self.equilibrium.system.energy_scale)

    def dot(self, a: Array, b: Array) -> float:
        """Return the inner product of two vectors z that defines the arclength."""
        metric = self.equilibrium.metric(self.line.unit)
        return float(self.equilibrium.dot(a, b, self.line.span, metric))

    def length(self, z: Array) -> float:
        """Return the norm of a vector z that goes with `dot`."""
        return math.sqrt(self.dot(z, z))

    def describe(self, t: float) -> str:
        """Return the values at t of the parameters that vary, as text for a message."""
        values = self.line.at(t)
        return ", ".join(f"{name} = {values[name]:.7g}" for name in self.line.direction)

    def no_equilibrium_error(self, point: Point) -> SolverError:
        """Return the error to raise when the path cannot be continued beyond a point."""
        if self.newton.has_lost_hold:
            return NotHeld(
                f"no equilibrium found beyond {self.describe(point.t)}: the body is free to move, "
                "and no contact holds it against the net load (force or moment). Add a support or "
                "friction, or balance the loads"
            )
        return SolverError(
            f"no equilibrium found beyond {self.describe(point.t)}: Newton's method fails or cells "
            "invert however short the step"
        )

    def solve(self, guess: Array, task: Task | None = None) -> Point | None:
        """Return the equilibrium near `guess`, without its stability and rate.

        Return None if Newton's method fails.
        """
        z = self.newton.solve(guess, self.step, task or Task())
        return None if z is None else self.point(z)

    def solve_and_assess(self, guess: Array, task: Task | None = None) -> Point | None:
        """Return the equilibrium near `guess`, with its stability and rate.

        Return None if Newton's method fails, or a linear solve at the solution does.
        """
        point = self.solve(guess, task)
        try:
            return point and self._examine(point.z)
        except LinearSolveFailed:
            return None

    def committed(self, point: Point) -> Point:
        """Return a point with the history that holds once it has been reached.

        This changes the point only if some term depends on the path, however slowly that is
        followed. The point keeps the rate and the stability with which it was reached. With its new
        history it may lie on a kink, such as a yield surface, where rounding would decide them.
        The guesses of the next step set out from the point.
        """
        self.newton.known.add(self.state_of(point), starts_step=True)
        if not self.equilibrium.system.follows_path:
            return point
        history = self.state_of(point).committed_history()
        return replace(point.with_z_and_rate(point.z, point.rate), history=history)

    def step_ratio(self, start: Point, end: Point) -> float:
        """Return the length of a step, over that which keeps a history such as friction accurate.

        The result is 0 if any length will do, or if the step is as short as friction may ask.
        """
        system = self.equilibrium.system
        if (
            not system.follows_path
            or abs(end.t - start.t) <= SETTINGS.friction_step * self.line.span
        ):
            return 0.0
        self.with_history_of(start).load(end.z)
        ratio = system.step_ratio()
        self.load_point(end)
        return ratio

    def assessed_point(
        self, z: Array, known: Point | None = None, rate: Array | None = None
    ) -> Point:
        """Return the point at a known equilibrium z, with its stability and rate.

        If the same state is `known` as a point on another line, its stability is copied from there.
        Otherwise the caller may give the `rate`, as it must where that depends on the history.
        Raise a `SolverError` if the tangent is singular.
        """
        self.newton.known.add(self.equilibrium.state(z, self.step))
        try:
            self.linearise(z)
            if known is None:
                return self._examine(z, rate)
            return known.with_z_and_rate(z, self.equilibrium.rate(z, self.step))
        except LinearSolveFailed:
            raise SolverError(f"the tangent is singular at {self.describe(z[-1])}") from None

    def _examine(self, z: Array, rate: Array | None = None) -> Point:
        """Return z as a point with its stability and rate. The solver must hold its tangent.

        Stability is undefined if the tangent is not symmetric.
        """
        point = self.point(z)
        point.loose = self.equilibrium.system.loose
        if self.equilibrium.solver.symmetric:
            self.assess(point)
        point.rate = self.equilibrium.rate(z, self.step) if rate is None else rate
        return point

    def assess(self, point: Point, thorough: bool = True) -> None:
        """Fill in the stability of a point. The linear solver must hold the tangent there."""
        verdict = self.stability.assess(thorough)
        point.unstable, point.certain = verdict.unstable, verdict.certain
        point.eigenvalue, point.watched = verdict.eigenvalue, verdict.watched
        point.mode_springs = self.equilibrium.solver.mode_springs

    def cell_modes(self, point: Point) -> CellModes:
        """Return those unstable modes of a point that are confined to a single cell."""
        if point.cell_modes is None:
            try:
                point.cell_modes = self._find_cell_modes(point)
            except LinearSolveFailed:
                # The modes then count as modes of the whole body, and are located.
                point.cell_modes = CellModes()
        return point.cell_modes

    def _find_cell_modes(self, point: Point) -> CellModes:
        """Seek modes of one cell, among the watched modes if these include all unstable ones."""
        system, watched = self.equilibrium.system, point.watched
        if not (point.unstable and point.certain and watched):
            return CellModes()
        if len(unstable_modes := watched.vectors[watched.values < 0]) == point.unstable:
            return find_cell_modes(system, unstable_modes)
        self.with_history_of(point).linearise(point.z)
        return find_cell_modes_in_span(
            system, self.equilibrium.solver, self.stability.negative_curvature_directions()
        )

    def family(self, key: Family) -> Perturbation:
        """Return one of the `perturbations`, or one family of the `hidden` modes."""
        if isinstance(key, ModeSymmetry):
            assert self.hidden is not None
            return self.hidden.family(key)
        return self.perturbations[key]

    def softest(self, point: Point, key: Family, like: SoftestMode | None = None) -> SoftestMode:
        """Return the softest mode of the family `key` at a point.

        If a Bloch wave is given as `like`, only modes with its wavevector are considered. Otherwise
        the result is cached in the point.
        """
        cached = point.perturbed.get(key)
        if cached and (like is None or cached.wavevector is like.wavevector):
            return cached
        self.load_point(point)
        try:
            softest = self.family(key).softest(like)
        except LinearSolveFailed:
            modes, where = f"m = {key}" if isinstance(key, int) else key, self.describe(point.t)
            raise SolverError(f"no eigenvalue for the waves ({modes}) at {where}") from None
        return softest if like else point.perturbed.setdefault(key, softest)

    def is_stable(self, point: Point) -> bool | None:
        """Tell whether a point is stable against the mesh's modes and the `perturbations`.

        Return None if that is undecided.
        """
        if point.unstable or any(self.softest(point, m).margin <= 0 for m in self.perturbations):
            return False
        return True if point.certain else None

    def hidden_verdict(self, point: Point) -> HiddenModeStability:
        """Check a state against the `hidden` modes, unless that has been done."""
        if self.hidden is None:
            return HiddenModeStability()
        if point.hidden is None:
            self.load_point(point)
            point.hidden = self.hidden.verdict()
        return point.hidden
