""" "Stable" comes from a test that would have found a negative mode."""

import pytest
from helpers import PATHS, petsc_options, run_path
from pytest import approx

import elastocap as ec
from elastocap.solvers.settings import SETTINGS

BUCKLING = 0.4146


def run_strip(folder, method):
    text = (PATHS / "strip.toml").read_text().replace('"iterative"', f'"{method}"')
    (folder / "strip.toml").write_text(text.replace("to = 0.8", 'to = 0.5\nat_critical = "stay"'))
    return run_path("strip", folder)


def assert_buckling_is_seen(result):
    assert result.critical_points[0]["value"] == approx(BUCKLING, abs=1e-4)
    assert list(result["stable"]) == list(result["squeeze"] < BUCKLING)


@pytest.mark.slow
def test_the_iterative_solver_sees_a_mode_behind_softer_ones():
    result = run_path("strip")
    assert result.critical_points[0]["value"] == approx(BUCKLING, abs=1e-4)
    assert result["stable"].all()


@pytest.mark.parametrize("options", ["-pc_type lu", "-pc_type lu -pc_factor_mat_solver_type mumps"])
def test_lu_has_no_inertia_but_the_verdict_holds(options, tmp_path):
    with petsc_options(options):
        assert_buckling_is_seen(run_strip(tmp_path, "direct"))


@pytest.mark.slow
def test_without_a_factorisation_no_buckled_state_is_called_stable(monkeypatch, tmp_path):
    monkeypatch.setitem(SETTINGS.factorisable, 2, 10)
    result = run_strip(tmp_path, "auto")
    assert result.summary["work"]["solver"] == "iterative"
    buckled = [s["stable"] for s in result.states if s["parameters"]["squeeze"] > BUCKLING]
    assert buckled and True not in buckled
    assert_buckling_is_seen(result)


@pytest.mark.slow
def test_a_count_that_cannot_be_finished_is_no_verdict(monkeypatch, tmp_path):
    monkeypatch.setitem(SETTINGS.factorisable, 2, 10)
    monkeypatch.setattr(SETTINGS, "max_springs", 0)
    result = run_strip(tmp_path, "auto")
    buckled = [s["stable"] for s in result.states if s["parameters"]["squeeze"] > BUCKLING]
    assert buckled and True not in buckled
    assert None not in buckled or any("not checked" in w for w in result.summary["warnings"])


@pytest.mark.slow
def test_the_iterative_solver_follows_a_slender_pillar():
    iterative = run_path("pillar")
    direct = ec.run_case(PATHS / "pillar.toml", output=None, solver="direct", quiet=True)
    assert direct.summary["work"]["solver"] == "direct"
    assert iterative["energy"][-1] == approx(direct["energy"][-1], rel=1e-6)
    assert iterative["stable"].all() and iterative.critical_points == direct.critical_points == []
