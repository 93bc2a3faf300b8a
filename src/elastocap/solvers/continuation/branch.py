"""Equilibria on a line in parameter space, with their stability and slope."""

import math
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Protocol

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.points import EnergyJet, Memory, Outlook, Point, Proposal
from elastocap.solvers.continuation.trends import NO_TREND, Trend
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.nonlinear.equilibrium import Equilibrium, Line, Step
from elastocap.solvers.nonlinear.methods import Method
from elastocap.solvers.nonlinear.newton import Newton
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.assessment import Stability
from elastocap.solvers.stability.cell_modes import CellModes, among_modes, among_shapes
from elastocap.solvers.stability.hidden import Family, HiddenModes, HiddenVerdict, ModeSymmetry
from elastocap.solvers.stability.perturbations import Perturbation, Softest
from elastocap.solvers.state import LOAD_FACTOR, History, State
from elastocap.solvers.system import Array


class Corrector(Protocol):
    """How steps are solved for and judged. Lengths are shares of the span."""

    method: ClassVar[type[Method]]
    longest_step: float
    kink_step: float
    """A step this short may pass a kink."""
    descends_when_stalled: bool
    """A stalled ramp follows the energy downhill if this is set, and otherwise the arclength."""

    def first_step(self, branch: "Branch", point: Point, sign: float) -> float:
        """The longest that can be sound, from `point` in the direction `sign`."""

    def propose(self, branch: "Branch", point: Point, memory: Memory, t: float) -> Proposal:
        """The solve from `point` to the fixed position t."""

    def drift(self, branch: "Branch", a: Point, b: Point, guess: Array) -> float:
        """The relative error of `guess`; infinite if the step cannot be on one branch."""

    def roughness(self, branch: "Branch", a: Point, b: Point, normal: Array | None) -> float:
        """Return at most 1 if a and b fit one branch. The arguments are those of a `Segment`."""

    def trend(self, branch: "Branch", point: Point) -> Trend: ...

    def unit(self, branch: "Branch", point: Point) -> float:
        """The norm of a state that counts as much as the span, near `point`."""

    def is_stalled(self, branch: "Branch", point: Point, memory: Memory, failed: float) -> bool:
        """Whether steps shorter than the one to t = `failed` would be no use."""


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
        return Step(self.history, self.line)

    def on(self, line: Line) -> "Branch":
        """Return the branch on another line, from the same history."""
        return replace(self, line=line)

    def starting_from(self, history: History) -> "Branch":
        """Return the branch on the same line, from another history."""
        return self if history is self.history else replace(self, history=history)

    def at(self, point: Point) -> "Branch":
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
        self.newton.adopt(z, self.step)

    def updated_history(self, z: Array) -> History:
        """Return the history that holds once z has been reached."""
        self.load(z)
        return self.equilibrium.system.updated_history()

    def fitted_to(self, point: Point) -> "Branch":
        """With lengths that measure the strain where the body moves at `point`, however locally."""
        return self.on(replace(self.line, unit=self.corrector.unit(self, point)))

    def expanded(self, z: Array) -> Array:
        """All unknowns, the prescribed ones too."""
        return self.equilibrium.system.expanded(z[:-1], self.line.at(z[-1]))

    def peak_strain(self, change: Array) -> float:
        """That of a change in all unknowns."""
        return self.equilibrium.system.peak_strain(change)

    def velocity(self, point: Point) -> Array:
        """The derivative of `expanded` by t."""
        nudge = SETTINGS.difference_step * self.line.span * point.rate
        ahead, behind = (self.expanded(point.z + way * nudge) for way in (1, -1))
        return np.asarray((ahead - behind) / (2 * nudge[-1]))

    def small_step(self, point: Point, longest: float) -> Array:
        """A step along the branch for a finite difference, at most `longest` in t."""
        strain = self.peak_strain(self.velocity(point))
        return np.asarray(min(longest, SETTINGS.branch_strain / max(strain, 1e-300)) * point.rate)

    def trend(self, point: Point) -> Trend:
        """Where the watched eigenvalues are heading as t grows."""
        if point.trend is None and point.watched is not None:
            point.trend = self.corrector.trend(self.at(point), point)
            self.visit(point)
        return point.trend or NO_TREND

    def energy_jet(self, point: Point, reach: float) -> EnergyJet:
        """For use over the distance `reach` in t."""
        if point.jet is None or not reach / 1000 < point.jet.step < reach / 30:
            step, energy = self.small_step(point, reach / 100), self.at(point).energy
            behind, here, ahead = (energy(point.z + way * step) for way in (-1, 0, 1))
            slope = (ahead - behind) / (2 * step[-1])
            curvature = (ahead - 2 * here + behind) / step[-1] ** 2
            point.jet = EnergyJet(here, slope, curvature, step[-1])
        return point.jet

    def load(self, z: Array) -> None:
        self.equilibrium.load(z, self.step)

    def visit(self, point: Point) -> None:
        """Load a point, with its own history."""
        self.state_of(point).load()

    def outlook(self, point: Point) -> Outlook:
        return self.forecast.of(self, point)

    def energy(self, z: Array) -> float:
        self.load(z)
        return self.equilibrium.system.energy()

    def energy_rounding(self, energy: float) -> float:
        """The densities are differences of terms of order one, however small their sum."""
        return 10 * math.ulp(1.0) * (abs(energy) + self.equilibrium.system.energy_scale)

    def dot(self, a: Array, b: Array) -> float:
        metric = self.equilibrium.metric(self.line.unit)
        return float(self.equilibrium.dot(a, b, self.line.span, metric))

    def length(self, z: Array) -> float:
        return math.sqrt(self.dot(z, z))

    def describe(self, t: float) -> str:
        values = self.line.at(t)
        return ", ".join(f"{name} = {values[name]:.7g}" for name in self.line.direction)

    def stuck_at(self, point: Point) -> SolverError:
        return SolverError(
            f"no equilibrium found beyond {self.describe(point.t)}: Newton's method fails or cells "
            "invert however short the step"
        )

    def solve(self, guess: Array, task: Task | None = None) -> Point | None:
        """The equilibrium near `guess`, with neither stability nor rate, or None."""
        z = self.newton.solve(guess, self.step, task or Task())
        return None if z is None else self.point(z)

    def settle(self, guess: Array, task: Task | None = None) -> Point | None:
        """Like `solve`, with stability and rate."""
        point = self.solve(guess, task)
        try:
            return point and self._examine(point.z)
        except LinearSolveFailed:
            return None

    def committed(self, point: Point) -> Point:
        """Return a point once the terms that remember their path have entered it in the history."""
        if not self.equilibrium.system.follows_path:
            return point
        return self.starting_from(self.at(point).updated_history(point.z)).revisit(point.z)

    def revisit(self, z: Array, known: Point | None = None, rate: Array | None = None) -> Point:
        """The point at an equilibrium. It may be `known` from another line, with its stability.

        Its `rate` is given where that depends on the history.
        """
        try:
            self.linearise(z)
            if known is None:
                return self._examine(z, rate)
            return known.moved(z, self.equilibrium.rate(z, self.step))
        except LinearSolveFailed:
            raise SolverError(f"the tangent is singular at {self.describe(z[-1])}") from None

    def _examine(self, z: Array, rate: Array | None = None) -> Point:
        point = self.point(z)
        if self.equilibrium.solver.symmetric:
            self.assess(point)
        point.rate = self.equilibrium.rate(z, self.step) if rate is None else rate
        return point

    def assess(self, point: Point, thorough: bool = True) -> None:
        """Fill in its stability. The solver must be up to date there."""
        verdict = self.stability.assess(thorough)
        point.unstable, point.certain = verdict.unstable, verdict.certain
        point.eigenvalue, point.watched = verdict.eigenvalue, verdict.watched
        point.mode_springs = self.equilibrium.solver.mode_springs

    def cell_modes(self, point: Point) -> CellModes:
        """Those of its unstable modes that live in a single cell."""
        if point.cell_modes is None:
            try:
                point.cell_modes = self._find_cell_modes(point)
            except LinearSolveFailed:
                point.cell_modes = CellModes()  # They then count as the body's, and are located.
        return point.cell_modes

    def _find_cell_modes(self, point: Point) -> CellModes:
        system, watched = self.equilibrium.system, point.watched
        if not (point.unstable and point.certain and watched):
            return CellModes()
        if len(known := watched.vectors[watched.values < 0]) == point.unstable:
            return among_modes(system, known)
        self.at(point).linearise(point.z)
        return among_shapes(system, self.equilibrium.solver, self.stability.unstable_shapes())

    def family(self, key: Family) -> Perturbation:
        """Return one of the `perturbations`, or one family of the `hidden` modes."""
        if isinstance(key, ModeSymmetry):
            assert self.hidden is not None
            return self.hidden.family(key)
        return self.perturbations[key]

    def softest(self, point: Point, key: Family, like: Softest | None = None) -> Softest:
        """Return the softest mode of the family `key`, or of those `like` a Bloch wave."""
        known = point.perturbed.get(key)
        if known and (like is None or known.wavevector is like.wavevector):
            return known
        self.visit(point)
        try:
            found = self.family(key).softest(like)
        except LinearSolveFailed:
            modes, where = f"m = {key}" if isinstance(key, int) else key, self.describe(point.t)
            raise SolverError(f"no eigenvalue for the waves ({modes}) at {where}") from None
        return found if like else point.perturbed.setdefault(key, found)

    def is_stable(self, point: Point) -> bool | None:
        """Judge a state by its own modes and the `perturbations`. None means undecided."""
        if point.unstable or any(self.softest(point, m).margin <= 0 for m in self.perturbations):
            return False
        return True if point.certain else None

    def hidden_verdict(self, point: Point) -> HiddenVerdict:
        """Check a state against the `hidden` modes, unless that has been done."""
        if self.hidden is None:
            return HiddenVerdict()
        if point.hidden is None:
            self.visit(point)
            point.hidden = self.hidden.verdict()
        return point.hidden
