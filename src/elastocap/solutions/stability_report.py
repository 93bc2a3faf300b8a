"""This module puts the stability of a state into entries for its record and text for the log."""

import math
from typing import Any, NamedTuple

from elastocap.base import checks
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.stability.hidden import HiddenModeStability


class StabilityReport(NamedTuple):
    """A StabilityReport holds the `entries` for a state's record, and the `text` for the log.

    The dictionary `withheld` gives the reason for each entry that must be left out.
    """

    entries: dict[str, Any]
    text: str
    withheld: dict[str, str]


def stability_of(branch: Branch, point: Point, eigenvalue_unit: float) -> StabilityReport:
    """Judge a state by the modes of its mesh and by those that the user has asked for."""
    stable = branch.is_stable(point)
    entries: dict[str, Any] = {"stable": stable, "unstable_modes": None, "eigenvalue": None}
    if stable is not None:
        entries["unstable_modes"] = point.unstable
    if point.eigenvalue is not None and math.isfinite(point.eigenvalue):
        entries["eigenvalue"] = point.eigenvalue * eigenvalue_unit
    words = {True: "stable", None: "stability not checked", False: "unstable"}[stable]
    words += f" ({point.unstable} modes)" if (point.unstable or 0) > 1 else ""
    doubt = None
    if point.unstable is None:
        doubt = "a load is not conservative, so the energy does not decide stability"
    elif stable is None:
        doubt = (
            "the iterative solver could neither prove nor refute it, so critical points may be "
            "missing too. Use the direct solver"
        )
    elif (confined := branch.cell_modes(point)).position is not None:
        entries["cell_modes"] = confined.number
        words += f", {confined.number} in one cell"
        margins = [branch.softest(point, m).margin for m in branch.perturbations]
        if confined.number == point.unstable and min(margins, default=1.0) > 0:
            words = f"stability unknown, {confined.number} unstable in one cell"
            doubt = (
                f"a mode that lives in the one cell near {checks.position(confined.position)} is "
                "unstable. It is the mesh's and not the body's: use other cells there"
            )
    return StabilityReport(entries, words, {"stable": doubt} if doubt else {})


def describe_hidden_verdict(verdict: HiddenModeStability | None) -> str:
    """Describe a state whose own modes are stable, given the `verdict` on its hidden ones."""
    if verdict is None or verdict.is_stable is None:
        return "symmetric modes stable"
    return f"unstable ({verdict.unstable})" if verdict.unstable else "stable"
