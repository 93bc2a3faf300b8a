""" "Stable" comes from a test that would have found a negative mode."""

import math

import pytest
from helpers import PATHS, petsc_options, run_path, solve
from pytest import approx

import elastocap as ec
from elastocap.solvers.settings import SETTINGS


def run_strip(folder, method):
    text = (PATHS / "strip.toml").read_text().replace('"iterative"', f'"{method}"')
    (folder / "strip.toml").write_text(text.replace("to = 0.8", 'to = 0.5\nat_critical = "stay"'))
    return run_path("strip", folder)


def euler_squeeze(span):
    """Of a strip of unit thickness between two clamps."""
    return math.pi**2 / 3 / span


@pytest.fixture(scope="module")
def buckling(tmp_path_factory):
    """By the inertia of the factors, against which the other tests of stability are held."""
    (onset,) = run_strip(tmp_path_factory.mktemp("strip"), "direct").critical_points
    assert onset["value"] == approx(euler_squeeze(8), rel=1 / 8**2)
    return onset["value"]


@pytest.mark.slow
def test_the_inertia_tends_to_eulers_load_as_the_strip_grows_slender():
    errors = []
    for span in (32, 64, 128):
        ends = ec.Support(on=["xmin", "xmax"], ux=f"-squeeze * x / {span}", uy=0.0)
        parts = ec.box_mesh((span, 1), (2 * span, 2)), ec.NeoHookean(1, math.inf), (), ends
        model = ec.Model(*parts, parameters={"squeeze": 0}, geometry="plane-strain")
        ramp = ec.Ramp("squeeze", 2 * euler_squeeze(span), at_critical="stop")
        errors.append(abs(solve(model, ramp).critical_points[0]["value"] / euler_squeeze(span) - 1))
    # The clamps keep the ends from thickening, which is an effect of first order.
    assert errors[2] < errors[1] / 1.5 < errors[0] / 1.5**2 and errors[2] < 0.005


def assert_buckling_is_seen(result, buckling):
    assert result.critical_points[0]["value"] == approx(buckling, rel=1e-5)
    assert list(result["stable"]) == list(result["squeeze"] < buckling)


@pytest.mark.slow
def test_the_iterative_solver_sees_a_mode_behind_softer_ones(buckling):
    result = run_path("strip")
    assert result.critical_points[0]["value"] == approx(buckling, rel=1e-5)
    assert result["stable"].all()


@pytest.mark.parametrize("options", ["-pc_type lu", "-pc_type lu -pc_factor_mat_solver_type mumps"])
def test_lu_has_no_inertia_but_the_verdict_holds(options, buckling, tmp_path):
    with petsc_options(options):
        assert_buckling_is_seen(run_strip(tmp_path, "direct"), buckling)


@pytest.mark.slow
def test_without_a_factorisation_no_buckled_state_is_called_stable(buckling, monkeypatch, tmp_path):
    monkeypatch.setitem(SETTINGS.factorisable, 2, 10)
    result = run_strip(tmp_path, "auto")
    assert result.summary["work"]["solver"] == "iterative"
    assert_buckling_is_seen(result, buckling)


@pytest.mark.slow
def test_a_count_that_cannot_be_finished_is_no_verdict(buckling, monkeypatch, tmp_path):
    monkeypatch.setitem(SETTINGS.factorisable, 2, 10)
    monkeypatch.setattr(SETTINGS, "max_springs", 0)
    monkeypatch.setattr(SETTINGS, "early_attempts", ())
    monkeypatch.setitem(SETTINGS.watched_count, 2, 1)  # That one is the long arm's.
    result = run_strip(tmp_path, "auto")
    buckled = [s["stable"] for s in result.states if s["parameters"]["squeeze"] > buckling]
    assert set(buckled) == {None}
    assert "neither prove nor refute" in result.states[-1]["withheld"]["stable"]


@pytest.mark.slow
def test_the_iterative_solver_follows_a_slender_pillar():
    iterative = run_path("pillar")
    direct = ec.run_case(PATHS / "pillar.toml", output=None, solver="direct", quiet=True)
    assert direct.summary["work"]["solver"] == "direct"
    assert iterative["energy"][-1] == approx(direct["energy"][-1], rel=1e-6)
    assert iterative["stable"].all() and iterative.critical_points == direct.critical_points == []
