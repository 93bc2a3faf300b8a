"""Forces and supports on edges and points."""

import math

import pytest
from helpers import RUBBER, cli, geo_mesh, mirrors, solve, summary_of
from pytest import approx

import elastocap as ec

GEL = ec.NeoHookean(1.0, math.inf)


@pytest.mark.slow
def test_a_ring_force_and_a_pressure_give_the_pinned_drops_ridge():
    pull, mesh = 1e-4, ec.layer_mesh(1, 12, refine={"at": (1, 0), "size": 2e-3})
    loads = [
        ec.LineForce(fy=pull, on=ec.Where(x=1, y=0)),
        ec.Traction(ty=-2 * pull, on=ec.Where(y=0, x=[0, 1])),
    ]
    model = ec.Model(mesh, GEL, ec.Fluid(0.3, on="top"), ec.Support(on=["bottom", "side"]), loads)
    solve(model)
    assert model.displacement_at((1, 0))[1] / pull == approx(0.1825, rel=3e-3)


@pytest.mark.slow
def test_a_force_in_a_mirror_plane_makes_neumanns_kink():
    mesh = ec.layer_mesh(1, 8, geometry="plane-strain", refine={"at": (0, 0), "size": 3e-5})
    supports = [ec.Support(on="bottom"), ec.Support(on="side", ux=0.0), *mirrors("x")]
    force = ec.LineForce(fy=0.0, on=ec.Where(x=0, y=0))
    model = ec.Model(mesh, GEL, ec.Fluid(0.2, on="top"), supports, force)
    result = solve(model, ec.Ramp("fy", 0.2))
    across, down = model.displacement_at((3e-5, 0)) - model.displacement_at((0, 0))
    assert math.degrees(math.atan2(-down, 3e-5 + across)) == approx(30, abs=0.2)
    assert result["reactions.support1.y"][-1] == approx(-0.2)


BEAM = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 4, 1, 1};
Physical Volume("beam") = {1};
Physical Curve("left") = Curve In BoundingBox{-0.1, -0.1, -0.1, 0.1, 1.1, 0.1};
Physical Point("corner") = Point In BoundingBox{-0.1, -0.1, -0.1, 0.1, 0.1, 0.1};
Physical Curve("upper right") = Curve In BoundingBox{3.9, -0.1, 0.9, 4.1, 1.1, 1.1};
"""
CASE = """
mesh = { file = "body.geo", size = 0.7 }
bulk = { model = "neo-hookean", mu = 1.0, kappa = 4.0 }
parameters = { f = 0.0 }
support = [
  { name = "hinge", on = "left", ux = 0.0, uz = 0.0 },
  { name = "pin", on = "corner", uy = 0.0 },
  { name = "roller", on = { x = 4, z = 0 }, uz = 0.0 },
]
load = [{ type = "line-force", on = "upper right", fx = "f * y**2" }]
stage = [{ parameter = "f", to = 3e-6 }]
"""


@pytest.mark.slow
def test_edges_and_points_carry_what_statics_says_on_any_ranks(tmp_path):
    geo_mesh(tmp_path, BEAM, size=0.7)
    (tmp_path / "case.toml").write_text(CASE)
    result = ec.run_case(tmp_path / "case.toml", quiet=True)
    assert result["reactions.hinge"][-1] == approx([-1e-6, 0, -0.25e-6], abs=1e-10)
    assert result["reactions.roller"][-1] == approx([0, 0, 0.25e-6], abs=1e-10)
    cli("run", tmp_path / "case.toml", "--output", tmp_path / "out", "--no-plots", ranks=2)
    (*_, one), (*_, two) = result.states, summary_of(tmp_path / "out")["states"]
    assert one["withheld"] == two["withheld"] and one["volume"] == approx(two["volume"], rel=1e-12)
    assert one["reactions"]["hinge"] == approx(two["reactions"]["hinge"], abs=1e-12)


def plane_strain(supports, loads=()):
    mesh = ec.box_mesh((2, 1), (2, 1))
    return ec.Model(mesh, RUBBER, [], supports, loads, geometry="plane-strain", degree=1)


def test_a_line_force_has_reactions_but_no_displacement_of_its_own():
    force = ec.LineForce(fy=-0.01, on=ec.Where(x=1, y=1))
    model = plane_strain(ec.Support(on="ymin", name="base"), force)
    (state,) = solve(model, probes={"under": (1, 1), "far": (2, 1)}).states
    assert state["reactions"]["base"][1] == approx(0.01)
    assert {"max_displacement", "energy", "probes.under.y"} <= state["withheld"].keys()
    assert state["max_displacement"] is None and None not in state["probes"]["far"]


def test_a_point_that_is_pushed_in_has_no_reaction():
    pin = ec.Support(on=ec.Where(x=1, y=1), uy=-0.01, name="pin")
    (state,) = solve(plane_strain([ec.Support(on="ymin"), pin])).states
    assert "without limit" in state["withheld"]["reactions"]


@pytest.mark.slow
def test_a_slender_beam_keeps_its_deflection_under_a_line_force():
    force, mesh = ec.LineForce(fy=1e-6, on=ec.Where(x=10, y=1)), ec.box_mesh((10, 1), (20, 2))
    model = ec.Model(mesh, RUBBER, (), ec.Support(on="xmin"), force, geometry="plane-strain")
    # The modulus in plane strain is 10/3.
    assert solve(model)["max_displacement"][0] == approx(1e-6 * 4 * 10**3 * 0.3, rel=0.02)


def test_points_hold_a_body_without_straining_it():
    pins = [ec.Support(on=ec.Where(x=0, y=0)), ec.Support(on=ec.Where(x=2, y=0), uy=0.2)]
    model = plane_strain(pins)
    assert solve(model)["energy"][0] == approx(0, abs=1e-12)
    assert model.displacement_at((0, 1))[0] == approx(-0.1)


@pytest.mark.parametrize(
    ("on", "cause"),
    [
        (ec.Where(y=1), "is a surface"),
        ("ymax", "holds facets"),
        (ec.Where(x=0.5, y=1), "holds no points"),
        (None, "needs a region"),
    ],
)
def test_a_line_force_needs_a_line(on, cause):
    with pytest.raises(ec.InputError, match=cause):
        plane_strain(ec.Support(on="ymin"), ec.LineForce(fy=1.0, on=on))


def test_a_ring_on_the_axis_is_refused():
    force = ec.LineForce(fy=1.0, on=ec.Where(x=0, y=1))
    with pytest.raises(ec.InputError, match="no length on the axis"):
        ec.Model(ec.cylinder_mesh(1, (1, 1)), RUBBER, loads=force)
