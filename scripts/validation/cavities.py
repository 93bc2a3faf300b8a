"""Sealed liquids, and growth."""

import math

import numpy as np
from scipy.special import k0, k1

import elastocap as ec
from validation.report import Report

GEL = ec.NeoHookean(1.0, math.inf)


def ball_pressure(stretch: np.ndarray, outer: float, gamma: float) -> np.ndarray:
    """In a cavity of radius 1 at rest."""
    outside = (stretch**3 + outer**3 - 1) ** (1 / 3) / outer
    return 2 * (1 / outside - 1 / stretch) + (outside**-4 - stretch**-4) / 2 + 2 * gamma / stretch


def sealed_channel(length: float) -> ec.Result:
    """Up to the onset of half a wave."""
    model = ec.Model(
        ec.tube_mesh(length, 0.25, outer_radius=80),
        GEL,
        ec.Fluid(0.0, on="inner"),
        ec.Support(on=["bottom", "top"], uy=0.0),
        ec.Cavity(on="inner"),
    )
    return ec.solve(model, ec.Ramp("gamma", 5, at_critical="stop"), quiet=True)


def channel_onset(length: float) -> float:
    k = math.pi / length
    return float((2 + 2 * k**2 * (1 - (k0(k) / k1(k)) ** 2)) / (1 - k**2))


def grown_cylinder_onset(growth: float) -> float:
    model = ec.Model(
        ec.cylinder_mesh(30, (2, 15)),
        ec.NeoHookean(1.0, math.inf, growth=growth),
        ec.Fluid(0.0, on="mantle"),
        ec.Support(on=["bottom", "top"], uy=f"{growth - 1} * y"),
        degree=3,
    )
    result = ec.solve(model, ec.Ramp("gamma", 10 * growth, at_critical="stop"), quiet=True)
    return float(result.critical_points[0]["value"])


def cavities(report: Report) -> None:
    report.section("Sealed cavities, and growth")
    for length in (10, 6, 30):
        found = sealed_channel(length).critical_points[0]["value"]
        report.compare(
            f"onset in a sealed channel, L = {length}", channel_onset(length), found, 1e-3
        )
    for outer, gamma in [(2, 0), (4, 0.5), (20, 2)]:
        model = ec.Model(
            ec.hollow_ball_mesh(0.08, outer_radius=outer),
            GEL,
            ec.Fluid(gamma, on="inner"),
            ec.Symmetry(on="ymin"),
            ec.Cavity(on="inner"),
        )
        result = ec.solve(model, ec.Ramp("fill", 100), quiet=True)
        found = result["reports.load.pressure"][1:]
        theory = ball_pressure(result["fill"][1:] ** (1 / 3), outer, gamma)
        worst = np.abs(found / theory - 1).argmax()
        what = f"pressure up to 100 volumes, B = {outer}, γ = {gamma}: the worst state"
        report.compare(what, theory[worst], found[worst], 1e-3)
        report.require(
            "it is stable past its maximum", result["stable"].all() and found[-1] < found.max()
        )
    for growth in (0.5, 1.3, 3):
        what = f"onset of an incompressible cylinder grown by {growth}"
        report.compare(what, growth * 6.066532, grown_cylinder_onset(growth), 1e-4)
