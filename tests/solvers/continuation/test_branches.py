"""Branch switching, folds, arclength and stability boundaries."""

import math

import numpy as np
import pytest
from helpers import ROOT, SHELL, assert_same_run, cli, geo_mesh, solve, summary_of
from pytest import approx
from validation import branches

import elastocap as ec
from elastocap import reference
from elastocap.problems import cylinder
from elastocap.solvers.continuation import switching
from elastocap.solvers.continuation.critical_points import leaving
from elastocap.solvers.roots import find_root


def test_the_root_finder_passes_a_gap_without_values():
    def with_gap(x):
        return math.nan if 0.9 < x < 1.9 else x**3 - 0.125

    assert find_root(with_gap, 0, 2, 1e-12) == approx(0.5, abs=1e-12)


@pytest.mark.slow
def test_the_papers_algorithm_switches_branch_unaided(monkeypatch):
    for module in (switching, leaving):
        monkeypatch.setattr(module, "descend", lambda *_: None)
    assert cylinder.run(gamma=[4.47], quiet=True)["radius_max"][-1] == approx(0.67838, rel=1e-4)


@pytest.mark.slow
def test_bridge_fold_and_unstable_catenoid():
    errors = []
    for load in (300, 3000):
        result = branches.bridge_through_fold(load, quiet=True)
        (fold,) = result.critical_points
        assert fold["kind"] == "fold"
        errors.append(abs(fold["value"] - 1.325487))
    assert reference.catenoid_limit() == approx(1.325487, abs=1e-6)
    assert errors[1] < errors[0] / 5 and errors[1] < 1e-3
    end = result.states[-1]
    assert (end["parameters"]["aspect"], end["unstable_modes"]) == (1.2, 1)
    assert end["neck_radius"] == approx(reference.catenoid(1.2, stable=False)[0].min(), rel=1e-2)


def balloon(folder):
    """A Gent shell: its pressure peaks, dips and rises again."""
    return ec.Model(
        geo_mesh(folder, SHELL.replace("0, 2}", "0, 1.2}"), size=0.1),
        ec.Gent(1.0, 30.0, math.inf),
        supports=ec.Symmetry(on=ec.Where(y=0)),
        loads=ec.Pressure(0.0, on=ec.Where(radius=1)),
        geometry="axisymmetric",
    )


def balloon_pressure(a, jm=30.0):
    stretch = np.linspace(((a**3 - 1) / 1.2**3 + 1) ** (1 / 3), a, 2001)
    slope = 2 * (stretch - stretch**-5) / (1 - (2 * stretch**2 + stretch**-4 - 3) / jm)
    return np.trapezoid(slope / (stretch**3 - 1), stretch)


@pytest.mark.slow
def test_ramp_jumps_at_a_fold_and_arclength_passes_both(tmp_path):
    curve = np.array([balloon_pressure(a) for a in np.linspace(1.2, 3.5, 2001)])
    peak, dip = curve[:600].max(), curve[600:].min()
    model, probes = balloon(tmp_path), {"inner": (1, 0)}
    ramp = solve(model, ec.Ramp("pressure", 1.1 * peak), probes=probes)
    (fold,), (jump,) = ramp.critical_points, ramp.summary["jumps"]
    assert (fold["kind"], fold["value"]) == ("fold", approx(peak, rel=1e-4))
    assert jump["energy_after"] < jump["energy_before"] and ramp["stable"].all()
    assert balloon_pressure(1 + ramp["probes.inner.x"][-1]) == approx(1.1 * peak, rel=1e-3)

    middle = (peak + dip) / 2
    path = solve(model, ec.Arclength("pressure", 1.1 * peak, report=[middle]), probes=probes)
    folds = [point["value"] for point in path.critical_points if point["kind"] == "fold"]
    assert folds == approx([peak, dip], rel=1e-3)
    assert list(path["stable"][path["pressure"] == middle]) == [True, False, True]
    assert path["energy"][-1] == approx(ramp["energy"][-1], rel=1e-8)


@pytest.mark.slow
def test_boundary_of_a_fold(tmp_path):
    stage = ec.StabilityBoundary("pressure", 0.5, second="jm", between=(20, 60))
    (boundary,) = solve(balloon(tmp_path), stage).summary["boundaries"]
    assert boundary["kind"] == "fold"
    assert (boundary["points"][0][1], boundary["points"][-1][1]) == (20, 60)
    for pressure, jm in boundary["points"][::4]:
        peak = max(balloon_pressure(a, jm) for a in np.linspace(1.3, 1.8, 300))
        assert pressure == approx(peak, rel=1e-4)


@pytest.mark.full_size
@pytest.mark.parametrize("kappa", [4.0, math.inf])
def test_boundary_turns_the_corner_at_the_least_gamma(kappa):
    boundary = branches.onset_boundary(kappa=kappa, length=200, quiet=True)
    for gamma, stretch in boundary["points"][::5]:
        assert gamma == approx(reference.cylinder_onset(stretch, 0, kappa, 200), rel=1e-5)
    assert (boundary["points"][0][1], boundary["points"][-1][1]) == (0.5, 1.6)
    ((gamma, stretch),) = boundary["turning_points"]
    for beside in (0.99, 1.01):
        assert gamma < reference.cylinder_onset(beside * stretch, 0, kappa, 200)
    if kappa > 4:
        assert (gamma, stretch) == approx((math.sqrt(32), 2 ** (1 / 3)), rel=1e-3)


@pytest.mark.full_size
def test_subcritical_branch_from_a_case_file_on_any_ranks(tmp_path):
    for ranks in (1, 2):
        cli(
            "run",
            ROOT / "examples/beads.toml",
            "--no-plots",
            "--output",
            tmp_path / str(ranks),
            ranks=ranks,
        )
    summary = summary_of(tmp_path / "2")
    assert_same_run(summary_of(tmp_path / "1"), summary)
    onset, fold = summary["critical_points"]
    assert (onset["criticality"], fold["kind"]) == ("subcritical", "fold")
    assert onset["value"] == approx(5.501558, rel=1e-5) and fold["value"] < onset["value"]
    counts = [state["unstable_modes"] for state in summary["states"]]
    assert counts == [int(onset["step"] <= i < fold["step"]) for i in range(len(counts))]
    assert "m = 0, 1" in summary["stability_covers"]
