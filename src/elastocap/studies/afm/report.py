"""This module assembles the results of `afm`: the contents of fit.json and the printed lines."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import elastocap
from elastocap.studies.afm import columns
from elastocap.studies.afm.columns import COMPLETE, QUANTILE, UNITS, Row
from elastocap.studies.afm.fits.pooling import Pooled
from elastocap.studies.afm.request import Request
from elastocap.studies.least_squares.estimates import (
    HIGH_CORRELATION,
    Estimate,
    Estimates,
    correlations_of,
)
from elastocap.studies.least_squares.summary import (
    FORMAT,
    estimates_in,
    interval_factor,
    parameter_entry,
)

# At most this many kinds of warnings are printed, and this many curves or groups of curves.
MAX_WARNINGS, MAX_LINES = 8, 12


@dataclass
class ForceCurves:
    """A ForceCurves object holds the results of `afm`. Print it for a summary.

    Attributes:
        curves: The rows of curves.csv.
        summary: The contents of fit.json, if the curves were of one material.
        folder: The folder into which the results were written, if any.
        batch: The rows of batch.csv, if there were several curves.
        depths: The rows of depths.csv, if a depth profile was asked for.
    """

    curves: list[Row]
    summary: dict[str, Any] | None
    folder: Path | None
    batch: list[Row] = field(default_factory=list)
    depths: list[Row] = field(default_factory=list)

    @property
    def parameters(self) -> dict[str, Estimate]:
        """Return each fitted value with its standard error, if the curves were of one material."""
        return estimates_in(self.summary) if self.summary else {}

    def __str__(self) -> str:
        lines = _lines_of_material(self.summary) if self.summary else []
        if len(self.curves) > MAX_LINES:
            causes = Counter(row["status"].partition(":")[0] for row in self.curves)
            del causes[COMPLETE]
            lines += [f"{n} curve(s) have no number: {cause}" for cause, n in causes.most_common()]
        else:
            lines += _lines_of_curves(self.curves)
        lines += _lines_of_batch(self.batch) + _lines_of_calibration(self.curves)
        return "\n".join(lines + _lines_of_warnings(self.curves))


def add_ambiguities(row: Row, estimates: Estimates, request: Request, has_one_tip: bool) -> None:
    """Add to the warnings of a complete row which of its fitted values cannot be trusted."""
    warnings = [
        f"{name} is undetermined: "
        + ("the curve shows no relaxation" if row[name] is None else "its error exceeds half of it")
        for name in columns.undetermined(row, request)
    ]
    material = estimates.only(columns.material_names(request))
    if "tension" in material.values and has_one_tip:
        warnings.append(
            "one tip can hardly tell the tension from E, as a flaw of 1% in a curve's shape "
            "changes both: fit several radii together"
        )
    else:
        correlations = correlations_of(material.covariance)
        for (i, first), (j, second) in combinations(enumerate(material.values), 2):
            if abs(correlations[i, j]) > HIGH_CORRELATION:
                warnings.append(f"the curves can hardly tell {first} and {second} apart")
    row["warnings"] = "; ".join(filter(None, [row["warnings"], *warnings]))


def put_pooled(rows: Sequence[Row], pooled: Pooled | None, request: Request) -> None:
    """Give each complete row the values of the material, and keep its own as those of its spot."""
    for row in rows:
        for name in columns.material_names(request):
            if name != "tension":
                row |= {f"{name}_spot": row[name], f"{name}_spot_error": row[f"{name}_error"]}
        if pooled and row["status"] == COMPLETE:
            row |= pooled.estimates.as_columns()


def summary_of(
    rows: list[Row],
    estimates: Estimates | None,
    pooled: Pooled | None,
    request: Request,
    inputs: dict[str, Any],
) -> dict[str, Any]:
    """Return the contents of fit.json, for one cycle or for many that have been `pooled`."""
    complete_rows = {number: row for number, row in enumerate(rows, 1) if row["status"] == COMPLETE}
    first = next(iter(complete_rows.values()), None)
    summary: dict[str, Any] = {"format": FORMAT, "status": COMPLETE if first else "failed"}
    summary |= {"reason": None if first else rows[0]["status"], "parameters": {}}
    if first and estimates:
        undetermined = columns.undetermined(first, request)
        for name in columns.material_names(request):
            if name in estimates.values or name in undetermined:
                spots = pooled.counts.get(name, len(complete_rows)) if pooled else 1
                summary["parameters"][name] = _estimate(first, name, spots)
        for number, row in complete_rows.items():
            name = f"contact{number}" if pooled else "contact"
            summary["parameters"][name] = _estimate(row, "contact")
        names, correlations = list(estimates.values), correlations_of(estimates.covariance)
        summary["undetermined"] = undetermined
        summary["correlations"] = {
            name: dict(zip(names, values, strict=True))
            for name, values in zip(names, correlations.tolist(), strict=True)
        }
        if pooled:
            summary |= {"spots": pooled.counts, "scatter": pooled.scatter}
        elif first["E_hertz"]:
            summary["hertz"] = {"E": _estimate(first, "E_hertz")}
    used = {}
    for name in ("spring_constant", "sensitivity", "position"):
        values = list(dict.fromkeys(row[name] for row in rows if row["position"]))
        used[name] = values if len(values) > 1 else next(iter(values), None)
    summary |= {"warnings": list(_warnings_in(rows)), "curves": rows, "inputs": inputs | used}
    return summary | {"versions": {"elastocap": elastocap.__version__}}


def _estimate(row: Row, name: str, spots: int = 1) -> dict[str, Any]:
    """Return a value with its error and its 95% interval, which for few spots is Student's."""
    factor = interval_factor(spots - 1) if spots > 1 else QUANTILE
    return parameter_entry(row[name], row[f"{name}_error"], factor)


