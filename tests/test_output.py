"""What a run leaves in its folder, and what the command does with bad input."""

import re

import numpy as np
import pytest
import pyvista
from helpers import ROOT, cli, refusal, solve, summary_of
from matplotlib.image import imread
from pytest import approx

import elastocap as ec
from elastocap.results import plots


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_every_cell_kind_opens_in_pyvista(dim, simplices, degree, tmp_path):
    stretch = ec.Support("s * x", "s * y", "s * z" if dim == 3 else None, on="boundary")
    model = ec.Model(
        ec.box_mesh([1, 2, 3][:dim], [2, 1, 1][:dim], simplices=simplices),
        ec.NeoHookean(1.0, 4.0),
        supports=stretch,
        parameters={"s": 0.0},
        geometry="3d" if dim == 3 else "plane-strain",
        degree=degree,
    )
    result = solve(model, ec.Ramp("s", 0.2), output=tmp_path)
    reader = pyvista.get_reader(tmp_path / "solution.xdmf")
    assert reader.time_values == list(range(len(result.states)))
    reader.set_active_time_value(reader.time_values[-1])
    grid = reader.read()
    assert set(grid.point_data) == {"displacement", "J", "cauchy_stress", "surface_stress"}
    assert grid.get_cell(0).is_linear == (degree != 2)
    np.testing.assert_allclose(grid["displacement"], 0.2 * grid.points, atol=1e-9)
    np.testing.assert_allclose(grid["J"], 1.2**dim)
    sizes = grid.warp_by_vector("displacement").compute_cell_sizes()[
        "Volume" if dim == 3 else "Area"
    ]
    assert np.abs(sizes).sum() == approx([2, 6][dim - 2] * 1.2**dim, rel=1e-5)
    # The cells are affine, so nodes in VTK's order are an affine image of its reference nodes.
    cell = grid.GetCell(0)
    local = np.column_stack(
        [np.reshape(cell.GetParametricCoords(), (-1, 3)), np.ones(cell.GetNumberOfPoints())]
    )
    nodes = grid.get_cell(0).points
    np.testing.assert_allclose(local @ np.linalg.lstsq(local, nodes)[0], nodes, atol=1e-12)
    values = model.displacement.x.array.reshape(-1, dim)
    np.testing.assert_allclose(
        values,
        0.2 * model.displacement.function_space.tabulate_dof_coordinates()[:, :dim],
        atol=1e-9,
    )


def test_plots_pictures_and_mode(tmp_path):
    log = cli("cylinder", "--length", 12, "--gamma", 5, "--output", tmp_path, ranks=2).stdout
    pictures = [] if "rendering is unavailable" in log else ["body", "mode-1"]
    for name in ["bifurcation", "profiles", *pictures]:
        assert imread(tmp_path / f"{name}.png").std() > 0.02
    mode = pyvista.read(tmp_path / summary_of(tmp_path)["critical_points"][0]["mode_file"])
    mantle = mode.points[:, 0] > 0.999
    radial = mode["mode"][mantle, 0] / np.abs(mode["mode"][mantle, 0]).max()
    np.testing.assert_allclose(
        np.abs(radial), np.abs(np.cos(np.pi * mode.points[mantle, 1] / 12)), atol=1e-4
    )


def test_run_succeeds_when_the_renderer_dies(monkeypatch, tmp_path):
    model = ec.Model(ec.cylinder_mesh(1, (1, 1)), ec.NeoHookean(1, 4), ec.Isotropic())
    monkeypatch.setattr(plots.sys, "executable", "false")
    solve(model, ec.Ramp("gamma", 0.1), output=tmp_path, plots=True)
    summary = summary_of(tmp_path)
    assert summary["status"] == "complete" and "rendering is unavailable" in summary["warnings"][0]
    assert (tmp_path / "bifurcation.png").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("cylinder --alpha -1", "alpha must be at least 0"),
        ("cylinder --stretch nan", "--stretch"),
        ("cylinder --strech 1", "Did you mean '--stretch'"),
        ("cylinder --gamma 5 inf", "finite"),
        ("cylinder --cells 0 5", "cells"),
        ("cylinder --degree 0", "degree"),
        ("cylinder --kappa inf --degree 1", "degree 2"),
        ("liquid-bridge --aspect 0", "aspect"),
        ("cube --mesh-size 1e-4", "past the limit"),
        ("sphere --ratio -1", "ratio"),
        ("cilinder", "Did you mean 'cylinder'"),
        ("run missing.toml", "does not exist"),
    ],
)
def test_bad_options(arguments, cause, tmp_path):
    assert cause in refusal(*arguments.split(), "--output", tmp_path / "out", ranks=2)
    assert not (tmp_path / "out").exists()


def test_unwritable_and_used_folders(tmp_path):
    (tmp_path / "summary.json").write_text("precious")
    assert "cannot write" in refusal("cylinder", "--output", tmp_path / "summary.json/out", ranks=2)
    assert "--overwrite" in refusal("cylinder", "--output", tmp_path)
    assert (tmp_path / "summary.json").read_text() == "precious"
    (tmp_path / "notes.png").write_text("mine")
    cli("cylinder", "--gamma", 0.1, "--no-plots", "--overwrite", "--output", tmp_path)
    assert (tmp_path / "notes.png").read_text() == "mine"


def test_foreign_mpirun_is_refused_once(tmp_path):
    def launch(rank):
        env = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": rank}
        return cli("cylinder", "--output", tmp_path, env=env, status=2).stderr

    assert "another MPI" in launch("0") and launch("1") == ""


def test_solver_failure_keeps_the_states_and_says_why(tmp_path):
    env = {"PETSC_OPTIONS": "-snes_max_it 0"}
    cli("cylinder", "--no-plots", "--output", tmp_path, env=env, status=1, ranks=2)
    summary = summary_of(tmp_path)
    assert (summary["status"], len(summary["states"])) == ("failed", 1)
    assert "no equilibrium" in summary["reason"]


def test_an_error_on_one_rank_ends_the_job(tmp_path):
    script = "import elastocap; from mpi4py.MPI import COMM_WORLD as c; 1 / c.rank; c.barrier()"
    assert "ZeroDivisionError" in cli(program=["-c", script], ranks=2, status=1).stderr


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_documented_python_runs(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))
    code += "\nassert result['stable'].all() and len(result.states) > 1"
    (tmp_path / "example.py").write_text(code)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert "complete" in cli(program=["example.py"], cwd=tmp_path).stdout


def test_every_public_name_is_documented():
    page = (ROOT / "docs/api.md").read_text()
    names = [*ec.__all__, *ec.reference.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
    assert all(hasattr(ec, name) for name in ec.__all__)
