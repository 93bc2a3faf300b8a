"""This module schedules the stability checks of the modes that a mesh's symmetry hides.

An axisymmetric mesh, or one with mirror planes, cannot show the modes that break its symmetry.
Checking these hidden modes is costly, so it is done only at some states: at the start and end of a
branch, at reported states, before critical points, where the motion reverses, and after
`MOST_WAITING` unchecked states.

A state between two checks has no verdict until the next check. If that passes, the state counts as
stable. If it fails, the earlier states are checked from the last one backwards until one is stable,
and the critical point after that one is located.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from elastocap.solutions.discretisation import Solution
from elastocap.solutions.observer import Observer
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.perturbed import first_hidden_crossing
from elastocap.solvers.stability.hidden import HiddenModeStability

# So many states at most wait for a check. A run that is killed leaves them without a verdict.
MOST_WAITING = 7
# A state that is solved again must have its recorded energy to within this share.
SAME_ENERGY = 1e-6

WAITING = HiddenModeStability(doubt="the run ended before the hidden modes were checked")


def enter_verdict(record: dict[str, Any], verdict: HiddenModeStability, solution: Solution) -> None:
    """Complete the record of a state that is stable against the modes of its own symmetry."""
    is_relaxed = "stable_relaxed" in record and solution.is_relaxed
    withheld = record.pop("withheld", {})
    for column in ["stable", "stable_relaxed"] if is_relaxed else ["stable"]:
        record[column] = verdict.is_stable
        withheld.pop(column, None)
        if verdict.doubt:
            withheld[column] = verdict.doubt
    if verdict.unstable:
        record["hidden_mode"] = str(verdict.unstable)
    if withheld:
        record["withheld"] = withheld


def hidden_warnings(summary: dict[str, Any]) -> list[str]:
    """Return a warning if the run has stayed on a branch that the whole body would leave."""
    for step, record in enumerate(summary["states"]):
        if mode := record.get("hidden_mode"):
            return [
                f"the body would first leave its symmetric shape ({mode}): the run stays "
                f"symmetric, although state {step} is unstable. Mesh the whole body to follow it"
            ]
    return []


def _is_waiting(record: dict[str, Any]) -> bool:
    """Tell whether a recorded state still waits for the check of its hidden modes."""
    return bool(record.get("withheld", {}).get("stable") == WAITING.doubt)


class StabilityLoss(NamedTuple):
    """This class holds the `critical` point at which a hidden mode turns unstable.

    `solution` is the state at that point, and `step` the number of the next recorded state.
    """

    solution: Solution
    critical: Critical
    step: int


class _RecordedState(NamedTuple):
    """This class holds a recorded state, and its number `step` in the summary."""

    solution: Solution
    step: int


class WholeBodyChecks:
    """This class keeps the states since the last check, and enters their verdicts in the summary.

    These states lie on one branch and one mesh. Each is stable against the modes of that mesh. A
    method that makes checks returns the loss of stability that it has located, if any.
    """

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._states: list[_RecordedState] = []

    @property
    def _records(self) -> list[dict[str, Any]]:
        records: list[dict[str, Any]] = self._observer.summary["states"]
        return records

    def add(self, solution: Solution) -> None:
        """Keep the state that was recorded last."""
        if _needs_check(solution):
            self._states.append(_RecordedState(solution, len(self._records) - 1))

    def before_state(self, solution: Solution, must_check: bool) -> StabilityLoss | None:
        """Make the checks that are due before the next state of the same branch is recorded."""
        if not _needs_check(solution):
            return self.end_branch()
        loss = self._check_last() if self._turns_back_before(solution) else None
        if must_check or self._is_overdue():
            loss = self._search_back(_RecordedState(solution, len(self._records))) or loss
        return loss

    def check_if_first(self, solution: Solution) -> None:
        """Check the next state if no state of its branch and its mesh has been recorded yet."""
        if not self._states and _needs_check(solution):
            _verdict_at(solution)

    def before_critical(self, solution: Solution) -> StabilityLoss | None:
        """Make the check that is due before a critical point of the mesh's own modes."""
        return (
            self._search_back(_RecordedState(solution, len(self._records)))
            if self._states
            else None
        )

    def end_branch(self) -> StabilityLoss | None:
        """Judge the states that wait, because the path ends, jumps or goes on in another mesh."""
        loss = self._check_last()
        self._states = []
        return loss

    def continue_from(self, solution: Solution) -> StabilityLoss | None:
        """Go on from the last recorded state, and judge those that a killed run left waiting."""
        self._states = []
        self.add(solution)
        if not (self._states and _is_waiting(self._records[-1])):
            return None
        if (verdict := _verdict_at(solution)).is_stable:
            for record in filter(_is_waiting, self._records):
                enter_verdict(record, verdict, solution)
            return None
        while (first := self._states[0]).step and _is_waiting(self._records[first.step]):
            if (earlier := _solved_again(first.solution, self._records[first.step - 1])) is None:
                break
            self._states.insert(0, _RecordedState(earlier, first.step - 1))
        return self._check_last()

    def _is_overdue(self) -> bool:
        """Tell whether the next state must be checked.

        It must if it starts a branch, if too many states wait, or if the last one failed its check.
        """
        if not 0 < len(self._states) <= MOST_WAITING:
            return True
        verdict = self._states[-1].solution.point.hidden
        return verdict is not None and not verdict.is_stable

    def _turns_back_before(self, solution: Solution) -> bool:
        """Return whether the motion reverses at the last state, as at the peak of a load cycle."""
        if len(self._states) < 2:
            return False
        solutions = [self._states[-2].solution, self._states[-1].solution, solution]
        before, after = np.diff(
            [state.branch.expanded(state.point.z) for state in solutions], axis=0
        )
        system = solution.system
        return bool(system.comm.allreduce(system.motion_weights * before @ after) < 0)

    def _check_last(self) -> StabilityLoss | None:
        """Check the last kept state, judge those before it, and keep only the last."""
        if not self._states:
            return None
        last = self._states.pop()
        self._enter(last, _verdict_at(last.solution))
        loss = self._search_back(last)
        self._states = [last]
        return loss

    def _enter(self, state: _RecordedState, verdict: HiddenModeStability) -> None:
        """Enter a verdict in the record of a state, if that still waits for one."""
        if _is_waiting(record := self._records[state.step]):
            enter_verdict(record, verdict, state.solution)
            if verdict.unstable:
                self._observer.say(f"      state {state.step} is unstable: {verdict.unstable}")

    def _search_back(self, newest: _RecordedState) -> StabilityLoss | None:
        """Check the `newest` state, and then the kept ones from the last until one is stable."""
        later, verdict, loss = newest, _verdict_at(newest.solution), None
        while self._states and not verdict.is_stable:
            state = self._states.pop()
            self._enter(state, earlier_verdict := _verdict_at(state.solution))
            if verdict.unstable and not earlier_verdict.unstable:
                loss = _loss_between(state, later) or loss
            later, verdict = state, earlier_verdict
        while self._states:
            self._enter(self._states.pop(), verdict)
        newest.solution.load()
        return loss


