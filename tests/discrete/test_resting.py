"""Bodies that only contact holds, against statics, Hertz, JKR and the stability of rigid bodies."""

import math

import numpy as np
import pytest
from helpers import (
    assert_same_run,
    cli,
    geo_mesh,
    interrupt_case,
    solve,
    summary_of,
)
from pytest import approx
from validation import resting
from validation.resting import GEL, MODULUS, ball, floor, hertz_weight

import elastocap as ec

FINE = {"at": [0, -1], "size": 0.025, "within": 0.15}
PLANE = {"geometry": "plane-strain"}
NOT_HELD = "no contact holds it"


def heavy(mesh, obstacle, **keys):
    return ec.Model(
        mesh, GEL, loads=[obstacle, ec.BodyForce(**keys)], geometry=mesh.geometry or "plane-strain"
    )


def block(folder, left, bottom, width, cells):
    text = f"""SetFactory("OpenCASCADE"); Rectangle(1) = {{{left}, {bottom}, 0, {width}, 1}};
    Mesh.MeshSizeMax = {width / cells};"""
    return geo_mesh(folder, text)


@pytest.mark.slow
def test_a_disc_crosses_a_gap_and_rests_as_hertz_says_without_rolling():
    radius = 0.12
    force = math.pi * MODULUS * radius**2 / 4
    model = heavy(ball(FINE, "plane-strain"), floor(depth=-0.05))
    result = solve(model, ec.Ramp("by", -force / math.pi), probes={"top": (0, 1)})
    assert result["reports.floor.force"] == approx(-math.pi * result["by"], rel=1e-4)
    assert result["reports.floor.contact_radius"][-1] == approx(radius, abs=0.01)
    assert result["probes.top.x"] == approx(0, abs=1e-4) and result["probes.top.y"][-1] < -0.05
    assert result["stable"].all() and not result.critical_points


@pytest.mark.slow
@pytest.mark.parametrize("load", [{"by": 0.01}, {"by": -0.01, "bx": 1e-4}])
def test_a_load_that_no_contact_bears_ends_the_run(load):
    with pytest.raises(ec.SolverError, match=NOT_HELD):
        solve(heavy(ec.sphere_mesh(0.5, whole=True, **PLANE), floor(), **load))


@pytest.mark.slow
def test_a_stack_lands_without_a_contact_term_and_stays_in_line(tmp_path):
    folders = [tmp_path / name for name in "ab"]
    for folder in folders:
        folder.mkdir()
    mesh = ec.assemble_meshes(a=block(folders[0], 0, 0, 2, 4), b=block(folders[1], 0.5, 1.02, 1, 3))
    result = solve(heavy(mesh, floor(), by=-0.01), probes={"top": (1, 2.02)})
    assert result["reports.floor.force"] == approx(0.03, rel=1e-6)
    assert result["probes.top.x"] == approx(0, abs=1e-4) and result["probes.top.y"] < -0.02
    assert result["stable"].all()


@pytest.mark.full_size
@pytest.mark.parametrize("geometry", ["axisymmetric", "plane-strain"])
@pytest.mark.parametrize(("height", "stands"), [(0.8, True), (1.0, True), (1.25, False)])
def test_an_egg_is_stable_only_if_its_centre_lies_below_that_of_its_curvature(
    tmp_path, geometry, height, stands
):
    """A mirror plane or the axis hides the mode in which it rolls over."""
    mesh = geo_mesh(
        tmp_path,
        f"""SetFactory("OpenCASCADE"); Disk(1) = {{0, 0, 0, 1}};
        Dilate {{{{0, 0, 0}}, {{1, {height}, 1}}}} {{Surface{{1}};}}
        Rectangle(2) = {{0, -2, 0, 2, 4}};
        BooleanIntersection{{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}}
        Field[1] = MathEval; Field[1].F = "0.02 + 0.15 * sqrt(x^2 + (y + {height})^2)";
        Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.ElementOrder = 2;""",
    )
    mirrors = [ec.Symmetry(on=ec.Where(x=0))] * (geometry == "plane-strain")
    loads = [floor(), ec.BodyForce(by=-0.01)]
    result = solve(ec.Model(mesh, GEL, [], mirrors, loads, geometry=geometry))
    assert result.states[-1]["stable"] is stands


