"""A slight imperfection blurs a bifurcation, and chooses the side to which the body buckles."""

import math

import pytest
from helpers import RUBBER, slow_after, solve
from pytest import approx

import elastocap as ec

SPAN = 24
EULER = math.pi**2 / 3 / SPAN**2  # The strain at which a clamped strip of unit thickness buckles.
SECOND_MODE = (4.4934 / math.pi) ** 2  # Per Euler's load, from the first root of tan x = x.


def squeezed_strip(push, at_critical):
    clamps = ec.Support(on=["xmin", "xmax"], ux="-strain * x", uy=0.0)
    model = ec.Model(
        ec.box_mesh((SPAN, 1), (SPAN, 2)),
        RUBBER,
        supports=clamps,
        loads=ec.Traction(on="ymax", ty=push),
        parameters={"strain": 0},
        geometry="plane-strain",
    )
    ramp = ec.Ramp("strain", 2.8 * EULER, at_critical=at_critical)
    return solve(model, ramp, probes={"middle": [SPAN / 2, 0.5]})


@pytest.mark.parametrize("push", slow_after(2, [1e-9, -1e-9, 1e-11, -1e-11, 1e-6, -1e-6]))
def test_the_strip_buckles_the_way_it_is_pushed(push):
    last = squeezed_strip(push, "switch").states[-1]
    # The arch takes up all the shortening past Euler's load.
    height = 2 * SPAN / math.pi * math.sqrt(1.8 * EULER)
    assert last["probes"]["middle"][1] == approx(math.copysign(height, push), rel=0.02)


@pytest.mark.parametrize("push", slow_after(0, [1e-11, 1e-9, 3e-9]))
def test_a_ramp_can_stay_on_the_straight_branch_of_a_slightly_bent_strip(push):
    first, second = squeezed_strip(push, "stay").critical_points
    assert first["value"] == approx(EULER, abs=first["uncertainty"] + 0.01 * EULER)
    assert second["value"] == approx(SECOND_MODE * EULER, rel=0.01)
