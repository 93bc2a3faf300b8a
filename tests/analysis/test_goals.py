"""Stages that end where a measure reaches a value."""

import math

import pytest
from helpers import CASE, assert_same_run, cli, solve, summary_of
from pytest import approx
from validation import families

import elastocap as ec

PROBES = {"wall": (1, 0)}


def cavity():
    """Without tension its pressure rises to a radius of about 4.7."""
    return families.cavity_model(20, 0.0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ec.Ramp, ec.Arclength])
def test_a_stage_ends_at_the_value_and_the_next_goes_on_from_there(kind):
    def measures(model):
        return {"radius": 1 + model.displacement_at((1, 0))[0]}

    stages = [kind("pressure", 3.0, until={"radius": 2, "volume": 1}), ec.Ramp("pressure", 1.0)]
    result = solve(cavity(), stages, measures=measures)
    end = [state for state in result.states if state["stage"] == 1][-1]
    assert end["radius"] == approx(2, rel=1e-8) == result["radius"].max()
    assert end["parameters"]["pressure"] == approx(families.cavity_pressure(2, 20, 0), rel=1e-3)
    assert end["stable"] and result["pressure"][-1] == 1 and not result.summary["warnings"]


def test_a_value_that_is_never_reached_fails_the_run():
    stage = ec.Ramp("pressure", 0.5, until={"probes.wall.x": 2})
    with pytest.raises(ec.SolverError, match=r"before it reached probes\.wall\.x = 2") as raised:
        solve(cavity(), stage, probes=PROBES)
    assert raised.value.result["pressure"][-1] == 0.5


@pytest.mark.slow
def test_a_jump_across_the_value_ends_the_stage_where_it_lands():
    model = ec.Model(
        ec.cylinder_mesh(30, (3, 30)),
        ec.NeoHookean(1.0, math.inf),
        ec.Fluid(5.8, on="mantle"),
        ec.Support(on=["bottom", "top"], uy="(stretch - 1) * y"),
        parameters={"stretch": 0.7},
    )

    def measures(model):
        radii = model.positions("mantle")[:, 0]
        return {"bulge": radii.max() - radii.min()}

    result = solve(model, ec.Ramp("stretch", 3.0, until={"bulge": 1e-3}), measures=measures)
    (jump,) = result.summary["jumps"]
    assert jump["step"] == len(result.states) - 1 and result["bulge"][-1] > 0.01
    assert any("jump" in warning and "bulge" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(
    ("until", "message"),
    [({"volum": 2}, "volume"), ({"volume": "large"}, "until volume"), (3, "until must map")],
)
def test_bad_goals_are_refused(until, message):
    with pytest.raises(ec.InputError, match=message):
        solve(cavity(), ec.Ramp("pressure", 1.0, until=until))


@pytest.mark.slow
def test_a_case_file_names_a_column_and_resumes_on_other_ranks(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(CASE.replace("to = 0.5", "to = 2.0\nuntil = { probes.rim.x = -0.15 }"))
    for ranks in (1, 2):
        cli("run", case, "--no-plots", "--output", tmp_path / str(ranks), ranks=ranks)
    cli("run", case, "--no-plots", "--output", tmp_path / "2", "--resume")
    summary = summary_of(tmp_path / "2")
    assert summary["states"][-1]["probes"]["rim"][0] == approx(-0.15, rel=1e-8)
    assert_same_run(summary_of(tmp_path / "1"), summary)
