"""This module keeps the accepted part of a run's path, and tells the observer what is added."""

import numpy as np

from elastocap.analysis.restart import Progress
from elastocap.analysis.rule import Accept, Rule
from elastocap.analysis.stages.stage import Stage
from elastocap.analysis.whole_body import StabilityLoss, WholeBodyChecks
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.observer import JumpStart, Observer
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.state import State


class AcceptedPath:
    """An AcceptedPath holds the last accepted state of a run, from which the next step starts.

    It carries out what `follow` has decided, and decides nothing itself.

    Attributes:
        progress: The last state and the place in the stages, which a checkpoint stores.
        discretisation: The discretisation to which that state belongs.
        last_point: The same state with its stability and its slope, as far as they are known.
        jump: How the body has left its branch, if the next state is the end of a jump.
        whole_body: The checks of the modes that symmetry hides, which lag behind by a few states.
    """

    def __init__(
        self, discretisation: Discretisation, progress: Progress, observer: Observer, rules: Rule
    ) -> None:
        self.discretisation, self.progress, self.observer = discretisation, progress, observer
        self._rules = rules
        self.last_point = Point(np.append(progress.state.x, 0.0), progress.state.history)
        self.jump: JumpStart | None = None
        self.whole_body = WholeBodyChecks(observer)
        rules.keep_only(discretisation)  # A resumed run may start in any variant of the model.

    def start_of(self, stage: Stage) -> float:
        """Return the value from which the current stage's parameter has set out."""
        start = self.progress.start
        return self.progress.state.parameters[stage.parameter] if start is None else start

    def line_of(self, stage: Stage, state: State | None = None) -> Line:
        """Return the line along which a stage goes on from a state, by default from the last."""
        model = self.discretisation.model
        return stage.line(model, state or self.progress.state, self.start_of(stage))

    def last_solution(self, stage: Stage) -> Solution:
        """Return the last accepted state, on the line of the current stage."""
        return Solution(self.discretisation, self.line_of(stage), self.last_point)

    def set_state(self, discretisation: Discretisation, state: State) -> None:
        """Make this state the one from which the next step starts, without recording it."""
        self.progress.state, self.progress.variant = state, discretisation.variant
        if discretisation is not self.discretisation:
            self.discretisation = discretisation
            self.observer.move_to(discretisation)
        self._rules.keep_only(discretisation)

    def append(self, accepted: Accept) -> None:
        """Record a state that the rules have accepted, and the jump that has led to it, if any."""
        solution = accepted.solution
        if self.jump or solution.discretisation is not self.discretisation:
            self.complete_checks()
        self.whole_body.check_if_first(solution)
        self.last_point = solution.point
        self.set_state(solution.discretisation, solution.state.fully_loaded())
        if self.jump:
            self.observer.jump(solution.branch, self.jump, solution.point)
            self.jump = None
        self.observer.state(solution.branch, solution.point, accepted.entries)
        self.whole_body.add(solution)

    def return_to_last_state(self, stage: Stage, discretisation: Discretisation) -> bool:
        """Solve the last state again in another discretisation, and forget what came after it.

        Return False, and stay as before, if it has no solution there with the same stability.
        """
        last = self.last_solution(stage)
        self.complete_checks()
        solution = last.solved_in(discretisation)
        if solution is None or solution.instabilities() != last.instabilities():
            return False
        self.observer.retract()
        self.last_point, self.jump = solution.point, None
        if memory := self.progress.memory:
            self.progress.memory = memory.without_previous_steps(solution.point)
        self.set_state(discretisation, solution.state)
        self.whole_body.add(solution)
        return True

    def clear(self, discretisation: Discretisation, at_rest: State) -> None:
        """Forget all states, so that the path can be followed anew in another discretisation."""
        self.progress.stage = 0
        self.progress.start = self.progress.memory = self.jump = None
        self.whole_body = WholeBodyChecks(self.observer)
        self.set_state(discretisation, at_rest)
        self.observer.start_over()

    def complete_checks(self) -> None:
        """Check the hidden modes of the states that still wait, because their branch ends here."""
        self.record_loss(self.whole_body.end_branch())

    def record_loss(self, loss: StabilityLoss | None) -> None:
        """Record the critical point at which a hidden mode has turned unstable, if there is one."""
        if loss:
            self.observer.critical(loss.solution.branch, loss.critical, {"step": loss.step})
