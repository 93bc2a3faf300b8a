"""Creases in a compressed layer, which close on its mirror plane."""

import math
from typing import Any

import elastocap as ec
from validation.report import Report

# Hong, Zhao and Suo (2009) found 0.35 for a neo-Hookean half-space, and finer meshes give this.
ONSET = 0.354
PUSHED_AND_RELEASED = [
    ec.Ramp("strain", 0.39),
    ec.Ramp("push", 0.3),
    ec.Ramp("push", 0.0),
    ec.Ramp("strain", 0.3, at_critical="stop"),
]


def layer(
    gamma: float, size: float, notch: tuple[float, float] | None = None, whole: bool = False
) -> ec.Model:
    """Return a layer of unit thickness and modulus, with cells of this `size` at the tip."""
    tip = {"at": (0, -notch[0] if notch else 0), "size": size, "slope": 0.3}
    keys: dict[str, Any] = {"geometry": "plane-strain", "notch": notch, "whole": whole}
    supports = [ec.Support(on="side", ux="-strain * x"), ec.Support(on="bottom", uy=0)]
    return ec.Model(
        ec.layer_mesh(1.0, 2.0, 0.25, refine=tip, **keys),
        ec.NeoHookean(1.0, math.inf),
        ec.Fluid(gamma, on="top"),
        supports if whole else [*supports, ec.Symmetry(on="xmin")],
        ec.Traction(ty="-push * exp(-(x / 0.05)**2)", on="top"),
        parameters={"strain": 0.0, "push": 0.0},
        geometry="plane-strain",
    )


def creases(report: Report) -> None:
    report.section("Creases in a layer of depth H")
    results = [
        ec.solve(layer(gamma, 0.01), PUSHED_AND_RELEASED, **report.options("crease"))
        for gamma in (0.0, 0.01)
    ]
    plain, tense = (result.critical_points[-1]["value"] for result in results)
    report.compare("strain at which a crease vanishes", ONSET, plain, 0.01, absolute=True)
    report.require("with γ = 0.01 μH it vanishes at a greater strain", tense > plain + 0.01)
