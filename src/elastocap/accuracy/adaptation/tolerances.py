"""This module keeps the tolerance of a run, and the exceptions for quantities that miss it.

A quantity that cannot meet the tolerance must not drive refinement for ever. Its tolerance is
relaxed if the mesh cannot be refined for it. It is given up altogether if it does not converge.
Depending on the case, the run then ends as failed, or the quantity is left out of the results.
"""

from typing import Any, NamedTuple

from elastocap.accuracy.adaptation.regions import refuse_cut_regions
from elastocap.accuracy.estimation.error_estimate import STABILITY, ErrorEstimate
from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.model.model import MAX_DEGREE, Model
from elastocap.solutions.observer import Observer

# Critical points are located to a tenth of the least tolerance. An error above the greatest would
# be too large to estimate.
RANGE = {"at_least": 1e-7, "below": 0.5}
# These are the default limits, by the mesh's dimension. Together with the solution at the next
# degree, so many unknowns need about 8 GB.
MAX_UNKNOWNS = {2: 300_000, 3: 100_000}
# A quantity that has missed the tolerance is held to this many times the error that it had.
RELAXATION = 2.0

DIVERGENCE = (
    "it does not converge as the mesh is refined, as at a sharp corner or under a line force"
)


class Accuracy(NamedTuple):
    """An Accuracy holds the relative `tolerance` and the `max_unknowns` that the user asks for.

    If `coarsens` is false, the mesh is only ever refined, so that the last mesh serves all states.
    """

    tolerance: float
    max_unknowns: int
    coarsens: bool = True


def accuracy_for(model: Model, tolerance: Any, max_unknowns: Any) -> Accuracy | None:
    """Check the user's `tolerance` and `max_unknowns`, and return them as an `Accuracy`.

    The result is None if there is no tolerance, so that the mesh is fixed. Raise an `InputError` if
    the mesh of this model cannot adapt.
    """
    if isinstance(tolerance, Accuracy):
        return tolerance
    if tolerance is None:
        if max_unknowns is not None:
            raise InputError("max_unknowns limits a mesh that adapts, so it needs a tolerance")
        return None
    tolerance = checks.number("tolerance", tolerance, **RANGE)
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
    """This class keeps the error that is allowed for each quantity, and reports the misses.

    The exceptions are stored under "adaptation" in the summary, so that a restart finds them. There
    "relaxed" maps the name of a quantity to its allowed error, or to None if it does not converge.
    """

    def __init__(self, accuracy: Accuracy, observer: Observer) -> None:
        self.tolerance, self.max_unknowns, self._coarsens = accuracy
        self._observer, self._summary = observer, observer.summary
        self._stored = self._summary.setdefault(
            "adaptation", {"relaxed": {}, "keeps_cells_until": 0}
        )
        self._causes: dict[str, str] = {}

    def allowed(self, name: str) -> float:
        """Return the allowed relative error of a quantity, or infinity if it does not converge."""
        return float(self._stored["relaxed"].get(name, self.tolerance) or "inf")

    def excess(self, estimate: ErrorEstimate) -> float:
        """Return the ratio of an estimated error to the allowed one."""
        return estimate.relative / self.allowed(estimate.name)

    def relax(self, estimates: list[ErrorEstimate], cause: str) -> None:
        """Allow the quantities that miss the tolerance their errors, until `conclude` is called.

        The `cause` tells the user why the mesh is not refined for them.
        """
        for estimate in estimates:
            if self.excess(estimate) > 1:
                self._causes[estimate.name] = cause
                if estimate.name != STABILITY:
                    self._stored["relaxed"][estimate.name] = RELAXATION * estimate.relative

    def report_size_limit(self, estimates: list[ErrorEstimate], where: str) -> None:
        """Let the run end as failed, since these quantities need too many unknowns.

        Their tolerances stay relaxed for the later states. The text `where` describes the present
        state.
        """
        missed = [estimate for estimate in estimates if self.excess(estimate) > 1]
        for estimate in (estimate for estimate in missed if estimate.name != STABILITY):
            self._stored["relaxed"][estimate.name] = RELAXATION * estimate.relative
        limit = f"a finer mesh would have over {self.max_unknowns} unknowns: raise max_unknowns"
        self.fall_short(missed, where, limit)

    def fall_short(self, missed: list[ErrorEstimate], where: str, cause: str) -> None:
        """Let the run end as failed. Each `cause` is reported once, with its worst quantity."""
        is_known = any(reason.endswith(cause) for reason in self._summary.get("shortfalls", []))
        if missed and not is_known:
            worst = max(missed, key=lambda estimate: estimate.relative)
            size = "" if worst.name == STABILITY else f" with {worst.relative:.1e}"
            self._observer.fall_short(
                f"{worst.name} misses the tolerance, first at {where}{size}, since {cause}"
            )

    def conclude(
        self, estimates: list[ErrorEstimate], where: str, is_asked: bool
    ) -> dict[str, str]:
        """Judge the final errors of a state, and return the columns to leave out, with reasons.

        A miss fails the run if the state `is_asked` for by the user, unless it concerns only the
        edge of a contact. An uncertain stability fails the run in any state. The tolerances that
        `relax` has loosened for this state are restored.
        """
        withheld = self.divergent_quantities()
        for estimate in estimates:
            is_met = estimate.relative <= self.tolerance
            if estimate.is_front and is_met:  # Its error is a bound, and no estimate.
                withheld.pop(estimate.name, None)
            if is_met or (cause := self._causes.get(estimate.name)) is None:
                continue
            if (is_asked and not estimate.is_front) or estimate.name == STABILITY:
                self.fall_short([estimate], where, cause)
            else:
                withheld[estimate.name] = f"it misses the tolerance, since {cause}"
        for name in self._causes:
            if not self.is_divergent(name):
                self.restore(name)
        self._causes = {}
        return withheld

    def mark_divergent(self, estimate: ErrorEstimate) -> None:
        """Give up on a quantity that does not converge, so that later records leave it out."""
        self._stored["relaxed"][estimate.name] = None

    def divergent_quantities(self) -> dict[str, str]:
        """Return the quantities that have been given up, each with the reason."""
        return {name: DIVERGENCE for name in self._stored["relaxed"] if self.is_divergent(name)}

    def is_divergent(self, name: str) -> bool:
        """Tell whether a quantity has been given up because it does not converge."""
        return self._stored["relaxed"].get(name, 0) is None

    def restore(self, name: str) -> None:
        """Hold a quantity to the user's tolerance again."""
        self._stored["relaxed"].pop(name, None)

    def forbid_coarsening(self) -> None:
        """Forbid coarsening until the next critical point has been recorded.

        The errors of the states before that point do not show which cells its mode needs.
        """
        count = len(self._summary["critical_points"]) + 1
        self._stored["keeps_cells_until"] = max(self._stored["keeps_cells_until"], count)

    def may_coarsen(self) -> bool:
        """Tell whether the user allows coarsening, and no coming critical point forbids it."""
        recorded = len(self._summary["critical_points"])
        return bool(self._coarsens and recorded >= self._stored["keeps_cells_until"])
