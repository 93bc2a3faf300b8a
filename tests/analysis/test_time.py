"""The `Time` stage, on Maxwell branches, against their ordinary differential equations."""

import math

import numpy as np
import pytest
import ufl
from helpers import (
    ROOT,
    RUBBER,
    assert_same_run,
    cli,
    interrupt_case,
    kill,
    resumed_fixture,
    solve,
    start,
    summary_of,
    wait_for,
)
from pytest import approx
from validation import patterns
from validation.dynamics import FORCE, bar, bar_force, beading_rate, thread, viscous

import elastocap as ec

STORED = ROOT / "tests/fixtures/format-3"


def held(_):
    return 2.0


def test_a_bar_relaxes_and_dissipates_what_it_loses():
    result = solve(bar(viscous()), ec.Time(3, report=[0.5, 1]))
    stresses = [result.at(time=t)["reactions"]["grip"][1] / math.pi for t in (0, 0.5, 1, 3)]
    assert stresses == approx([3.5, 2.3889437, 2.0704147, 1.7860272], rel=1e-3)
    assert result[FORCE] == approx(bar_force(result["time"], held, [1], [1]), rel=1e-3)
    assert result["dissipated"] == approx(result["energy"][0] - result["energy"], rel=1e-3)
    assert result["stable"].all() and result["stable_relaxed"].all()
    assert not result.summary["warnings"]


@pytest.mark.slow
def test_the_steps_are_of_second_order_and_follow_the_tolerance():
    errors, counts = [], []
    for tolerance in (1e-3, 1e-5):
        result = solve(bar(viscous()), ec.Time(1, tolerance=tolerance))
        errors.append(abs(result[FORCE] / bar_force(result["time"], held, [1], [1]) - 1).max())
        counts.append(len(result.states))
        assert errors[-1] < tolerance
    assert math.log(errors[0] / errors[1], counts[1] / counts[0]) == approx(2, abs=0.15)


@pytest.mark.full_size
def test_a_prony_series_over_ten_decades():
    mu_v, tau = [30.0, 10.0, 3.0, 1.0], [1e-4, 1e-1, 1e2, 1e5]
    result = solve(bar(viscous(mu_v, tau)), ec.Time(1e6))
    assert result[FORCE] == approx(bar_force(result["time"], held, mu_v, tau), rel=1e-3)
    assert result["time"][1] < 1e-4 and len(result.states) < 300
    assert result["dissipated"][-1] == approx(44 * math.pi, rel=1e-3)


def test_a_cycle_at_a_steady_rate_dissipates_its_work():
    stages = [ec.Time(1, move={"uy": 1}), ec.Time(3, move={"uy": 0}), ec.Ramp("uy", 0.5)]
    result = solve(bar(viscous(), 0.0), stages)
    in_time = result["stage"] < 3

    def stretch(t):
        return np.interp(t, [0, 1, 3], [1, 2, 1])

    exact = bar_force(result["time"][in_time], stretch, [1], [1])
    assert result[FORCE][in_time] == approx(exact, abs=1e-4 * exact.max())
    fine = np.linspace(0, 3, 601)
    work = np.trapezoid(bar_force(fine, stretch, [1], [1]), stretch(fine))
    assert (result["energy"] + result["dissipated"])[in_time][-1] == approx(work, rel=1e-3)
    assert result["dissipated"][-1] == approx(work, rel=1e-3)
    slow = 1 + result["uy"][~in_time]
    assert slow[0] == 1 and result[FORCE][~in_time] == approx(math.pi * (slow - slow**-2), abs=1e-9)


def test_time_after_a_ramp_sets_out_from_rest():
    stages = [ec.Ramp("uy", 1.0), ec.Time(1e6), ec.Time(1e6 + 1e-4, move={"uy": 3.0})]
    result = solve(bar(viscous(), 0.0), stages)
    assert result.at(time=1e6)["reactions"]["grip"][1] == approx(math.pi * 1.75, rel=1e-9)
    assert result[FORCE][-1] == approx(math.pi * (4 - 1 / 16 + 3.5 / 4), rel=2e-4)
    assert result["uy"][-1] == 3.0


@pytest.mark.parametrize("mu_v", [1.0, None])
@pytest.mark.slow
def test_formulas_can_use_time(mu_v):
    bulk = viscous(mu_v, mu_v)
    result = solve(bar(bulk, "0.3 * sin(2 * time)"), ec.Time(7))
    exact = bar_force(result["time"], lambda t: 1 + 0.3 * np.sin(2 * t), [mu_v or 0], [1])
    assert result[FORCE] == approx(exact, abs=2e-4 * exact.max())
    assert exact.min() < -2 and result["time"][-1] == 7


def test_a_stage_ends_where_a_measure_has_relaxed():
    (force,) = bar_force([0.7], held, [1], [1])
    result = solve(bar(viscous()), ec.Time(9, until={FORCE: force}))
    assert result[FORCE][-1] == approx(force, rel=1e-8)
    assert result["time"][-1] == approx(0.7, rel=1e-3)


