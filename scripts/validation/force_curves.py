"""Synthetic force curves, from closed forms and from the indentation problem's own meshes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.signal import lfilter

import elastocap as ec
from elastocap.problems import indentation
from elastocap.reference.pyramids import pyramid_factor
from validation.report import Report

YOUNG, CONTACT = 3e3, 1e-6
# So shallow that Hertz's law holds to 0.05%.
RADIUS, DEPTH = 2e-3, 2e-7
FITS = 100

type Law = Callable[[np.ndarray], np.ndarray]


def hertz(depth: np.ndarray, young: float = YOUNG, radius: float = RADIUS) -> np.ndarray:
    return 16 / 9 * young * math.sqrt(radius) * depth**1.5


def noise(count: int, seed: int = 0, correlation: float = 0.0) -> np.ndarray:
    """Of unit size, with this correlation between neighbours."""
    white = np.random.default_rng(seed).normal(size=count + 100)
    return lfilter([math.sqrt(1 - correlation**2)], [1, -correlation], white)[100:]


def curve(
    law: Law = hertz, depth: float = DEPTH, level: float = 3e-3, rows: int = 900, **how: Any
) -> dict[str, np.ndarray]:
    """With a tilted baseline twice as long as the depth, and noise at this `level` of the force."""
    x = np.linspace(-2 * depth, depth, rows)
    force = np.where(x > 0, law(x.clip(0)), 0)
    disturbance = 0.3 + 0.02 * x / depth + level * noise(rows, **how)
    return {"depth": x + CONTACT, "force": force + np.ptp(force) * disturbance}


def solved(
    radius: float,
    depth: float,
    tension: float = 0.0,
    adhesion: float = 0.0,
    thickness: float = math.inf,
    half_angle: float | None = None,
) -> dict[str, np.ndarray]:
    """The curve of one whole run at these very values."""
    unit, last = YOUNG / 3 * radius, depth / radius
    tension, adhesion, thickness = tension / unit, adhesion / unit, thickness / radius
    if half_angle:
        sizes, keys = indentation.cone_scales(last, half_angle, 0), {"half_angle": half_angle}
    else:
        sizes = indentation.sphere_scales(last, tension, adhesion, thickness)
        keys = {"radius": 1.0, "adhesion": adhesion, "depth": sizes.clear / 2}
    tip = ec.Indenter("cone" if half_angle else "sphere", on="top", name="tip", **keys)
    depths = last * np.linspace(0, 1, 25) ** 2
    model, stage = (
        indentation.model(tip, tension, thickness, sizes),
        ec.Ramp("depth", last, report=depths),
    )
    by_depth = {}

    def note_force(body: ec.Model) -> dict[str, float]:
        """The first states leave their forces out, but those are too small to matter here."""
        by_depth[body.parameters["depth"]] = body.reports()["tip"]["force"]
        return {}

    ec.solve(model, stage, measures=note_force, quiet=True, keep_fields=False, whole_body=False)
    forces = [by_depth[depth] for depth in depths]
    return curve(PchipInterpolator(depths * radius, np.array(forces) * unit * radius), depth)


def coverage(correlation: float) -> dict[str, float]:
    """How often two standard errors hold the truth."""
    curves = [curve(level=0.03, seed=seed, correlation=correlation) for seed in range(FITS)]
    rows = ec.afm(curves, RADIUS, quiet=True).curves
    return {
        name: float(np.mean([abs(row[name] - true) < 2 * row[f"{name}_error"] for row in rows]))
        for name, true in {"E": YOUNG, "contact": CONTACT}.items()
    }


def force_curves(report: Report) -> None:
    report.section("Force curves")

    def check(what: str, sources: Any, radius: Any, truth: dict[str, float], **keys: Any) -> None:
        found = ec.afm(sources, radius, quiet=True, **keys)
        values = [found.parameters[name].value for name in ("E", *truth)]
        what += f" (textbook E: {found.curves[0]['E_hertz'] / YOUNG - 1:+.0%})"
        report.compare(what, [YOUNG, *truth.values()], values, 0.02)

    check("E from Hertz's law", curve(), RADIUS, {})
    check("E, sphere at d = 0.8R", solved(5e-6, 4e-6), 5e-6, {})
    check("E, d = 0.2R = H/3", solved(5e-6, 1e-6, thickness=3e-6), 5e-6, {}, thickness=3e-6)
    check("E, cone of 35°", solved(1e-6, 7e-7, half_angle=35), 0, {}, half_angle=35)
    check("E, cone of 20°", solved(1e-6, 7e-7, half_angle=20), 0, {}, half_angle=20)
    factors = [pyramid_factor(sides) for sides in (3, 4)]
    report.compare("C of pyramids with three and four sides", [0.8824, 0.7376], factors, 1e-3)
    radii = [1e-6, 5e-6, 25e-6]
    curves = [solved(own, own / 5, tension=0.01) for own in radii]
    check("E and Υ, R = 1, 5 and 25 µm", curves, radii, {"tension": 0.01}, tension="fit")
    sticky = solved(5e-6, 2e-6, adhesion=1e-3)
    check("E and W, d = 0.4R", sticky, 5e-6, {"adhesion": 1e-3}, adhesion="fit")
    for correlation in (0.0, 0.45):
        shares = list(coverage(correlation).values())
        what = f"share of {FITS} fits with E and the contact within two errors, ρ = {correlation:g}"
        report.compare(what, [0.95, 0.95], shares, 0.05 + 1e-9, absolute=True)
