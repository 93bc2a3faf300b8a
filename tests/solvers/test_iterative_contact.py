"""Indenters and drops give the same answers with either solver."""

import math

import pytest
from helpers import assert_same_end, cli, solve, summary_of
from pytest import approx

import elastocap as ec

GEL = ec.NeoHookean(1.0, math.inf)
SOLVERS = ("direct", "iterative")
LAYER = """
mesh = { shape = "box", size = [2, 2, 1], cells = [4, 4, 2], simplices = true }
bulk = { model = "neo-hookean", mu = 1.0, kappa = inf }
surface = [{ on = "zmax", model = "fluid", gamma = 0.1 }]
support = [
  { type = "symmetry", on = "xmin" }, { type = "symmetry", on = "ymin" }, { on = "zmin" },
]
load = [{ type = "indenter", shape = "sphere", radius = 10.0, on = "zmax", name = "tip" }]
stage = [{ parameter = "depth", to = 0.1 }]
"""


def assert_same_contact(direct, iterative):
    assert_same_end(direct, iterative)
    first, second = direct["states"][-1], iterative["states"][-1]
    assert second["stable"]
    for name, report in first["reports"].items():
        for key in report.keys() & {"force", "depth", "pressure"}:
            assert second["reports"][name][key] == approx(report[key], rel=1e-6)


@pytest.mark.full_size
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_sphere_in_a_3d_layer(ranks, tmp_path):
    (tmp_path / "case.toml").write_text(LAYER)
    for solver, count in zip(SOLVERS, (1, ranks), strict=True):
        options = "--no-plots", "--solver", solver, "--output", solver
        cli("run", "case.toml", *options, ranks=count, cwd=tmp_path)
    assert_same_contact(*(summary_of(tmp_path / solver) for solver in SOLVERS))


@pytest.mark.parametrize(
    ("control", "stage"),
    [
        ({}, ec.Ramp("depth", 1e-5)),
        pytest.param({"force": 1e-8}, (), marks=pytest.mark.slow),
    ],
)
def test_a_sphere_on_a_section_in_si_units(control, stage):
    mesh = ec.layer_mesh(1e-4, 3e-4, refine={"at": (0, 0), "size": 2e-6, "within": 1.2e-5})
    sphere = ec.Indenter("sphere", radius=2e-4, on="top", **control)
    model = ec.Model(mesh, ec.NeoHookean(500, math.inf), (), ec.Support(on="bottom"), sphere)
    assert_same_contact(*(solve(model, stage, solver=solver).summary for solver in SOLVERS))


@pytest.mark.slow
@pytest.mark.parametrize("line", ["pinned", "free"])
def test_a_drop(line):
    mesh = ec.layer_mesh(1, 4, 0.5, refine={"at": (1, 0), "size": 0.02})
    wet = ec.Where(y=0, x=[0, 1])
    drop = ec.Drop(0.1, on=wet, angle=90, line=line)
    model = ec.Model(mesh, GEL, ec.Fluid(0.3, on="top"), ec.Support(on=["bottom", "side"]), drop)
    assert_same_contact(
        *(solve(model, solver=solver, whole_body=False).summary for solver in SOLVERS)
    )
