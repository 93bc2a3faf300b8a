"""Loads whose formulas hold pulses, kinks and cycles, against the closed forms of a bar."""

import math

import numpy as np
import pytest
from helpers import solve
from pytest import approx
from scipy.integrate import quad
from validation.dynamics import FORCE, bar, viscous

import elastocap as ec

ELASTIC = viscous(None, None)


def elastic_force(uy):
    return math.pi * (1 + uy - (1 + uy) ** -2)


def rod(uy, **parameters):
    ends = [ec.Roller(on="bottom"), ec.Support(on="top", uy=uy, name="grip")]
    return ec.Model(ec.cylinder_mesh(1, (1, 1)), ELASTIC, (), ends, parameters=parameters)


@pytest.mark.slow
def test_a_pulse_leaves_its_dissipation_and_its_reaction():
    """At small strain the branch has the stress 9 ∫ exp(−(t − s)/τ) du(s)."""
    model = bar(viscous(3.0, 1000.0), "1e-3 * max(0, 1 - abs(time - 10) / 5)")
    result = solve(model, ec.Time(600))

    def strain(t):
        ramps = [(1, 5), (-2, 10), (1, 15)]
        return sum(0.2 * sign * -math.expm1(-max(t - begin, 0) / 1000) for sign, begin in ramps)

    lost = 9e-3 * math.pi * quad(lambda t: strain(t) ** 2, 0, 600, points=[5, 10, 15])[0]
    assert result[FORCE][-1] == approx(9 * math.pi * strain(600), rel=3e-3)
    assert result["dissipated"][-1] == approx(lost, rel=3e-3)
    assert {5, 10, 15} <= set(result["time"])


@pytest.mark.slow
def test_a_late_and_narrow_pulse_is_neither_missed_nor_taken_for_a_snap():
    model = bar(viscous(3.0, 1.0), "1e-4 * exp(-((time - 1e6) / 1e-3)**2)")
    result = solve(model, ec.Time(1e6 + 0.01, tolerance=0.01))
    area = 1e-7 * math.sqrt(math.pi)
    assert result[FORCE][-1] == approx(-9 * math.pi * area * math.exp(-0.01), rel=0.01)
    assert not result.summary["jumps"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "stage"), [("time", ec.Time(8)), ("p", ec.Ramp("p", -3))])
def test_an_elastic_rod_follows_its_cycles(name, stage):
    result = solve(rod(f"0.1 * sin(2 * pi * {name})", **{name: 0.0}), stage)
    t = result[name]
    assert result[FORCE] == approx(elastic_force(0.1 * np.sin(2 * np.pi * t)), abs=1e-8)
    assert t[-1] == stage.to and abs(np.diff(t)).max() < 0.2 and len(t) < 30 * abs(stage.to)
    assert np.isclose(result[FORCE], elastic_force(0.1)).sum() == abs(stage.to)
    assert not result.summary["jumps"] and not result.summary["critical_points"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "uy",
    [
        "0.5 * max(0, 1 - abs(time - 700) / 1e-3)",
        "0.5 * exp(-((time - 700) / 1e-2)**2)",
        "0.5 * min(1, max(0, (time - 700) * 1e4))",
        "0.5 * abs(sin(pi * time / 200))",
        "sqrt(time * (1000 - time)) / 1000",
    ],
)
def test_an_elastic_rod_reaches_the_peak_of_a_pulse(uy):
    result = solve(rod(uy), ec.Time(1000))
    assert result[FORCE].max() == approx(elastic_force(0.5), rel=1e-8)
    assert result["time"][-1] == 1000 and not result.summary["jumps"]


@pytest.mark.slow
def test_a_balloon_snaps_at_the_same_pressures_in_each_cycle():
    def balloon(pressure):
        mesh, wall = ec.hollow_ball_mesh(0.15, outer_radius=1.2), ec.Gent(1.0, 60.0, math.inf)
        return ec.Model(mesh, wall, (), ec.Symmetry(on="ymin"), ec.Pressure(pressure, on="inner"))

    def folds(result):
        return np.array([c["value"] for c in result.critical_points if c["kind"] == "fold"])

    there_and_back = [ec.Ramp("pressure", 0.24), ec.Ramp("pressure", 0.0)]
    expected = folds(solve(balloon(0.0), there_and_back))
    cycled = solve(balloon("0.12 * (1 - cos(2 * pi * time))"), ec.Time(2))
    assert len(expected) == 2 and len(cycled.summary["jumps"]) == 4
    assert 0.12 * (1 - np.cos(2 * np.pi * folds(cycled))) == approx(np.tile(expected, 2), rel=1e-4)


@pytest.mark.parametrize("mu_v", [None, 1.0])
@pytest.mark.slow
def test_a_run_resumes_within_a_pulse(mu_v, tmp_path):
    def run(stops=False, **options):
        def measures(model):
            if stops and model.parameters["time"] > 7.05:
                raise ec.Interrupted("stopped")
            return {}

        model = bar(viscous(mu_v, mu_v), "0.2 * max(0, 1 - abs(time - 7) / 0.1)")
        return solve(model, ec.Time(8, tolerance=0.01), measures=measures, **options)

    with pytest.raises(ec.Interrupted):
        run(stops=True, output=tmp_path)
    resumed, whole = run(output=tmp_path, resume=True), run()
    assert resumed["time"] == approx(whole["time"]) and 7.1 in resumed["time"]
    assert resumed[FORCE] == approx(whole[FORCE], abs=1e-7)


def test_an_arclength_stage_meets_a_pulse():
    result = solve(rod("0.2 * max(0, 1 - abs(p - 7) / 0.1)", p=0.0), ec.Arclength("p", 10))
    assert result[FORCE].max() == approx(elastic_force(0.2), rel=1e-8)
    assert result["p"][-1] == 10


def test_a_kink_may_come_from_a_parameter_that_moves():
    stage = ec.Time(100, move={"p": 10})
    result = solve(rod("0.2 * max(0, 1 - abs(p - 7) / 0.01)", p=0.0), stage)
    assert result["time"][result[FORCE].argmax()] == approx(70, rel=1e-12)
    assert result[FORCE].max() == approx(elastic_force(0.2), rel=1e-8)