def _warnings_in(rows: Sequence[Row]) -> Counter[str]:
    """Count how many rows have each warning."""
    return Counter(text for row in rows for text in filter(None, row["warnings"].split("; ")))


def _with_error(name: str, value: float, error: float) -> str:
    """Format a value with its error and its unit."""
    return f"{name} = {value:.5g} ± {error:.2g} {UNITS[name]}".rstrip()


def _lines_of_material(summary: dict[str, Any]) -> list[str]:
    """Return the printed lines for the material, with details if there is only one cycle."""
    lines, first = [], summary["curves"][0]
    for name, estimate in summary["parameters"].items():
        if name in UNITS and estimate["value"] is not None:
            line = _with_error(name, estimate["value"], estimate["error"])
            if name in summary.get("scatter", {}):
                count, scatter = summary["spots"][name], summary["scatter"][name]
                line += f", the mean of {count} that scatter by {scatter:.3g}"
            elif name == "adhesion":
                line += f", from the {first['adhesion_from']}"
            lines.append(line)
    if len(summary["curves"]) == 1 and first["status"] == COMPLETE:
        for name in ("pull_off", "separation_work"):
            lines += [_with_error(name, first[name], first[f"{name}_error"])] if first[name] else []
        line = f"pressed by {first['depth']:.3g} m with {first['force']:.3g} N"
        line += f", with a misfit of {first['misfit']:.1%}"
        if first["E_hertz"]:
            law = "Hertz's" if summary["inputs"]["half_angle"] is None else "Sneddon's"
            law = "the pyramid's" if summary["inputs"]["pyramid"] else law
            line += f"; {law} law alone gives E = {first['E_hertz']:.5g} Pa"
        lines.append(line)
    return lines


def _lines_of_curves(rows: Sequence[Row]) -> list[str]:
    """Return a printed line with the modulus or the status of each cycle, if there are several."""
    lines, has_cycles = [], any(row["cycle"] > 1 for row in rows)
    for row in rows if len(rows) > 1 else []:
        label = f"{row['file']}, curve {row['curve']}" + f", cycle {row['cycle']}" * has_cycles
        key = "E_spot" if "E_spot" in row else "E"
        text = row["status"]
        if text == COMPLETE:
            text = f"{_with_error('E', row[key], row[f'{key}_error'])}, misfit {row['misfit']:.1%}"
        lines.append(f"{label}: {text}")
    return lines


def _lines_of_batch(batch: Sequence[Row]) -> list[str]:
    """Return a printed line with the quartiles of E for each of the largest groups of curves."""
    groups = [group for group in batch if group["fitted"] > 1]
    if len(groups) > MAX_LINES:
        groups = sorted(groups, key=lambda group: -group["curves"])[:MAX_LINES]
    return [
        f"{group['source']}: E has the median {group['median']:.4g} Pa and the quartiles "
        f"{group['lower_quartile']:.4g} to {group['upper_quartile']:.4g}, "
        f"in {group['fitted']} of {group['curves']} curves"
        for group in groups
    ]


def _lines_of_calibration(rows: Sequence[Row]) -> list[str]:
    """Return a line with the radius, the calibration and the position that the curves share."""
    complete_rows = [row for row in rows if row["status"] == COMPLETE]
    texts = {"radius": "radius {:.4g} m", "spring_constant": "spring constant {:.4g} N/m"}
    texts |= {
        "sensitivity": "sensitivity {:.4g} m per unit of signal",
        "position": "position of the {}",
    }
    shared = [
        text.format(complete_rows[0][name])
        for name, text in texts.items()
        if len({row[name] for row in complete_rows}) == 1 and complete_rows[0][name]
    ]
    return [f"used: {', '.join(shared)}"] if shared else []


def _lines_of_warnings(rows: Sequence[Row]) -> list[str]:
    """Return a printed line for each of the most common warnings."""
    return [
        f"warning{f' for {count} curve(s)' if len(rows) > 1 else ''}: {text}"
        for text, count in _warnings_in(rows).most_common(MAX_WARNINGS)
    ]
