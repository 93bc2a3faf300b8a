"""What `afm` has found: rows, fit.json, and the lines that it prints."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.studies.afm.fits.estimation import Findings, Wish
from elastocap.studies.afm.fits.regression import Curve
from elastocap.studies.afm.fits.verdicts import shape_of
from elastocap.studies.afm.laws.rig import Rig
from elastocap.studies.afm.recording import Entry
from elastocap.studies.fitting.outcome import ENTANGLED, Estimate, correlations_of, estimates_in

COMPLETE = "complete"
UNITS = {"E": "Pa", "tension": "N/m", "adhesion": "J/m²", "contact": "m"}
# In standard errors, the half-width of a 95% interval. A value that is smaller is undetermined.
QUANTILE = 1.96
# Of the kinds that the curves of a map have, so many are printed.
MAX_WARNINGS = 8

type Row = dict[str, Any]


@dataclass
class ForceCurves:
    """`curves` are the rows of curves.csv. `summary` is fit.json, for one material."""

    curves: list[Row]
    summary: dict[str, Any] | None
    folder: Path | None

    @property
    def parameters(self) -> dict[str, Estimate]:
        return estimates_in(self.summary) if self.summary else {}

    def __str__(self) -> str:
        return "\n".join(_of_one(self.summary) if self.summary else _of_many(self.curves))


def empty_row(entry: Entry, rig: Rig, wish: Wish, status: str) -> Row:
    x, y = entry.place or (None, None)
    names = [name + end for name in [*wish.free, "contact", "E_hertz"] for end in ("", "_error")]
    numbers = dict.fromkeys([*names, "depth", "force", "misfit"])
    head = {"file": entry.file, "curve": entry.number, "status": status}
    return head | numbers | {"x": x, "y": y, "radius": rig.radius, "warnings": ""}


def numbers_of(findings: Findings, index: int, wish: Wish, hertz: Findings | None) -> Row:
    """Those of one of its curves."""
    solution, errors = findings.solution, np.sqrt(findings.covariance.diagonal()).tolist()
    curve, row = solution.curves[index], dict[str, Any]()
    for name, error in zip(wish.free, errors, strict=False):
        row |= {name: getattr(solution.material, name), f"{name}_error": error}
    row |= {"contact": _in_file(curve), "contact_error": errors[len(wish.free) + index]}
    if hertz:
        row["E_hertz"] = hertz.solution.material.E
        row["E_hertz_error"] = float(np.sqrt(hertz.covariance[0, 0]))
    shape = shape_of(solution, curve)
    return row | {"depth": curve.depth, "force": float(shape.fitted.max()), "misfit": shape.misfit}


def _in_file(curve: Curve) -> float:
    return curve.approach.direction * curve.contact


def undetermined(row: Row, wish: Wish) -> list[str]:
    return [name for name in wish.free if row[name] < QUANTILE * row[f"{name}_error"]]


def ambiguities(findings: Findings, row: Row, wish: Wish, rigs: Sequence[Rig]) -> list[str]:
    found = [
        f"{name} is undetermined: its error exceeds half of it" for name in undetermined(row, wish)
    ]
    if "tension" in wish.free and len(set(rigs)) == 1:
        return [
            *found,
            "one tip can hardly tell the tension from E, as a flaw of 1% in a curve's shape "
            "changes both: fit several radii together",
        ]
    correlations = correlations_of(findings.covariance)
    for (i, first), (j, second) in combinations(enumerate(wish.free), 2):
        if abs(correlations[i, j]) > ENTANGLED:
            found.append(f"the curves can hardly tell {first} and {second} apart")
    return found


def statistics(findings: Findings, rows: list[Row], wish: Wish) -> dict[str, Any]:
    """The parts of fit.json for the `rows` that have been fitted together."""
    used = [(number, row) for number, row in enumerate(rows, 1) if row["status"] == COMPLETE]
    places = [(name, used[0][1], name) for name in wish.free]
    places += [(f"contact{n if len(rows) > 1 else ''}", row, "contact") for n, row in used]
    parameters = {name: _estimate(row, key) for name, row, key in places}
    pairs = zip(parameters, correlations_of(findings.covariance).tolist(), strict=True)
    found = {
        "parameters": parameters,
        "undetermined": undetermined(used[0][1], wish),
        "correlations": {name: dict(zip(parameters, own, strict=True)) for name, own in pairs},
    }
    if len(rows) == 1 and rows[0]["E_hertz"]:
        found["hertz"] = {"E": _estimate(rows[0], "E_hertz")}
    return found


def _estimate(row: Row, key: str) -> dict[str, Any]:
    value, error = row[key], row[f"{key}_error"]
    interval = [value - QUANTILE * error, value + QUANTILE * error]
    return {"value": value, "error": error, "interval": interval}


def _of_one(summary: dict[str, Any]) -> list[str]:
    lines, rows = [], summary["curves"]
    for name, own in summary["parameters"].items():
        if name in UNITS:
            lines.append(f"{name} = {own['value']:.5g} ± {own['error']:.2g} {UNITS[name]}")
    for row in rows:
        label = f"{row['file']}, curve {row['curve']}: " * (len(rows) > 1)
        if row["status"] == COMPLETE:
            law = "Hertz's" if summary["inputs"]["half_angle"] is None else "Sneddon's"
            plain = f"; {law} law alone gives E = {row['E_hertz']:.5g} Pa" if row["E_hertz"] else ""
            lines.append(f"{label}pressed by {row['depth']:.3g} m with {row['force']:.3g} N{plain}")
        elif len(rows) > 1:
            lines.append(label + row["status"])
    return lines + [f"warning: {text}" for text in summary["warnings"]]


def _of_many(rows: list[Row]) -> list[str]:
    lines = []
    for key, label in [("E", "E"), ("E_hertz", "by the textbook's law alone, E")]:
        if values := [row[key] for row in rows if row[key]]:
            low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
            lines.append(
                f"{label} has the median {median:.4g} Pa, and quartiles {low:.4g} to {high:.4g}"
            )
    causes = Counter(row["status"].partition(":")[0] for row in rows if row["status"] != COMPLETE)
    lines += [f"{count} curve(s) have no number: {cause}" for cause, count in causes.most_common()]
    warned = Counter(text for row in rows for text in filter(None, row["warnings"].split("; ")))
    return lines + [
        f"warning for {n} curve(s): {text}" for text, n in warned.most_common(MAX_WARNINGS)
    ]
