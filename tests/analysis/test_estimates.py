"""Estimated errors against true ones, which must agree within 2%."""

import math

import numpy as np
import pytest
from helpers import CASE, RUBBER, cli, mirrors, slow_after, solve, summary_of
from pytest import approx
from scipy.optimize import brentq, minimize_scalar
from scipy.special import k0, k1

import elastocap as ec
from elastocap import reference
from elastocap.accuracy.estimation.convergence import error_of, fails_to_converge
from elastocap.problems import cylinder

GEL = ec.NeoHookean(1.0, math.inf)


def ball_pressure(stretch, outer, gamma):
    outside = (stretch**3 + outer**3 - 1) ** (1 / 3) / outer
    return 2 * (1 / outside - 1 / stretch) + (outside**-4 - stretch**-4) / 2 + 2 * gamma / stretch


def last(model, stages, name, exact, **options):
    result = solve(model, stages, errors=True, **options)
    return result[name][-1] - exact, result[f"errors.{name}"][-1]


def critical(model, stages, exact, **options):
    point = solve(model, stages, errors=True, **options).critical_points[0]
    return point["value"] - exact, point["errors"]["value"]


def onset(cells, degree, kappa=4.0):
    model = cylinder.model(0.8, kappa=kappa, length=10.0, cells=cells, degree=degree)
    exact = reference.cylinder_onset(0.8, 0.0, kappa, 10.0)
    return critical(model, ec.Ramp("gamma", 20, at_critical="stop"), exact)


def tube_under_tension(size, degree, scale=1.0):
    """Incompressible and in plane strain, so that r² − R² is the same everywhere."""

    def imbalance(a):
        b = math.sqrt(a**2 + 8)
        return math.log(3 * a / b) + (a**2 - 1) * (1 / a**2 - 1 / b**2) / 2 + 0.6 / a

    mesh = ec.tube_mesh(scale, size * scale, inner_radius=scale, outer_radius=3 * scale)
    ends = ec.Support(on=["bottom", "top"], uy=0.0)
    model = ec.Model(mesh, GEL, ec.Fluid(0.6 * scale, on="inner"), ends, degree=degree)
    exact = scale * (brentq(imbalance, 0.3, 1) - 1)
    return last(model, (), "probes.wall.x", exact, probes={"wall": (scale, 0)})


def ball(load, size=0.4):
    mesh = ec.hollow_ball_mesh(size, outer_radius=8)
    return ec.Model(mesh, GEL, ec.Fluid(1.5, on="inner"), mirrors("y"), load)


def sealed_ball():
    exact = ball_pressure(2.0, 8, 1.5)
    return last(ball(ec.Cavity(on="inner")), ec.Ramp("fill", 8), "reports.load.pressure", exact)


def ball_fold():
    peak = minimize_scalar(lambda s: -ball_pressure(s, 8, 1.5), bounds=(0.5, 4))
    stage = ec.Ramp("pressure", 5, at_critical="stop")
    return critical(ball(ec.Pressure(2.0, on="inner")), stage, -peak.fun)


def sealed_channel():
    k, ends = math.pi / 10, ec.Support(on=["bottom", "top"], uy=0.0)
    mesh = ec.tube_mesh(10, 1.2, outer_radius=300)
    model = ec.Model(mesh, GEL, ec.Fluid(0.0, on="inner"), ends, ec.Cavity(on="inner"))
    exact = (2 + 2 * k**2 * (1 - (k0(k) / k1(k)) ** 2)) / (1 - k**2)
    return critical(model, ec.Ramp("gamma", 5, at_critical="stop"), exact)


def shrunken_sphere(name, order, geometry="axisymmetric"):
    """It deforms uniformly, so all its error comes from the shape of the mesh."""
    radius = brentq(lambda r: r - 1 / r + 2 * (r**5 - 1 / r) + 2 * 0.5 * r, 0.5, 1)
    mesh = ec.sphere_mesh(0.4, geometry=geometry, order=order)
    model = ec.Model(
        mesh, RUBBER, ec.Fluid(0.5), mirrors("xyz" if geometry == "3d" else "y"), degree=order
    )
    exact = {"volume": 4 / 3 * math.pi * radius**3, "area": 4 * math.pi * radius**2}
    return last(model, (), name, exact[name])


def rippled_layer(cells, degree):
    """A bonded incompressible layer under a small cosine load."""
    x, load = 2 * math.pi, ec.Traction(ty="-1e-7*cos(pi*x)", on="ymax")
    stiffness = 2 * math.pi * (math.cosh(x) + x**2 / 2 + 1) / (math.sinh(x) - x) + 0.2 * math.pi**2
    supports = [ec.Support(on=["xmin", "xmax"], ux=0.0), ec.Support(on="ymin")]
    parts = GEL, ec.Fluid(0.2, on="ymax"), supports, load
    model = ec.Model(ec.box_mesh((1, 1), cells), *parts, geometry="plane-strain", degree=degree)
    return last(model, (), "probes.top.y", -1e-7 / stiffness, probes={"top": (0, 1)})


