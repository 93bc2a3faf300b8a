"""The supports that need a prolongation, from case files, on any ranks and through a restart."""

import pytest
from helpers import assert_same_run, cli, interrupt_case, summary_of
from pytest import approx

WEDGE = """
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 1, 1, Pi / 3};
Physical Volume("body") = {1};
Physical Surface("mantle") = {1}; Physical Surface("top") = {2}; Physical Surface("bottom") = {3};
Physical Surface("level") = {4}; Physical Surface("inclined") = {5};
"""
COMMON = 'bulk = { model = "neo-hookean", mu = 1.0, kappa = inf }\n'
CASES = {
    "sector": """
mesh = { file = "wedge.geo", size = 0.4 }
surface = { model = "fluid", gamma = 0.1 }
support = [
    { type = "symmetry", on = "level" },
    { type = "symmetry", on = "inclined" },
    { type = "roller", on = "bottom" },
    { type = "grip", on = "top", fz = "2 * load" },
]
""",
    "hub": """
mesh = { shape = "box", size = [1, 2], cells = [3, 4] }
model = { geometry = "plane-strain" }
support = [{ on = "ymin" }, { type = "grip", on = "ymax", fx = 0, torque = "0.2 * load" }]
""",
    "cell": """
mesh = { shape = "box", size = [1, 1, 1], cells = [2, 2, 2] }
load = [{ type = "traction", on = "zmax", tz = "0.2 * load * sin(2 * pi * (x + y) + 1)" }]
support = [
    { type = "periodic", on = ["xmin", "xmax"], stretch = "1 + 0.1 * load" },
    { type = "periodic", on = ["ymax", "ymin"] },
    { type = "roller", on = "zmin" },
]
""",
}
RAMP = 'parameters = { load = 0 }\nstage = [{ parameter = "load", to = 1, report = [0.5] }]\n'


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name == "hub" else pytest.mark.full_size)
        for name in CASES
    ],
)
def test_ranks_solvers_and_restarts_agree(name, tmp_path):
    (tmp_path / "wedge.geo").write_text(WEDGE)
    (tmp_path / "case.toml").write_text(COMMON + CASES[name] + RAMP)
    job = ["run", "case.toml", "--no-plots", "--output"]
    cli(*job, "one", cwd=tmp_path)
    cli(*job, "krylov", "--solver", "iterative", ranks=2, cwd=tmp_path)
    interrupt_case(tmp_path, "load", 0.6)
    cli(*job, "cut", "--resume", ranks=3, cwd=tmp_path)
    first, *others = (summary_of(tmp_path / folder) for folder in ("one", "cut", "krylov"))
    assert_same_run(first, others[0], 1e-6)
    for other in others:
        assert other["states"][-1]["energy"] == approx(first["states"][-1]["energy"], rel=1e-8)
        for kind in ("reports", "reactions"):
            for key, values in first["states"][-1][kind].items():
                assert other["states"][-1][kind][key] == approx(values, abs=1e-7)
