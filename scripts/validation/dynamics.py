"""Viscoelastic solids, gels and vibration. μ = R = τ = 1, and a gel has GΩ/kT = 0.001, χ = 0.2."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import elastocap as ec
from validation import patterns
from validation.report import Report

MIXING, CHI = 1000.0, 0.2
# From one-dimensional solutions, in dry lengths: a ball with γ = G at Dt = 1, and a bonded layer at
# Dt = 10. Both start from the stretch 1.5.
SWOLLEN_BALL, SWOLLEN_LAYER = 1.64050, 1.998483
# By the surface tension: the roots of the frequency equation of a ball's two-lobed mode.
TWO_LOBES = {0.0: 2.665622, 1.0: 3.763181}
FORCE = "reactions.grip.y"


def viscous(mu_v: Any = 1.0, tau: Any = 1.0, **more: Any) -> ec.NeoHookean:
    return ec.NeoHookean(1.0, math.inf, mu_v=mu_v, tau=tau, **more)


def bar(bulk: Any, uy: Any = 1.0) -> ec.Model:
    """Of unit length and radius."""
    ends = [ec.Roller(on="bottom"), ec.Support(on="top", uy=uy, name="grip")]
    return ec.Model(ec.cylinder_mesh(1, (1, 1)), bulk, (), ends)


def bar_force(
    times: Any, stretch: Callable[[float], float], mu_v: Sequence[float], tau: Sequence[float]
) -> np.ndarray:
    """By the branches' equations for the logarithm of their viscous stretch."""

    def stresses(t: float, viscous: np.ndarray) -> np.ndarray:
        elastic = stretch(t) * np.exp(-viscous)
        return elastic**2 - 1 / elastic

    solved = solve_ivp(
        lambda t, y: stresses(t, y) / (3 * np.array(tau)),
        (0, max(times)),
        np.zeros(len(tau)),
        "LSODA",
        dense_output=True,
        rtol=1e-11,
        atol=1e-13,
    )
    true = [stretch(t) ** 2 - 1 / stretch(t) + mu_v @ stresses(t, solved.sol(t)) for t in times]
    return np.pi * np.array(true) / [stretch(t) for t in times]


def thread(gamma: float, bulk: Any = None, cells: tuple[int, int] = (3, 10)) -> ec.Model:
    """Half a wave of the wavenumber 0.5."""
    ends = [ec.Symmetry(on=end) for end in ("bottom", "top")]
    mesh = ec.cylinder_mesh(2 * math.pi, cells)
    return ec.Model(mesh, bulk or viscous(4.0), ec.Fluid(gamma, on="mantle"), ends)


def beading_rate(gamma: float, mu_v: float = 4.0, wavenumber: float = 0.5) -> float:
    """At which the modulus μ + μᵥ σ/(1 + σ) is that of the onset."""
    share = (gamma / patterns.beading_tension(wavenumber, 0.0) - 1) / mu_v
    return share / (1 - share)


def gel(swelling: Any = 1.5, diffusivity: float = 1.0, **more: Any) -> ec.Gel:
    return ec.Gel(1.0, CHI, MIXING, diffusivity, swelling, **more)


def osmotic(J: Any) -> Any:
    """The slope of the energy of mixing."""
    return MIXING * (np.log(1 - 1 / J) + 1 / J + CHI / J**2)


def swollen_radius(gamma: float, potential: float = 0.0) -> float:
    """Of a ball with the dry radius 1, at rest in its bath."""

    def pressure(a: float) -> float:
        return (a**2 - 1) / a**3 + osmotic(a**3) + 2 * gamma / a - MIXING * potential

    return float(brentq(pressure, 1.01, 10, xtol=1e-14))


def gel_ball(gamma: float, size: float = 0.15, loads: Any = None, **keys: Any) -> ec.Model:
    mesh = ec.sphere_mesh(size, radius=1.5, geometry="axisymmetric")
    loads = ec.Bath() if loads is None else loads
    return ec.Model(mesh, gel(**keys), ec.Fluid(gamma), ec.Symmetry(on="ymin"), loads)


def radius_of(result: ec.Result) -> np.ndarray:
    return np.cbrt(result["volume"] * 3 / (4 * math.pi))


