"""The examples, against closed forms."""

import json
import math
import runpy

import numpy as np
import pytest
from helpers import ROOT, cli, solve
from pytest import approx
from scipy.optimize import brentq
from scipy.special import k0, k1
from validation import dynamics

import elastocap as ec


@pytest.mark.slow
def test_inclusion_example_resists_stretching(tmp_path):
    cli("run", ROOT / "examples/inclusion.toml", "--output", tmp_path, "--no-plots", ranks=2)
    result = ec.Result.load(tmp_path)
    assert result["stable"].all()
    assert result["surface_energy"][0] == approx(0.03 * 4 * 3.14159265 * 1e-10, rel=1e-5)
    assert result["reports.droplet.pressure"][0] == approx(2 * 0.03 / 1e-5, rel=1e-4)
    # Style et al.: the droplet's strain is 10/(6 + 15γ/ER) of the gel's, while that is small.
    assert result["probes.pole.y"][1] / 1e-5 == approx(10 / 11 * result["uy"][1] / 1e-4, rel=0.03)


@pytest.mark.slow
def test_ridge_example_flattens_and_rounds():
    result = ec.run_case(ROOT / "examples/ridge.toml", quiet=True)
    assert result["probes.corner.y"][-1] < result["probes.crest.y"][-1] < 0
    assert result["stable"].all() and result["surface_energy"][-1] < 0.5 * 8


@pytest.mark.slow
def test_own_energy_example(capsys):
    radius = 1 + runpy.run_path(ROOT / "examples/own_energy.py")["result"]["probes.equator.x"][-1]
    pressure = 2 * radius * (1 + 2 * (radius**2 - 1))
    assert radius - 1 / radius + radius**5 - 1 / radius == approx(-pressure, rel=1e-3)
    assert "FAILS" in capsys.readouterr().out


def example(name):
    result = ec.run_case(ROOT / f"examples/{name}.toml", quiet=True)
    assert result["stable"].all() and not result.summary["warnings"]
    return result


@pytest.mark.slow
def test_a_shallow_ridge_flattens_as_a_half_space_with_tension_does(tmp_path):
    for name, old, new in [("geo", "h = 1;", "h = 0.05;"), ("toml", "kappa = 20.0", "kappa = inf")]:
        text = (ROOT / f"examples/ridge.{name}").read_text()
        text = text.replace(old, new).replace("0.12}", "0.03}").partition("[probes]")[0]
        (tmp_path / f"ridge.{name}").write_text(text)
    result, k = ec.run_case(tmp_path / "ridge.toml", quiet=True), math.pi / 3

    def first_harmonic(step):
        x, y = result.outline("free", step).points.T
        return np.trapezoid((y - 4) * np.cos(k * x), x)

    assert first_harmonic(-1) / first_harmonic(0) == approx(1 / (1 + 0.5 * k / 2), rel=0.02)


@pytest.mark.slow
def test_channel_example_bulges_at_the_onset_of_xuan_and_biggins():
    k = math.pi / 10
    onset = (2 + 2 * k**2 * (1 - (k0(k) / k1(k)) ** 2)) / (1 - k**2)
    assert example("channel").critical_points[0]["value"] == approx(onset, rel=1e-3)


@pytest.mark.slow
def test_wrinkles_example_starts_where_the_surface_loses_its_stiffness():
    def stiffness(stretch):
        eta = stretch**2
        return (eta**3 + eta**2 + 3 * eta - 1) / (eta * (1 + eta)) + 0.1 * math.pi / stretch

    onset = example("wrinkles").critical_points[0]["value"]
    assert onset == approx(1 - brentq(stiffness, 0.3, 1), rel=1e-3)


@pytest.mark.slow
def test_cavitation_example_has_the_pressure_of_a_hollow_ball():
    result = example("cavitation")
    inner, outer = result["fill"] ** (1 / 3), (result["fill"] + 50**3 - 1) ** (1 / 3) / 50
    exact = 2 * (1 / outer - 1 / inner) + (outer**-4 - inner**-4) / 2 + 2 * 1.5 / inner
    assert result["reports.cavity.pressure"] == approx(exact, rel=1e-3)
    assert 0 < exact.argmax() < len(exact) - 1


