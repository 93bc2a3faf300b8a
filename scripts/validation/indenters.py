"""Spheres, punches and cones, with surface tension and adhesion."""

import math
from typing import Any

import elastocap as ec
from validation.report import Report

DEPTH = 1e-4
WORK = 1e-5


def _pressed(report: Report) -> None:
    run = ec.problems.indentation.run
    for ratio in (0, 0.1, 1, 3, 10):
        tension = 2 * ratio * math.sqrt(DEPTH)
        force = run("sphere", DEPTH, tension, **report.options("sphere"))["force"][-1]
        theory, hertz = ec.reference.sphere_at_depth(DEPTH, tension).force, 16 / 3 * DEPTH**1.5
        report.compare(
            f"sphere, Υ/2√(Rd) = {ratio}: force / Hertz's", theory / hertz, force / hertz, 1e-2
        )
    for ratio in (0, 0.1, 1, 3, 10):
        force = run("punch", 1e-3, 2 * ratio, **report.options("punch"))["force"][-1]
        theory = ec.reference.punch_stiffness(2 * ratio) / 8
        report.compare(f"punch, Υ/2a = {ratio}: force / 8ad", theory, force / 8e-3, 1e-2)
    force = run("punch", 1e-3, 0.5, thickness=0.5, **report.options("punch"))["force"][-1]
    theory = ec.reference.punch_stiffness(0.5, 0.5)
    report.compare("punch on a layer, Υ = H = 0.5: force / d", theory, force / 1e-3, 1e-2)


def _sphere_force(geometry: str, size: float) -> float:
    """On a layer with tension, at a contact radius of about 0.3."""
    is_solid = geometry == "3d"
    zone = {"at": (0, 0, 0)[: 2 + is_solid], "size": size, "within": 0.33, "slope": 0.5}
    model = ec.Model(
        ec.layer_mesh(1, 5, 1.0 if is_solid else 0.3, geometry=geometry, refine=zone),
        ec.NeoHookean(1.0, math.inf),
        ec.Fluid(0.2, on="top"),
        [ec.Support(on=["bottom", "side"]), *(ec.Symmetry(on=f"{a}min") for a in "xy" * is_solid)],
        ec.Indenter("sphere", radius=1.0, depth=0.1, on="top"),
    )
    return float(ec.solve(model, quiet=True)["reports.load.force"][0])


def _at_rest(report: Report, work: float, tension: float) -> dict[str, Any]:
    keys = {"force": 0.0, "adhesion": work, "tension": tension}
    return ec.problems.indentation.run(**keys, **report.options("particle")).states[-1]


def _floating(report: Report) -> None:
    for work, tension in [(20, 45), (700, 450), (1000, 2000), (1000, 10_000)]:
        state, wrapped = _at_rest(report, work, tension), math.acos(1 - work / tension)
        what = f"particle at rest, W = {work}, Υ = {tension}: depth, contact radius"
        found = [state["depth"], state["contact_radius"]]
        report.compare(what, [work / tension, math.sin(wrapped)], found, 3e-2)


def _cones(report: Report) -> None:
    for angle in (80, 45, 20, 15):
        result = ec.problems.indentation.run("cone", 1, half_angle=angle, **report.options("cone"))
        sneddon = 8 / math.pi * math.tan(math.radians(angle))
        what = f"cone of half-angle {angle}°: force / d², against Sneddon's"
        report.compare(what, sneddon, result["force"][-1], 3e-2 if angle == 80 else None)


def _pulled(report: Report) -> None:
    with report.figure(
        "adhesion", "A sphere pressed in and pulled off", "depth / R^⅓W^⅔", "force / πRW"
    ) as axes:
        for omega in (0, 0.1, 0.4, 1):
            tension = omega * (9 * math.pi * WORK / 4) ** (1 / 3)
            result = ec.problems.indentation.run(
                "sphere", WORK ** (2 / 3), tension, WORK, **report.options("adhesion")
            )
            depth, force = result["depth"] / WORK ** (2 / 3), result["force"] / (math.pi * WORK)
            theory = ec.reference.sphere_pull_off(WORK, tension).force / (math.pi * WORK)
            report.compare(f"sphere, ω = {omega}: largest pull / πRW", -theory, -force.min(), 1e-2)
            kinds = [point["kind"] for point in result.critical_points]
            report.require("it jumps in and lets go at two folds", kinds == ["fold", "fold"])
            if omega in (0, 0.1, 1):
                published = {0: 0.7736, 0.1: 0.685, 1: 0.3425}[omega]
                found = _at_rest(report, WORK, tension)["depth"] / WORK ** (2 / 3)
                report.compare("its depth at zero force / R^⅓W^⅔", published, found, 1e-2)
            axes.plot(depth, force, ".-", markersize=3, label=f"ω = {omega}")
    result = ec.problems.indentation.run("punch", 1e-3, 0, WORK, **report.options("adhesion"))
    kendall = math.sqrt(32 * math.pi * WORK)
    report.compare("punch: largest pull, against Kendall's", kendall, -result["force"].min(), 3e-2)


def indenters(report: Report) -> None:
    report.section("Indenters")
    _pressed(report)
    forces = _sphere_force("axisymmetric", 0.01), _sphere_force("3d", 0.07)
    report.compare("sphere at d = 0.1 on a layer: 3D against axisymmetric", *forces, 2e-2)
    _cones(report)
    _floating(report)
    _pulled(report)