KNOWN = {
    "onset": lambda: onset((1, 2), 2),
    "tube": lambda: tube_under_tension(0.8, 2),
    "linear onset": lambda: onset((4, 12), 1),
    "incompressible onset": lambda: onset((1, 3), 2, math.inf),
    "cubic tube in metres": lambda: tube_under_tension(0.8, 3, 1e-6),
    "sealed ball": sealed_ball,
    "fold of a ball": ball_fold,
    "sealed channel": sealed_channel,
    "polygonal sphere": lambda: shrunken_sphere("volume", 1),
    "curved sphere": lambda: shrunken_sphere("area", 2),
    "3D sphere": lambda: shrunken_sphere("volume", 1, "3d"),
    "rippled layer": lambda: rippled_layer((3, 3), 2),
}


# Each case compiles its forms at three degrees.
IN_CI = ["onset", "fold of a ball", "polygonal sphere"]
FULL_SIZE = [pytest.param(case, marks=pytest.mark.full_size) for case in KNOWN if case not in IN_CI]


@pytest.mark.parametrize("case", slow_after(1, IN_CI) + FULL_SIZE)
def test_the_estimate_is_within_two_per_cent(case):
    true, estimated = KNOWN[case]()
    assert estimated == approx(abs(true), rel=0.02)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_power_laws_are_extrapolated_and_a_logarithm_is_flagged(degree):
    degrees = degree + np.arange(3.0)
    for power in (0.6, 1, 2, 6):
        values = 1 + degrees**-power
        assert not fails_to_converge(values, degree)
        assert 1 / 3 < error_of(values, degree) * degree**power < 1.5
    assert fails_to_converge(1 + np.log(degrees), degree)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0.0, 1.0])
def test_the_dent_of_a_line_force_converges_only_under_a_tension(gamma):
    supports = [ec.Symmetry(on="xmin"), ec.Support(on="ymin"), ec.Support(on="xmax", ux=0.0)]
    parts = RUBBER, ec.Fluid(gamma, on="ymax"), supports, ec.LineForce(fy=-1e-3, on=ec.Where(0, 1))
    model = ec.Model(ec.box_mesh((1, 1), (6, 6)), *parts, geometry="plane-strain")
    result = solve(model, errors=True, probes={"under": (0, 1), "beside": (0.5, 0.5)})
    errors, withheld = result.states[-1]["errors"], result.states[-1].get("withheld", {})
    assert (errors["probes.under.y"] is None) == (gamma == 0)
    assert ("probes.under.y" in withheld) == np.isnan(result["probes.under.y"][-1]) == (gamma == 0)
    assert errors["probes.under.x"] < 1e-15
    assert errors["probes.beside.y"] < 0.01 * abs(result["probes.beside.y"][-1])


def test_reported_and_final_states_have_errors_and_are_otherwise_unchanged():
    stages = [ec.Ramp("gamma", 1.0, report=[0.0, 0.3]), ec.Ramp("stretch", 1.2)]
    model = cylinder.model(length=2.0, cells=(1, 2), degree=2)
    plain, checked = (solve(model, stages, errors=errors) for errors in (False, True))
    estimated = np.isfinite(checked["errors.energy"])
    assert checked["gamma"][estimated].tolist() == [0.0, 0.3, 1.0, 1.0]
    assert checked["energy"] == approx(plain["energy"], rel=1e-12)
    assert checked["errors.energy"][-1] < 1e-9 and not checked.summary["warnings"]
    assert model.parameters["stretch"] == 1.2


def test_a_measure_of_another_model_gets_no_error():
    model = cylinder.model(1.2, length=2.0, cells=(1, 2), degree=2)
    result = solve(model, errors=True, measures=lambda _: {"u": model.displacement_at((1, 1))[0]})
    assert result.states[0]["errors"]["u"] is None
    assert "must use the model that it is called with" in result.summary["warnings"][0]


@pytest.mark.slow
def test_errors_are_the_same_on_two_ranks(tmp_path):
    case = CASE.replace('uy = "(stretch', 'ux = 0.0\nuy = "(stretch')
    case = case.replace(
        '"cylinder"\nlength = 4.0\ncells = [2, 4]', '"cylinder"\nlength = 4.0\ncells = [3, 4]'
    )
    (tmp_path / "case.toml").write_text(case, encoding="utf-8")
    found = []
    for ranks in (1, 2):
        cli("run", "case.toml", "--errors", "--no-plots", "--overwrite", ranks=ranks, cwd=tmp_path)
        found.append(summary_of(tmp_path / "out/case")["states"][-1]["errors"])
    assert found[0]["energy"] > 1e-4 and found[1] == approx(found[0], rel=1e-4, abs=1e-9)