@pytest.mark.slow
def test_gurtin_murdoch_example_is_right_on_a_coarse_mesh_and_unstable_on_a_fine_one():
    void = runpy.run_path(ROOT / "examples/gurtin_murdoch.py")["void"]
    pull = ec.Ramp("pressure", -1e-4, at_critical="stay")
    # u = A r + B/r², with 3K = 8 and a surface tension of 2 (λₛ + μₛ) u/r.
    modulus = 2 * (-0.01 - 0.015)
    balance = [[8 - 2 * modulus, -4 - 2 * modulus], [8, -4 / 20**3]]
    strain = np.linalg.solve(balance, [0, 1e-4]).sum()
    coarse = solve(void(0.2), pull, keep_fields=True)
    assert coarse["stable"].all()
    assert coarse.sample_surface((1, 0)).tensions == approx([modulus * strain] * 2, rel=0.01)
    assert not solve(void(0.07), pull)["stable"].any()


@pytest.mark.slow
def test_fit_example_recovers_what_made_its_data(tmp_path):
    cli("fit", ROOT / "examples/fit.toml", "--output", tmp_path, "--no-plots")
    found = json.loads((tmp_path / "fit.json").read_text())["parameters"]
    for name, true in {"mu": 2.0, "gamma": 0.04}.items():
        assert abs(found[name]["value"] - true) < 3 * found[name]["error"] < 0.1 * true


@pytest.mark.full_size
@pytest.mark.parametrize(("young", "radius"), [(3, 0.1), (500, 1e4)])
def test_a_resting_bead_at_both_ends_of_its_range(young, radius):
    bead = runpy.run_path(ROOT / "examples/resting_bead.py")
    state = bead["resting"](young, radius)
    assert state["depth"] == approx(bead["interpolated_depth"](young, radius), rel=0.01)
    assert state["contact_radius"] < radius


@pytest.mark.slow
def test_film_example_wrinkles_at_its_strain_and_wavenumber(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(ROOT / "examples/film_wrinkles.py")
    assert 1 - found["onset"]["value"] == approx(0.0590250, rel=1e-3)
    assert found["onset"]["wavenumber"] == approx(0.41745, rel=1e-2)
    assert found["result"]["stable"].all() and len(found["result"].critical_points) == 1


@pytest.mark.full_size
def test_a_ridge_grows_between_the_heights_of_two_elastic_solids():
    wetted, name = runpy.run_path(ROOT / "examples/growing_ridge.py")["wetted"], "ridge_height"
    growing = solve(wetted(ec.NeoHookean(mu=1.0, nu=0.5, mu_v=9.0, tau=0.1)), ec.Time(30))
    elastic = [solve(wetted(ec.NeoHookean(mu=mu, nu=0.5))) for mu in (10.0, 1.0)]
    heights = [own[f"reports.drop.{name}"] for own in (growing, *elastic)]
    assert heights[0][[0, -1]] == approx(np.concatenate(heights[1:]), rel=1e-3)


@pytest.mark.slow
def test_bead_example_swells_to_the_balance_with_its_tension():
    result = example("swelling_bead")
    radii = [
        1.5 + state["probes"]["equator"][0] for state in (result.at(time=1), result.states[-1])
    ]
    assert radii == approx([dynamics.SWOLLEN_BALL, dynamics.swollen_radius(1.0)], rel=2e-3)


@pytest.mark.full_size
def test_two_beads_stick_together_as_jkr_say():
    script = runpy.run_path(ROOT / "examples/adhering_beads.py")
    area = solve(script["beads"]())["reports.neck.contact_area"][-1]
    assert math.sqrt(area / math.pi) == approx(script["jkr_radius"](), rel=0.01)
