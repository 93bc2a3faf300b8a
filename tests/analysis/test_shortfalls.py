"""A run that has not done what was asked, or that meets an impossible state, ends as failed."""

import numpy as np
import pytest
from helpers import ROOT, RUBBER, cli, solve, summary_of

import elastocap as ec
from elastocap.results.withheld import withhold


def rod():
    ends = ec.Roller(on="bottom"), ec.Support(on="top", uy=0.0)
    return ec.Model(ec.cylinder_mesh(1, (1, 1)), RUBBER, (), ends)


def failure(model, stages, cause, **options):
    """The result of a run that must fail for this cause."""
    with pytest.raises(ec.SolverError, match=cause) as raised:
        solve(model, stages, **options)
    assert raised.value.result.summary["status"] == "failed"
    return raised.value.result


@pytest.mark.slow
def test_a_value_that_is_never_reached_fails_the_run_also_when_it_is_resumed(tmp_path):
    arguments = ("run", ROOT / "tests/fixtures/cases/unreached.toml", "--no-plots")
    for again in ([], ["--resume"]):
        message = cli(*arguments, "--output", tmp_path / "run", *again, status=1).stderr
        summary = summary_of(tmp_path / "run")
        assert "before it reached reactions.top.y = 100" in message
        assert summary["status"] == "failed" and summary["states"][-1]["parameters"]["uy"] == 0.5
        assert all(state["stable"] for state in summary["states"])


def test_an_arclength_stage_that_runs_out_of_steps_fails():
    result = failure(rod(), ec.Arclength("uy", 0.5, max_steps=2), "used its 2 steps")
    assert len(result.states) == 3 and result["stable"].all()


def test_an_arclength_stage_that_finds_nowhere_to_switch_fails():
    failure(rod(), ec.Arclength("uy", 0.1, switch_at=1), "switch at bifurcation 1, but met only 0")


def test_a_free_body_whose_loads_stop_balancing_is_not_held_in_place():
    """The two pulls are in line at both ends of the ramp only."""
    pulls = [
        ec.Traction(on="xmax", tx="0.01 + 0.01 * s * (1 - s)"),
        ec.Traction(on="xmin", tx=-0.01),
    ]
    mesh = ec.box_mesh((1, 1), (1, 1))
    model = ec.Model(mesh, RUBBER, (), (), pulls, parameters={"s": 0.0}, geometry="plane-strain")
    with pytest.raises(ec.ElastocapError, match="balance the loads"):
        solve(model, ec.Ramp("s", 1.0, report=[0.5]))


@pytest.mark.parametrize("keep_fields", [False, True])
def test_a_large_cell_that_turns_inside_out_ends_the_run(keep_fields):
    """With u = a x² the slope 1 + 2 a x vanishes at the far edge first, at a = -1/2."""
    held = ec.Support(on="boundary", ux="a * x**2", uy=0.0)
    mesh = ec.box_mesh((1, 1), (1, 1))
    model = ec.Model(mesh, RUBBER, (), held, parameters={"a": 0.0}, geometry="plane-strain")
    ramp = ec.Ramp("a", -0.53, report=[-0.45])
    result = failure(model, ramp, r"near \(1, .* turns inside out", keep_fields=keep_fields)
    assert -0.5 < result["a"][-1] <= -0.45


def test_a_withheld_column_takes_those_below_it_and_their_errors_along():
    record = {
        "parameters": {"top": 1.0},
        "energy": 2.0,
        "reactions": {"top": [0.0, 3.0, 0.0], "top plate": [1.0, 1.0, 1.0]},
        "frequencies": [1.0, 2.0, 3.0, 4.0],
        "errors": {"energy": 0.1, "reactions.top.y": 0.1},
    }
    withhold(record, "reactions.top", "too few cells")
    withhold(record, "frequencies.4", "too short a wave")
    assert record["reactions"] == {"top": [None] * 3, "top plate": [1.0] * 3}
    assert record["errors"] == {"energy": 0.1, "reactions.top.y": None}
    np.testing.assert_equal(record["frequencies"], [1.0, 2.0, 3.0, None])
    assert list(record["withheld"]) == ["reactions.top", "frequencies.4"]
