"""Dead and follower loads against closed forms."""

import math

import numpy as np
import pytest
from helpers import RUBBER, SHELL, geo_mesh, solve
from pytest import approx

import elastocap as ec


@pytest.mark.slow
@pytest.mark.parametrize("geometry", ["axisymmetric", "plane-strain"])
def test_follower_pressure_inflates_a_thick_shell(geometry, tmp_path):
    planes = [ec.Symmetry(on=ec.Where(y=0))] + [ec.Symmetry(on=ec.Where(x=0))] * (
        geometry != "axisymmetric"
    )
    model = ec.Model(
        geo_mesh(tmp_path, SHELL, size=0.2),
        ec.NeoHookean(1.0, math.inf),
        supports=planes,
        loads=ec.Pressure(0.0, on=ec.Where(radius=1)),
        geometry=geometry,
    )
    result = solve(model, ec.Ramp("pressure", 0.4), probes={"inner": (1, 0)})
    a = 1 + result["probes.inner.x"][-1]
    if geometry == "axisymmetric":
        b = (a**3 + 7) ** (1 / 3) / 2
        exact = 2 * (1 / b - 1 / a) + (b**-4 - a**-4) / 2
    else:
        b = math.sqrt(a**2 + 3) / 2
        exact = math.log(a / b) + (b**-2 - a**-2) / 2
    assert exact == approx(0.4, rel=2e-4)
    assert result.states[-1]["stable"]


def cantilever(load):
    mesh = ec.box_mesh((4, 1), (8, 2))
    clamp = ec.Support(on="xmin", name="wall")
    return ec.Model(mesh, RUBBER, supports=clamp, loads=load, geometry="plane-strain")


def test_reactions_balance_dead_loads():
    loads = [ec.BodyForce(by=-0.002), ec.Traction(tx=0.03, on="xmax")]
    assert solve(cantilever(loads))["reactions.wall"][0] == approx([-0.03, 0.008, 0], abs=1e-11)


def test_pressure_with_a_free_rim_follows_and_is_not_called_stable():
    model = cantilever(ec.Pressure(0.0, on="ymax"))
    result = solve(model, ec.Ramp("pressure", 0.02), probes={"tip": (4, 1)})
    dx, dy = np.add([4, 0], result["probes.tip"][-1])
    assert result["reactions.wall"][-1] == approx([-0.02 * dy, 0.02 * dx, 0], rel=1e-8)
    assert all(state["stable"] is None for state in result.states)
    assert "not conservative" in result.summary["warnings"][0]
