"""What a run leaves in its folder."""

import numpy as np
import pytest
import pyvista
from helpers import cli, slow_after, solve, summary_of
from matplotlib.image import imread
from pytest import approx

import elastocap as ec
from elastocap.results.pictures import views


@pytest.mark.parametrize("degree", slow_after(1, [1, 2, 3]))
@pytest.mark.parametrize("simplices", slow_after(1, [False, True]))
@pytest.mark.parametrize("dim", slow_after(1, [2, 3]))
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


@pytest.mark.slow
def test_plots_pictures_and_mode(tmp_path):
    cli("cylinder", "--length", 12, "--gamma", 5, "--output", tmp_path, ranks=2)
    for name in ["bifurcation", "profiles", "body", "mode-1"]:
        assert imread(tmp_path / f"{name}.png").std() > 0.02
    mode = pyvista.read(tmp_path / summary_of(tmp_path)["critical_points"][0]["mode_file"])
    mantle = mode.points[:, 0] > 0.999
    radial = mode["mode"][mantle, 0] / np.abs(mode["mode"][mantle, 0]).max()
    np.testing.assert_allclose(
        np.abs(radial), np.abs(np.cos(np.pi * mode.points[mantle, 1] / 12)), atol=1e-4
    )


@pytest.mark.slow
def test_run_succeeds_when_the_renderer_dies(monkeypatch, tmp_path):
    model = ec.Model(ec.cylinder_mesh(1, (1, 1)), ec.NeoHookean(1, 4), ec.Isotropic())
    monkeypatch.setattr(views.sys, "executable", "false")
    solve(model, ec.Ramp("gamma", 0.1), output=tmp_path, plots=True)
    summary = summary_of(tmp_path)
    assert summary["status"] == "complete" and "rendering is unavailable" in summary["warnings"][0]
    assert (tmp_path / "bifurcation.png").exists() and (tmp_path / "body.png").exists()