@pytest.mark.slow
def test_a_run_starts_from_the_history_of_another(tmp_path):
    first = solve(bar(viscous()), ec.Time(0.5), output=tmp_path)
    for origin in (first, tmp_path):
        second = solve(bar(viscous()), ec.Time(3), start=origin)
        assert second["time"][0] == 0.5
        assert second[FORCE] == approx(bar_force(second["time"], held, [1], [1]), rel=1e-3)
        assert second["dissipated"][-1] == approx(2 * math.pi - second["energy"][-1], rel=1e-3)
    back = solve(bar(viscous(), 0.0), ec.Time(1.5), start=first)
    exact = bar_force([1.5], lambda t: 2.0 if t < 0.5 else 1.0, [1], [1])
    assert back["uy"][0] == 0 and back[FORCE][-1] == approx(exact[0], rel=1e-3)
    assert solve(bar(viscous()), start=first)[FORCE] == approx([1.75 * math.pi], rel=1e-9)
    with pytest.raises(ec.InputError, match="remembers its path by other fields"):
        solve(bar(viscous(None, None)), start=first)


def test_time_starts_from_a_relaxed_run_with_a_sudden_change():
    rested = solve(bar(viscous(None, None)))
    result = solve(bar(viscous(), 3.0), ec.Time(1), start=rested)
    assert result[FORCE][0] == approx(math.pi * (4 - 1 / 16 + 3.5 / 4), rel=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ec.Time(-1), "time `to` must be at least 0"),
        (lambda: ec.Time(1, move={"time": 2}), "must not list it"),
        (lambda: viscous(None, 1.0), "mu_v is missing"),
        (lambda: viscous(1.0, None), "tau is missing"),
        (lambda: viscous([1.0, 2.0], [1.0]), "as many entries"),
        (lambda: viscous(1.0, 0.0), "tau must be greater than 0"),
        (lambda: solve(bar(viscous()), [ec.Time(2), ec.Time(1)]), "cannot run back from 2 to 1"),
        (lambda: solve(bar(viscous()), ec.Time(1, report=[-1])), "never reaches -1"),
        (lambda: solve(bar(viscous()), ec.Time(0, move={"uy": 2})), "would take none"),
        (lambda: solve(bar(viscous()), ec.Time(1, move={"ux": 2})), "unknown parameter 'ux'"),
        (lambda: solve(bar(viscous()), ec.Time(1, move={"tau": -1})), "tau must be greater"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ec.InputError, match=message):
        make()


def beads(model, stages=(), **options):
    """Solve half a wave of a thread. Beyond its mirrors longer waves would grow faster."""
    return solve(model, stages, whole_body=False, **options)


def rim(result, time):
    return result.at(time=time)["probes"]["rim"][0]


@pytest.mark.slow
def test_a_thread_between_its_onsets_beads_at_its_rate():
    result = beads(thread(12.0), ec.Time(12, report=[2]), probes={"rim": (1, 0)})
    assert beading_rate(12.0) == approx(0.142651, abs=1e-6)
    assert result["growth_rate"] == approx(0.142651, rel=1e-3)
    assert math.log(rim(result, 12) / rim(result, 2)) / 10 == approx(0.142651, rel=2e-3)
    assert result["stable"].all() and not result["stable_relaxed"].any()
    assert "is seeded" in result.summary["warnings"][0]


def test_without_a_seed_the_thread_stays_straight():
    result = beads(thread(12.0), ec.Time(1e4, seed=0))
    assert result["max_displacement"].max() < 1e-9 and not result["stable_relaxed"].any()


@pytest.mark.full_size
def test_long_steps_do_not_hide_the_beads():
    result = beads(thread(9.0), ec.Time(1e8))
    (relaxed,) = beads(thread(9.0)).states
    assert relaxed["max_displacement"] > 1
    assert result["energy"][-1] == approx(relaxed["energy"], rel=1e-8)
    lost = result["energy"][0] - result["energy"][-1]
    assert result["dissipated"][-1] == approx(lost, rel=1e-3) and result["stable_relaxed"][-1]


@pytest.mark.slow
def test_a_moving_tension_passes_the_slow_onset():
    result = beads(thread(7.0), ec.Time(4, move={"gamma": 12.0}))
    onset, gamma = patterns.beading_tension(0.5, 0.0), result["gamma"]
    assert list(result["stable_relaxed"]) == list(gamma < onset) and result["stable"].all()
    past = gamma > onset
    assert result["growth_rate"][past] == approx(beading_rate(gamma[past]), abs=2e-4)


@pytest.mark.full_size
def test_a_balloon_creeps_to_its_snap():
    """Relaxed it is past its greatest pressure, and stiffens again only as its chains lock."""

    def balloon(**branch):
        mesh = ec.hollow_ball_mesh(0.15, outer_radius=1.2)
        wall, load = ec.Gent(1.0, 60.0, math.inf, **branch), ec.Pressure(0.25, on="inner")
        return ec.Model(mesh, wall, (), ec.Symmetry(on="ymin"), load)

    result = solve(balloon(mu_v=0.3, tau=1.0), ec.Time(200))
    assert len(result.summary["jumps"]) == 1 and result["stable"].all()
    assert result["volume"] == approx(result["volume"][0], rel=1e-8)
    (relaxed,) = solve(balloon()).states
    assert result["max_displacement"][-1] == approx(relaxed["max_displacement"], rel=1e-6)


