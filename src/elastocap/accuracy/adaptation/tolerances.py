"""The tolerance of a run, and the quantities for which it has been given up."""

from typing import Any, NamedTuple

from elastocap.accuracy.adaptation.regions import refuse_cut_regions
from elastocap.accuracy.estimation.findings import STABILITY, Finding
from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.model.model import MAX_DEGREE, Model
from elastocap.solutions.observer import Observer

# Critical points are located to a tenth of this, and more would be no estimate of an error.
RANGE = {"at_least": 1e-7, "below": 0.5}
# By the mesh's dimension. With the next degree beside them they need about 8 GB.
MAX_UNKNOWNS = {2: 300_000, 3: 100_000}
# A quantity that has missed the tolerance is held to this many times the error that it had.
RELAXATION = 2.0

DIVERGENCE = (
    "it does not converge as the mesh is refined, as at a sharp corner or under a line force"
)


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
    refuse_cut_regions(model)
    if max_unknowns is None:
        return Accuracy(tolerance, max(MAX_UNKNOWNS[model.mesh.dim], 2 * model.dofs))
    return Accuracy(tolerance, checks.integer("max_unknowns", max_unknowns, 1))


class Tolerances:
    """The tolerance, and what becomes of a quantity that misses it.

    It keeps its exceptions in the summary, for a restart.
    """

    def __init__(self, accuracy: Accuracy, observer: Observer) -> None:
        self.tolerance, self.max_unknowns, self._coarsens = accuracy
        self._observer, self._summary = observer, observer.summary
        self._own = self._summary.setdefault("adaptation", {"relaxed": {}, "keeps_cells_until": 0})
        self._causes: dict[str, str] = {}

    def allowed(self, name: str) -> float:
        """The relative error of a quantity; infinite if it does not converge."""
        return float(self._own["relaxed"].get(name, self.tolerance) or "inf")

    def excess(self, finding: Finding) -> float:
        return finding.relative / self.allowed(finding.name)

    def relax(self, findings: list[Finding], cause: str) -> None:
        """Ask no more of these quantities than they have reached, until `conclude` is called."""
        for finding in findings:
            if self.excess(finding) > 1:
                self._causes[finding.name] = cause
                if finding.name != STABILITY:
                    self._own["relaxed"][finding.name] = RELAXATION * finding.relative

    def exhaust(self, findings: list[Finding], where: str) -> None:
        """Fail the run, since these quantities need too many unknowns. They stay relaxed."""
        missed = [finding for finding in findings if self.excess(finding) > 1]
        for finding in (finding for finding in missed if finding.name != STABILITY):
            self._own["relaxed"][finding.name] = RELAXATION * finding.relative
        limit = f"a finer mesh would have over {self.max_unknowns} unknowns: raise max_unknowns"
        self.fall_short(missed, where, limit)

    def fall_short(self, missed: list[Finding], where: str, cause: str) -> None:
        """Let the run end as failed. Each cause is named once, with its worst quantity."""
        is_known = any(reason.endswith(cause) for reason in self._summary.get("shortfalls", []))
        if missed and not is_known:
            worst = max(missed, key=lambda finding: finding.relative)
            size = "" if worst.name == STABILITY else f" with {worst.relative:.1e}"
            self._observer.fall_short(
                f"{worst.name} misses the tolerance, first at {where}{size}, since {cause}"
            )

    def conclude(self, findings: list[Finding], where: str, is_asked: bool) -> dict[str, str]:
        """Judge the final findings of a state, and return the columns to leave out with reasons.

        A miss fails the run if the state `is_asked` for, unless it concerns only a contact's edge.
        """
        withheld = self.lost()
        for finding in findings:
            is_met = finding.relative <= self.tolerance
            if finding.is_front and is_met:  # Its error is a bound, and no estimate.
                withheld.pop(finding.name, None)
            if is_met or (cause := self._causes.get(finding.name)) is None:
                continue
            if (is_asked and not finding.is_front) or finding.name == STABILITY:
                self.fall_short([finding], where, cause)
            else:
                withheld[finding.name] = f"it misses the tolerance, since {cause}"
        for name in self._causes:
            if not self.is_lost(name):
                self.forget(name)
        self._causes = {}
        return withheld

    def lose(self, finding: Finding) -> None:
        """Give up on a quantity that does not converge. It is left out from now on."""
        self._own["relaxed"][finding.name] = None

    def lost(self) -> dict[str, str]:
        """Return the quantities that have been given up, each with the reason."""
        return {name: DIVERGENCE for name in self._own["relaxed"] if self.is_lost(name)}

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
