"""The paper's cylinder, against spectral and mesh-converged values."""

import math

import numpy as np
import pytest
from helpers import ROOT, assert_same_run, cli, slow_after, summary_of
from pytest import approx
from validation import tables

import elastocap as ec
from elastocap import reference
from elastocap.problems import cylinder


def run(**options):
    return cylinder.run(quiet=True, **options)


def onset(**options):
    return run(onset_only=True, **options).critical_points[0]["value"]


def assert_beads(result, alpha):
    for gamma, expected in tables.BEADS[alpha].items():
        state = result.at(gamma=gamma)
        assert state["stable"]
        assert [state[k] for k in ("radius_max", "radius_min", "energy")] == approx(
            expected, rel=1e-3
        )


@pytest.mark.slow
def test_main_job_on_one_and_two_ranks(tmp_path):
    for ranks in (1, 2):
        script = [ROOT / "problems" / "cylinder.py"]
        log = cli(
            "--output", tmp_path / str(ranks), "--no-plots", ranks=ranks, program=script
        ).stdout
        assert log.count("bifurcation at gamma = 4.3456") == 1 and "\r" not in log
    result = ec.Result.load(tmp_path / "2")
    (point,) = result.critical_points
    assert (point["kind"], point["criticality"]) == ("bifurcation", "supercritical")
    assert point["value"] == approx(4.34563, rel=1e-5)
    assert (result.summary["status"], result.summary["ranks"]) == ("complete", 2)
    assert_beads(result, 0.0)
    assert_same_run(summary_of(tmp_path / "1"), result.summary)
    assert result["radius_min"] == approx(ec.Result.load(tmp_path / "1")["radius_min"], rel=1e-7)


def assert_stable_unless_compressed(result):
    """A cylinder 30 radii long bends under a push of about 0.03, and not under a pull."""
    force = result["axial_force"]
    assert result["stable"][force >= 0].all() and not result["stable"][force < -0.2].any()
    assert not result["unstable_modes"].any()


@pytest.mark.slow
def test_beads_with_alpha():
    result = run(alpha=0.3, gamma=[5.6, 7.2, 10])
    assert result.critical_points[0]["value"] == approx(5.36406, rel=1e-5)
    assert_beads(result, 0.3)


@pytest.mark.parametrize(
    ("stretch", "alpha"),
    slow_after(0, list(tables.ONSETS)[::5])
    + slow_after(0, [case for n, case in enumerate(tables.ONSETS) if n % 5], pytest.mark.full_size),
)
def test_onset_and_stable_beads_well_past_it(stretch, alpha):
    finite, infinite = tables.ONSETS[stretch, alpha]
    assert reference.cylinder_onset(stretch, alpha) == approx(infinite, rel=2e-6)
    assert onset(stretch=stretch, alpha=alpha) == approx(finite, rel=1e-5)
    result = run(stretch=stretch, alpha=alpha, gamma=[1.3 * finite])
    assert_stable_unless_compressed(result)
    assert result["radius_max"][-1] > 2 * result["radius_min"][-1]


@pytest.mark.parametrize("length", slow_after(1, tables.LENGTHS))
def test_length_table(length):
    assert reference.cylinder_onset(0.6, length=length) == approx(tables.LENGTHS[length], rel=3e-7)
    assert onset(stretch=0.6, length=length) == approx(tables.LENGTHS[length], rel=1e-5)


@pytest.mark.full_size
@pytest.mark.parametrize(
    "case",
    [(2.0, 0.5, 20.0, 300.0), (0.8, 1.5, 1.0, 6.0), (1.0, 0.0, 4.0, 1.5), (1.2, 0.1, 1e4, 1e3)],
)
def test_onset_elsewhere(case):
    options = dict(zip(("stretch", "alpha", "kappa", "length"), case, strict=True))
    assert onset(**options) == approx(reference.cylinder_onset(*case), rel=1e-5)


@pytest.mark.full_size
def test_incompressible_closed_forms():
    assert onset(kappa=math.inf) == approx(6.066532, rel=1e-6)
    assert reference.cylinder_onset(1.7, kappa=math.inf) == approx(2 * (1.7**3 + 2) / 1.7**1.5)
    assert reference.maxwell_stretches(7) == approx((0.58764, 2.70130), rel=1e-5)
    end = run(kappa=math.inf, length=60, stretch=1.26, gamma=[7]).states[-1]
    assert end["stable"]
    assert (end["radius_max"], end["radius_min"]) == approx((0.58764**-0.5, 2.7013**-0.5), rel=1e-2)


def test_uniform_state():
    state = run(stretch=1.4, alpha=0.2, gamma=[3]).states[-1]
    radius, force = reference.homogeneous_cylinder(1.4, 3, 0.2)
    assert (state["radius_min"], state["axial_force"]) == approx((radius, force), rel=1e-9)
    assert state["volume"] == approx(np.pi * radius**2 * 42, rel=1e-9)
    assert state["area"] == approx(2 * np.pi * radius * (42 + radius), rel=1e-9)


def test_subcritical_onset_jumps_to_lower_energy():
    result = run(stretch=0.6, gamma=[6.5])
    (jump,) = result.summary["jumps"]
    assert result.critical_points[0]["criticality"] == "subcritical"
    assert jump["energy_after"] < jump["energy_before"] - 1
    assert_stable_unless_compressed(result)
    assert result["radius_max"][-1] > 3 * result["radius_min"][-1]


@pytest.mark.full_size
@pytest.mark.parametrize("kappa", [4.0, math.inf])
def test_3d_agrees_with_axisymmetry(kappa):
    options = {"length": 8, "kappa": kappa, "stretch": 1.2, "gamma": [7.5 if kappa > 4 else 5.2]}
    solid, section = run(geometry="3d", cells=(2, 8), **options), run(**options)
    assert solid.critical_points[0]["value"] == approx(
        section.critical_points[0]["value"], rel=1e-3
    )
    for name in ("energy", "volume", "area", "axial_force", "radius_max", "radius_min"):
        assert solid[name][-1] == approx(section[name][-1], rel=1e-2 if "radius" in name else 2e-3)


@pytest.mark.full_size
@pytest.mark.parametrize("ranks", [1, 2])
def test_eigenvalues_and_inertia_agree(ranks, tmp_path):
    for method in ("inertia", "eigenvalue"):
        options = ["--length", 12, "--gamma", 5, "--stability", method, "--no-plots"]
        cli("cylinder", *options, "--output", tmp_path / method, ranks=ranks)
    assert_same_run(summary_of(tmp_path / "inertia"), summary_of(tmp_path / "eigenvalue"))
