"""Indenters, against the theories of Hertz, of Johnson, Kendall and Roberts, and of Hui et al."""

import math

import pytest
import ufl
from helpers import (
    RUBBER,
    assert_same_run,
    cli,
    interrupt_case,
    mirrors,
    solve,
    summary_of,
)
from pytest import approx

import elastocap as ec
from elastocap.problems import indentation

GEL = ec.NeoHookean(1.0, math.inf)


def test_the_theory_gives_the_published_values():
    for s, sphere, punch in [(0, 1, 1), (0.1, 1.0923, 1.150), (1, 1.7876, 1.905), (10, 6.52, 6.21)]:
        assert ec.reference.sphere_at_depth(1, 2 * s).force == approx(16 / 3 * sphere, rel=1e-3)
        assert ec.reference.punch_stiffness(2 * s) == approx(8 * punch, rel=1e-3)
    for omega, pull in [(0, 1.5), (0.1, 1.373), (1, 1.114)]:
        found = ec.reference.sphere_pull_off(1, omega * (9 * math.pi / 4) ** (1 / 3))
        assert found.force == approx(-math.pi * pull, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "depth", "tension"),
    [("sphere", 4e-4, 0.03), ("sphere", 1e-4, 0), ("punch", 1e-3, 0), ("punch", 2e-3, 7)],
)
def test_a_half_space_at_small_strain(shape, depth, tension):
    result = indentation.run(shape, depth, tension, plots=False, quiet=True)
    radius, _, force = ec.reference.sphere_at_depth(depth, tension)
    if shape == "punch":
        radius, force = 1, depth * ec.reference.punch_stiffness(tension)
    assert result["force"][-1] == approx(force, rel=5e-3)
    assert result["contact_radius"][-1] == approx(radius, rel=0.015)
    assert result["reactions.base.y"][-1] == approx(result["force"][-1], rel=1e-4)
    assert 0 < result["reports.indenter.penetration"][-1] < 2e-3 * depth
    assert result["stable"].all() and not result.summary["warnings"]


@pytest.mark.full_size
def test_a_punch_lets_go_at_kendalls_force_unless_cells_hold_it_back():
    kendall = math.sqrt(32 * math.pi * 1e-5)
    result = indentation.run("punch", 0, 0, 1e-5, plots=False, quiet=True)
    assert -result["force"].min() == approx(kendall, rel=0.03) and not result.summary["warnings"]
    mesh = ec.layer_mesh(100, 100, refine={"at": (1, 0), "size": 0.005, "slope": 0.1})
    punch = ec.Indenter("punch", radius=1.0, adhesion=1e-5, on="top")
    graded = solve(ec.Model(mesh, GEL, [], ec.Support(on="bottom"), punch), ec.Ramp("depth", -0.01))
    reasons = [state.get("withheld", {}).get("reports.load.force", "") for state in graded.states]
    assert any("peels towards larger cells" in reason for reason in reasons)
    assert not (graded["reports.load.force"] < -1.03 * kendall).any()


def half_space(indenter, geometry="axisymmetric", size=0.1, unit=1.0, bulk=GEL, slope=0.3):
    """For a contact of about the radius `unit`."""
    zone = {"at": (0, 0, 0)[: 2 + (geometry == "3d")], "size": size * unit, "within": 1.1 * unit}
    mesh = ec.layer_mesh(300 * unit, 300 * unit, geometry=geometry, refine=zone | {"slope": slope})
    cuts = mirrors({"3d": "xy", "plane-strain": "x"}.get(geometry, ""))
    return ec.Model(mesh, bulk, supports=[ec.Support(on="bottom"), *cuts], loads=indenter)


