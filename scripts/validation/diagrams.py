"""Default steps must tell the same story as very fine ones: the same critical points and jumps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import elastocap as ec
from validation.families import FAMILIES, Draw
from validation.report import Report

DRAWS = 20
FINE_STEPS = 150
# Critical values are located to 1e-6; a closed form also sees the mesh's error.
SAME_VALUE = 2e-5
SAME_AS_EXACT = 1e-3
# These meet the axis. With contact a fold is only bracketed, so it may be off by its uncertainty.
CLOSING = ("channel",)
# A jump sets out a little past its critical point, by at most this share of the ramp.
SAME_JUMP = 0.01


@dataclass
class Outcome:
    """`differences` are those between the default run and the references."""

    critical_points: int
    jumps: int
    error: float
    differences: list[str]


def _run(draw: Draw, report: list[float]) -> ec.Result:
    stage = ec.Ramp(draw.parameter, draw.to, report=report, at_critical=str(draw.at_critical))
    try:
        return ec.solve(draw.model, stage, quiet=True)
    except ec.SolverError as error:
        return error.result


def _story(result: ec.Result) -> dict[str, Any]:
    return {
        "status": result.summary["status"],
        "critical points": [(p["kind"], p["multiplicity"]) for p in result.critical_points],
        "jumps": [jump["cause"] for jump in result.summary["jumps"]],
    }


def _values(events: list[dict[str, Any]]) -> np.ndarray:
    return np.array([event["value"] for event in events])


def _brackets(result: ec.Result) -> np.ndarray:
    return np.array([p["uncertainty"] * (p["kind"] == "fold") for p in result.critical_points])


def compare(family: str, seed: int) -> Outcome:
    random = np.random.default_rng([seed, list(FAMILIES).index(family)])
    draw = FAMILIES[family](random)
    report = list(random.uniform(*sorted((draw.start, draw.to)), size=random.integers(4)))
    default = _run(draw, report)
    # The fine steps crowd where the default run ended, if it did so early.
    reached = max(default[draw.parameter] - draw.start, key=abs)
    share = min(1.0, 1.5 * reached / (draw.to - draw.start)) if draw.at_critical == "stop" else 1.0
    steps = draw.start + share * (draw.to - draw.start) * np.linspace(0, 1, FINE_STEPS + 1)[1:-1]
    fine = _run(draw, [*report, *steps])
    ours, theirs = _story(default), _story(fine)
    differences = [f"{k}: {ours[k]} against {theirs[k]}" for k in ours if ours[k] != theirs[k]]
    found, error = _values(default.critical_points), 0.0
    if not differences:
        apart = np.abs(found - _values(fine.critical_points))
        if family in CLOSING:
            apart = (apart - _brackets(default) - _brackets(fine)).clip(0)
        error = float(np.abs(apart / found).max(initial=0))
        if error > SAME_VALUE:
            differences.append(f"critical values {found} against {_values(fine.critical_points)}")
        gaps = _values(default.summary["jumps"]) - _values(fine.summary["jumps"])
        if (np.abs(gaps) > SAME_JUMP * abs(draw.to - draw.start)).any():
            differences.append(f"jumps are {gaps} apart")
        ends = [result.states[-1] for result in (default, fine)]
        if ends[0]["parameters"][draw.parameter] == draw.to and not np.isclose(
            ends[0]["energy"], ends[1]["energy"], rtol=1e-7, atol=0
        ):
            differences.append(f"final energies {ends[0]['energy']} against {ends[1]['energy']}")
    first = found[: len(draw.exact)]
    if len(first) < len(draw.exact) or not np.allclose(first, draw.exact, SAME_AS_EXACT, 0):
        differences.append(f"critical values {found} against the closed form's {draw.exact}")
    return Outcome(len(found), len(default.summary["jumps"]), error, differences)


def diagrams(report: Report) -> None:
    report.section("Diagrams: default steps against very fine ones")
    for family in FAMILIES:
        outcomes = [compare(family, seed) for seed in range(DRAWS)]
        for seed, outcome in enumerate(outcomes):
            for difference in outcome.differences:
                report.note(f"{family}, draw {seed}: {difference}.")
        points = sum(outcome.critical_points for outcome in outcomes)
        jumps = sum(outcome.jumps for outcome in outcomes)
        error = max(outcome.error for outcome in outcomes)
        report.require(
            f"{family}: all {DRAWS} draws agree, in {points} critical points (within "
            f"{error:.0e}) and {jumps} jumps",
            not any(outcome.differences for outcome in outcomes),
        )
