"""This module takes a model through its first state and then through its stages, one by one.

The steps within a stage are the business of `follow`.
"""

from functools import partial

import numpy as np

from elastocap.analysis.follow import (
    StartOver,
    follow,
    solve_until_accepted,
    with_distance_to_report,
)
from elastocap.analysis.log import Status
from elastocap.analysis.path import AcceptedPath
from elastocap.analysis.plan import Plan
from elastocap.analysis.restart import Progress
from elastocap.analysis.rule import Rule
from elastocap.analysis.stages.stage import Stage
from elastocap.base.errors import SolverError
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.first_state import InitialLoading
from elastocap.solutions.observer import Observer
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.evolution.relaxation import at_start_of_time, relax
from elastocap.solvers.state import LOAD_FACTOR, State

# Each new start is on a finer mesh. A path that still changes after so many does not converge.
MAX_STARTS = 5


class Driver:
    """A Driver moves a run's `progress` on to the end of its plan, from wherever it stands.

    A resumed run therefore needs nothing but the progress from its checkpoint, and the
    discretisation to which that belongs.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        plan: Plan,
        progress: Progress,
        observer: Observer,
        rules: Rule | None = None,
    ) -> None:
        self._plan, self._progress, self._observer = plan, progress, observer
        self._rules = rules or Rule()
        self._path = AcceptedPath(discretisation, progress, observer, self._rules)

    @property
    def discretisation(self) -> Discretisation:
        """Return the discretisation in which the run is being solved."""
        return self._path.discretisation

    def complete(self) -> None:
        """Run to the end of the last stage, and start over whenever a finer mesh demands that."""
        for _ in range(MAX_STARTS):
            if (start_over := self._run_remaining_stages()) is None:
                return
            finer = start_over.discretisation
            self._path.clear(finer, self._plan.initial_state(finer.system))
        raise SolverError(
            "the critical points come earlier with every finer mesh: the body probably creases, "
            "or buckles at a sharp corner"
        )

    def status(self) -> Status:
        """Say how far the run has come. Another thread may ask at any time."""
        progress, stages, discretisation = self._progress, self._plan.stages, self.discretisation
        trying = discretisation.system.loaded.parameters
        tangents = f"{discretisation.solvers.newton.solver.updates} tangents"
        if not 0 < (number := progress.stage) <= len(stages):
            share = None if self._plan.origin or number else trying.get(LOAD_FACTOR)
            return Status(f"the {'last' if number else 'first'} state, {tangents}", share)
        stage = stages[number - 1]
        name, start = stage.parameter, self._path.start_of(stage)
        done = (progress.state.parameters[name] - start) / ((stage.to - start) or 1.0)
        text = f"stage {number} of {len(stages)}, trying {name} = {trying[name]:.6g}"
        return Status(f"{text}, {tangents}", min(max(done, 0.0), 1.0))

    def _run_remaining_stages(self) -> StartOver | None:
        """Run from the current progress to the end, unless a stage asks to start over.

        A resumed run has its first state already. A checkpoint holds neither the stability nor the
        rate of its state, so `_begin_stage` computes them again.
        """
        progress, stages = self._progress, self._plan.stages
        is_resumed = progress.stage > 0
        if not is_resumed:
            self._record_first_state()
            self._end_stage()
        while progress.stage <= len(stages):
            stage = stages[progress.stage - 1]
            self._begin_stage(stage, None if is_resumed else self._path.last_point)
            if start_over := follow(stage, self._path, self._rules):
                return start_over
            self._end_stage()
            is_resumed = False
        return None

    def _record_first_state(self) -> None:
        """Find and record the equilibrium at the starting parameters."""
        discretisation = self.discretisation
        if not self._plan.origin:
            discretisation = self._rules.initial_discretisation(discretisation, self._plan.first)
        self._path.append(solve_until_accepted(self._first_state, discretisation, self._rules))

    def _first_state(self, discretisation: Discretisation) -> Solution:
        """Solve for the first state in a discretisation, on the line of the first stage."""
        stages, origin = self._plan.stages, self._plan.origin
        at_rest = self._plan.initial_state(discretisation.system)
        self._path.set_state(discretisation, at_rest)
        switches = stages[0].wants_stable_start if stages else True
        loading = InitialLoading(discretisation.solvers, self._observer, switches)
        if origin is None:
            state, point = loading.from_rest(at_rest)
        elif origin.state.space is discretisation.system:
            state, point = loading.from_earlier_run(origin.state, origin.is_unchanged, at_rest)
        else:
            guess = discretisation.guess_from(origin.state)
            state, point = loading.from_earlier_run(guess, False, at_rest)
        if stages:
            solution = self._on_line_of(stages[0], state, point)
            # The cells that a sudden start would need are those of a front without width. So the
            # mesh is made to serve the first report instead.
            return solution if state.is_relaxed else with_distance_to_report(stages[0], solution)
        branch = discretisation.solvers.loading(state)
        if point is None or origin:
            point = branch.assessed_point(np.append(state.x, 1.0), point)
        return Solution(discretisation, branch.line, point)

    def _on_line_of(self, stage: Stage, state: State, known: Point | None) -> Solution:
        """Return an equilibrium with its slope along the line of a stage.

        Its stability is found too, unless it is `known` as a point of another line.
        """
        line = self._path.line_of(stage, state)
        z = np.append(state.x, state.parameters[stage.parameter])
        point = self.discretisation.solvers.branch(line, state.history).assessed_point(z, known)
        return Solution(self.discretisation, line, point)

    def _begin_stage(self, stage: Stage, known: Point | None) -> None:
        """Make the last state the start of a stage. `known` is that state with its stability.

        If time is to run from a relaxed state, the history is set to that of a body which has
        rested there. Before any other stage, a body that is not relaxed yet relaxes.
        """
        path, progress = self._path, self._progress
        runs_in_time = stage.takes_time and self.discretisation.system.relaxes
        if runs_in_time and progress.state.is_relaxed:
            progress.state, known = at_start_of_time(progress.state), None
        elif not runs_in_time and not progress.state.is_relaxed:
            relaxed_in = partial(self._relaxed_state, stage)
            path.append(solve_until_accepted(relaxed_in, self.discretisation, self._rules))
            known = path.last_point
        progress.start = path.start_of(stage)
        # The first state was solved on the line of the first stage already.
        if not (known and progress.stage == 1):
            path.last_point = self._on_line_of(stage, progress.state, known).point
        if path.last_point.t in stage.reported_values:
            self._observer.report()
        path.record_loss(path.whole_body.continue_from(path.last_solution(stage)))

    def _relaxed_state(self, stage: Stage, discretisation: Discretisation) -> Solution:
        """Solve in a discretisation for the equilibrium to which the last state relaxes."""
        if discretisation is not self.discretisation:
            guess = discretisation.guess_from(self._progress.state)
            self._path.set_state(discretisation, guess)
        return self._on_line_of(stage, *relax(discretisation.solvers, self._progress.state))

    def _end_stage(self) -> None:
        """Report the state at which a stage has ended, and write a checkpoint for the next."""
        if self._progress.stage or not self._plan.stages:
            self._observer.report()
        self._progress.stage += 1
        self._progress.start = self._progress.memory = None
        self._observer.checkpoint()