def _verdict_at(solution: Solution) -> HiddenModeStability:
    """Check a state against the hidden modes, unless that has been done."""
    return solution.branch.hidden_verdict(solution.point)


def _needs_check(solution: Solution) -> bool:
    """Tell whether a state has hidden modes, and is stable against all other modes."""
    return (
        solution.discretisation.solvers.hidden is not None
        and solution.branch.is_stable(solution.point) is True
    )


def _loss_between(stable: _RecordedState, unstable: _RecordedState) -> StabilityLoss | None:
    """Locate the critical point between two states. Return None if they lie in a run in time."""
    solution = unstable.solution
    if not solution.is_relaxed:
        return None
    solution.load()
    critical = first_hidden_crossing(solution.branch, stable.solution.point, solution.point)
    if critical is None:
        return None
    return StabilityLoss(solution._replace(point=critical.point), critical, unstable.step)


def _solved_again(later: Solution, record: dict[str, Any]) -> Solution | None:
    """Solve again for the state of a `record`, starting from the `later` one that follows it.

    Return None if the state depends on the history, or if the solve does not give the recorded
    energy.
    """
    point, system = later.point, later.system
    if not later.is_relaxed or system.follows_path:
        return None
    t = record["parameters"][later.line.parameter]
    earlier = later.branch.solve_and_assess(np.append(point.x + (t - point.t) * point.rate[:-1], t))
    if earlier is None or record["energy"] is None:
        return None
    energy = system.energy_unit * later.branch.energy(earlier.z)
    is_same = math.isclose(energy, record["energy"], rel_tol=SAME_ENERGY)
    return later._replace(point=earlier) if is_same else None
