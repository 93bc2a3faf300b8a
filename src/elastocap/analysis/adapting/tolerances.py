"""The tolerance of a run, and the quantities for which it has been given up."""

from typing import Any, NamedTuple

from elastocap.analysis.adapting.findings import STABILITY, Finding
from elastocap.analysis.observer import Observer
from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.model.model import MAX_DEGREE, Model

# Critical points are located to a tenth of this, and more would be no estimate of an error.
RANGE = {"at_least": 1e-7, "below": 0.5}
# By the mesh's dimension. With the next degree beside them they need about 8 GB.
MAX_UNKNOWNS = {2: 300_000, 3: 100_000}
# A quantity that has missed the tolerance is held to this many times the error that it had.
RELAXATION = 2.0


class Accuracy(NamedTuple):
    """What the user asks for. Unless it `coarsens`, the last mesh serves all states."""

    tolerance: float
    max_unknowns: int
    coarsens: bool = True


def accuracy_for(model: Model, tolerance: Any, max_unknowns: Any) -> Accuracy | None:
    """None for a fixed mesh. Refuses a model that cannot adapt."""
    if isinstance(tolerance, Accuracy):
        return tolerance
    if tolerance is None:
        if max_unknowns is not None:
            raise InputError("max_unknowns limits a mesh that adapts, so it needs a tolerance")
        return None
    tolerance = checks.number("tolerance", tolerance, **RANGE)
    model.refuse_history("a tolerance")
    if model.degree >= MAX_DEGREE:
        raise InputError(f"a tolerance needs a degree below {MAX_DEGREE}")
    for name, term in model.terms.items():
        if term.holds_ufl():
            raise InputError(
                f"a tolerance changes the mesh, but {name} has UFL that belongs to this one: give "
                "a formula, or a function of the position"
            )
    if max_unknowns is None:
        return Accuracy(tolerance, max(MAX_UNKNOWNS[model.mesh.dim], 2 * model.dofs))
    return Accuracy(tolerance, checks.integer("max_unknowns", max_unknowns, 1))


class Tolerances:
    """It warns of its exceptions, and keeps them in the summary, for a restart."""

    def __init__(self, accuracy: Accuracy, observer: Observer) -> None:
        self.tolerance, self.max_unknowns, self._coarsens = accuracy
        self._observer, self._summary = observer, observer.summary
        self._own = self._summary.setdefault("adaptation", {"relaxed": {}, "keeps_cells_until": 0})

    def allowed(self, name: str) -> float:
        """The relative error of a quantity; infinite if it does not converge."""
        return float(self._own["relaxed"].get(name, self.tolerance) or "inf")

    def excess(self, finding: Finding) -> float:
        return finding.relative / self.allowed(finding.name)

    def relax(self, findings: list[Finding], where: str, cause: str) -> None:
        """From now on ask no more of these than they have reached."""
        for own in findings:
            if self.excess(own) > 1 and own.name != STABILITY:
                self._own["relaxed"][own.name] = RELAXATION * own.relative
                topic = f"{own.name} misses the tolerance"
                self._observer.warn(
                    f"{topic}, first at {where} with {own.relative:.1e}, since {cause}. It may not "
                    "converge at all",
                    topic,
                )

    def lose(self, finding: Finding, where: str) -> None:
        self._own["relaxed"][finding.name] = None
        topic = f"{finding.name} does not converge as the mesh is refined"
        self._observer.warn(
            f"{topic}, first at {where}: it may belong to a sharp corner or a line force, and "
            "depends on the mesh. The tolerance no longer holds for it",
            topic,
        )

    def is_lost(self, name: str) -> bool:
        return self._own["relaxed"].get(name, 0) is None

    def forget(self, name: str) -> None:
        self._own["relaxed"].pop(name, None)

    def keep_cells(self) -> None:
        """Until the next critical point is recorded: the states before it do not feel its mode."""
        count = len(self._summary["critical_points"]) + 1
        self._own["keeps_cells_until"] = max(self._own["keeps_cells_until"], count)

    def may_coarsen(self) -> bool:
        recorded = len(self._summary["critical_points"])
        return bool(self._coarsens and recorded >= self._own["keeps_cells_until"])
