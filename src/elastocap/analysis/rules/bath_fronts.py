"""This module records a gel's states only when its cells resolve the fronts of the solvent.

After a sudden change, the solvent enters from the bath in a front that is at first thinner than any
cell. The steps pass these moments without recording them. If a state that the user has asked for is
still too early, the run returns to the last recorded state, and splits the cells at the front into
triangles or tetrahedra. If no affordable mesh resolves the front, the state's measures are
withheld, and its stored fields are those of the coarse cells.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Accept, Retry, Rule, Verdict
from elastocap.analysis.stages.stage import Stage
from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.meshes.grading import FINEST
from elastocap.meshes.refined import coarsest_subdivision
from elastocap.meshes.subdivision import Subdivision
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.observer import Observer
from elastocap.solutions.thin_fronts import ThinFront, ThinFrontDetector
from elastocap.solvers.continuation.points import ConvergedStep, Point
from elastocap.solvers.continuation.steppers.stepper import Event
from elastocap.solvers.state import TIME

# The mesh is refined up to so many unknowns, by its dimension. A large mesh may grow by a factor.
MOST_UNKNOWNS, MOST_GROWTH = {2: 40_000, 3: 20_000}, 4
# These are the least and the greatest factor by which cells shrink in one refinement.
SHRINKING = (1.5, 4.0)
# Cells that are refined anyway are made to resolve a front that is so many times younger.
RESERVE = 2.0
# Once a front counts as resolved its blur may grow by this factor, since it wavers as it dies away.
SLACK = 3.0
# A resolved front has about so many unknowns per square of its spacing on the surface.
UNKNOWNS_PER_PATCH = {2: 60, 3: 150}


class BathFronts(Rule):
    """This rule refines the cells under thin fronts, up to `max_unknowns` or its own limit."""

    def __init__(
        self, pool: DiscretisationPool, observer: Observer, max_unknowns: int | None
    ) -> None:
        self._pool, self._observer, model = pool, observer, pool.given.model
        self._max_unknowns = max_unknowns or max(
            MOST_UNKNOWNS[model.mesh.dim], MOST_GROWTH * model.dofs
        )
        self._starts_as_meshed = not pool.plan.starts_relaxed and pool.plan.origin is None
        self._gauges: dict[Discretisation, ThinFrontDetector] = {}
        self._has_skipped = False
        self._refined: tuple[Point, Discretisation | None] | None = None

    def keep_only(self, *needed: Discretisation) -> None:
        self._gauges = {
            discretisation: gauge
            for discretisation, gauge in self._gauges.items()
            if discretisation in needed
        }

    def _thin_front(self, solution: Solution) -> ThinFront | None:
        """Return the front that is too thin for the cells in a state, if there is one."""
        if solution.discretisation not in self._gauges:
            self._gauges[solution.discretisation] = ThinFrontDetector(solution.discretisation.model)
        solution.load()
        since = solution.parameters[TIME] - self._pool.plan.first[TIME]
        slack = 1.0 if self._has_skipped else SLACK
        return self._gauges[solution.discretisation].thin_front(
            since if self._starts_as_meshed else None, slack
        )

    def filter_events(
        self, events: Iterator[Event], start: Solution, stage: Stage
    ) -> Iterator[Event]:
        """Yield the `events` without the early steps that nobody has asked for.

        A reported state that no mesh can resolve is held back, because a later state may still make
        the run return to a time before it.
        """
        if start.is_relaxed:
            yield from events
            return
        steps: list[ConvergedStep] = []  # A goal may be reached within any of these.
        held: list[ConvergedStep] = []
        self._has_skipped = follows_jump = is_seeded = False
        for event in events:
            if not isinstance(event, ConvergedStep):
                yield from held
                held, follows_jump = [], True
                yield event
                continue
            solution, is_seeded = start._replace(point=event.point), is_seeded or event.is_seeded
            steps = [*steps, event] if stage.goals else [event]
            step = replace(event, within=partial(_within, steps), is_seeded=is_seeded)
            front, is_due = self._thin_front(solution), follows_jump or event.point.t == stage.to
            self._has_skipped |= front is not None
            if front and not is_due and event.point.t not in stage.reported_values:
                continue
            if not (front and self._finer(solution, front)):
                if front and not is_due:
                    held.append(step)
                    continue
                yield from held
            yield step
            steps, held, follows_jump, is_seeded = [], [], False, False
            self._has_skipped = False

    def judge_state(self, solution: Solution) -> Verdict:
        """Ask for finer cells if a front is too thin, or else withhold the state's measures."""
        if solution.is_relaxed:
            return Accept(solution)
        if (front := self._thin_front(solution)) is None:
            return Accept(solution)
        if finer := self._finer(solution, front):
            self._observer.say(
                f"      {solution.describe()}: a front of solvent is thinner than the cells; "
                f"{solution.discretisation.model.dofs} to {finer.model.dofs} unknowns"
            )
            return Retry(finer)
        reason = (
            "a front of solvent is thinner than the cells, and cannot be resolved with "
            f"{self._max_unknowns} unknowns: grade the cells towards it, or report a later time"
        )
        measurer = solution.discretisation.measurer
        columns = {name.partition(".")[0] for name in measurer.columns} - {"parameters"}
        if not self._observer.summary["states"]:
            reason = "gels of different potential touch, and at first their cells blur the jump"
            columns -= {"volume", "dissipated"}
        withheld = dict.fromkeys(sorted(columns), reason)
        return Accept(solution, {"resolved": False, "withheld": withheld})

    def _finer(self, solution: Solution, front: ThinFront) -> Discretisation | None:
        """Return a discretisation that resolves a front better, or None if that is out of reach.

        The answer for the latest point is kept, since both the filter and the verdict need it.
        """
        if self._refined is None or self._refined[0] is not solution.point:
            states, finer = self._observer.summary["states"], None
            # Finer cells would inherit the error of an unresolved state, unless that is the first.
            if len(states) == 1 or (states and states[-1].get("resolved", True)):
                age = solution.point.t - states[-1]["parameters"][TIME]
                spacing = front.spacing_for(age / RESERVE)
                if self._can_afford(front, np.minimum(spacing, front.spacing)):
                    finer = self._with_spacing(solution.discretisation, front, spacing)
            self._refined = solution.point, finer
        return self._refined[1]

    def _can_afford(self, front: ThinFront, spacing: Array) -> bool:
        """Tell whether a mesh with this `spacing` at the front would be within the limits."""
        mesh = self._pool.given.model.mesh
        if spacing.min() <= FINEST * np.ptp(mesh.bounds, axis=0).max():
            return False
        patches = (front.volume / front.spacing / spacing ** (mesh.dim - 1)).sum()
        return bool(UNKNOWNS_PER_PATCH[mesh.dim] * patches <= self._max_unknowns)

    @cached_property
    def _coarsest(self) -> Subdivision:
        """Return the coarsest division of the given mesh into simplices."""
        return coarsest_subdivision(self._pool.given.model.given_mesh)

    def _with_spacing(
        self, discretisation: Discretisation, front: ThinFront, spacing: Array
    ) -> Discretisation | None:
        """Return a discretisation whose cells at the front have about this `spacing`.

        The cells shrink only as far as one refinement allows. Return None if the mesh would have
        too many unknowns, or if the model refuses it.
        """
        model, coarsest = discretisation.model, self._coarsest
        spacing = spacing.clip(front.spacing / SHRINKING[1], front.spacing / SHRINKING[0])
        volumes = np.full(model.mesh.cell_count, np.inf)
        volumes[front.cells] = (max(model.degree - 1, 1) * spacing) ** model.mesh.dim
        present = discretisation.variant.subdivision or coarsest
        volumes = volumes if discretisation.variant.subdivision else volumes[coarsest.roots]
        shrunk = np.where(np.isfinite(volumes), np.minimum(volumes, present.volumes / 2), np.inf)
        volumes = np.minimum(shrunk, present.volumes)
        # A simplex of degree 2 has about 4.5 unknowns, in 2D and in 3D.
        unknowns = 4.5 * (model.degree / 2) ** model.mesh.dim * (present.volumes / volumes).sum()
        if unknowns > self._max_unknowns:
            return None
        shifts = [link.shift for link in model.restraints.links]
        cells = parallel.on_root(
            model.mesh.comm, lambda: coarsest.refined_to(present, volumes, shifts).bare()
        )
        try:
            return self._pool.build(replace(discretisation.variant, subdivision=cells))
        except InputError:  # A coefficient may be tied to the given mesh.
            return None


def _within(steps: list[ConvergedStep], t: float) -> Point:
    """Return the state at the time t, from the one of the `steps` that passes it."""
    step = next(step for step in steps if step.point.t >= t)
    assert step.within is not None
    return step.within(t)
