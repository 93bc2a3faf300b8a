"""This module adapts the mesh until each state and critical point is within the tolerance.

A state is solved again at the next degree, which gives a `ErrorEstimate` for each measure: its
error, and the share of each cell in it. Where that degree has no solution, cells are halved
instead. If an error is too large, or the mesh is finer than it need be, the next mesh is chosen
from these shares. The state is interpolated there and solved again at the same parameters, so each
step begins and ends on one mesh. If the new mesh changes the number of unstable modes, the step is
repeated, so that a change of mesh never appears as a critical point.

A critical point is located again at the next degree. If it moves too far, the step that has passed
it is repeated on a finer mesh. The estimates and the choice of cells are made in the package
`accuracy`.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from elastocap.accuracy.adaptation.halving import CellHalving
from elastocap.accuracy.adaptation.mesh_transfer import equilibrium_on_other_mesh
from elastocap.accuracy.adaptation.remeshing import Remesher
from elastocap.accuracy.adaptation.search import MeshSearch
from elastocap.accuracy.adaptation.tolerances import DIVERGENCE, Accuracy, Tolerances
from elastocap.accuracy.estimation.critical_points import critical_value_error
from elastocap.accuracy.estimation.error_estimate import STABILITY, ErrorEstimate
from elastocap.accuracy.estimation.fronts import fronts_of
from elastocap.accuracy.estimation.measures import (
    StateComparison,
    front_errors,
    scales_for_steep_measures,
    scales_of,
)
from elastocap.accuracy.estimation.spectra import spectral_errors
from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Accept, Retry, Rule, Verdict
from elastocap.base.errors import InputError
from elastocap.discrete.assembly.inversion import inversion_of
from elastocap.meshes.subdivision import Subdivision
from elastocap.results.summary import flattened
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.measuring import numbers_of
from elastocap.solutions.observer import Observer
from elastocap.solutions.spectra import GROWTH_RATE, Spectrum, spectrum_of
from elastocap.solutions.vibrations import missing_mass
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.evolution.schedule import Schedule

# A front whose error is so many times too large is refined before anything else is estimated.
BLURRED_FRONT = 8.0
# A mode that only the next degree shows counts as so many times the tolerance.
HIDDEN_MODE = 16.0
# For one state, the mesh is refined for such a mode, and the step is repeated, at most so often.
MAX_RETRIES = 3

# These are the reasons that a record gives for a withheld measure.
UNMEASURED = "it has no value on other cells: it must use the model that it is called with"
NO_ESTIMATE = "its error is unknown, since the state has no solution on other cells"


def _elapsed(solution: Solution) -> float:
    """Return the time that has passed since a solution's stage began, or 0 outside time stages."""
    return solution.point.t - solution.line.began if isinstance(solution.line, Schedule) else 0.0


def _has_same_instabilities(moved: Solution, solution: Solution) -> bool:
    """Tell whether no critical point has passed a state as it `moved` to other cells."""
    if moved.instabilities() != solution.instabilities():
        return False
    if solution.is_intermediate or solution.point.unstable or not solution.is_relaxed:
        return True
    first, second = (
        state.branch.hidden_verdict(state.point).unstable for state in (moved, solution)
    )
    return (first is None) == (second is None)


