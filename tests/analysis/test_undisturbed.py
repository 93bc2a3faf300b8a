"""Heights and depths count from the surface as it would lie without the drop or the indenter."""

import math

import numpy as np
import pytest
from helpers import ROOT, cli, solve, summary_of
from pytest import approx

import elastocap as ec

WET, DRY = ec.Where(y=0, x=[0, 1]), ec.Where(y=0, x=[1, 15])
THINNING = 1 - 1.2**-2


def layer(load, stretch=1.0, growth=None, surfaces=(), at=(1, 0), kappa=math.inf):
    mesh = ec.layer_mesh(1, 15, refine={"at": at, "size": 0.02, "within": 0.2})
    gel = ec.NeoHookean(1.0, kappa, growth=growth)
    ux, shared = ("(stretch - 1) * x", {"stretch": stretch}) if growth is None else (0.0, {})
    held = [ec.Support(on="bottom", ux=ux, uy=0.0), ec.Support(on="side", ux=ux)]
    return ec.Model(mesh, gel, surfaces, held, load, parameters=shared)


def ridge(surfaces=None, line="pinned", tension=0.0, **options):
    drop = ec.Drop(tension, on=WET, line=line)
    return layer(drop, surfaces=surfaces or ec.Fluid(0.3, on="top"), **options)


def sphere(drive, **options):
    return layer(ec.Indenter("sphere", radius=2.0, on="top", **drive), at=(0, 0), **options)


@pytest.mark.slow
def test_a_ridge_on_a_stretched_layer():
    result = solve(ridge(stretch=1.2), ec.Ramp("tension", 0.2), probes={"line": (1, 0)})
    heights = result["reports.load.ridge_height"]
    assert heights[0] == approx(0, abs=1e-9) and heights[-1] > 0.03
    assert heights == approx(result["probes.line.y"] + THINNING, abs=1e-9)


@pytest.mark.slow
def test_the_surface_is_followed_through_a_stage_that_stretches_it():
    surfaces = [ec.Fluid(0.3, on=WET), ec.Fluid(0.33, on=DRY)]
    result = solve(ridge(surfaces, tension=0.2), ec.Ramp("stretch", 1.2), probes={"line": (1, 0)})
    expected = result["probes.line.y"] + 1 - result["stretch"] ** -2
    assert result["reports.load.ridge_height"] == approx(expected, abs=1e-9)


@pytest.mark.full_size
def test_a_free_line_on_a_grown_layer():
    model = ridge(line="free", tension=0.1, growth=0.95)
    state = solve(model).states[0]
    line = model.displacement_at((state["reports"]["load"]["wetted_radius"], 0))
    assert state["reports"]["load"]["ridge_height"] == approx(line[1] + 1 - 0.95**3, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "rise"),
    [({"stretch": 1.2}, -THINNING), ({"growth": 1.05}, 1.05**3 - 1)],
)
def test_an_indenter_sets_out_from_the_surface(options, rise):
    by_depth = solve(sphere({"depth": 0.0}, **options), ec.Ramp("depth", 0.02))
    placed = solve(sphere({"depth": 0.02 - rise, "at": (0, 0)}, **options))
    force = by_depth["reports.load.force"]
    assert force[0] == approx(0, abs=1e-7) and force[-1] == approx(
        placed["reports.load.force"], 1e-6
    )
    assert by_depth["reports.load.depth"] == approx(by_depth["depth"], abs=1e-9)
    assert not by_depth.summary["warnings"]
    by_force = solve(sphere({"force": force[-1]}, **options))
    assert by_force["reports.load.depth"] == approx(0.02, 1e-4)


@pytest.mark.slow
def test_a_gel_that_swells_against_a_plane_does_not_lift_it(tmp_path):
    def model():
        return layer(ec.Indenter("plane", on="top"), growth=1.0, kappa=4.0, at=(0, 0))

    pressed = solve(model(), ec.Ramp("growth", 1.05), probes={"top": (0, 0)}, output=tmp_path)
    free = solve(layer([], growth=1.05, kappa=4.0), probes={"top": (0, 0)})
    assert pressed["probes.top.y"] == approx(0, abs=1e-3)
    assert pressed["reports.load.depth"][-1] == approx(free["probes.top.y"], 1e-7)
    assert "has moved since" in pressed.summary["warnings"][0]
    again = solve(model(), start=tmp_path)
    assert again["reports.load.force"] == approx(pressed["reports.load.force"][-1], 1e-7)


@pytest.mark.full_size
def test_the_error_of_a_fitted_modulus_counts_how_it_moves_the_surface():
    stage, name = ec.Ramp("depth", 0.04, report=[0.02, 0.03]), "reports.load.force"

    def forces(kappa):
        result = solve(sphere({}, stretch=1.2, kappa=kappa), stage, whole_body=False)
        return result[name][np.isin(result["depth"], [0.02, 0.03, 0.04])]

    table = {"d": [0.02, 0.03, 0.04], "F": forces(4.0)}
    data = ec.Data(table, {"depth": "d", name: "F"}, sigma=1e-4)
    model = sphere({}, stretch=1.2, kappa=3.5)
    found = ec.fit(model, stage, ["kappa"], data, quiet=True, whole_body=False).parameters["kappa"]
    slopes = (forces(4.01) - forces(3.99)) / 0.02
    assert found.value == approx(4, rel=1e-3)
    assert found.error == approx(1e-4 / np.linalg.norm(slopes), rel=0.02)


@pytest.mark.full_size
def test_error_estimates_fits_and_two_ranks_share_the_surface(tmp_path):
    folders = [str(ROOT / "tests"), str(ROOT / "tests/analysis")]
    script = f"""import elastocap, sys; sys.path[:0] = {folders}
from test_undisturbed import *
stage = ec.Ramp("depth", 0.04, report=[0.02, 0.03])
solve(sphere({{}}, stretch=1.2), stage, output="out", errors=True)"""
    cli(program=["-c", script], ranks=2, cwd=tmp_path)
    assert summary_of(tmp_path / "out")["first_levels"] == {"load": approx(THINNING)}
    result = ec.Result.load(tmp_path / "out")
    assert result["errors.reports.load.force"][-1] < 0.01 * result["reports.load.force"][-1]
    rows = np.isin(result["depth"], [0.02, 0.03, 0.04])
    table = {"d": result["depth"][rows], "F": 3 * result["reports.load.force"][rows]}
    data = ec.Data(table, {"depth": "d", "reports.load.force": "F"}, sigma=1e-4)
    found = ec.fit(sphere({}, stretch=1.2), ec.Ramp("depth", 0.04), ["mu"], data, quiet=True)
    assert found.parameters["mu"].value == approx(3, 2e-3)
