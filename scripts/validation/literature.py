"""Other groups' results, and the model checker."""

import math

from scipy.optimize import brentq

import elastocap as ec
from validation.report import EXAMPLES, Report


def cloaking_tension() -> float:
    """γ/(ER) at which a droplet leaves the stiffness of the gel around it unchanged."""
    mesh, strain = ec.read_mesh(EXAMPLES / "inclusion.geo", scale=0.1), 1e-4

    def excess_force(tension: float) -> float:
        model = ec.Model(
            mesh,
            ec.NeoHookean(1.0, math.inf),
            ec.Fluid(3 * tension, on="wall"),
            [ec.Symmetry(on="equator"), ec.Support(on="top", uy=0.0, name="grip")],
            ec.Cavity(on="wall"),
            geometry="axisymmetric",
        )
        force = ec.solve(model, ec.Ramp("uy", 10 * strain), quiet=True)["reactions.grip.y"]
        return float(force[-1] - force[0] - 100 * math.pi * (1 + strain - (1 + strain) ** -2))

    return float(brentq(excess_force, 0.4, 1.0, xtol=1e-4))


def biot_strain() -> float:
    """The compression at which the free surface of a deep, incompressible block wrinkles."""
    model = ec.Model(
        ec.box_mesh((1, 1), (4, 24)),
        ec.NeoHookean(1.0, math.inf),
        supports=[ec.Support(on=["xmin", "xmax"], ux="-strain * x"), ec.Support(on="ymin", uy=0.0)],
        parameters={"strain": 0.0},
        geometry="plane-strain",
        degree=3,
    )
    result = ec.solve(model, ec.Ramp("strain", 0.6, at_critical="stop"), quiet=True)
    return float(result.critical_points[0]["value"])


def other_results(report: Report) -> None:
    report.section("Other groups' results, and the model checker")
    report.compare("γ/(ER) that cloaks a liquid inclusion", 2 / 3, cloaking_tension(), 1e-2)
    report.compare("Biot's wrinkling strain", 0.456, biot_strain(), 1e-2)
    fibre = (1, 0, 0)
    passing = [
        ec.Fluid(1),
        ec.Isotropic(1, 1),
        ec.Anisotropic(fibre, eta=1),
        ec.Ogden([1], [1]),
        ec.Ogden([1], [4]),
    ]
    report.require(
        "fluid, isotropic, η and Ogden (exponents 1, 4) pass",
        all(ec.check_model(e).passed for e in passing),
    )
    for name, energy in (
        ("the β term", ec.Anisotropic(fibre, beta=1)),
        ("Ogden with exponent ½", ec.Ogden([1], [0.5])),
    ):
        report.require(
            f"{name} is not rank-one convex",
            "rank-one convexity" in ec.check_model(energy).counterexamples,
        )
