"""Stability boundaries with contact, against the loads of Euler, Plateau and JKR."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import geo_mesh, solve
from pytest import approx

import elastocap as ec
from elastocap.analysis.stages.boundaries import _turning_points
from elastocap.forms.declarations import Field, Role, Space

GEL = ec.NeoHookean(1.0, math.inf)
# This is Euler's load per μ of a strip 1 × 40 whose ends may sway, but cannot turn.
EULER = math.pi**2 * 4 / 12 / 40**2


def boundary_of(result):
    (boundary,) = result.summary["boundaries"]
    return boundary, *np.array(boundary["points"]).T


def failed(model, stage, cause):
    with pytest.raises(ec.SolverError, match=cause) as failure:
        solve(model, stage, whole_body=False)
    return failure.value.result


def column(indenter, length=40, cells=20):
    mesh, foot = ec.box_mesh((1, length), (1, cells)), ec.Support(on="ymin")
    return ec.Model(mesh, GEL, [], foot, indenter, geometry="plane-strain", degree=3)


@pytest.mark.slow
def test_a_column_under_a_plane_follows_euler_until_the_range_of_the_force_ends():
    stage = ec.StabilityBoundary("force", 1.5 * EULER, second="mu", between=(0.5, 2))
    boundary, force, mu = boundary_of(
        solve(column(ec.Indenter("plane", on="ymax", force=0)), stage)
    )
    assert force == approx(EULER * mu, rel=0.02)
    assert mu[0] == 0.5 and force[-1] == approx(stage.to, rel=0.01)
    assert boundary["kind"] == "bifurcation" and boundary["turning_points"] == []


@pytest.mark.slow
def test_a_hidden_mode_is_followed_under_a_plane():
    """The rod's foot and head keep their slope, so Euler's shortening is π² I/(A L)."""
    foot, plane = ec.Support(on="bottom", uy=0.0), ec.Indenter("plane", on="top")
    model = ec.Model(ec.cylinder_mesh(30, (1, 10)), ec.NeoHookean(1.0, 4.0), [], foot, plane)
    stage = ec.StabilityBoundary("depth", 0.3, second="kappa", between=(4, 8))
    _, depth, kappa = boundary_of(solve(model, stage))
    assert depth == approx(math.pi**2 / 4 / 30, rel=0.02) and kappa[-1] == 8


@pytest.mark.full_size
def test_an_indenter_that_does_not_touch_leaves_the_onset_of_beading_as_it_is():
    ends = ec.Support(on=["bottom", "top"], uy="(stretch - 1) * y")
    parts = ec.NeoHookean(1.0, 4.0), ec.Fluid(0.0, on="mantle"), ends
    plane, mesh = ec.Indenter("plane", on="top", at=(0, 100)), ec.cylinder_mesh(30, (2, 6))
    model = ec.Model(mesh, *parts, plane, parameters={"stretch": 1.0}, degree=3)
    stage = ec.StabilityBoundary("gamma", 8, second="stretch", between=(0.6, 1.6))
    boundary, gamma, stretch = boundary_of(solve(model, stage, whole_body=False))
    onset = np.vectorize(lambda stretch: ec.reference.cylinder_onset(stretch, 0, 4, 30))
    assert gamma == approx(onset(stretch), rel=1e-4) and stretch[[0, -1]].tolist() == [0.6, 1.6]
    ((least, _),) = boundary["turning_points"]
    assert least == approx(onset(np.linspace(0.6, 1.6, 101)).min(), rel=2e-4)


def test_scatter_makes_no_turning_points():
    y = np.linspace(-1, 1, 21)
    scatter = 0.005 * np.random.default_rng(0).standard_normal(len(y))
    assert _turning_points(np.column_stack([1 + scatter, y]), is_smooth=False) == []
    (turn,) = _turning_points(np.column_stack([1 + y**2 + scatter, y]), is_smooth=False)
    assert turn == approx([1, 0], abs=0.1)


ARCH = """
Point(1) = {0, -50, 0}; Point(2) = {0, 0, 0}; Point(3) = {0, -0.5, 0};
Point(4) = {10, Sqrt(50^2 - 100) - 50, 0}; Point(5) = {10, Sqrt(49.5^2 - 100) - 50, 0};
Circle(1) = {2, 1, 4}; Line(2) = {4, 5}; Circle(3) = {5, 1, 3}; Line(4) = {3, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 11; Transfinite Curve{2, 4} = 2;
Transfinite Surface{1}; Recombine Surface{1};
Physical Surface("arch") = {1}; Physical Curve("top") = {1};
Physical Curve("foot") = {2}; Physical Curve("crown") = {4};
"""


@pytest.mark.full_size
def test_an_arch_snaps_at_the_peak_of_the_force_that_a_given_depth_takes(tmp_path):
    def arch(**drive):
        supports = [ec.Support(on="foot"), ec.Symmetry(on="crown")]
        roller = ec.Indenter("cylinder", radius=5.0, on="top", **drive)
        mesh = geo_mesh(tmp_path, ARCH)
        return ec.Model(mesh, GEL, [], supports, roller, geometry="plane-strain", degree=3)

    pressed = solve(arch(depth=0.0), ec.Ramp("depth", 1.0), whole_body=False)
    peak = np.nanmax(pressed["reports.load.force"])
    stage = ec.StabilityBoundary("force", 1.5 * peak, second="mu", between=(1, 2))
    boundary, force, mu = boundary_of(solve(arch(force=0.0), stage, whole_body=False))
    assert boundary["kind"] == "fold" and mu[-1] > 1.48
    assert force == approx(peak * mu, rel=2e-3)


def sticky(**drive):
    sphere = ec.Indenter("sphere", radius=100.0, adhesion=1e-4, on="top", **drive)
    zone = {"on": {"y": 0, "x": [0, 2]}, "size": 0.05, "slope": 0.7}
    around = {"at": (0, 0), "size": 0.5, "within": 1}
    mesh = ec.layer_mesh(1000, 1000, refine=[zone, around])
    return ec.Model(mesh, GEL, supports=ec.Support(on="bottom"), loads=sphere)


@pytest.mark.slow
def test_the_pull_off_force_follows_jkr():
    stage = ec.StabilityBoundary("force", -0.2, second="adhesion", between=(1e-4, 3e-4))
    _, force, work = boundary_of(solve(sticky(force=0.0), stage, whole_body=False))
    assert force == approx(-1.5 * math.pi * work * 100, rel=0.01)
    assert work[-1] == 3e-4 and len(work) < 30


@pytest.mark.slow
def test_a_first_touch_has_no_boundary():
    stage = ec.StabilityBoundary("depth", 0.01, second="adhesion", between=(1e-4, 3e-4))
    assert not failed(sticky(depth=-0.01), stage, "first touch").summary["boundaries"]


@pytest.mark.slow
def test_a_contact_that_is_too_small_for_the_cells_gives_no_points():
    def roller(radius):
        return column(ec.Indenter("cylinder", radius=radius, at=(0.5, 10), on="ymax"), 10, 10)

    stage = ec.StabilityBoundary("depth", 0.2, second="radius", between=(5, 200))
    assert not failed(roller(5.0), stage, "no boundary .* touches only").summary["boundaries"]
    _, _, radius = boundary_of(failed(roller(200.0), stage, "ends before .* touches only"))
    assert len(radius) > 1 and radius.min() > 5


# A strip hangs 0.01 above the plane y = 0, which the block beside it makes a mirror plane.
HANGING = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0.01, 0, 1, 40}; Rectangle(2) = {5, 0, 0, 1, 1};
Transfinite Curve{:} = 2; Transfinite Curve{2, 4} = 21;
Transfinite Surface{:}; Recombine Surface{:};
Physical Surface("body") = {1, 2}; Physical Curve("end") = {1}; Physical Curve("head") = {3};
Physical Curve("mirror") = {5}; Physical Curve("block") = {7};
"""


def hanging(folder, loads=()):
    head = ec.Support(on="head", ux=0.0, uy=0.0, name="head")
    supports = [head, ec.Support(on="block"), ec.Symmetry(on="mirror")]
    mesh = geo_mesh(folder, HANGING)
    return ec.Model(mesh, GEL, [], supports, loads, geometry="plane-strain", degree=3)


@pytest.mark.slow
def test_a_strip_that_reaches_a_mirror_plane_buckles_against_it(tmp_path):
    stage = ec.StabilityBoundary("head.uy", -0.1, second="mu", between=(1, 2))
    _, uy, mu = boundary_of(solve(hanging(tmp_path), stage, whole_body=False))
    assert -uy - 0.01 == approx(EULER * 40 / 4, rel=0.02) and mu[-1] == 2


@pytest.mark.slow
def test_a_boundary_ends_where_the_body_would_pass_a_mirror_plane(tmp_path):
    """The strip is a cantilever, which its load shortens by a quarter of Euler's shortening."""
    model = hanging(tmp_path, ec.Traction(ty=0.0, on="end"))
    stage = ec.StabilityBoundary("ty", EULER, second="head.uy", between=(-0.03, 0))
    _, push, uy = boundary_of(failed(model, stage, "ends before .* mirror plane"))
    assert push == approx(EULER / 4, rel=0.02)
    assert 0 < uy.min() + 0.01 + EULER * 40 / 16 < 0.003


@dataclass
class Remembering(ec.NeoHookean):
    """It keeps the last shear that it has had."""

    def fields(self):
        return {"shear": Field(Space.POINTS, role=Role.HISTORY)}

    def updates(self, site):
        return {"shear": site.motion.F[0, 1]}


def test_a_history_that_follows_the_path_has_no_boundary():
    ends = [ec.Support(on="ymin"), ec.Support(on="ymax", uy=0.0)]
    mesh, bulk = ec.box_mesh((1, 1), (1, 1)), Remembering(1.0, 4.0)
    model = ec.Model(mesh, bulk, (), ends, geometry="plane-strain", degree=1)
    with pytest.raises(ec.InputError, match="depends on the way"):
        solve(model, ec.StabilityBoundary("uy", -0.1, second="mu", between=(1, 2)))
