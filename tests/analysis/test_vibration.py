"""Frequencies, against those of a ball and of a bar. μ = ρ = R = 1 unless given."""

import math

import numpy as np
import pytest
import pyvista
from helpers import cli, slow_after, solve, summary_of
from pytest import approx
from scipy.optimize import brentq
from scipy.special import spherical_jn
from validation.dynamics import TWO_LOBES, drop, gel, swollen_radius, thread, viscous

import elastocap as ec

TWIST = brentq(lambda k: k * spherical_jn(2, k, True) - spherical_jn(2, k), 2, 3)


def test_a_drop_tells_its_tension_and_writes_its_modes(tmp_path):
    stage = ec.Ramp("gamma", 1.0, report=[0.0])
    result = solve(drop(0.0), stage, frequencies=3, output=tmp_path)
    frequencies = result["frequencies"]
    assert frequencies[[0, -1], 0] == approx(list(TWO_LOBES.values()), rel=2e-4)
    assert np.isnan(frequencies[1:-1]).all() and (np.diff(frequencies[-1]) > 0).all()
    assert "frequencies.3" in (tmp_path / "states.csv").read_text()
    body = pyvista.read(tmp_path / result.states[-1]["vibration_file"])
    pole, equator = (body["mode"][body.points[:, axis].argmax(), axis] for axis in (1, 0))
    assert pole == approx(-2 * equator, rel=1e-3)


def ball(bulk, radius=1.0):
    return ec.Model(
        ec.sphere_mesh(radius / 4, radius=radius, geometry="axisymmetric"),
        bulk,
        (),
        ec.Symmetry(on="ymin"),
    )


@pytest.mark.parametrize(
    ("bulk", "radius", "speed"),
    slow_after(
        1,
        [
            (ec.NeoHookean(250.0, math.inf, rho=1e3), 1e-3, 0.5),
            (viscous(3.0, rho=1.0), 1.0, 2.0),
            (gel(swollen_radius(0), rho=1.0), 1.0, swollen_radius(0) ** -0.5),
        ],
    ),
)
def test_a_vibration_is_too_fast_to_relax_or_drain(bulk, radius, speed):
    (frequencies,) = solve(ball(bulk, radius), frequencies=1)["frequencies"]
    assert frequencies == approx([TWO_LOBES[0] * speed / radius], rel=5e-4)


@pytest.mark.slow
def test_azimuthal_modes_vibrate_too(tmp_path):
    (state,) = solve(drop(0.0), frequencies=3, azimuthal=[1, 2], output=tmp_path).states
    assert state["frequencies"] == approx([TWIST, *[TWO_LOBES[0]] * 2], rel=2e-4)
    assert state["frequencies_azimuthal"][0] == 1
    assert sorted(state["frequencies_azimuthal"][1:]) == [0, 2]


@pytest.mark.full_size
def test_a_free_ball_has_each_mode_five_times_on_any_ranks(tmp_path):
    (tmp_path / "ball.geo").write_text('SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1};')
    (tmp_path / "case.toml").write_text(
        '[mesh]\nfile = "ball.geo"\nsize = 0.4\n[solver]\nfrequencies = 10\n'
        '[bulk]\nmodel = "neo-hookean"\nmu = 1.0\nkappa = inf\nrho = 1.0\n'
    )
    found = []
    for ranks in (1, 3):
        cli("run", "case.toml", "--no-plots", "--output", ranks, ranks=ranks, cwd=tmp_path)
        found.append(summary_of(tmp_path / str(ranks))["states"][0]["frequencies"])
    assert found[0] == approx([TWIST] * 5 + [TWO_LOBES[0]] * 5, rel=5e-3)
    assert found[1] == approx(found[0], rel=1e-8)


def test_a_mode_that_grows_has_a_negative_frequency():
    model = thread(0.0, ec.NeoHookean(1.0, math.inf, rho=1.0))
    stage = ec.Ramp("gamma", 8.5, report=[7.5], at_critical="stay")
    result = solve(model, stage, frequencies=1, whole_body=False)
    before, after = (result.at(gamma=gamma)["frequencies"][0] for gamma in (7.5, 8.5))
    root = 7.5 + before**2 / (before**2 + after**2)
    assert before > 0 > after and root == approx(result.critical_points[0]["value"], rel=1e-3)


@pytest.mark.slow
def test_a_body_with_a_liquid_in_it_has_no_frequencies():
    mesh, bulk = ec.hollow_ball_mesh(0.5, outer_radius=2), ec.NeoHookean(1.0, math.inf, rho=1.0)
    model = ec.Model(mesh, bulk, (), ec.Symmetry(on="ymin"), ec.Cavity(on="inner", fill=1.1))
    (state,) = solve(model, frequencies=2).states
    assert state["frequencies"] == [None, None] and "inertia" in state["withheld"]["frequencies"]
    assert state["reports"]["load"]["pressure"] > 0


def test_frequencies_need_a_mass():
    with pytest.raises(ec.InputError, match="give bulk its rho"):
        solve(ball(viscous()), frequencies=2)
    with pytest.raises(ec.InputError, match="frequencies must be"):
        solve(drop(0.0), frequencies=-1)
