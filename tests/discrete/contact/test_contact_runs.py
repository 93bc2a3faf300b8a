"""Runs with contact resume, go on from each other, run on any ranks, and are fitted."""

import numpy as np
import pytest
from helpers import assert_same_run, cli, interrupt_case, slow_after, solve, summary_of
from pytest import approx
from soft_bodies import stack, uniaxial

import elastocap as ec

BLOCKS = """
model = { geometry = "plane-strain" }
parameters = { d = 0.0 }
mesh.a = { shape = "box", size = [1, 1], cells = [3, 2] }
mesh.b = { shape = "box", size = [1, 1], cells = [4, 2], shift = [0, 1.05] }
bulk = [
    { on = "a", model = "neo-hookean", mu = 1.0, kappa = 4.0 },
    { on = "b", model = "neo-hookean", mu = 1.0, kappa = 1.0 },
]
support = [
    { type = "symmetry", on = ["a.xmin", "b.xmin"] },
    { on = "a.ymin", uy = 0.0 },
    { name = "top", on = "b.ymax", uy = "-d" },
]
stage = [{ parameter = "d", to = 0.2 }]
"""
ROUGH = 'load = [{ type = "contact", on = "a.ymax", against = "b.ymin", friction = 0.1 }]'


@pytest.mark.parametrize(
    "loads", slow_after(0, [""]) + slow_after(0, [ROUGH], pytest.mark.full_size)
)
def test_a_run_on_two_ranks_resumes_on_one(loads, tmp_path):
    (case := tmp_path / "case.toml").write_text(BLOCKS + loads)
    options = {"quiet": True, "plots": False}
    whole = ec.run_case(case, output=tmp_path / "whole", **options)
    interrupt_case(tmp_path, "d", 0.16)
    assert 0.05 < summary_of(tmp_path / "cut")["states"][-1]["parameters"]["d"] <= 0.16
    resumed = ec.run_case(case, output=tmp_path / "cut", resume=True, **options)
    assert_same_run(whole.summary, resumed.summary, 1e-6)
    assert resumed.to_pyvista()["contact_pressure"].max() > 0


@pytest.mark.full_size
def test_the_pressure_is_the_same_on_three_ranks(tmp_path):
    (case := tmp_path / "case.toml").write_text(BLOCKS)
    cli("run", case, "--no-plots", "--output", tmp_path / "three", ranks=3)
    runs = ec.run_case(case, output=None, quiet=True), ec.Result.load(tmp_path / "three")
    one, three = (run.to_pyvista(deformed=False) for run in runs)
    rows = [np.lexsort(grid.points.round(9).T) for grid in (one, three)]
    assert three["contact_pressure"][rows[1]] == approx(one["contact_pressure"][rows[0]], abs=1e-7)


@pytest.mark.slow
def test_a_run_starts_from_one_whose_surfaces_have_met():
    def blocks():
        return stack("plane-strain", (3, 2), (5, 3), 0.1, loads=[])

    pressed = solve(blocks(), ec.Ramp("d", 0.2), keep_fields=True)
    further = solve(blocks(), ec.Ramp("d", 0.3), start=pressed)
    assert further["reactions.top.y"][[0, -1]] == approx(
        [2 * uniaxial(s)[0] for s in (0.95, 0.9)], rel=1e-3
    )


@pytest.mark.full_size
def test_the_iterative_solver_passes_the_patch_test():
    result = solve(stack("3d", (2, 2, 2), (3, 3, 2)), ec.Ramp("d", 0.2), solver="iterative")
    assert result["reports.contact.force"][-1] == approx(-4 * uniaxial(0.9, "3d")[0], rel=1e-3)
    assert result.states[-1]["unstable_modes"] == 0
