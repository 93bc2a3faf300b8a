"""Mirrors and rollers on planes of any direction."""

import math

import numpy as np
import pytest
from helpers import RUBBER, assert_derivatives_match, geo_mesh, solve
from pytest import approx
from scipy.spatial.transform import Rotation

import elastocap as ec
from elastocap.meshes.drawing import grid

GEL = ec.NeoHookean(1.0, math.inf)
SECTOR = """
c = Cos({degrees} * Pi / 180); s = Sin({degrees} * Pi / 180);
Point(1) = {{0, 0, 0}}; Point(2) = {{1, 0, 0}}; Point(3) = {{2, 0, 0}};
Point(4) = {{2 * c, 2 * s, 0}}; Point(5) = {{c, s, 0}};
Line(1) = {{2, 3}}; Circle(2) = {{3, 1, 4}}; Line(3) = {{4, 5}}; Circle(4) = {{5, 1, 2}};
Curve Loop(1) = {{1, 2, 3, 4}}; Plane Surface(1) = {{1}};
Physical Curve("level") = {{1}}; Physical Curve("inclined") = {{3}};
Physical Curve("inner") = {{4}}; Physical Surface("body") = {{1}};
"""
CUTS = [ec.Symmetry(on="level"), ec.Symmetry(on="inclined")]


def ring(folder, degrees, supports, load):
    mesh = geo_mesh(folder, SECTOR.format(degrees=degrees), size=0.15)
    return ec.Model(mesh, GEL, (), supports, load, geometry="plane-strain")


def ring_pressure(radius):
    """That in an incompressible ring from 1 to 2 whose bore has grown to `radius`."""
    outer = (3 + radius**2) / 4
    return (math.log(radius**2 / outer) + 1 / outer - radius**-2) / 2


@pytest.mark.parametrize(("degrees", "solver"), [(30, "direct"), (45, "iterative")])
def test_a_sector_counts_as_the_whole_ring(degrees, solver, tmp_path):
    model = ring(tmp_path, degrees, CUTS, ec.Pressure(ring_pressure(1.2), on="inner"))
    result = solve(model, probes={"wall": (1, 0)}, solver=solver, whole_body=False)
    (state,) = result.states
    assert state["probes"]["wall"] == approx([0.2, 0], abs=1e-4)
    assert state["volume"] == approx(3 * math.pi, rel=1e-6)
    assert state["area"] == approx(2 * math.pi * (1.2 + math.sqrt(4.44)), rel=1e-4)
    hoop, angle = ring_pressure(1.2) * 1.2, math.radians(degrees)
    assert state["reactions"]["support1"] == approx([0, -hoop, 0], abs=1e-4)
    outward = np.array([-math.sin(angle), math.cos(angle), 0])
    assert state["reactions"]["support2"] == approx(hoop * outward, abs=1e-4)
    assert state["stable"] and not result.summary["warnings"]


def test_rollers_have_no_images(tmp_path):
    rollers = ec.Roller(on=["level", "inclined"])
    result = solve(ring(tmp_path, 30, rollers, ec.Pressure(ring_pressure(1.2), on="inner")))
    assert result["volume"][0] == approx(3 * math.pi / 12, rel=1e-6)
    assert result["max_displacement"][0] == approx(0.2, rel=1e-3)


@pytest.mark.full_size
def test_a_cavity_in_a_sector_is_whole(tmp_path):
    result = solve(ring(tmp_path, 36, CUTS, ec.Cavity(1.44, on="inner")), errors=True)
    (state,) = result.states
    assert state["reports"]["load"]["volume"] == approx(1.44 * math.pi, rel=1e-6)
    error = abs(state["reports"]["load"]["pressure"] - ring_pressure(1.2))
    assert state["errors"]["reports.load.pressure"] == approx(error, rel=0.1) and error < 1e-5


@pytest.mark.parametrize("degrees", [40, 50, 120])
def test_mirrors_whose_images_do_not_close_are_refused(degrees, tmp_path):
    with pytest.raises(ec.InputError, match=f"meet at {degrees}°, which does not divide 180°"):
        ring(tmp_path, degrees, CUTS, ())


def turned_box(turn, size, cells):
    planes = {f"{axis}min": (i, 0.0) for i, axis in enumerate("xyz"[: len(size)])}
    planes |= {f"{axis}max": (i, size[i]) for i, axis in enumerate("xyz"[: len(size)])}

    def source():
        made = grid([0.0] * len(size), size, cells, False, planes)
        made.points = turn.apply(made.points)
        return made

    return ec.Mesh(source)


def squeezed_strip(degrees, solver):
    turn = Rotation.from_euler("z", degrees, degrees=True)
    along = turn.apply([-1, 0, 0])
    push = ec.Traction(f"{along[0]} * push", f"{along[1]} * push", on="xmax")
    mesh, options = turned_box(turn, (10, 1), (10, 2)), {"geometry": "plane-strain"}
    model = ec.Model(
        mesh, RUBBER, (), ec.Symmetry(on="xmin"), push, parameters={"push": 0}, **options
    )
    return solve(model, ec.Ramp("push", 0.01, at_critical="stay"), solver=solver)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_turning_a_body_changes_neither_its_eigenvalues_nor_its_buckling(solver):
    """Its foot slides freely, so it buckles as Euler's column with a free end."""
    upright, turned = squeezed_strip(0, "direct"), squeezed_strip(37, solver)
    (onset,), (other,) = upright.critical_points, turned.critical_points
    plane_modulus = 4 * (4 + 1) / (4 + 2)
    assert onset["value"] == approx(math.pi**2 * plane_modulus / 12 / 20**2, rel=0.01)
    assert other["value"] == approx(onset["value"], rel=1e-6)
    assert turned["eigenvalue"][0] == approx(upright["eigenvalue"][0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_corner_of_three_oblique_mirrors_is_an_octant(solver):
    def pressed(turn):
        mirrors = [ec.Symmetry(on=f"{axis}min") for axis in "xyz"]
        return ec.Model(turned_box(turn, (1, 1, 1), (2, 2, 2)), GEL, ec.Fluid(0.3), mirrors)

    oblique = pressed(Rotation.from_rotvec([0.3, -0.5, 0.9]))
    assert_derivatives_match(oblique, 0.05)
    level, turned = solve(pressed(Rotation.identity())), solve(oblique, solver=solver)
    for name in ("energy", "volume", "area", "max_displacement"):
        assert turned[name] == approx(level[name], rel=1e-8)


@pytest.mark.parametrize(
    ("support", "cause"),
    [
        (ec.Roller(on="inner"), "the region 'inner' is not one plane"),
        (ec.Symmetry(on=["level", "inclined"]), "must be one plane that bounds the mesh"),
        (
            [ec.Support(on="inner", ux=0.1, uy=0.0), ec.Roller(on="inclined")],
            "the plane of support2 contradicts support1 at",
        ),
    ],
)
def test_what_is_no_plane_or_leaves_it_is_refused(support, cause, tmp_path):
    with pytest.raises(ec.InputError, match=cause):
        ring(tmp_path, 30, support, ())
