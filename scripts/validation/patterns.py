"""Surfaces that resist bending, and Bloch waves. μ = R = 1, and `options` go to `solve`."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import i0, i1

import elastocap as ec
from validation.report import Report

GEL = ec.NeoHookean(1.0, math.inf)
# Of a sinusoid with the wavenumber 1: its height, and the depth below it.
HEIGHT, DEPTH = 1e-3, 10.0


def sinusoid(
    folder: Path, law: Any, size: float = 0.2, unit: float = 1.0, bulk: Any = GEL
) -> ec.Model:
    """Half a wave on a half-space, with `law` on its "top". Lengths are in this `unit`."""
    x = np.linspace(0, math.pi, 41)
    places = [*zip(x, HEIGHT * np.cos(x), strict=True), (math.pi, -DEPTH), (0, -DEPTH)]
    points = [
        f"Point({number}) = {{{a:.17g}, {b:.17g}, 0, {size * (1 if b > -1 else 8)}}};"
        for number, (a, b) in enumerate(places, 1)
    ]
    (folder / "sinusoid.geo").write_text(
        "".join(points) + "Spline(1) = {1:41}; Line(2) = {41, 42}; Line(3) = {42, 43};"
        "Line(4) = {43, 1}; Curve Loop(1) = {1:4}; Plane Surface(1) = {1};"
        'Physical Surface("gel") = {1}; Physical Curve("top") = {1}; Physical Curve("base") = {3};'
        'Physical Curve("left") = {4}; Physical Curve("right") = {2};'
    )
    mesh = ec.read_mesh(folder / "sinusoid.geo", scale=unit)
    supports = [ec.Symmetry(on="left"), ec.Symmetry(on="right"), ec.Support(on="base")]
    return ec.Model(mesh, bulk, law, supports, geometry="plane-strain")


def flattening(model: ec.Model, unit: float = 1.0) -> float:
    """The height of a `sinusoid`, per that at rest."""
    return float(np.ptp(model.positions("top")[:, 1]) / (2 * HEIGHT * unit))


def ball(law: Any, size: float, geometry: str = "axisymmetric", kappa: float = 4.0) -> ec.Model:
    planes = [ec.Symmetry(on=f"{axis}min") for axis in ("xyz" if geometry == "3d" else "y")]
    return ec.Model(ec.sphere_mesh(size, geometry=geometry), ec.NeoHookean(1.0, kappa), law, planes)


def ball_radius(gamma: float, bending: float, curvature: float) -> float:
    """With κ = 4, where the energy of a uniform stretch is least."""

    def slope(a: float) -> float:
        of_bulk = a - 1 / a + a**5 * 2 - 2 / a
        return of_bulk + 2 * gamma * a - bending * curvature * (2 - curvature * a)

    return float(brentq(slope, 0.3, 2))


def mean_radius(model: ec.Model) -> float:
    return float(np.linalg.norm(model.positions("surface"), axis=1).mean())


def beading_tension(q: float, bending: float, curvature: float = 0.0) -> float:
    """At which a cylinder beads with the wavenumber q < 1.

    The bulk's part is by Mora et al. (2010). The rest is the second variation of Helfrich's energy.
    """
    of_bulk = 2 * ((q * i0(q) / i1(q)) ** 2 - q**2 - 1)
    of_bending = bending * (q**4 - q**2 / 2 + 3 / 2 - 2 * curvature * q**2)
    return float((of_bulk + of_bending) / (1 - q**2) - bending * curvature**2 / 2)


def first_beads(bending: float, curvature: float) -> tuple[float, float]:
    """The least `beading_tension`, and its wavenumber."""
    best = minimize_scalar(beading_tension, bounds=(1e-3, 0.99), args=(bending, curvature))
    return float(best.fun), float(best.x)


def beading(count: int, degree: int = 2, **options: Any) -> dict[str, Any]:
    """The onset between mirror planes at q = 0.5 and k = 0.5, with `count` cells along the axis.

    The wave of twice that length comes earlier, but is antisymmetric about a plane, and left out.
    """
    mesh, law = ec.cylinder_mesh(2 * math.pi, (count // 2, count)), ec.Helfrich(0.5, on="mantle")
    model = ec.Model(
        mesh, GEL, law, [ec.Symmetry(on=end) for end in ("bottom", "top")], degree=degree
    )
    return onset(model, "gamma", 12, **{"whole_body": False} | options)


def onset(model: ec.Model, parameter: str, to: float, **options: Any) -> dict[str, Any]:
    stage = ec.Ramp(parameter, to, at_critical="stop")
    (point,) = ec.solve(model, stage, **{"quiet": True} | options).critical_points
    return point


def thread(law: Any, length: float = 1.0) -> ec.Model:
    """One cell of an endless cylinder."""
    mesh = ec.cylinder_mesh(length, (2, max(2, round(length))))
    return ec.Model(mesh, GEL, law, ec.Periodic(on=["bottom", "top"]), degree=3)


def film(width: float = 1.0, depth: int = 10, degree: int = 3, unit: float = 1.0) -> ec.Model:
    """One of thickness 1 and modulus 30 with γ = 1, on a substrate that slides on its base."""
    mesh = ec.box_mesh((width * unit, (depth + 1) * unit), (math.ceil(width), depth + 1))
    layers = [
        ec.NeoHookean(mu, math.inf, on=ec.Where(y=[low * unit, high * unit]))
        for mu, low, high in ((30.0, depth, depth + 1), (1.0, 0, depth))
    ]
    supports = [ec.Periodic(on=["xmin", "xmax"]), ec.Roller(on="ymin")]
    skin = ec.Fluid(unit, on="ymax")
    return ec.Model(mesh, layers, skin, supports, geometry="plane-strain", degree=degree)


def curvature(report: Report) -> None:
    report.section("Surfaces that resist bending")
    for law, expected in ((ec.Helfrich, 2 / 3.5), (ec.SteigmannOgden, 2.5 / 3.5)):
        model = sinusoid(report.folder, law(0.5, gamma=1.0, on="top"))
        ec.solve(model, quiet=True)
        what = f"height of a sinusoid under `{law.__name__}`, q = γ = 1, k = 0.5"
        report.compare(what, expected, flattening(model), 1e-3)
    for geometry, size in (("axisymmetric", 0.2), ("3d", 0.25)):
        ec.solve(model := ball(ec.Helfrich(0.5, 1.0, 1.0), size, geometry), quiet=True)
        what = f"radius of a ball, κ = 4, γ = c₀ = 1, k = 0.5, {geometry}"
        report.compare(what, ball_radius(1, 0.5, 1), mean_radius(model), 1e-3)
    for count in (4, 8, 16):
        what = f"beading at q = k = 0.5, {count} quadratic cells per half wave"
        tolerance = 1e-3 if count > 4 else None
        report.compare(what, beading_tension(0.5, 0.5), beading(count)["value"], tolerance)


def waves(report: Report) -> None:
    report.section("Bloch waves")
    # The incremental equations of the two layers, solved without finite elements.
    for depth, strain, number in ((10, 0.0590250, 0.41745), (40, 0.0589682, 0.41494)):
        point = onset(film(depth=depth), "stretch", 0.9, bloch=True)
        what = "a substrate of depth 10" if depth == 10 else "a half-space, by the depth 40"
        report.compare(
            f"strain at which a film wrinkles on {what}", strain, 1 - point["value"], 1e-3
        )
        report.compare("its wavenumber", number, point["wavenumber"], 1e-2)
    for k in (0.0, 0.5):
        point = onset(thread(ec.Helfrich(k, on="mantle")), "gamma", 10, bloch=True)
        report.compare(
            f"beading of an endless cylinder, k = {k:g}", 6 + 1.5 * k, point["value"], 1e-3
        )
        report.require("its wavenumber is 0", point["wavenumber"] == 0)
    point = onset(thread(ec.Helfrich(4.0, 1.5, on="mantle")), "gamma", 10, bloch=True)
    gamma, number = first_beads(4.0, 1.5)
    report.compare("the same with k = 4, c₀ = 1.5", gamma, point["value"], 1e-3)
    report.compare("its wavenumber", number, point["wavenumber"], 1e-2)
