"""Cones, and the axis and the mirror planes that the body meets."""

import math

import pytest
from helpers import ROOT, RUBBER, cli, geo_mesh, mirrors, slow_after, solve
from pytest import approx

import elastocap as ec
from elastocap.problems import indentation

GEL = ec.NeoHookean(1.0, math.inf)


def sneddon(depth, half_angle):
    return 8 / math.pi * math.tan(math.radians(half_angle)) * depth**2


@pytest.mark.slow
def test_a_blunt_cone_follows_sneddon():
    result = indentation.run("cone", 2e-3, half_angle=80, plots=False, quiet=True)
    assert result["force"][-1] == approx(sneddon(2e-3, 80), rel=0.03)
    assert not result.critical_points and not result.summary["warnings"]


@pytest.mark.slow
def test_a_cone_of_15_degrees_has_no_length_but_its_depth():
    result = indentation.run("cone", 70.0, half_angle=15, plots=False, quiet=True, whole_body=False)
    per_square = (result["force"] / result["depth"].clip(1) ** 2)[result["depth"] > 25]
    assert per_square == approx(per_square[-1], rel=0.05) and len(per_square) > 3
    assert result.outline("top").points[:-1, 0].min() > 0
    assert result["stable"].all() and not result.summary["warnings"]


@pytest.mark.full_size
def test_a_users_sharp_cone_on_two_ranks(tmp_path):
    cli("run", ROOT / "tests/fixtures/sharp_cone.toml", "--output", tmp_path, "--no-plots", ranks=2)
    result = ec.Result.load(tmp_path)
    forces = [result.at(depth=d)["reports"]["tip"]["force"] / d**2 for d in (0.25, 0.5, 1)]
    assert forces == approx([forces[-1]] * 3, rel=0.05)
    assert not result["self_intersecting"].any() and not result.summary["warnings"]
    # The tip slips off its node, which is no instability of the body.
    assert all(state["stable"] is not False for state in result.states)


@pytest.mark.full_size
def test_a_mesh_adapts_under_a_sharp_cone():
    result = ec.run_case(ROOT / "tests/fixtures/cases/adapting_cone.toml", quiet=True)
    per_square = result["reports.tip.force"][1:] / result["depth"][1:] ** 2
    assert result["depth"][-1] == 1 and not result.critical_points
    assert per_square == approx(per_square[-1], rel=0.01)


@pytest.mark.slow
def test_a_sharp_cone_has_errors_although_the_next_degree_has_no_solution():
    """Its force per squared depth is the same at any depth, so two meshes show their errors."""
    found = []
    for depth in (0.25, 1.0):
        tip = ec.Indenter("cone", half_angle=25.0, depth=depth, on="top")
        zone = {"at": (0, 0), "size": depth / 10 if depth < 1 else 0.02, "within": depth / 2}
        mesh = ec.layer_mesh(100 * depth, 100 * depth, refine=zone)
        model = ec.Model(mesh, GEL, [], ec.Support(on="bottom"), tip)
        (state,) = solve(model, tolerance=0.02 if depth < 1 else None, whole_body=False).states
        found.append((state["reports"]["load"]["force"] / depth**2, state.get("errors")))
    (adapted, errors), (fine, _) = found
    assert abs(adapted - fine) < errors["reports.load.force"] / 0.25**2 < 0.02 * fine


@pytest.mark.slow
def test_a_rounded_tip_is_a_sphere_at_first():
    tip = ec.Indenter("cone", half_angle=20.0, radius=100.0, depth=0.01, on="top")
    mesh = ec.layer_mesh(300, 300, refine={"at": (0, 0), "size": 0.1, "within": 1.1})
    result = solve(ec.Model(mesh, GEL, [], ec.Support(on="bottom"), tip))
    assert result["reports.load.force"][0] == approx(16 / 3 / 100, rel=0.01)


@pytest.mark.slow
def test_a_blunt_wedge_in_plane_strain():
    """Its force is 4μa times its slope, at the half-width a."""
    wedge = ec.Indenter("cone", half_angle=89.0, force=4 * math.tan(math.radians(1)), on="top")
    zone = {"at": (0, 0), "size": 0.03, "within": 1.1}
    mesh = ec.layer_mesh(300, 300, geometry="plane-strain", refine=zone)
    result = solve(ec.Model(mesh, GEL, [], [ec.Support(on="bottom"), *mirrors("x")], wedge))
    assert result["reports.load.contact_radius"][0] == approx(1, rel=0.03)


SLOT = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {0, 0.2, 0, 0.01, 1};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }
"""


@pytest.mark.parametrize("scale", slow_after(1, [1.0, 1e-6]))
def test_a_slot_closes_on_its_mirror_plane_and_then_bears_the_load(scale, tmp_path):
    mesh = geo_mesh(tmp_path, SLOT, size=0.1, scale=scale)
    supports = [
        ec.Symmetry(on=[ec.Where(x=0)]),
        ec.Symmetry(on=ec.Where(y=0)),
        ec.Support(on=ec.Where(x=scale), ux=0.0, name="jaw"),
    ]
    model = ec.Model(mesh, GEL, [], supports, geometry="plane-strain")
    result = solve(model, ec.Ramp("ux", -0.1 * scale), probes={"lip": (0.01 * scale, scale)})
    assert result["probes.lip.x"][-1] == approx(-0.01 * scale, rel=0.02)
    assert not result["self_intersecting"].any()
    # Most of the block has closed its gap, and is squeezed evenly from 0.99 to 0.9.
    stretch = 0.9 / 0.992
    even = 2 * scale * (stretch - stretch**-3)
    assert result["reactions.jaw.x"][-1] == approx(even, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"shape": "cone"}, "needs a half_angle"),
        ({"shape": "cone", "half_angle": 90}, "half_angle"),
        ({"shape": "cone", "half_angle": 20, "radius": 0}, "radius"),
        ({"shape": "sphere", "radius": 1, "half_angle": 20}, "no other shape"),
    ],
)
def test_a_wrong_cone_is_refused(keys, cause):
    with pytest.raises(ec.InputError, match=cause):
        mesh = ec.cylinder_mesh(1, (2, 2))
        solve(ec.Model(mesh, RUBBER, [], ec.Support(on="bottom"), ec.Indenter(**keys)))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"half_angle": 30}, "only a cone has a half-angle"),
        ({"shape": "cone", "half_angle": 95}, "between 0 and 90"),
        ({"force": 1, "depth": 1}, "either depth or force"),
        ({"force": -1}, "pull only with adhesion"),
    ],
)
def test_the_command_refuses(keys, cause):
    with pytest.raises(ec.InputError, match=cause):
        indentation.run(**keys)
