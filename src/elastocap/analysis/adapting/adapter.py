"""Refine and coarsen until the errors of a state or a critical point are within the tolerance."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from elastocap.analysis.adapting.criticals import critical_finding
from elastocap.analysis.adapting.findings import Finding
from elastocap.analysis.adapting.fronts import fronts_of
from elastocap.analysis.adapting.patience import Effort, Patience
from elastocap.analysis.adapting.remeshing import Remesher
from elastocap.analysis.adapting.states import STABILITY, StateComparison, front_findings, scales_of
from elastocap.analysis.adapting.tolerances import Tolerances
from elastocap.analysis.discretisation import Discretisation, Place
from elastocap.analysis.estimates import numbers_of
from elastocap.analysis.observer import Observer
from elastocap.analysis.revising import Reviser, Revision
from elastocap.analysis.workshop import Workshop
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.meshes.subdivision import Subdivision
from elastocap.results.summary import flattened
from elastocap.solvers.continuation.critical import Critical

# Of their allowed errors: with all below this a coarser mesh is tried, and one below the second
# has no say in the next mesh.
SLACK = 0.05
IDLE = 0.01
# A front whose error is so many times too large is refined before anything else is estimated.
BLURRED_FRONT = 8.0
# Only the first meshes of a state may coarsen, so that no two can take turns for ever.
COARSENING_MESHES = 6
# A mode that only the next degree shows counts as so many times the tolerance, on so many meshes.
HIDDEN_MODE = 16.0
HIDDEN_MODE_MESHES = 3
# Cells around a load's detail grow by this share of their distance.
DETAIL_SLOPE = 0.5


class Adapter(Reviser):
    """It tells the `observer`, and keeps what a restart must know in that one's summary."""

    def __init__(self, workshop: Workshop, tolerances: Tolerances, observer: Observer) -> None:
        self._workshop, self._tolerances, self._observer = workshop, tolerances, observer
        self._remesher = Remesher(workshop.given.model, tolerances.max_unknowns)
        self._richer: tuple[Discretisation, Discretisation] | None = None
        self._patience, self._critical_patience = Patience(), Patience()
        self._meshes = self._mode_meshes = 0
        self._has_trail = False

    def needs(self) -> list[Discretisation]:
        return [self._richer[1]] if self._richer else []

    def _enriched(self, on: Discretisation) -> Discretisation:
        if self._richer is None or self._richer[0] is not on:
            self._workshop.free(self.needs())
            self._richer = None
            self._richer = on, self._workshop.enriched(on)
        return self._richer[1]

    def at_rest(self, on: Discretisation, parameters: dict[str, float]) -> Discretisation:
        """An indenter would fall through cells that are far larger than it."""
        for placed in on.system.potential.terms:
            on.system.state.rest(parameters)
            values = on.model.coefficients[placed.name].typical_values()
            if detail := placed.term.detail(placed.patch, values):
                finer = self._remesher.around(on, np.array(detail.point), detail.size, DETAIL_SLOPE)
                on = self._built(on, finer) or on
        return on

    def _built(self, on: Discretisation, cells: Subdivision | None) -> Discretisation | None:
        try:
            return cells and self._workshop.build(replace(on.variant, subdivision=cells))  # type: ignore[return-value]
        except InputError as error:
            self._observer.warn(f"a finer mesh is refused: {error}", "a finer mesh is refused")
            return None

    def of_state(self, place: Place) -> Revision:
        first, unstable = place.on, place.point.unstable
        while True:
            findings = self._state_findings(place)
            finer = self._next(place, findings or [], self._patience)
            moved = finer and place.carried_to(finer)
            if finer and (not moved or moved.point.unstable != unstable) and self._may_retake():
                return Revision(finer)
            if not moved or moved.point.unstable != unstable:
                break
            self._workshop.free({place.on} - {first, self._workshop.given})
            place = moved
        if finer:
            self._give_up(findings or [], place, "no such state was found on a finer mesh")
        self._patience, self._meshes, self._mode_meshes = Patience(), 0, 0
        self._tolerances.retakes = 0
        return Revision.to(place, self._entries(place, findings))

    def _may_retake(self) -> bool:
        """A critical point has moved past the state, or the guess was too poor to tell."""
        self._tolerances.keep_cells()
        self._tolerances.retakes += 1
        return self._tolerances.retakes <= HIDDEN_MODE_MESHES

    def _state_findings(self, place: Place) -> list[Finding] | None:
        place.load()
        on, summary = place.on, self._observer.summary
        values = numbers_of(on.measurer())
        fronts = front_findings(fronts_of(on.model), values)
        if any(self._tolerances.excess(own) > BLURRED_FRONT for own in fronts):
            return fronts
        idle = {
            f"reports.{t}.{k}"
            for (t, k), own in on.system.reports.outputs.items()
            if not own.is_goal
        }
        goals = {name: value for name, value in values.items() if name not in idle}
        scales = scales_of(goals, [flattened(state) for state in summary["states"]])
        comparison = StateComparison(place, values, self._enriched(on))
        findings = comparison.findings(scales, fronts, self._tolerances.tolerance)
        if findings is None:
            return None
        for name in sorted(scales.keys() - {own.name for own in findings}):
            self._observer.warn(
                f"{name} has no error: it must use the model that it is called with"
            )
        if (
            self._mode_meshes < HIDDEN_MODE_MESHES
            and (shares := comparison.hidden_mode()) is not None
        ):
            self._mode_meshes += 1
            self._tolerances.keep_cells()
            excess = HIDDEN_MODE * self._tolerances.tolerance
            findings.append(Finding(STABILITY, excess, 1.0, _given(shares)))
        return findings

    def of_critical(self, place: Place, critical: Critical) -> Revision:
        if not place.on.system.is_smooth:
            topic = "a critical point with contact has no error estimate"
            self._observer.warn(
                f"{topic}: only the states before it are within the tolerance", topic
            )
            return Revision.to(place, {"errors": {"value": None}, "dofs": place.on.model.dofs})
        finding = critical_finding(place, critical, self._enriched(place.on))
        self._tolerances.keep_cells()
        if finer := self._next(place, [finding], self._critical_patience):
            return Revision(finer)
        self._critical_patience = Patience()
        error = None if self._tolerances.is_lost(finding.name) else finding.error
        self._tolerances.forget(finding.name)
        return Revision.to(place, {"errors": {"value": error}, "dofs": place.on.model.dofs})

    def _next(
        self, place: Place, findings: list[Finding], patience: Patience
    ) -> Discretisation | None:
        """The discretisation to try next. None if this one is to stay."""
        on, tolerances = place.on, self._tolerances
        shares = {own.name: own.shares() for own in findings if tolerances.excess(own) > 1}
        for finding in (own for own in findings if own.name in shares):
            sizes = on.model.mesh.whole(on.model.nodes.cell_size)
            effort = Effort(
                float(np.exp(_mean(np.log(sizes), shares[finding.name]))), on.model.dofs
            )
            if patience.is_spent(finding, effort):
                self._lose(finding, place)
        worst = max(map(tolerances.excess, findings), default=1.0)
        may_coarsen = tolerances.may_coarsen() and on.variant.subdivision is not None
        may_coarsen &= self._meshes < COARSENING_MESHES
        is_wasteful = may_coarsen and (
            (worst < SLACK and not self._meshes) or bool(shares) or self._has_trail
        )
        if worst <= 1 and not is_wasteful:
            return None
        factors = self._factors(on, findings, shares)
        self._has_trail = all(own.is_front for own in findings)
        if self._has_trail or not may_coarsen:
            factors = np.minimum(factors, 1)
        self._meshes += not self._has_trail
        if worst <= 1:
            return self._built(on, self._remesher.coarser(on, factors))
        cells = self._remesher.finer(on, factors)
        if (finer := self._built(on, cells)) is None:
            limit = f"a finer mesh would have over {tolerances.max_unknowns} unknowns"
            self._give_up(findings, place, "a finer mesh is refused" if cells else limit)
            return None
        culprit = max(findings, key=tolerances.excess)
        self._observer.say(
            f"      {place.describe()}: {culprit.name} is off by {culprit.relative:.1e}; "
            f"{on.model.dofs} to {finer.model.dofs} unknowns"
        )
        return finer

    def _factors(
        self, on: Discretisation, findings: list[Finding], known: dict[str, Array]
    ) -> Array:
        dim, tolerances = on.model.mesh.dim, self._tolerances
        factors = np.full(on.model.mesh.cell_count, Finding.coarsest(dim))
        for own in (own for own in findings if tolerances.excess(own) > IDLE):
            if own.name in known:
                own = replace(own, shares=_given(known[own.name]))
            wished = own.volume_factors(tolerances.allowed(own.name), dim, on.model.degree)
            factors = np.minimum(factors, wished)
        return factors

    def _lose(self, finding: Finding, place: Place) -> None:
        self._tolerances.lose(finding.name)
        topic = f"{finding.name} does not converge as the mesh is refined"
        self._observer.warn(
            f"{topic}, first at {place.describe()}: it may belong to a sharp corner or a line "
            "force, and depends on the mesh. The tolerance no longer holds for it",
            topic,
        )

    def _give_up(self, findings: list[Finding], place: Place, cause: str) -> None:
        unmet = [
            own for own in findings if self._tolerances.excess(own) > 1 and own.name != STABILITY
        ]
        for finding in unmet:
            self._tolerances.relax(finding)
        if unmet:
            listed = ", ".join(f"{own.name} ({own.relative:.1e})" for own in unmet)
            self._observer.warn(
                f"from {place.describe()} on the tolerance is missed, since {cause}. These have "
                f"larger relative errors, or do not converge: {listed}"
            )

    def _entries(self, place: Place, findings: list[Finding] | None) -> dict[str, Any]:
        if findings is None:
            topic = "some states have no error estimate"
            self._observer.warn(
                f"{topic}, first at {place.describe()}: cells invert at the next degree, so the "
                "tolerance may be missed",
                topic,
            )
        place.load()
        errors: dict[str, float | None] = dict.fromkeys(numbers_of(place.on.measurer()))
        known = [own for own in findings or [] if not self._tolerances.is_lost(own.name)]
        errors |= {own.name: own.error for own in known if own.name in errors}
        return {"dofs": place.on.model.dofs, "errors": errors}


def _given(shares: Array) -> Callable[[], Array]:
    return lambda: shares


def _mean(values: Array, shares: Array) -> float:
    """Over the cells with the largest shares."""
    weights = (shares / shares.max()) ** 2
    return float(weights @ values / weights.sum())
