"""Balls that only a rigid floor holds, under their weight or by adhesion."""

import math
from typing import Any

import elastocap as ec
from validation.report import Report

POISSON = 0.3
GEL = ec.NeoHookean(1.0, nu=POISSON)
MODULUS = 2 / (1 - POISSON)


def ball(refine: Any, geometry: str = "axisymmetric") -> ec.Mesh:
    return ec.sphere_mesh(0.3, geometry=geometry, whole=True, refine=refine)


def floor(**keys: Any) -> ec.Indenter:
    return ec.Indenter("plane", direction=(0, 1), name="floor", **keys)


def hertz_weight(radius: float) -> float:
    """The weight per volume under which a ball of radius 1 touches out to this radius."""
    return MODULUS * radius**3 / math.pi


def under_its_weight(**options: Any) -> tuple[list[float], list[float]]:
    """Hertz's radius and force, and ours."""
    radius, weight = 0.05, hertz_weight(0.05)
    mesh = ball({"at": [0, -1], "size": 0.002, "within": 0.06})
    model = ec.Model(mesh, GEL, loads=[floor(), ec.BodyForce(by=-weight)])
    found = ec.solve(model, **options).states[-1]["reports"]["floor"]
    return [radius, 4 / 3 * math.pi * weight], [found["contact_radius"], found["force"]]


def adhering(**options: Any) -> tuple[float, float]:
    """The contact radius of Johnson, Kendall and Roberts without a force, and ours."""
    radius = 0.2
    edge = [radius, -math.sqrt(1 - radius**2)]
    refine = [{"at": [0, -1], "size": 0.02, "within": radius}]
    refine += [{"at": edge, "size": 0.003, "within": 0.025}]
    model = ec.Model(ball(refine), GEL, loads=floor(adhesion=MODULUS * radius**3 / (4.5 * math.pi)))
    return radius, ec.solve(model, **options)["reports.floor.contact_radius"][-1]


def wetting(**options: Any) -> tuple[list[float], list[float]]:
    """The contact radius and the height of a drop at Young's angle of 120°, and a soft ball's."""
    tension, cosine = 100.0, -0.5
    model = ec.Model(
        ball({"on": "surface", "size": 0.015}),
        ec.NeoHookean(1.0, nu=0.5),
        ec.Isotropic(gamma=tension, on="surface"),
        loads=floor(adhesion=tension * (1 + cosine)),
    )
    result = ec.solve(model, probes={"top": (0, 1)}, **options)
    cap = (4 / ((1 - cosine) ** 2 * (2 + cosine))) ** (1 / 3)
    found = [result["reports.floor.contact_radius"][-1], 2 + result["probes.top.y"][-1]]
    return [cap * math.sqrt(1 - cosine**2), cap * (1 - cosine)], found


def resting(report: Report) -> None:
    report.section("Bodies that only contact holds")
    options = report.options("resting")
    report.compare(
        "heavy ball: radius and force, against Hertz's", *under_its_weight(**options), 2e-2
    )
    report.compare("adhering ball: radius, against JKR's", *adhering(**options), 3e-2)
    report.compare(
        "ball with Υ = 100 μR: radius and height, against Young's", *wetting(**options), 2e-2
    )
