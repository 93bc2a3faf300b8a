"""This module defines the discrete models of a run, and an equilibrium in one of them.

A solution lies on a line in parameter space, and t is its position on that line. The vector x holds
the free unknowns, and z is x with t appended.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from elastocap.discrete.assembly.overlap import OverlapSearch
from elastocap.discrete.contact.surface import INSET
from elastocap.discrete.system import DiscreteSystem
from elastocap.discrete.transfer import MeshTransfer, Transfer
from elastocap.model.model import Model
from elastocap.model.variants import Variant
from elastocap.solutions.measuring import Measurer
from elastocap.solutions.replay import PathReplay
from elastocap.solvers.continuation.branch import Branch, Solvers
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.transferring import solved_on_same_branch
from elastocap.solvers.evolution.relaxation import look_ahead
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.state import History, State


@dataclass(eq=False)
class Discretisation:
    """A Discretisation is a `model` with its measures and its solvers.

    A run may pass through several. The `variant` says how this one differs from the model that the
    user has given, as by finer cells.
    """

    model: Model
    measurer: Measurer
    solvers: Solvers
    variant: Variant = field(default_factory=Variant)

    def __post_init__(self) -> None:
        self._replay = PathReplay(self.solvers)

    @property
    def system(self) -> DiscreteSystem:
        return self.model.system

    @cached_property
    def overlap_search(self) -> OverlapSearch:
        """Return the search for an overlap that is deeper than the contacts of this model allow."""
        if self.system.contact:
            return OverlapSearch(self.system.loaded, walls=True, inset=INSET / 2)
        return OverlapSearch(self.system.loaded, self.variant.walls)

    def history_from(self, history: History, transfer: Transfer) -> History:
        """Return the history of another space in this one, to which the `transfer` leads."""
        return self._replay.history(history, transfer)

    def guess_from(self, state: State, transfer: Transfer | None = None) -> State[DiscreteSystem]:
        """Return a whole state of another space in this one, where it is not yet an equilibrium.

        Adapting, estimating errors and starting from an earlier run pass through here. Resuming
        does so only if the model gains pressure fields. Without a `transfer`, one between arbitrary
        cells is made.
        """
        if transfer is None:
            state.load()  # The material's positions may depend on it.
            transfer = MeshTransfer(state.space, self.system)
        history = self.history_from(state.history, transfer)
        return replace(state, space=self.system, x=transfer.free_unknowns(state), history=history)


class DiscretisationSource(Protocol):
    """A DiscretisationSource builds the discretisations of a run, and frees them again."""

    def build(self, variant: Variant) -> Discretisation:
        """Return the discretisation of a variant of the user's model."""

    def enriched(self, discretisation: Discretisation) -> Discretisation:
        """Return a new discretisation on the same cells, with the next degree."""

    def free(self, unneeded: Iterable[Discretisation]) -> None:
        """Release the solvers and matrices of some discretisations."""


class Solution(NamedTuple):
    """A Solution is a `point` on a `line` in parameter space, together with its `discretisation`.

    A solution `is_intermediate` if it lies where the step control has put it, and not where the
    user has asked for a state. The next requested state then lies `distance_to_report` further in
    t.
    """

    discretisation: Discretisation
    line: Line
    point: Point
    is_intermediate: bool = False
    distance_to_report: float = 0.0

    @property
    def branch(self) -> Branch:
        """Return the branch on which this solution lies."""
        return self.discretisation.solvers.branch(self.line, self.point.history)

    @property
    def state(self) -> State[DiscreteSystem]:
        """Return the unknowns, the parameters and the history of this solution as one value."""
        return self.branch.state_of(self.point)

    @property
    def system(self) -> DiscreteSystem:
        return self.discretisation.system

    @property
    def parameters(self) -> dict[str, float]:
        return self.line.at(self.point.t)

    @property
    def is_relaxed(self) -> bool:
        """Tell whether all internal variables have relaxed, as they have in a ramp."""
        return self.line.is_relaxed

    def describe(self) -> str:
        """Return the values of the parameters that change along the line, as text for the user."""
        return self.branch.describe(self.point.t)

    def load(self) -> None:
        """Make this solution the state at which its discretisation evaluates everything."""
        self.state.load()

    def instabilities(self) -> list[int | None]:
        """Return the number of unstable modes, and whether each further family of modes has one."""
        branch, point = self.branch, self.point
        keys = [
            key
            for key, family in branch.perturbations.items()
            if not family.duplicates_system_modes
        ]
        counts = [point.unstable, *(branch.softest(point, key).margin < 0 for key in keys)]
        if branch.adapts and not any(counts):  # Then the hidden modes are checked at every step.
            counts.append(branch.hidden_verdict(point).unstable is not None)
        return counts

    def guess_in(
        self, target: Discretisation, line_coordinates: Sequence[float] = ()
    ) -> "Solution":
        """Interpolate this solution into the `target`, where it is not yet an equilibrium.

        The `line_coordinates` say where the contact lines of a sliding mesh are to lie, and are
        passed on to the `MeshTransfer`. They have nothing to do with the `line` in parameter space.
        """
        self.load()
        transfer = MeshTransfer(self.system, target.system, line_coordinates)
        guess = target.guess_from(self.state, transfer)
        point = Point(np.append(guess.x, self.point.t), guess.history)
        return self._replace(discretisation=target, point=point)

    def history_in(self, target: Discretisation) -> History:
        """Return the history of this solution in the `target`."""
        if not self.system.loaded.history:
            return target.system.loaded.history.at_rest
        return self.guess_in(target).point.history

    def solved_in(self, target: Discretisation) -> "Solution | None":
        """Return the equilibrium near this solution in the `target`, or None if none is found."""
        guess = self.guess_in(target)
        branch, z = guess.branch, guess.point.z
        task = Task(refactorise=True, downhill=not self.point.unstable)
        if target.system.touches_itself:
            point = solved_on_same_branch(branch, z, task)
            point = point and branch.assessed_point(point.z)
        else:
            point = branch.corrector.solve_from_poor_guess(branch, z, task)
        return guess._replace(point=point) if point else None

    def after(self, time: float) -> "Solution | None":
        """Return roughly the solution after some more `time` under the present loads.

        The discretisation error builds up in the history, where a comparison with a higher degree
        would not see it. This single long time step makes about as much error as has built up over
        an equal time before, and so serves to estimate it. A relaxed solution is returned as it is.
        The result is None if the step fails.
        """
        if self.is_relaxed or not time:
            return self
        ahead = look_ahead(self.branch, self.point, time)
        return self._replace(line=ahead[0], point=ahead[1]) if ahead else None