class MeshAdaptation(Rule):
    """This rule refines and coarsens the mesh, and adds the estimated errors to the records.

    It reports to the `observer`, and keeps what a restart must know in the observer's summary.
    """

    def __init__(self, pool: DiscretisationPool, accuracy: Accuracy, observer: Observer) -> None:
        self._pool, self._observer = pool, observer
        self._tolerances = Tolerances(accuracy, observer)
        self._remesher = Remesher(pool.given.model, accuracy.max_unknowns)
        self._halving = CellHalving(pool, self._remesher, accuracy.tolerance)
        self._richer: dict[Discretisation, Discretisation] = {}
        self._recorded = pool.given
        self._state_search, self._critical_search = self._new_search(), self._new_search()
        self._retries = self._hidden_modes = 0
        self._has_looked_ahead = False
        self._unmeasured: dict[str, str] = {}

    def _new_search(self) -> MeshSearch:
        return MeshSearch(self._remesher, self._tolerances)

    def discretisations_in_use(self) -> list[Discretisation]:
        return list(self._richer.values())

    def keep_only(self, *needed: Discretisation) -> None:
        self._recorded = needed[0]

    def _enriched(self, discretisation: Discretisation) -> Discretisation:
        """Return a discretisation's counterpart of the next degree. Only one such is kept."""
        if discretisation not in self._richer:
            self._pool.free(self.discretisations_in_use())
            self._richer = {}
            self._richer[discretisation] = self._pool.enriched(discretisation)
        return self._richer[discretisation]

    def _with_cells(
        self, discretisation: Discretisation, cells: Subdivision
    ) -> Discretisation | None:
        """Return a discretisation with other `cells`, or None with a warning if that fails."""
        try:
            return self._pool.build(replace(discretisation.variant, subdivision=cells))
        except InputError as error:
            self._observer.warn(f"a finer mesh is refused: {error}", "a finer mesh is refused")
            return None

    def initial_discretisation(
        self, discretisation: Discretisation, parameters: dict[str, float]
    ) -> Discretisation:
        discretisation.system.loaded.load_zero_unknowns(parameters)
        return self._with_details(discretisation) or discretisation

    def _with_details(self, discretisation: Discretisation) -> Discretisation | None:
        """Return a discretisation that is fine enough for the loads' details, if this one is not.

        Cells that are far larger than an indenter, or than its depth, would not feel it.
        """
        cells = self._remesher.refined_for_details(discretisation)
        return self._with_cells(discretisation, cells) if cells else None

    def _next_discretisation(
        self, solution: Solution, estimates: list[ErrorEstimate], search: MeshSearch
    ) -> Discretisation | None:
        """Return the discretisation to try next, or None if that of the solution is to stay."""
        if (cells := search.next_subdivision(solution, estimates)) is None:
            return None
        if (other := self._with_cells(solution.discretisation, cells)) is None:
            self._tolerances.relax(estimates, "a finer mesh is refused")
            return None
        worst = max(estimates, key=self._tolerances.excess, default=None)
        cause = f"{worst.name} is off by {worst.relative:.1e}; " if worst else ""
        change = f"{solution.discretisation.model.dofs} to {other.model.dofs} unknowns"
        self._observer.say(f"      {solution.describe()}: {cause}{change}")
        return other

    def _may_skip_estimate(self, solution: Solution) -> bool:
        """Tell whether a state in time needs no estimate, because its mesh is already chosen.

        Under steady loads, the mesh for the next report is chosen only once on the way there. The
        first call on that way notes this, and returns False.
        """
        if not (solution.is_intermediate and not solution.is_relaxed):
            self._has_looked_ahead = False
            return False
        has_looked, self._has_looked_ahead = self._has_looked_ahead, True
        return has_looked and isinstance(solution.line, Schedule) and solution.line.is_steady

    def judge_state(self, solution: Solution) -> Verdict:
        """Solve a state on one mesh after another, until its errors are within the tolerance."""
        if self._may_skip_estimate(solution):
            return Accept(solution, self._entries(solution, []))
        first = solution.discretisation
        solution.load()
        if detailed := self._with_details(first):
            solution = equilibrium_on_other_mesh(solution, detailed) or solution
        if (cells := self._remesher.without_too_fine_cells(solution)) and (
            coarser := self._with_cells(solution.discretisation, cells)
        ):
            solution = equilibrium_on_other_mesh(solution, coarser) or solution
        while True:
            estimates = self._state_estimates(solution)
            if (
                other := self._next_discretisation(solution, estimates or [], self._state_search)
            ) is None:
                break
            moved = equilibrium_on_other_mesh(solution, other)
            if moved and _has_same_instabilities(moved, solution):
                self._pool.free({solution.discretisation} - {first, self._pool.given})
                solution = moved
            elif retry_in := self._discretisation_for_retry(other):
                return Retry(retry_in)
            else:
                cause = "no such state was found on a finer mesh"
                self._tolerances.relax(estimates or [], cause)
                break
        self._state_search, self._retries, self._hidden_modes = self._new_search(), 0, 0
        return Accept(solution, self._entries(solution, estimates))

    def _discretisation_for_retry(self, other: Discretisation) -> Discretisation | None:
        """Return the last recorded discretisation with the cells of `other`, to repeat a step in.

        This is needed if a critical point has moved past the state, or the state was not found on
        the new cells. Return None after too many repetitions.
        """
        self._tolerances.forbid_coarsening()
        self._retries += 1
        if self._retries > MAX_RETRIES or other.variant.subdivision is None:
            return None
        return self._with_cells(self._recorded, other.variant.subdivision)

    def _state_estimates(self, state: Solution) -> list[ErrorEstimate] | None:
        """Return the estimated errors of a state, or None if there is no estimate.

        In time the cells must serve the next report too, so the measures are compared after one
        long step ahead.
        """
        if (solution := state.after(max(_elapsed(state), state.distance_to_report))) is None:
            return None
        solution.load()
        discretisation, tolerances = solution.discretisation, self._tolerances
        values = numbers_of(discretisation.measurer())
        fronts = front_errors(fronts_of(discretisation.model), values)
        is_blurred = any(tolerances.excess(front) > BLURRED_FRONT for front in fronts)
        if is_blurred and self._remesher.may_shrink(solution, fronts[0].shares() > 0):
            return fronts
        goals = {name: values[name] for name in self._controlled_measures(discretisation, values)}
        earlier = [flattened(record) for record in self._observer.summary["states"]]
        scales = scales_of(goals, earlier)
        if solution.is_intermediate:
            scales = scales_for_steep_measures(scales, solution, values)
        spectrum = self._spectrum(state)
        solution.load()
        # Under a sharp tip the next degree has quadrature points where this one is inverted.
        is_singular = (
            discretisation.system.has_sharp_contact
            and inversion_of(discretisation.system.loaded) is not None
        )
        comparison = (
            None
            if is_singular
            else StateComparison(solution, values, self._enriched(discretisation))
        )
        estimates = (
            comparison.estimates(scales, fronts, tolerances.tolerance) if comparison else None
        )
        if comparison and estimates:
            estimates += self._hidden_mode(comparison)
        elif spectrum.values() or not (
            estimates := self._halving.estimates(solution, values, scales, fronts)
        ):
            return None
        for name in sorted(scales.keys() - {estimate.name for estimate in estimates}):
            self._unmeasured[name] = UNMEASURED
        if comparison and spectrum.values():
            # The spectrum is that of the state itself, and not of the step ahead in time.
            if solution is not state:
                comparison = StateComparison(state, values, self._enriched(discretisation))
            if (richer := comparison.richer_state) is None:
                return None
            estimates += spectral_errors(state, spectrum, richer, earlier)
        return estimates

    def _hidden_mode(self, comparison: StateComparison) -> list[ErrorEstimate]:
        """Return an estimate for a mode that only the next degree shows as unstable, if any."""
        if self._hidden_modes >= MAX_RETRIES or (shares := comparison.new_unstable_mode()) is None:
            return []
        self._hidden_modes += 1
        self._tolerances.forbid_coarsening()
        error = HIDDEN_MODE * self._tolerances.tolerance
        return [ErrorEstimate(STABILITY, error, 1.0, partial(np.asarray, shares))]

    def _spectrum(self, solution: Solution) -> Spectrum:
        """Return the state's growth rate, and its frequencies if it may report them."""
        summary, stages = self._observer.summary, self._pool.plan.stages
        count = (
            0
            if missing_mass(solution.discretisation.model)
            else summary["inputs"].get("frequencies", 0)
        )
        is_reported = not solution.is_intermediate
        if stages and not summary["states"]:
            is_reported = solution.point.t in (stages[0].to, *stages[0].reported_values)
        # A stage that ends by itself reports whichever state was its last.
        is_reported |= any(stage.may_end_early and not stage.goals for stage in stages)
        return spectrum_of(solution, count if is_reported else 0, grows=True)

    def _entries(self, solution: Solution, estimates: list[ErrorEstimate] | None) -> dict[str, Any]:
        """Return the errors of the state as it is recorded, and the numbers to leave out."""
        solution.load()
        errors: dict[str, float | None] = dict.fromkeys(
            numbers_of(solution.discretisation.measurer())
        )
        is_asked, in_time = not solution.is_intermediate, not solution.is_relaxed
        withheld = self._tolerances.conclude(estimates or [], solution.describe(), is_asked)
        if estimates is None and is_asked:
            self._note_missing_estimate(solution)
        elif estimates is None and not in_time:
            withheld |= dict.fromkeys(
                self._controlled_measures(solution.discretisation, errors), NO_ESTIMATE
            )
        has_errors = not in_time or solution.distance_to_report <= _elapsed(solution)
        for estimate in estimates or []:
            if estimate.name == GROWTH_RATE or (has_errors and estimate.name != STABILITY):
                errors[estimate.name] = estimate.error
        withheld |= self._unmeasured
        entries: dict[str, Any] = {"dofs": solution.discretisation.model.dofs, "errors": errors}
        return entries | ({"withheld": withheld} if withheld else {})

    def _note_missing_estimate(self, solution: Solution) -> None:
        """Note once that the run falls short, because a reported state has no error estimate."""
        topic = "the tolerance cannot be checked"
        if not any(old.startswith(topic) for old in self._observer.summary.get("shortfalls", [])):
            self._observer.fall_short(
                f"{topic}, first at {solution.describe()}: the state has no solution on other cells"
            )

    @staticmethod
    def _controlled_measures(discretisation: Discretisation, names: Iterable[str]) -> list[str]:
        """Return those of the measures to which the tolerance applies."""
        outputs = discretisation.system.reports.outputs.items()
        exempt = {f"reports.{term}.{key}" for (term, key), output in outputs if not output.is_goal}
        exempt |= {"dissipated"} if discretisation.system.relaxes else set()
        return [name for name in names if name not in exempt]

    def judge_critical_point(self, solution: Solution, critical: Critical) -> Verdict:
        """Accept a critical point with its error, or ask for its step again on a finer mesh."""
        tolerances = self._tolerances
        estimate = critical_value_error(solution, critical, self._enriched(solution.discretisation))
        tolerances.forbid_coarsening()
        if finer := self._next_discretisation(solution, [estimate], self._critical_search):
            return Retry(finer)
        error: float | None = estimate.error
        if tolerances.is_divergent(estimate.name):
            error = None
            tolerances.fall_short([estimate], solution.describe(), DIVERGENCE)
        tolerances.conclude([estimate], solution.describe(), is_asked=True)
        self._critical_search = self._new_search()
        tolerances.restore(estimate.name)
        return self._accept_critical_value(solution, error)

    def judge_snap(self, solution: Solution, uncertainty: float) -> Accept:
        return self._accept_critical_value(solution, uncertainty)

    def _accept_critical_value(self, solution: Solution, error: float | None) -> Accept:
        """Accept a critical point whose t has this `error`, which is None if it diverges."""
        withheld = self._tolerances.divergent_quantities() | self._unmeasured
        withheld |= {"value": DIVERGENCE} if error is None else {}
        entries: dict[str, Any] = {
            "errors": {"value": error},
            "dofs": solution.discretisation.model.dofs,
        }
        return Accept(solution, entries | ({"withheld": withheld} if withheld else {}))
