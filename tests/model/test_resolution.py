"""Coefficients that vary too fast for the cells."""

import numpy as np
import pytest
from helpers import RUBBER, run_path, slow_after, solve
from pytest import approx

import elastocap as ec


def test_a_narrow_load_gets_a_warning():
    (warning,) = run_path("narrow_load").summary["warnings"]
    assert "the cells do not resolve" in warning and "ty" in warning


def slab(bulk=RUBBER, surfaces=(), loads=()):
    glass = ec.Support(on="ymin", name="glass")
    mesh = ec.box_mesh((6, 1), (30, 5))
    model = ec.Model(mesh, bulk, surfaces, glass, loads, geometry="plane-strain")
    return solve(model)


def bump(width):
    return f"1e-3 * exp(-((x - 2.03) / {width})**2) / ({width} * sqrt(pi))"


@pytest.mark.parametrize("width", slow_after(1, [0.3, 0.1, 0.05, 0.02, 0.005, 0.001]))
def test_a_load_either_arrives_or_is_warned_of(width):
    result = slab(loads=ec.Traction(ty=bump(width), on="ymax"))
    arrives = result["reactions.glass.y"][-1] == approx(-1e-3, rel=0.01)
    assert arrives or result.summary["warnings"]
    assert width < 0.1 or not result.summary["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        {"loads": ec.BodyForce(by=bump(0.01))},
        {"loads": ec.Pressure(lambda x: 1e-3 * (np.abs(x[0] - 2.03) < 0.01), on="ymax")},
        {"surfaces": ec.Fluid(f"0.01 + {bump(0.01)}", on="ymax")},
        {"bulk": ec.NeoHookean("1 + 100 * exp(-((y - 0.43) / 0.005)**2)", 4.0)},
    ],
)
def test_any_coefficient_is_checked(parts):
    warning, *others = slab(**parts).summary["warnings"]
    assert "the cells do not resolve" in warning
    assert all("not conservative" in other for other in others)  # A pressure that varies is not.


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        {"loads": ec.BodyForce(by="0.01 * sin(3 * x) * y")},
        {"loads": ec.Traction(ty=lambda x: 1e-3 * np.cos(x[0]), on="ymax")},
        {"loads": ec.Traction(ty="1e-3 * max(0, 1 - abs(x - 3.03))", on="ymax")},
        {"bulk": ec.NeoHookean("exp(3 * y)", 4.0)},
    ],
)
def test_smooth_coefficients_pass(parts):
    assert not slab(**parts).summary["warnings"]