@pytest.mark.slow
def test_a_sphere_under_force_in_micrometres():
    sphere = ec.Indenter("sphere", radius=1e-4, force=0.0, at=(0, 1e-9), on="top")
    model = half_space(sphere, unit=1e-6, bulk=ec.NeoHookean(3e3, math.inf))
    result = solve(model, ec.Ramp("force", force := 16 / 3 * 3e3 * 1e-14))
    assert result["reports.load.depth"][-1] - 1e-9 == approx(1e-8, rel=0.01)
    assert result["reports.load.force"][-1] == approx(force, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("stage", [ec.Ramp, ec.Arclength])
def test_a_stage_from_before_first_touch_ends_at_a_force(stage):
    sphere = ec.Indenter("sphere", radius=100.0, depth=-0.003, on="top")
    until = {"reports.load.force": 16 / 3 / 100}
    result = solve(half_space(sphere), stage("depth", 0.02, until=until))
    assert result["reports.load.force"][-1] == approx(16 / 3 / 100, rel=1e-6)
    assert result["depth"][-1] == approx(0.01, rel=0.01)


@pytest.mark.slow
def test_a_cylinder_in_plane_strain():
    cylinder = ec.Indenter("cylinder", radius=100.0, force=math.pi / 100, on="top")
    result = solve(half_space(cylinder, "plane-strain", size=0.03))
    assert result["reports.load.contact_radius"][0] == approx(1, rel=0.015)
    assert result["reports.load.contact_area"][0] == approx(2, rel=0.015)


@pytest.mark.full_size
def test_a_sphere_in_three_dimensions():
    sphere = ec.Indenter("sphere", radius=100.0, depth=0.01, on="top")
    result = solve(half_space(sphere, "3d", size=0.35, slope=0.6))
    assert result["reports.load.force"][0] == approx(16 / 3 / 100, rel=0.03)


@pytest.mark.full_size
@pytest.mark.parametrize("distance", ["(0.01 * x - y) / sqrt(1.0001)", lambda q: q[0] / 100 - q[1]])
def test_a_users_cone_follows_sneddon(distance):
    cone = ec.Indenter(distance=distance, depth=math.pi / 200, on="top")
    result = solve(half_space(cone, size=0.04))
    assert result["reports.load.force"][0] == approx(2 * math.pi / 100, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("geometry", ["axisymmetric", "3d"])
def test_a_plane_squeezes_a_cylinder_evenly(geometry):
    mesh = ec.cylinder_mesh(1, (3, 1), geometry=geometry)
    supports = [ec.Symmetry(on="bottom"), *mirrors("xy" * (geometry == "3d"))]
    result = solve(ec.Model(mesh, GEL, [], supports, ec.Indenter("plane")), ec.Ramp("depth", 0.3))
    stretch = 1 - result["depth"]
    assert result["reports.load.force"] == approx(math.pi * (stretch**-2 - stretch), 2e-3, 1e-9)


@pytest.mark.slow
def test_a_column_buckles_under_a_plane():
    """It is clamped at its foot, and its head slides but cannot turn."""
    mesh, plane = ec.box_mesh((1, 40), (1, 20)), ec.Indenter("plane", on="ymax")
    model = ec.Model(mesh, GEL, [], ec.Support(on="ymin"), plane, geometry="plane-strain", degree=3)
    result = solve(model, ec.Ramp("depth", 0.04, at_critical="stop"))
    (onset,) = result.critical_points
    assert onset["kind"] == "bifurcation"
    assert onset["reports"]["load"]["force"] == approx(math.pi**2 * 4 / 12 / 40**2, rel=0.02)


@pytest.mark.slow
def test_a_thin_shell_snaps_under_a_plane():
    """It is far softer than its cells, so the force shows any error in the overlap."""
    mesh, plane = ec.hollow_ball_mesh(0.025, outer_radius=1.04), ec.Indenter("plane", on="outer")
    result = solve(ec.Model(mesh, GEL, [], ec.Support(on="ymin"), plane), ec.Ramp("depth", 0.3))
    assert result["reports.load.force"] == approx(result["reactions.support.y"], 1e-5, 1e-12)
    (jump,) = result.summary["jumps"]
    assert jump["cause"] == "fold" and jump["energy_after"] < 0.6 * jump["energy_before"]


@pytest.mark.slow
def test_two_planes_hold_a_free_block():
    planes = [ec.Indenter("plane", depth="d", direction=(0, way)) for way in (1, -1)]
    mesh, parameters = ec.box_mesh((1, 1), (2, 2)), {"d": 0.0}
    model = ec.Model(mesh, GEL, loads=planes, parameters=parameters, geometry="plane-strain")
    force = solve(model, ec.Ramp("d", 0.1))["reports.load1.force"][-1]
    assert force == approx(0.8**-3 - 0.8, rel=3e-3)


CASE = """
bulk = { model = "neo-hookean", mu = 1.0, kappa = inf }
surface = [{ model = "isotropic", on = "top", gamma = 0.1, alpha = 0.05 }]
support = [{ on = ["bottom", "side"] }]
load = [{ type = "indenter", shape = "sphere", radius = 2.0, depth = -0.1, adhesion = 0.02 }]
stage = [{ parameter = "depth", to = 0.2 }, { parameter = "depth", to = -0.2 }]
solver = { azimuthal = [2] }
[mesh]
shape = "layer"
thickness = 1
width = 4
refine = [{ on = { y = 0, x = [0, 1.2] }, size = 0.05, slope = 0.7 }]
"""


@pytest.mark.full_size
def test_a_loop_resumes_on_other_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    whole = ec.run_case(tmp_path / "case.toml", quiet=True)
    assert whole.summary["jumps"] and (whole["azimuthal.2"] > 0).all()
    interrupt_case(tmp_path, "depth", 0.1)
    cli("run", "case.toml", "--output", "cut", "--resume", "--no-plots", cwd=tmp_path)
    assert_same_run(whole.summary, summary_of(tmp_path / "cut"), 1e-6)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"shape": "sphere"}, "need a radius"),
        ({"shape": "plane", "depth": 1, "force": 1}, "either depth or force"),
        ({"shape": "ball", "radius": 1}, "unknown indenter shape"),
        ({"shape": "cylinder", "radius": 1}, "not axisymmetric"),
        ({"shape": "sphere", "radius": 1, "at": (0.5, 1)}, "lies on the axis"),
        ({"distance": lambda q: ufl.as_vector([q[0], q[1]])}, "UFL scalar"),
        pytest.param({"shape": "plane", "at": (0, 0.5)}, "starts inside", marks=pytest.mark.slow),
    ],
)
def test_a_wrong_indenter_is_refused(keys, cause):
    with pytest.raises(ec.InputError, match=cause):
        mesh = ec.cylinder_mesh(1, (2, 2))
        solve(ec.Model(mesh, RUBBER, [], ec.Support(on="bottom"), ec.Indenter(**keys)))
