"""Drops on a soft layer."""

import math
from typing import Any

import elastocap as ec
from validation.report import Report


def _settled(report: Report, name: str, plots: bool = False, **settings: Any) -> dict[str, Any]:
    return ec.problems.wetting.run(**settings, **report.options(name, plots)).states[-1]


def _lens_radius(volume: float, upper: float, lower: float) -> float:
    """Of two spherical caps with these angles, in degrees."""
    slopes = [math.tan(math.radians(angle) / 2) for angle in (upper, lower)]
    return (6 * volume / math.pi / sum(t * (3 + t**2) for t in slopes)) ** (1 / 3)


def _angle_opposite(side: float, first: float, second: float) -> float:
    """Between two tensions that balance a third, in degrees."""
    return math.degrees(math.acos((side**2 - first**2 - second**2) / (2 * first * second)))


def drops(report: Report) -> None:
    report.section("Drops on a layer of depth 1")
    for radius, tension in [(1, 0.3), (3, 0.2), (0.2, 1), (10, 0.05)]:
        pull = 1e-3 * tension
        state = _settled(report, "pinned", radius=radius, tension=tension, drop_tension=pull)
        theory = [ec.reference.pinned_drop(r, radius, tension, 1) for r in (radius, 0)]
        found = [state[key] / pull for key in ("ridge_height", "centre_height")]
        what = f"pinned, R = {radius}, Υ = {tension}: ridge"
        if radius < 10:  # A wide drop leaves its centre in place.
            report.compare(f"{what} and centre height / γ", theory, found, 1e-2)
        else:
            report.compare(f"{what} height / γ", theory[0], found[0], 1e-2)
    for radius, tension, ratio in [(1, 0.3, 0.5), (1, 0.3, 1.25), (3, 0.2, 1), (0.1, 0.5, 1.25)]:
        name, pull = f"neumann-{radius}-{ratio}", ratio * tension
        state = _settled(
            report, name, radius == 1, radius=radius, tension=tension, drop_tension=pull
        )
        what = f"Neumann's angle, R = {radius}, Υ = {tension}, γ/Υ = {ratio}"
        report.compare(what, _angle_opposite(ratio, 1, 1), state["ridge_angle"], 1, absolute=True)
    for line, wet in [("pinned", 1.0), ("free", 0.6)]:
        state = _settled(
            report, "lens", radius=0.003, tension=1, wet_tension=wet, drop_tension=1, line=line
        )
        upper, lower = 180 - _angle_opposite(wet, 1, 1), 180 - _angle_opposite(1, wet, 1)
        lens = [upper, _lens_radius(2 * math.pi / 3, upper, lower)]
        found = [state["contact_angle"], state["contact_radius"] / 0.003]
        report.compare(
            f"lens, {line}, R = 0.003, wet Υ = {wet}: angle, radius / R", lens, found, 1e-2
        )
    for young in (60, 120):
        wet = 0.05 * (1 - math.cos(math.radians(young)))
        settings = {"tension": 0.05, "wet_tension": wet, "drop_tension": 0.05, "line": "free"}
        state = _settled(report, "young", radius=30, **settings)
        what = "Young's angle, free, R = 30, Υ = γ = 0.05"
        report.compare(what, young, state["contact_angle"], 0.5, absolute=True)
    folder = report.folder / "runs" / "neumann-1-1.25"
    pictures = [folder / "profiles.png", folder / "ridge.png"]
    report.collage("drop", "A pinned drop at γ/Υ = 1.25, and its ridge", pictures, height=300)
