"""Checks of what goes beyond the paper."""

import math

import numpy as np

import elastocap as ec
from elastocap import reference
from elastocap.problems import cylinder
from validation import beyond, tables
from validation.report import Report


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
        (corner,) = beyond.onset_boundary(kappa=math.inf, length=length, quiet=True)[
            "turning_points"
        ]
        report.compare(
            f"least incompressible γ̃ and its λ, L = {length}",
            (math.sqrt(32), 2 ** (1 / 3)),
            corner,
            tolerance,
        )
    for load, tolerance in ((100, None), (1000, None), (10000, 1e-3)):
        bridge = beyond.bridge_through_fold(load, **report.options(f"fold-{load}", load == 10000))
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
    subcritical = ec.run_case(beyond.EXAMPLES / "beads.toml", **report.options("subcritical", True))
    diagrams = [result.folder / "bifurcation.png" for result in (bridge, subcritical)]
    report.collage(
        "continuation",
        "The bridge's fold, and the subcritical cylinder at λ = 0.6",
        diagrams,
        height=250,
    )


def bending(report: Report) -> None:
    report.section("Azimuthal stability")
    for kappa, young in ((4.0, 2.8), (math.inf, 3.0)):
        force = -beyond.column(kappa, quiet=True).critical_points[0]["axial_force"]
        report.compare(
            f"Euler's load, L = 60, κ = {kappa:g}", math.pi**3 * young / 4 / 60**2, force, 1e-2
        )
    section, solid = beyond.bending_in_2d_and_3d(report.folder, size=0.4, quiet=True)
    report.compare(
        "m = 1 against 3D with surface energy: eigenvalue",
        solid["eigenvalue"][0],
        section["azimuthal.1"][0],
        1e-2,
    )
    report.compare(
        "the same: critical stretch",
        *(r.critical_points[0]["value"] for r in (solid, section)),
        1e-2,
    )
    crossings = []
    for alpha in (0.0, 0.3):
        result = cylinder.run(0.6, alpha, gamma=[8], azimuthal=[1, 2], quiet=True)
        (point,) = [p for p in result.critical_points if p["wavenumber"]]
        past = result["gamma"] > point["value"]
        report.require(
            f"λ = 0.6, α̃ = {alpha}: stable to m = 1 only past one γ̃, and always to m = 2",
            bool(
                np.array_equal(result["azimuthal.1"] > 0, past)
                and (result["azimuthal.2"] > 0).all()
            ),
        )
        crossings.append(f"{point['value']:.3f} for α̃ = {alpha}")
    report.note(
        "At λ = 0.6 and L = 30 the cylinder is unstable to bending below "
        f"γ̃ = {' and '.join(crossings)}. "
        "From there to γ̃ = 8 it is stable to m = 1 and 2, at the paper's onsets and with beads too."
    )


def other_results(report: Report) -> None:
    report.section("Other groups' results, and the model checker")
    report.compare("γ/(ER) that cloaks a liquid inclusion", 2 / 3, beyond.cloaking_tension(), 1e-2)
    report.compare("Biot's wrinkling strain", 0.456, beyond.biot_strain(), 1e-2)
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