@pytest.mark.slow
def test_a_sinusoid_flattens_as_its_linear_theory_says(tmp_path):
    model = patterns.sinusoid(tmp_path, ec.Fluid(2.0, on="top"), bulk=viscous())
    solve(model, ec.Time(1))
    assert patterns.flattening(model) == approx(0.585570, rel=1e-3)


def clamped(cells=(2, 2), degree=2):
    ends = [ec.Support(on="bottom"), ec.Traction(ty=0.5, on="top")]
    mesh, bulk = ec.cylinder_mesh(2, cells), ec.NeoHookean(1.0, 1.0, mu_v=2.0, tau=1.0)
    return ec.Model(mesh, bulk, (), *ends, degree=degree)


@pytest.mark.full_size
def test_a_mesh_that_adapts_keeps_the_history_and_errors_cover_it():
    stage, name = ec.Time(2, report=[1]), "load_potential"
    exact = solve(clamped((12, 24), 3), stage).at(time=1)[name]
    adapted = solve(clamped(), stage, tolerance=1e-3)
    assert len(set(adapted["dofs"])) > 1 and adapted.at(time=1)[name] == approx(exact, rel=1e-3)
    coarse = solve(clamped(), stage, errors=True).at(time=1)
    assert 1 < coarse["errors"][name] / abs(coarse[name] - exact) < 10


def quick_case():
    """Return the stored case, with a solvent so quick that its few cells resolve the front."""
    return (STORED / "case.toml").read_text().replace("diffusivity = 100.0", "diffusivity = 1e5")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    (case := tmp_path_factory.mktemp("whole") / "case.toml").write_text(quick_case())
    return ec.run_case(case, quiet=True, keep_fields=False)


@pytest.mark.full_size
def test_a_run_resumes_on_other_ranks(whole, tmp_path):
    (tmp_path / "case.toml").write_text(quick_case())
    interrupt_case(tmp_path, "time", 1.2)
    cli("run", "case.toml", "--no-plots", "--output", "cut", "--resume", ranks=3, cwd=tmp_path)
    summary = summary_of(tmp_path / "cut")
    assert_same_run(summary, whole.summary)
    assert summary["states"][-1]["dissipated"] == approx(whole["dissipated"][-1], rel=1e-7)


@pytest.mark.full_size
def test_a_killed_run_resumes_and_the_next_starts_from_it(whole, tmp_path):
    text = quick_case()
    (tmp_path / "first.toml").write_text(text.rpartition("[[stage]]")[0])
    run = ("run", "first.toml", "--no-plots", "--output", "cut")
    process = start(*run, cwd=tmp_path)
    wait_for(process, (tmp_path / "cut/data/state-00006.h5").exists)
    kill(process)
    assert summary_of(tmp_path / "cut")["status"] == "running"
    cli(*run, "--resume", ranks=2, cwd=tmp_path)
    body = text.partition("[[stage]]")[0].replace("gamma = 0.1", "gamma = 0.5")
    (tmp_path / "next.toml").write_text(body + "[[stage]]" + text.rpartition("[[stage]]")[2])
    cli("run", "next.toml", "--no-plots", "--output", "next", "--start", "cut", cwd=tmp_path)
    assert ec.Result.load(tmp_path / "cut")["volume"][-1] == approx(whole.at(time=1)["volume"])
    assert ec.Result.load(tmp_path / "next")["volume"][-1] == approx(whole["volume"][-1], rel=1e-4)


@pytest.mark.slow
def test_a_custom_bulk_relaxes_too():
    def rubber(F, mu):
        return mu / 2 * (ufl.inner(F, F) - 3 - 2 * ufl.ln(ufl.det(F)))

    bulk = ec.CustomBulk(rubber, kappa=math.inf, mu=1.0, mu_v=1.0, tau=1.0)
    result = solve(bar(bulk), ec.Time(3))
    assert result[FORCE] == approx(bar_force(result["time"], lambda _: 2, [1.0], [1.0]), rel=1e-3)


@pytest.mark.slow
def test_a_stored_format_3_run_resumes(tmp_path, monkeypatch):
    """It was stored on cells too coarse for its front, so both runs must keep those cells."""
    monkeypatch.setattr("elastocap.analysis.rules.selection.has_fronts", lambda model: False)
    whole = ec.run_case(STORED / "case.toml", quiet=True, keep_fields=False)
    result = resumed_fixture(STORED, tmp_path, more_than=1)
    for name in ("volume", "dissipated"):
        assert result[name][-1] == approx(whole[name][-1], rel=1e-3)


def test_time_moves_the_parameters_of_a_body_that_does_not_relax():
    result = solve(bar(RUBBER, 0.0), ec.Time(2, move={"uy": 0.5}))
    assert result["uy"] == approx(result["time"] / 4)
