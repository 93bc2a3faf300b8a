"""This module estimates the errors of a fixed mesh by solving again at the next two degrees.

Each solve starts from the interpolated solution of the degree below. The module `convergence` turns
the three values of a number into its error, and detects numbers that do not converge. If only one
higher degree can be solved, the error is twice the change. The higher degrees use a mesh of higher
geometric order where the geometry is known, so that the error of curved faces is included. In a run
in time, one long time step stands for the error that has built up in the history.

Throughout, `rows` holds a dictionary of values for each degree that was solved, lowest first.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from elastocap.accuracy.estimation.convergence import error_of, fails_to_converge
from elastocap.accuracy.estimation.higher_degree import (
    hidden_from_measures,
    interpolated_in,
    solved_near,
)
from elastocap.accuracy.estimation.relocating import CriticalState, relocate
from elastocap.base.errors import InputError
from elastocap.model import variants
from elastocap.model.model import MAX_DEGREE, Model
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.measuring import Measurer, numbers_of
from elastocap.solutions.replay import ReplayFailed
from elastocap.solutions.solver_setup import StabilityChecks, solvers_for
from elastocap.solutions.spectra import GROWTH_RATE, spectrum_of
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.evolution.schedule import Schedule
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.state import LOAD_FACTOR, TIME, State

# A change that a disturbance of this relative size can explain is noise, and shows no divergence.
NOISE = 1e-7
# The noise is computed for at least this strain, since rounding does not shrink with the state.
LEAST_STRAIN = 1e-5
# The error that a swelling front has left is up to so many times that of one long time step.
BUILT_UP = 2.0
# With only one richer solution, the error counts as so many times the change.
ONE_DEGREE = 2.0
# A number that does not converge is left out if two degrees change it by more than this fraction.
NOTICEABLE_DIVERGENCE = 0.01

DIVERGENCE = "it may belong to a sharp corner or a line force, and depends on the mesh"


@dataclass
class Estimate:
    """An Estimate holds the absolute `errors` of the numbers of a state or a critical point.

    An error is None where there is no estimate, and the `warnings` say why. The numbers in
    `withheld` depend on the mesh, and are to be left out for the reason that is listed with each.
    """

    errors: dict[str, float | None]
    warnings: list["EstimateWarning"] = field(default_factory=list)
    withheld: dict[str, str] = field(default_factory=dict)


class EstimateWarning(NamedTuple):
    """An EstimateWarning holds the two parts of a warning about an error estimate.

    The recorder writes the state's parameters between the `topic` and the `consequence`.
    """

    topic: str
    consequence: str


def richer_models(model: Model, measurer: Measurer) -> list[Model]:
    """Return the model at the next two degrees, or raise an `InputError` if that is impossible."""
    if "errors" in measurer.names:
        raise InputError("the name 'errors' is taken: call the measure something else")
    if model.degree + 2 > MAX_DEGREE:
        raise InputError(f"error estimates need a degree of at most {MAX_DEGREE - 2}")
    mesh = variants.higher_order_mesh(model)
    try:
        return [variants.with_degree(model, mesh, model.degree + increase) for increase in (1, 2)]
    except InputError as error:
        raise InputError(f"error estimates need two more degrees, but {error}") from None


@contextmanager
def estimator_for(
    model: Model,
    richer: list[Model],
    measurer: Measurer,
    checks: StabilityChecks,
    solver: str,
    interrupted: Callable[[], bool],
) -> Iterator["Estimator"]:
    """Provide an `Estimator` with solvers for the `richer` models, and free them afterwards."""
    with ExitStack() as stack:
        levels = []
        for higher in richer:
            solvers = stack.enter_context(solvers_for(higher, checks, interrupted, solver))
            levels.append(Discretisation(higher, measurer.of(higher), solvers))
        yield Estimator(model, measurer, levels)


class Estimator:
    """An Estimator finds the errors of a model's states and critical points from higher degrees.

    Diagnostic reports and the dissipated energy get no estimate.
    """

    def __init__(self, model: Model, measurer: Measurer, levels: list[Discretisation]) -> None:
        self._model, self._measurer, self._levels = model, measurer, levels
        self._diagnostics = {"dissipated"} if model.system.relaxes else set()
        self._diagnostics |= {
            f"reports.{term}.{key}"
            for (term, key), output in model.system.reports.outputs.items()
            if output.is_diagnostic
        }
        self._fronts = {
            f"reports.{term}.{key}"
            for (term, key), output in model.system.reports.outputs.items()
            if output.front is not None or output.is_area_of_contact
        }

    def of_last_state(
        self,
        discretisation: Discretisation,
        state: State,
        stage_start: float | None,
        record: Mapping[str, Any],
    ) -> Estimate:
        """Estimate the errors of the last state, whose `record` has its frequencies already.

        In a run in time, `stage_start` is the time at which the present stage began, if there is
        one.
        """
        if state.is_relaxed:
            line, t = Line.through(state, LOAD_FACTOR, 1.0), 1.0
        else:
            t = state.parameters[TIME]
            began = t if stage_start is None else stage_start
            line = Schedule.between(state, {TIME: t}, began, is_steady=False)
        solution = Solution(discretisation, line, Point(np.append(state.x, t), state.history))
        estimate = (
            self._of_state(solution) if state.is_relaxed else self._in_time(solution, t - began)
        )
        estimate.errors |= self._of_spectrum(solution, numbers_of(dict(record)))
        solution.load()
        return estimate

    def _at_higher_degrees(self, solution: Solution) -> Iterator[Solution]:
        """Yield a solution at each higher degree, loaded, for as long as it can be solved."""
        with suppress(ReplayFailed):
            for level in self._levels:
                if (richer := solved_near(interpolated_in(level, solution))) is None:
                    return
                yield (solution := richer)

    def _of_spectrum(
        self, solution: Solution, recorded: dict[str, float]
    ) -> dict[str, float | None]:
        """Return the errors of the frequencies and the growth rate among the `recorded` numbers."""
        frequencies = [name for name in recorded if name.startswith("frequencies.")]
        grows = GROWTH_RATE in recorded and not solution.is_relaxed
        rows = [{name: recorded[name] for name in frequencies + [GROWTH_RATE] * grows}]
        if not rows[0]:
            return {}
        for richer in self._at_higher_degrees(solution):
            rows.append(spectrum_of(richer, len(frequencies), grows).values())
        return self._compare(rows).errors

    def _in_time(self, solution: Solution, elapsed: float) -> Estimate:
        """Estimate the errors of a state in time from one more step as long as the `elapsed` time.

        `Solution.after` explains why this step shows the error that has built up.
        """
        ahead = solution.after(elapsed)
        estimate = Estimate(
            {}, [EstimateWarning("no long step in time was found", "there are no errors")]
        )
        if ahead:
            estimate = self._of_state(ahead)
            factor = 1.0 if ahead is solution else BUILT_UP
            estimate.errors = {
                name: error and factor * error for name, error in estimate.errors.items()
            }
        return estimate

    def _of_state(self, solution: Solution) -> Estimate:
        """Return the errors of a state's measures, by their columns in states.csv."""
        state = solution.state
        state.load()
        rows = [numbers_of(self._measurer())]
        with hidden_from_measures(solution.system):
            for richer in self._at_higher_degrees(solution):
                rows.append(numbers_of(richer.discretisation.measurer()))
        rows[0] = {name: value for name, value in rows[0].items() if name not in self._diagnostics}
        estimate = self._compare(rows)
        for name in (name for name in rows[0] if len(rows) > 1 and name not in rows[1]):
            advice = "it must use the model that it is called with"
            estimate.warnings.append(
                EstimateWarning(f"{name} has no value at a higher degree", advice)
            )
        if failing := [name for name in rows[0] if self._diverges(rows, name)]:
            noise = self._noise(state, rows[0])
            for name in failing:
                if abs(rows[2][name] - rows[0][name]) > noise[name]:
                    _note_divergence(estimate, rows, name, name)
        state.load()
        return estimate

    def of_critical(self, branch: Branch, critical: Critical) -> Estimate:
        """Estimate the error of a critical value by locating it again at the higher degrees."""
        if not branch.corrector.has_continuous_eigenvalues:
            topic = "a critical point with contact has no error estimate"
            return Estimate({"value": None}, [EstimateWarning(topic, "compare with a finer mesh")])
        located, source = CriticalState.of(branch, critical), self._model.system
        rows = [{"value": critical.point.t}]
        with suppress(ReplayFailed):
            for level in self._levels:
                guess = located.transferred(source, level, branch.line)
                richer = level.solvers.branch(branch.line, guess.history)
                if (relocated := relocate(richer, critical, guess)) is None:
                    break
                located, source = relocated, level.system
                rows.append({"value": float(located.z[-1])})
        estimate = self._compare(rows)
        if self._diverges(rows, "value"):
            _note_divergence(estimate, rows, "value", f"the {critical.kind}")
        return estimate

    def _compare(self, rows: list[dict[str, float]]) -> Estimate:
        """Return the errors of the numbers in the first row, by comparing all rows."""
        degree, errors = self._model.degree, dict.fromkeys(rows[0])
        for name in rows[0]:
            if len(rows) > 1 and all(name in row for row in rows):
                errors[name] = error_of([row[name] for row in rows], degree)
        if len(rows) > 1:
            margin = 1.0 if len(rows) == 3 else ONE_DEGREE
            return Estimate({name: error and margin * error for name, error in errors.items()})
        topic = f"no solution of degree {degree + 1} was found nearby"
        cause = "The mesh may be far too coarse somewhere, or a critical point may be near"
        return Estimate(errors, [EstimateWarning(topic, f"there are no errors there. {cause}")])

    def _diverges(self, rows: list[dict[str, float]], name: str) -> bool:
        """Tell whether the number `name` fails to converge as the degree rises."""
        if name in self._fronts:  # A front jumps from one quadrature point to the next.
            return False
        return fails_to_converge([row[name] for row in rows if name in row], self._model.degree)

    def _noise(self, equilibrium: State, measured: dict[str, float]) -> dict[str, float]:
        """Return how much a disturbance of the size `NOISE` changes each `measured` value."""
        system = self._model.system
        equilibrium.load()
        state, shape = system.loaded, system.generic_vector()
        size = NOISE * max(system.peak_strain(state.unknowns), LEAST_STRAIN) / system.strain(shape)
        # The unknowns that the supports hold at zero are interpolated with rounding too.
        state.set_unknowns(state.unknowns + size * (system.prolonged(shape) + NOISE * state.held))
        disturbed = numbers_of(self._measurer())
        return {name: abs(disturbed.get(name, value) - value) for name, value in measured.items()}


def _note_divergence(
    estimate: Estimate, rows: list[dict[str, float]], name: str, label: str
) -> None:
    """Drop the error of a number that does not converge, and the number too if it changes much.

    The number is in the column `name`, and the `label` names it in the message.
    """
    estimate.errors[name] = None
    topic = f"{label} does not converge as the degree rises"
    if abs(rows[2][name] - rows[0][name]) > NOTICEABLE_DIVERGENCE * abs(rows[0][name]):
        estimate.withheld[name] = f"{topic}: {DIVERGENCE}"
    else:
        estimate.warnings.append(
            EstimateWarning(topic, "its error is unknown, though it changes by under 1%")
        )