@pytest.mark.full_size
def test_a_ball_on_a_ball_is_unstable():
    below = ec.Indenter("sphere", radius=2.0, direction=(0, 1))
    assert solve(heavy(ball(FINE), below, by=-0.005)).states[-1]["stable"] is False


@pytest.mark.full_size
def test_a_free_ball_between_two_planes_is_squeezed_like_half_of_one():
    top = ec.Indenter("plane", name="top")
    whole, half = (ec.sphere_mesh(0.1, geometry="axisymmetric", whole=w) for w in (True, False))
    free = solve(ec.Model(whole, GEL, loads=[floor(depth=-0.1), top]), ec.Ramp("top.depth", 0.5))
    held = solve(ec.Model(half, GEL, [], ec.Symmetry(on="ymin"), top), ec.Ramp("depth", 0.2))
    assert free["reports.floor.force"][-1] == approx(held["reports.top.force"][-1], rel=1e-3)
    assert free["stable"].all() and not free.critical_points


@pytest.mark.full_size
def test_a_ring_pressed_on_a_hub_of_its_own_material_is_part_of_one_disc(tmp_path):
    ring = geo_mesh(
        tmp_path,
        """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1.5}; Disk(2) = {0, 0, 0, 1};
        BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
        Mesh.MeshSizeMax = 0.2; Mesh.ElementOrder = 2;""",
    )
    mesh = ec.assemble_meshes(ring=ring, hub=ec.sphere_mesh(0.25, whole=True, **PLANE))
    outside = ec.Pressure(0.01, on=lambda x: np.hypot(x[0], x[1]) > 1.4)
    result = solve(ec.Model(mesh, GEL, loads=outside, **PLANE), probes={"rim": (1.5, 0)})
    assert result["probes.rim.x"] == approx(-1.5 * 0.01 * (1 - 2 * resting.POISSON) / 2, rel=0.01)
    assert result["probes.rim.y"] == approx(0, abs=1e-6) and result["stable"].all()


@pytest.mark.full_size
def test_friction_holds_a_block_up_to_its_limit_and_lets_a_disc_roll():
    rough = floor(friction=0.3)
    with pytest.raises(ec.SolverError, match=NOT_HELD) as failure:
        solve(heavy(ec.box_mesh((2, 1), (8, 4)), rough, by=-0.02), ec.Ramp("bx", 0.01))
    assert failure.value.result["bx"][-1] == approx(0.3 * 0.02, rel=2e-3)
    disc = ball(FINE, "plane-strain")
    assert solve(heavy(disc, rough), ec.Ramp("by", -0.01))["stable"].all()
    with pytest.raises(ec.SolverError, match=NOT_HELD):
        solve(heavy(disc, rough, by=-0.01, bx=1e-4))


@pytest.mark.full_size
@pytest.mark.parametrize(
    ("case", "tolerance"),
    [(resting.under_its_weight, 0.02), (resting.adhering, 0.03), (resting.wetting, 0.02)],
)
def test_a_ball_on_a_floor_follows_hertz_jkr_and_young(case, tolerance):
    expected, found = case(quiet=True, plots=False)
    assert found == approx(expected, rel=tolerance)


CASE = f"""
bulk = {{ model = "neo-hookean", mu = 1.0, nu = 0.3 }}
load = [
    {{ type = "indenter", shape = "plane", direction = [0, 1], depth = -0.01 }},
    {{ type = "body-force", by = "-weight" }},
]
stage = [{{ parameter = "weight", to = {hertz_weight(0.2)} }}]
parameters = {{ weight = 0.0 }}
[mesh]
shape = "sphere"
geometry = "plane-strain"
whole = true
mesh_size = 0.4
refine = {{ at = [0, -1], size = 0.02, within = 0.1 }}
"""


@pytest.mark.full_size
def test_a_resting_body_resumes_on_other_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    cli("run", "case.toml", "--output", "whole", "--no-plots", cwd=tmp_path)
    interrupt_case(tmp_path, "weight", hertz_weight(0.2) / 2)
    cli("run", "case.toml", "--output", "cut", "--no-plots", "--resume", cwd=tmp_path)
    assert_same_run(summary_of(tmp_path / "whole"), summary_of(tmp_path / "cut"), 1e-6)
