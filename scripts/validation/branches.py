"""Continuation through folds, and stability boundaries. `options` go to `solve`."""

import math
from typing import Any

import elastocap as ec
from elastocap import reference
from elastocap.problems import cylinder, liquid_bridge
from validation import tables
from validation.report import EXAMPLES, Report


def bridge_through_fold(load: float, **options: Any) -> ec.Result:
    """Pull the rings apart to the fold, and come back on the unstable catenoid."""
    stages = [ec.Ramp("gamma", load), ec.Arclength("aspect", 1.4)]
    return ec.solve(
        liquid_bridge.bridge(cells=(6, 24), degree=3),
        stages,
        measures=liquid_bridge.measures,
        **options,
    )


def onset_boundary(
    alpha: float = 0.0, kappa: float = 4.0, length: float = 30.0, **options: Any
) -> dict[str, Any]:
    """The paper's diagram of the onset over the stretch, in one call."""
    model = cylinder.model(
        alpha=alpha, kappa=kappa, length=length, cells=(2, max(8, int(length / 8))), degree=4
    )
    stage = ec.StabilityBoundary("gamma", 14, second="stretch", between=(0.5, 1.6))
    return ec.solve(model, stage, **options).summary["boundaries"][0]


def continuation(report: Report) -> None:
    report.section("Continuation and stability boundaries")

    def ends_beaded(stretch: float, alpha: float, gamma: float) -> bool:
        end = cylinder.run(stretch, alpha, gamma=[gamma], quiet=True).states[-1]
        return bool(end["stable"] and end["radius_max"] > 2 * end["radius_min"])

    report.require("λ = 0.6, γ̃ = 6.5 ends stable and beaded", ends_beaded(0.6, 0, 6.5))
    beaded = [ends_beaded(*pair, 1.3 * onset) for pair, (onset, _) in tables.ONSETS.items()]
    report.require("so do all 18 (λ, α̃) at 1.3 times their onset", all(beaded))
    end = cylinder.run(1.26, kappa=math.inf, length=60, gamma=[7], quiet=True).states[-1]
    maxwell = [stretch**-0.5 for stretch in (0.58764, 2.70130)]
    report.compare(
        "Maxwell radii at γ̃ = 7, L = 60", maxwell, (end["radius_max"], end["radius_min"]), 1e-2
    )
    for length, tolerance in ((30, None), (100, None), (300, 1e-3)):
        (corner,) = onset_boundary(kappa=math.inf, length=length, quiet=True)["turning_points"]
        report.compare(
            f"least incompressible γ̃ and its λ, L = {length}",
            (math.sqrt(32), 2 ** (1 / 3)),
            corner,
            tolerance,
        )
    for load, tolerance in ((100, None), (1000, None), (10000, 1e-3)):
        bridge = bridge_through_fold(load, **report.options(f"fold-{load}", load == 10000))
        report.compare(
            f"the bridge's fold, L/R at load {load}",
            1.325487,
            bridge.critical_points[0]["value"],
            tolerance,
        )
    unstable = reference.catenoid(1.2, stable=False)[0].min()
    report.compare(
        "the unstable catenoid's neck at L/R = 1.2", unstable, bridge["neck_radius"][-1], 1e-2
    )
    subcritical = ec.run_case(EXAMPLES / "beads.toml", **report.options("subcritical", True))
    diagrams = [result.folder / "bifurcation.png" for result in (bridge, subcritical)]
    report.collage(
        "continuation",
        "The bridge's fold, and the subcritical cylinder at λ = 0.6",
        diagrams,
        height=250,
    )
