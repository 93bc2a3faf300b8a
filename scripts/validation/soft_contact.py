"""Soft bodies that press on each other, adhere and rub."""

import math
from typing import Any

import numpy as np

import elastocap as ec
from validation.report import Report

# Incompressible balls with the radii 1 and 2 and the shear moduli 1 and 3 have this effective
# radius and this effective modulus.
RADIUS, MODULUS = 2 / 3, 3.0


def _ball(centre: float, size: float, reach: float, geometry: str) -> ec.Mesh:
    """Return a ball that touches the origin, with cells of this `size` along the `reach`."""
    across = np.arange(-reach if geometry == "plane-strain" else 0, reach, 4 * size)
    zones = [
        {"at": (x, x**2 / (2 * centre)), "size": size, "within": 3 * size, "slope": 0.5}
        for x in across
    ]
    keys = {"radius": abs(centre), "centre": (0, centre), "geometry": geometry}
    return ec.sphere_mesh(abs(centre) / 2, whole=True, refine=zones, **keys)


def _two_balls(
    size: float, reach: float, geometry: str = "axisymmetric", **contact: Any
) -> ec.Model:
    """Return the two balls, held at their far halves. The upper one moves by (s, −d)."""
    return ec.Model(
        ec.assemble_meshes(
            a=_ball(-1, size, reach, geometry), b=_ball(2, 1.3 * size, reach, geometry)
        ),
        [ec.NeoHookean(1, math.inf, on="a"), ec.NeoHookean(3, math.inf, on="b")],
        supports=[
            ec.Support(on=ec.Where(y=(-3, -1))),
            ec.Support(on=ec.Where(y=(2, 5)), ux="s", uy="-d"),
        ],
        loads=ec.Contact(on="a.surface", against="b.surface", **contact),
        parameters={"d": 0, "s": 0},
    )


def _hertz(report: Report) -> None:
    depth = 1e-5
    result = ec.solve(_two_balls(6e-5, 3e-3), ec.Ramp("d", depth), **report.options("hertz"))
    radius = math.sqrt(result["reports.load.contact_area"][-1] / math.pi)
    hertz = [4 / 3 * MODULUS * math.sqrt(RADIUS * depth**3), math.sqrt(RADIUS * depth)]
    found = [result["reports.load.force"][-1], radius]
    report.compare("unequal balls: force and contact radius (Hertz)", hertz, found, 1e-2)


def _jkr(report: Report) -> None:
    work = 3e-4
    model = _two_balls(6e-4, 0.075, adhesion=work)
    result = ec.solve(model, ec.Ramp("d", -0.002), **report.options("jkr"))
    pull_off = -np.nanmin(result["reports.load.force"])
    jkr = 1.5 * math.pi * RADIUS * work
    report.compare("unequal balls: pull-off force (JKR)", jkr, pull_off, 5e-2)


def _cattaneo_mindlin(report: Report) -> None:
    friction = 0.3
    model = _two_balls(1e-3, 0.025, "plane-strain", friction=friction)
    stages = [ec.Ramp("d", 0.0011), ec.Ramp("s", 5e-4, report=[1.5e-4, 3e-4, 4.5e-4])]
    result = ec.solve(model, stages, **report.options("cattaneo"))
    for shift in stages[1].report:
        reports = result.at(s=shift)["reports"]["load"]
        load = reports["shear_force"] / (friction * reports["force"])
        report.compare(
            f"unequal cylinders, Q/fP = {load:.2f}: sticking fraction (Cattaneo and Mindlin)",
            math.sqrt(1 - load),
            reports["stick_area"] / reports["contact_area"],
            3e-2,
        )


def soft_contact(report: Report) -> None:
    report.section("Contact between soft bodies")
    _hertz(report)
    _jkr(report)
    _cattaneo_mindlin(report)
