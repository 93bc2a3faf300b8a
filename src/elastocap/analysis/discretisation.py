"""One of the discrete models in which a run is solved, and how a state moves to another."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from elastocap.analysis.measuring import Measurer
from elastocap.discrete.system import DiscreteSystem
from elastocap.discrete.transfer import carried
from elastocap.model.model import Model
from elastocap.model.variants import Variant
from elastocap.solvers.continuation.branch import Branch, Point
from elastocap.solvers.continuation.homotopy import released
from elastocap.solvers.equations import Task
from elastocap.solvers.equilibrium import Line
from elastocap.solvers.system import Array


@dataclass(eq=False)
class Discretisation:
    """A `model` with its measures and its solvers."""

    model: Model
    measurer: Measurer
    branch: Branch
    variant: Variant = field(default_factory=Variant)

    @property
    def system(self) -> DiscreteSystem:
        return self.model.system


class Place(NamedTuple):
    """A `point` on a `line`, in the discretisation `on`.

    One that `is_on_the_way` lies where the steps have put it, and not where the user has asked.
    The next that the user has asked for then lies `ahead` by so much in t.
    """

    on: Discretisation
    line: Line
    point: Point
    is_on_the_way: bool = False
    ahead: float = 0.0

    @property
    def branch(self) -> Branch:
        return self.on.branch.on(self.line)

    @property
    def parameters(self) -> dict[str, float]:
        return self.line.at(self.point.t)

    def describe(self) -> str:
        return self.branch.describe(self.point.t)

    def load(self) -> None:
        self.branch.visit(self.point)

    def instabilities(self) -> list[int | None]:
        """The count of unstable modes, and by perturbation whether there is one."""
        branch, point = self.branch, self.point
        keys = [key for key, own in branch.perturbations.items() if not own.repeats_system]
        counts = [point.unstable, *(branch.softest(point, key).margin < 0 for key in keys)]
        if branch.adapts and not any(counts):  # Then the hidden modes are checked at every step.
            counts.append(branch.hidden_verdict(point).unstable is not None)
        return counts

    def guess_in(self, target: Discretisation, line_radius: float | None = None) -> Array:
        """The same state as a vector z of `target`."""
        self.load()
        return np.append(carried(self.on.system, target.system, line_radius), self.point.t)

    def carried_to(self, target: Discretisation) -> "Place | None":
        """The equilibrium near it in `target`, if there is one."""
        branch, guess = target.branch.on(self.line), self.guess_in(target)
        task = Task(fresh=True, downhill=not self.point.unstable)
        point = (
            released(branch, guess, task) if target.system.is_smooth else branch.settle(guess, task)
        )
        return self._replace(on=target, point=point) if point else None
