"""The story of a path: no snap is missed, no branch is left unannounced, local events are seen."""

import math

import numpy as np
import pytest
from helpers import PATHS, assert_same_run, cli, run_path, slow_after, solve, summary_of
from pytest import approx
from scipy.optimize import brentq
from validation import diagrams, families

import elastocap as ec
from elastocap import reference


def beading_stretch(half_waves, bracket):
    """Where a mode of the cylinder in snap.toml and stay.toml turns."""
    return brentq(
        lambda stretch: reference.cylinder_onset(stretch, 0, math.inf, 30 / half_waves) - 5.8,
        *bracket,
    )


@pytest.mark.slow
def test_a_ramp_does_not_step_over_a_fold():
    result = run_path("snap")
    onset, fold = result.critical_points
    assert (onset["kind"], fold["kind"]) == ("bifurcation", "fold")
    assert onset["value"] == approx(beading_stretch(1, (1, 1.25)), rel=1e-5)
    # Beads outlast the uniform state's instability, but not the stretch of their own necks.
    assert beading_stretch(1, (1.25, 2)) < fold["value"] < reference.maxwell_stretches(5.8)[1]
    jumps = result.summary["jumps"]
    assert [jump["cause"] for jump in jumps] == ["subcritical bifurcation", "fold"]
    assert all(jump["energy_after"] < jump["energy_before"] for jump in jumps)
    assert result["stable"].all() and not result.summary["warnings"]


@pytest.mark.slow
def test_the_fold_converges_at_the_order_of_quadratic_cells(tmp_path):
    folds = []
    for cells in ([2, 15], [4, 30], [8, 60]):
        (tmp_path / "snap.toml").write_text(
            (PATHS / "snap.toml").read_text().replace("[3, 30]", str(cells))
        )
        folds.append(run_path("snap", tmp_path).critical_points[1]["value"])
    first, second = np.diff(folds)
    assert math.log2(first / second) == approx(4, abs=0.5)


@pytest.mark.full_size
@pytest.mark.parametrize("step", [5.0, 0.01])
def test_a_ramp_that_stays_keeps_its_branch(step, tmp_path):
    report = np.arange(0.7, 1.6, step)[1:].tolist()
    (tmp_path / "stay.toml").write_text((PATHS / "stay.toml").read_text() + f"report = {report}")
    result = run_path("stay", tmp_path)
    exact = [beading_stretch(n, bracket) for n in (1, 2) for bracket in [(1, 1.3), (1.3, 2)]]
    assert [point["value"] for point in result.critical_points] == approx(sorted(exact), rel=1e-4)
    stretch = result["stretch"]
    uniform_area = 2 * np.pi * (30 * np.sqrt(stretch) + 1 / stretch)
    assert result["area"] == approx(uniform_area, rel=1e-8)
    assert not result.summary["warnings"] and not result.summary["jumps"]


def test_the_fold_of_a_cavity_in_a_large_ball_is_found():
    (fold,) = run_path("cavitation").critical_points
    peak = max(families.cavity_pressure(a, 20, 2.0) for a in np.linspace(0.9, 1.1, 2001))
    assert (fold["kind"], fold["value"]) == ("fold", approx(peak, rel=2e-5))


def test_arclength_strides_round_a_local_fold():
    stage = ec.Arclength("pressure", 5.0, until={"probes.wall.x": 2.0})
    result = solve(families.cavity_model(50, 2.0), stage, probes={"wall": (1, 0)})
    radii = 1 + result["probes.wall.x"]
    assert radii[-1] == approx(3) and len(radii) < 40
    assert np.diff(radii[radii > 0.8]).min() > 0.005
    assert result["pressure"] == approx(
        families.cavity_pressure(radii, 50, 2.0), rel=2e-3, abs=0.02
    )
    assert result.critical_points[0]["kind"] == "fold"


def short_cylinder():
    return ec.Model(
        ec.cylinder_mesh(12, (2, 12)),
        ec.NeoHookean(1.0, 4.0),
        ec.Isotropic(gamma=0.0, alpha=0.1, on="mantle"),
        ec.Support(on=["bottom", "top"], uy=0.0),
        degree=2,
    )


@pytest.mark.parametrize("beside", slow_after(1, [1e-7, 0.0, -1e-7, 1e-5, -1e-5]))
@pytest.mark.parametrize("policy", slow_after(1, ["switch", "stay"]))
def test_a_state_on_a_bifurcation_does_not_change_the_story(beside, policy):
    model = short_cylinder()
    plain = solve(model, ec.Ramp("gamma", 6.0, at_critical=policy))
    values = [point["value"] for point in plain.critical_points]
    there = values[0] * (1 + beside)
    for stages in (
        ec.Ramp("gamma", 6.0, at_critical=policy, report=[there]),
        [ec.Ramp("gamma", to, at_critical=policy) for to in (there, 6.0)],
    ):
        result = solve(model, stages)
        assert [point["value"] for point in result.critical_points] == approx(values, rel=1e-5)
        assert result["energy"][-1] == approx(plain["energy"][-1], rel=1e-9)


def test_beads_that_fade_end_in_their_bifurcation():
    model = short_cylinder()
    result = solve(model, [ec.Ramp("gamma", 6.0), ec.Ramp("gamma", 3.0)])
    onset = reference.cylinder_onset(1.0, 0.1, 4.0, 12)
    assert [point["kind"] for point in result.critical_points] == ["bifurcation"] * 2
    assert [point["value"] for point in result.critical_points] == approx([onset] * 2, rel=1e-3)
    assert not result.summary["jumps"] and result["stable"].all()


@pytest.mark.full_size
def test_an_empty_channel_closes_on_the_axis():
    result = solve(families.channel_model(50, 1.5), ec.Ramp("gamma", 3.0), keep_fields=True)
    (onset, *_) = result.critical_points
    assert onset["criticality"] == "subcritical" and 2.543 < onset["value"] < 2.7
    radii = (result.field("points") + result.field("displacement"))[:, 0]
    assert 0 < radii.min() < 0.02 and result["unstable_modes"][-1] == 0
    assert "symmetric motions only" in result.states[-1]["withheld"]["stable"]
    assert not result["self_intersecting"].any()


@pytest.mark.full_size
@pytest.mark.parametrize("name", ["snap", "stay", "cavitation"])
def test_two_ranks_tell_the_same_story(name, tmp_path):
    for ranks in (1, 2):
        output = tmp_path / str(ranks)
        cli("run", PATHS / f"{name}.toml", "--no-plots", "--output", output, ranks=ranks)
    assert_same_run(summary_of(tmp_path / "1"), summary_of(tmp_path / "2"), 1e-6)


@pytest.mark.slow
def test_beads_fold_just_past_a_weakly_subcritical_point():
    outcome = diagrams.compare("beads", seed=8)
    assert outcome.jumps == 2 and not outcome.differences


@pytest.mark.full_size
@pytest.mark.parametrize("family", families.FAMILIES)
def test_default_steps_agree_with_fine_ones(family):
    outcome = diagrams.compare(family, seed=1)
    assert outcome.critical_points > 0 and not outcome.differences
