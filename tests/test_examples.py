"""The examples, against closed forms."""

import runpy

import pytest
from helpers import ROOT, cli
from pytest import approx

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


def test_own_energy_example(capsys):
    radius = 1 + runpy.run_path(ROOT / "examples/own_energy.py")["result"]["probes.equator.x"][-1]
    pressure = 2 * radius * (1 + 2 * (radius**2 - 1))
    assert radius - 1 / radius + radius**5 - 1 / radius == approx(-pressure, rel=1e-3)
    assert "FAILS" in capsys.readouterr().out
