"""The first state is the one that a ramp from rest reaches."""

import pytest
from helpers import ROOT, RUBBER, cli, slow_after, solve, summary_of
from pytest import approx

import elastocap as ec

# μ I θ² / 2L, as a section of one cell cannot warp.
UNWARPED = 4.5**2 / (6 * 2 * 8)
TURN = {
    "ux": "(x - 0.5) * (cos(A) - 1) - (y - 0.5) * sin(A)",
    "uy": "(x - 0.5) * sin(A) + (y - 0.5) * (cos(A) - 1)",
}


def bar(angle, shift="", uz=0.0, **parameters):
    turn = {key: text.replace("A", angle) + shift for key, text in TURN.items()}
    ends = [ec.Support(on="zmin"), ec.Support(on="zmax", uz=uz, **turn)]
    return ec.Model(ec.box_mesh((1, 1, 8), (1, 1, 12)), RUBBER, [], ends, parameters=parameters)


@pytest.mark.slow
def test_a_bar_is_twisted_by_more_than_half_a_turn():
    energy = solve(bar("a", a=4.5))["energy"]
    assert energy == approx(solve(bar("a", a=0.0), ec.Ramp("a", 4.5))["energy"][-1], 1e-7)
    assert energy == approx(UNWARPED, 3e-3)


@pytest.mark.parametrize(
    ("options", "start"),
    slow_after(
        0,
        [
            ({"angle": "2 * pi * a", "a": 1.0}, 0.0),
            ({"angle": "a * pi / 180", "a": -400.0, "uz": 0.5}, 0.0),
            ({"angle": "a * b", "a": 2.0, "b": 2.5, "shift": " + 0.3"}, 0.0),
            ({"angle": "10 * (a - 1)", "a": 1.45, "uz": "a - 1"}, 1.0),
        ],
    ),
)
def test_other_ways_to_write_a_twist(options, start):
    ramped = solve(bar(**options | {"a": start}), ec.Ramp("a", options["a"]))
    assert solve(bar(**options))["energy"] == approx(ramped["energy"][-1], 1e-7)


def strip(angle):
    """Its end is bent round as that of a circular arc, which has no formula at an angle of 0."""
    arc = {"ux": "(12 / a - y) * sin(a) - x", "uy": "(12 / a - y) * (1 - cos(a))"}
    ends = [ec.Support(on="xmin"), ec.Support(on="xmax", **arc)]
    mesh = ec.box_mesh((12, 0.2), (30, 1))
    return ec.Model(mesh, RUBBER, [], ends, parameters={"a": angle}, geometry="plane-strain")


def test_a_strip_is_rolled_up():
    ramped = solve(strip(0.01), ec.Ramp("a", 5.0))
    assert solve(strip(5.0))["energy"] == approx(ramped["energy"][-1], 1e-7)


@pytest.mark.parametrize(
    ("ux", "values", "rest"),
    [
        ("(s - 1) * x", {"s": 2.0}, {}),
        ("(s ** -0.5 - 1) * x", {"s": 2.0}, {"s": 1}),
        ("a * sin(k * y)", {"a": 0.1, "k": 9.0}, {}),
        (
            "s * ((x - c) * cos(a) - y * sin(a)) + c - x",
            {"s": 2, "c": 0.3, "a": 4},
            {"a": 0, "s": 1},
        ),
    ],
)
def test_which_parameters_set_out_from_rest(ux, values, rest):
    held = ec.Support(on="boundary", ux=ux, uy=0.0)
    mesh = ec.box_mesh((1, 1), (2, 2))
    model = ec.Model(mesh, RUBBER, [], held, parameters=values, geometry="plane-strain")
    assert model.system.loaded.approach.path_to(model.parameters).rest == rest


@pytest.mark.slow
def test_on_two_ranks(tmp_path):
    folders = [str(ROOT / "tests"), str(ROOT / "tests/analysis")]
    script = f"""import elastocap, sys; sys.path[:0] = {folders}
from test_first_state import *
solve(bar("a", a=4.5), output="out")"""
    cli(program=["-c", script], ranks=2, cwd=tmp_path)
    assert summary_of(tmp_path / "out")["states"][0]["energy"] == approx(UNWARPED, 3e-3)
