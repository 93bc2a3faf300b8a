"""Drops, against small-strain theory and the laws of Neumann, Young and Laplace."""

import math

import numpy as np
import pytest
from helpers import assert_same_run, cli, interrupt_case, mirrors, solve, summary_of
from pytest import approx
from scipy.integrate import quad

import elastocap as ec
from elastocap.problems import wetting

GEL = ec.NeoHookean(1.0, math.inf)
# A contact line is modelled for symmetric motions only, so only those have a verdict.
QUIET = {"plots": False, "quiet": True, "whole_body": False}
WET, DRY = ec.Where(y=0, x=[0, 1]), ec.Where(y=0, x=[1, 99])


def last_state(**settings):
    result = wetting.run(**QUIET, **settings)
    assert result["stable"].all()
    return result.states[-1] | {"warnings": result.summary["warnings"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radius", "tension", "ridge", "centre"),
    [(1, 0.3, 0.1825, -0.2879), (3, 0.2, 0.3196, -0.0552)],
)
def test_a_pinned_drop_at_small_strain(radius, tension, ridge, centre):
    state = last_state(radius=radius, tension=tension, drop_tension=1e-3)
    theory = [ec.reference.pinned_drop(r, radius, tension, 1) for r in (radius, 0)]
    assert theory == approx([ridge, centre], abs=1e-4)
    assert [state["ridge_height"], state["centre_height"]] == approx(1e-3 * np.array(theory), 3e-3)
    assert state["pressure"] == approx(2e-3 / radius, rel=1e-3) and not state["warnings"]


@pytest.mark.slow
def test_the_tensions_balance_at_the_ridge():
    state = last_state(tension=0.3, drop_tension=0.375)
    assert state["ridge_angle"] == approx(2 * math.degrees(math.acos(1.25 / 2)), abs=1)
    assert not state["warnings"]


@pytest.mark.slow
def test_a_small_drop_is_a_lens():
    """Equal tensions meet at 120°, so two caps of 60° share the hemisphere's volume."""
    state = last_state(radius=0.001, tension=1, drop_tension=1)
    slope = math.tan(math.radians(30))
    radius = 0.001 * (2 / (slope * (3 + slope**2))) ** (1 / 3)
    assert state["contact_angle"] == approx(60, abs=0.3)
    assert state["contact_radius"] == approx(radius, rel=3e-3)
    assert state["centre_height"] - state["ridge_height"] == approx(-radius * slope, rel=0.01)


@pytest.mark.slow
def test_a_line_that_is_dragged_has_no_angle_at_its_ridge():
    state = last_state(angle=60, drop_tension=0.375)
    assert state["ridge_angle"] is None and "drags its line" in state["withheld"]["ridge_angle"]
    assert state["ridge_height"] > 0 > state["centre_height"]


def on_layer(drop, geometry="plane-strain", wet=0.3, dry=0.3, size=2e-3, thickness=1, **changes):
    mesh = ec.layer_mesh(
        thickness, 4 + 8 * thickness, 0.5, geometry=geometry, refine={"at": (1, 0), "size": size}
    )
    supports = [ec.Support(on="bottom"), ec.Support(on="side", ux=0.0)]
    parts = {
        "bulk": GEL,
        "surfaces": [ec.Fluid(wet, on=WET), ec.Fluid(dry, on=DRY)],
        "supports": supports + mirrors("x" * (geometry == "plane-strain")),
    }
    return ec.Model(mesh, loads=drop, **parts | changes)


@pytest.mark.slow
def test_a_pinned_drop_in_plane_strain():
    model = on_layer(ec.Drop(1e-4, on=WET, volume=math.pi / 2))
    result = solve(model)

    def centre(k):
        x = 2 * k
        stiffness = 2 * k * (np.cosh(x) + x**2 / 2 + 1) / (np.sinh(x) - x) + 0.3 * k**2
        return 2 / math.pi * (np.cos(k) - np.sin(k) / k) / stiffness

    expected = quad(centre, 1e-3, 95 * math.pi, limit=500)[0]
    assert model.displacement_at((0, 0))[1] / 1e-4 == approx(expected, rel=3e-3)
    assert result["reports.load.pressure"][0] == approx(1e-4, rel=1e-3)


@pytest.mark.full_size
@pytest.mark.parametrize(("geometry", "young"), [("plane-strain", 120), ("axisymmetric", 25)])
def test_a_large_free_drop_takes_youngs_angle(geometry, young, tmp_path):
    pull, angle = 2e-3, math.radians(young)
    drop = ec.Drop(pull, on=WET, line="free")
    model = on_layer(drop, geometry, pull * (1 - math.cos(angle)), pull, 1e-4, thickness=0.2)
    result = solve(model, output=tmp_path, probes={"under": (0.5, -0.1)}, whole_body=False)
    found = result.states[0]["reports"]["load"]
    radius = math.sin(angle) * math.sqrt(math.pi / 2 / (angle - math.sin(2 * angle) / 2))
    if geometry == "axisymmetric":
        radius = (4 / (math.tan(angle / 2) * (3 + math.tan(angle / 2) ** 2))) ** (1 / 3)
    assert found["angle"] == approx(young, abs=0.3) and result["stable"][0]
    assert found["radius"] == approx(radius, rel=3e-3) == found["wetted_radius"]
    # The files and the probes speak of the material, through which the mesh has slid.
    ridge = result.field("displacement")[:, 1].argmax()
    assert result.field("points")[ridge, 0] == approx(found["wetted_radius"])
    assert model.displacement_at((found["wetted_radius"], 0))[1] == approx(found["ridge_height"])
    assert result["volume"][0] == approx(0.2 * (2 * 5.6 if young > 90 else math.pi * 5.6**2), 1e-5)


@pytest.mark.full_size
def test_a_free_line_is_where_a_pinned_one_has_the_least_energy():
    """With a surface that stiffens, which Young's law alone would get wrong."""

    def settled(radius, line):
        mesh = ec.layer_mesh(1, 12, refine={"at": (radius, 0), "size": 0.01})
        wet, dry = ec.Where(y=0, x=[0, radius]), ec.Where(y=0, x=[radius, 12])
        surfaces = [ec.Isotropic(0.1, 0.1, on=wet), ec.Isotropic(0.15, 0.1, on=dry)]
        drop = ec.Drop(0.2, on=wet, volume=2.0, line=line)
        supports = ec.Support(on=["bottom", "side"])
        return solve(ec.Model(mesh, GEL, surfaces, supports, drop)).states[0]

    best = settled(1.0, "free")["reports"]["load"]["wetted_radius"]
    low, middle, high = (settled(best + shift, "pinned")["energy"] for shift in (-0.05, 0, 0.05))
    assert 0.05 * (low - high) / (2 * (low - 2 * middle + high)) == approx(0, abs=0.01)


@pytest.mark.full_size
def test_a_free_line_on_a_layer_that_supports_stretch_has_a_converged_ridge():
    def settled(size, stretch=1.2, **changes):
        supports = [
            ec.Support(on="bottom", ux=f"{stretch - 1} * x", uy=0.0),
            ec.Support(on="side", ux=f"{stretch - 1} * x"),
        ]
        drop = ec.Drop(0.2, on=WET, volume=2.0, line="free")
        model = on_layer(drop, "axisymmetric", size=size, supports=supports, **changes)
        result = solve(model, whole_body=False)
        assert result["stable"][0] and not result.summary["warnings"]
        return result.states[0]["reports"]["load"]

    coarse, fine = settled(4e-3), settled(4e-4)
    assert coarse["ridge_height"] == approx(fine["ridge_height"], rel=1e-3) and fine["drag"] == 0
    # The same layer, stretched by shrinking it between supports that stand still.
    shrunk = ec.NeoHookean(1.0, math.inf, growth=[1 / 1.2, 1.2**2, 1 / 1.2])
    grown = settled(4e-4, 1.0, bulk=shrunk, thickness=1.2**-2)
    for key in ("ridge_height", "radius", "angle"):
        assert grown[key] == approx(fine[key], rel=2e-3)


@pytest.mark.full_size
def test_a_free_drop_stays_on_a_layer_that_is_stretched_from_rest():
    def ends(strain, stages=()):
        moved = {"bottom": {"uy": 0.0}, "side": {}}
        supports = [ec.Support(on=on, ux="strain * x", **keys) for on, keys in moved.items()]
        drop = ec.Drop(0.2, on=WET, volume=2.0, line="free")
        model = on_layer(drop, "axisymmetric", supports=supports, parameters={"strain": strain})
        return solve(model, stages)["reports.load.wetted_radius"][[0, -1]]

    before, after = ends(0.0, ec.Ramp("strain", 0.2))
    assert after == approx(ends(0.2)[0], rel=1e-6) and after == approx(before / 1.2, rel=0.02)


CASE = """
bulk = { model = "neo-hookean", mu = 1.0, kappa = inf }
surface = [{ model = "fluid", on = "top", gamma = 0.3 }]
support = [{ on = ["bottom", "side"] }]
load = [{ type = "drop", on = { y = 0, x = [0, 1] }, tension = 0.1, volume = 2.0, line = "free" }]
stage = [{ parameter = "volume", to = 4.0 }]
mesh = { shape = "layer", thickness = 1, width = 6, refine = [{ at = [1, 0], size = 0.02 }] }
"""


@pytest.mark.full_size
def test_a_growing_free_drop_resumes_on_other_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    whole = ec.run_case(tmp_path / "case.toml", quiet=True)
    assert np.diff(whole["reports.load.wetted_radius"]).min() > 0

    interrupt_case(tmp_path, "volume", 3)
    assert 1 < len(summary_of(tmp_path / "cut")["states"]) < len(whole.states)
    cli("run", "case.toml", "--output", "cut", "--resume", "--no-plots", cwd=tmp_path)
    assert_same_run(whole.summary, summary_of(tmp_path / "cut"))


def rule(start, end):
    return ec.Where(y=0, x=[start, end])


REFUSED = {
    "no Neumann triangle.* at least the sum": lambda: on_layer(ec.Drop(0.7, on=WET)),
    "no Neumann triangle.* the difference": lambda: on_layer(ec.Drop(0.1, on=WET), wet=0.1),
    "x = 1.3 is off the surface": lambda: on_layer(ec.Drop(0.1, on=rule(0, 1.3))),
    "x = 50 is off the surface": lambda: on_layer(ec.Drop(0.1, on=rule(0, 50))),
    "one curve from a symmetry plane": lambda: on_layer(ec.Drop(0.1, on=rule(0.5, 1))),
    "free line needs a tension": lambda: on_layer(ec.Drop(0.0, on=WET, line="free")),
    "not level": lambda: on_layer(
        ec.Drop(0.1, on=WET, line="free"),
        bulk=[ec.NeoHookean(mu, 4.0, on=ec.Where(x=x)) for mu, x in ((1, [0, 3]), (2, [3, 99]))],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("cause", REFUSED)
def test_a_drop_that_cannot_be_is_refused(cause):
    with pytest.raises(ec.InputError, match=cause):
        solve(REFUSED[cause]())