def column(bulk: Any, loads: Any, cells: int, height: float = 1.5, degree: int = 2) -> ec.Model:
    """A bonded layer, of which a strip between rollers is meshed."""
    supports = [ec.Support(on="ymin"), ec.Roller(on="xmin"), ec.Roller(on="xmax")]
    mesh = ec.box_mesh((height, height), (1, cells))
    return ec.Model(mesh, bulk, (), supports, loads, geometry="plane-strain", degree=degree)


def drop(gamma: float, size: float = 0.25, geometry: str = "axisymmetric") -> ec.Model:
    planes = [ec.Symmetry(on=f"{axis}min") for axis in ("xyz" if geometry == "3d" else "y")]
    bulk = ec.NeoHookean(1.0, math.inf, rho=1.0)
    return ec.Model(ec.sphere_mesh(size, geometry=geometry), bulk, ec.Fluid(gamma), planes)


def viscoelasticity(report: Report) -> None:
    report.section("Viscoelastic solids")
    times = [0, 0.5, 1, 3]
    result = ec.solve(bar(viscous()), ec.Time(3, report=times), **report.options("relaxation"))
    stresses = [result.at(time=t)["reactions"]["grip"][1] / math.pi for t in times]
    exact = list(bar_force(times, lambda _: 2.0, [1.0], [1.0]) / math.pi)
    report.compare("stress of a bar at the stretch 2, at t = 0, 0.5, 1, 3", exact, stresses, 1e-3)
    kept = result["energy"][-1] + result["dissipated"][-1]
    report.compare("its stored and dissipated energy", result["energy"][0], kept, 1e-3)

    model = patterns.sinusoid(report.folder, ec.Fluid(2.0, on="top"), bulk=viscous())
    ec.solve(model, ec.Time(1), **report.options("flattening"))
    exact_height = 1 / 2 + math.exp(-2 / 3) / 6
    report.compare(
        "height of a sinusoid, γ = 2, t = 1", exact_height, patterns.flattening(model), 1e-3
    )

    stage, probes = ec.Time(25, report=[5]), {"rim": (1, 0)}
    options = report.options("slow-beads") | {"whole_body": False}
    result = ec.solve(thread(12.0), stage, probes=probes, **options)
    early, late = (result.at(time=t)["probes"]["rim"][0] for t in (5, 25))
    rate = beading_rate(12.0)
    report.compare("growth rate of beads, γ = 12, μᵥ = 4", rate, result["growth_rate"][0], 1e-3)
    report.compare("that of the seeded mode", rate, math.log(late / early) / 20, 1e-3)


def gels(report: Report) -> None:
    report.section("Gels")
    for gamma in (0.0, 1.0):
        result = ec.solve(gel_ball(gamma, 0.3), **report.options(f"swollen-{gamma:g}"))
        what = f"radius of a ball at rest, γ = {gamma:g}"
        report.compare(what, swollen_radius(gamma), radius_of(result)[-1], 1e-5)
    result = ec.solve(gel_ball(1.0, 0.075), ec.Time(1), **report.options("swelling-ball"))
    report.compare("that with γ = 1 at Dt = 1", SWOLLEN_BALL, radius_of(result)[-1], 2e-3)
    for cells, tolerance in [(20, None), (40, 2e-3), (80, 1e-3)]:
        model = column(gel(), ec.Bath(on="ymax"), cells)
        result = ec.solve(model, ec.Time(10), **report.options(f"swelling-layer-{cells}"))
        what = f"thickness of a bonded layer at Dt = 10, {cells} cells"
        report.compare(what, SWOLLEN_LAYER, result["volume"][-1] / 1.5, tolerance)


def vibration(report: Report) -> None:
    report.section("Vibration")
    for gamma, exact in TWO_LOBES.items():
        for geometry in ("axisymmetric", "3d"):
            options = report.options(f"vibration-{gamma:g}-{geometry}")
            result = ec.solve(drop(gamma, geometry=geometry), frequencies=1, **options)
            what = f"two-lobed mode of a ball, γ = {gamma:g}, {geometry}"
            report.compare(what, exact, result["frequencies"][-1, 0], 2e-3)
