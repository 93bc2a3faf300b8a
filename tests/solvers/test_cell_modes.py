"""Modes that live in one cell are counted apart, and those of the body are still located."""

import math

import pytest
from helpers import assert_same_run, bricks, cli, solve, summary_of
from pytest import approx

import elastocap as ec

CASE = """
mesh = { shape = "box", size = [1, 1, 1], cells = [4, 4, 4] }
bulk = { model = "neo-hookean", mu = 1.0, kappa = inf }
surface = [{ model = "isotropic" }]
support = [
  { type = "symmetry", on = "xmin" }, { type = "symmetry", on = "ymin" },
  { type = "symmetry", on = "zmin" },
]
stage = [{ parameter = "gamma", to = 3.0, at_critical = "stay" }]
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "side", "mu", "solver", "policy"),
    [(4, 1.0, 1.0, "direct", "stay"), (5, 2e-5, 3e3, "iterative", "stop")],
)
def test_a_corner_brick_is_counted_and_not_located(cells, side, mu, solver, policy):
    """It buckles at a tension of 8 to 11 times its size and modulus."""
    unit = mu * side / cells
    ramp = ec.Ramp("gamma", 12 * unit, report=[7 * unit], at_critical=policy)
    result = solve(bricks(cells, side, mu), ramp, solver=solver)
    early = [state for state in result.states if state["parameters"]["gamma"] <= 7 * unit]
    assert all(state["stable"] and "cell_modes" not in state for state in early)
    last = result.states[-1]
    assert last["parameters"]["gamma"] == 12 * unit and not result.critical_points
    assert (last["stable"], last["unstable_modes"], last["cell_modes"]) == (None, 1, 1)
    assert f"one cell near ({side * (1 - 0.5 / cells):.6g}, " in last["withheld"]["stable"]


@pytest.mark.slow
@pytest.mark.parametrize("stage", [ec.Ramp("gamma", 2.6), ec.Arclength("gamma", 2.6)])
def test_no_stage_stores_the_cell_as_a_bifurcation(stage):
    result = solve(bricks(4), stage)
    assert not result.critical_points and not result.summary["jumps"]
    assert result["gamma"][-1] == 2.6 and result.states[-1]["cell_modes"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_mode_of_the_body_is_located_on_the_same_bricks(solver):
    """Two meshes of tetrahedra put the α cube's instability between 9 and 10."""
    ramp = ec.Ramp("alpha", 10.5, at_critical="stay")
    result = solve(bricks(4), ramp, solver=solver, whole_body=False)
    (critical,) = result.critical_points
    assert critical["value"] == approx(9.5, abs=0.5)
    assert result.states[-1]["unstable_modes"] == 2 and "cell_modes" not in result.states[-1]


@pytest.mark.parametrize("along", [4, 8])
def test_a_column_of_few_cells_buckles_as_a_body(along):
    mesh = ec.box_mesh((20, 1), (along, 1))
    ends = ec.Support(on="xmin"), ec.Support(on="xmax", ux="-push", uy=0)
    model = ec.Model(
        mesh,
        ec.NeoHookean(1, 0),
        (),
        ends,
        parameters={"push": 0},
        geometry="plane-strain",
        degree=3,
    )
    result = solve(model, ec.Ramp("push", 0.25, at_critical="stop"))
    (critical,) = result.critical_points
    assert critical["value"] == approx(math.pi**2 / 60, rel=0.03)


@pytest.mark.full_size
def test_ranks_count_alike(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    for ranks in (1, 3):
        cli("run", "case.toml", "--no-plots", "--output", ranks, ranks=ranks, cwd=tmp_path)
    one, three = (summary_of(tmp_path / name) for name in "13")
    assert_same_run(one, three)
    counts = [[state.get("cell_modes") for state in run["states"]] for run in (one, three)]
    assert counts[0] == counts[1] and counts[0][-1] == 1
    assert one["warnings"] == three["warnings"]
