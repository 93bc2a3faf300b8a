"""Patterns that could slide along a uniform cell, against half a wave between mirror planes."""

import numpy as np
import pytest
from helpers import RUBBER, cli, interrupt_case, solve, summary_of
from pytest import approx

import elastocap as ec

pytestmark = pytest.mark.slow

CASE = """
[mesh]
shape = "cylinder"
length = 20.0
cells = [2, 40]
[model]
degree = 3
[bulk]
model = "neo-hookean"
mu = 1.0
kappa = 4.0
[[surface]]
model = "fluid"
gamma = 0.0
[[support]]
type = "periodic"
on = ["bottom", "top"]
[[stage]]
parameter = "gamma"
to = 4.9
"""


def half_wave(stages):
    ends = [ec.Symmetry(on=end) for end in ("bottom", "top")]
    model = ec.Model(ec.cylinder_mesh(10, (2, 20)), RUBBER, ec.Fluid(0.0), ends, degree=3)
    return solve(model, stages, whole_body=False)  # The periodic cell has no longer wave either.


def whole_wave(stages, mu=1.0, cells=40):
    parts = ec.NeoHookean(mu, 4.0), ec.Fluid(0.0), ec.Periodic(on=["bottom", "top"])
    return solve(ec.Model(ec.cylinder_mesh(20, (2, cells)), *parts, degree=3), stages)


def anchors(state):
    return [own["stress"] for own in state["reports"].values() if "stress" in own]


def test_beads_are_anchored_while_they_last():
    stages = [ec.Ramp("gamma", 4.9), ec.Ramp("gamma", 4.0)]
    whole, half = whole_wave(stages), half_wave(stages)
    assert whole["stable"].all() and not whole.summary["warnings"]
    found, expected = ([point["value"] for point in run.critical_points] for run in (whole, half))
    assert found == approx(expected, rel=1e-5) and len(found) == 2
    for gamma in (4.9, 4.0):
        assert whole.at(gamma=gamma)["energy"] == approx(half.at(gamma=gamma)["energy"], rel=1e-7)
    assert anchors(whole.at(gamma=4.9)) == approx([0], abs=1e-6)
    assert anchors(whole.states[-1]) == []


def test_a_cell_that_is_not_uniform_places_its_beads_itself():
    stage, mu = ec.Ramp("gamma", 4.9), "1 + 0.02 * cos(pi * y / 10)"
    result = whole_wave(stage, mu=mu)
    assert result["stable"].all() and not any(map(anchors, result.states))


def test_beads_are_anchored_if_a_numpy_function_gives_a_uniform_modulus():
    stage = ec.Ramp("gamma", 4.9)
    result = whole_wave(stage, mu=lambda x: np.ones(x.shape[1]))
    assert result["stable"].all() and anchors(result.states[-1]) == approx([0], abs=1e-6)
    assert result["energy"][-1] == approx(half_wave(stage)["energy"][-1], rel=1e-7)


def test_beads_are_anchored_beside_a_point_that_only_keeps_the_body_from_drifting():
    supports = [ec.Periodic(on=["bottom", "top"]), ec.Support(on=ec.Where(x=0, y=5), uy=0.0)]
    model = ec.Model(ec.cylinder_mesh(20, (2, 40)), RUBBER, ec.Fluid(0.0), supports, degree=3)
    result = solve(model, stage := ec.Ramp("gamma", 4.9))
    assert result["stable"].all() and anchors(result.states[-1]) == approx([0], abs=1e-6)
    assert result["energy"][-1] == approx(half_wave(stage)["energy"][-1], rel=1e-7)


def test_an_anchored_run_resumes_on_other_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    interrupt_case(tmp_path, "gamma", 4.6)
    assert anchors(summary_of(tmp_path / "cut")["states"][-1])
    cli("run", "case.toml", "--no-plots", "--output", "cut", "--resume", ranks=3, cwd=tmp_path)
    summary = summary_of(tmp_path / "cut")
    expected = half_wave(ec.Ramp("gamma", 4.9))["energy"][-1]
    assert summary["states"][-1]["energy"] == approx(expected, rel=1e-7)
    assert len(summary["critical_points"]) == 1 and not summary["warnings"]
