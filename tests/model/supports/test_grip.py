"""A rigid end under a given motion, force or torque."""

import math

import numpy as np
import pytest
from helpers import RUBBER, assert_derivatives_match, geo_mesh, mirrors, solve
from pytest import approx

import elastocap as ec

GEL = ec.NeoHookean(1.0, math.inf)
ROD = """
SetFactory("OpenCASCADE");
Disk(1) = {{0, 0, 0, 1}};
Extrude {{0, 0, {length}}} {{ Surface{{1}}; Layers{{{layers}}}; }}
"""


def rod(folder, length, layers, size, **drive):
    mesh = geo_mesh(folder, ROD.format(length=length, layers=layers), size=size)
    ends = [ec.Support(on=ec.Where(z=0)), ec.Grip(on=ec.Where(z=length), name="grip", **drive)]
    return ec.Model(mesh, GEL, (), ends)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drive", "solver"),
    [({"angle": math.degrees(0.5)}, "direct"), ({"torque": math.pi / 4}, "iterative")],
)
def test_rivlins_torsion(drive, solver, tmp_path):
    """A twist of τ = 1/2 per length takes the torque πτ/2 and the axial force −πτ²/4."""
    (state,) = solve(rod(tmp_path, 1, 5, 0.27, **drive), solver=solver).states
    grip = state["reports"]["grip"]
    assert list(grip) == ["ux", "uy", "uz", "angle", "fx", "fy", "fz", "torque"]
    assert (grip["angle"], grip["torque"]) == approx((math.degrees(0.5), math.pi / 4), rel=3e-4)
    assert grip["fz"] == approx(-math.pi / 16, rel=5e-3)
    assert state["reactions"]["grip"][2] == approx(grip["fz"]) and state["stable"]
    assert state["reactions"]["support1"][2] == approx(-grip["fz"])


@pytest.mark.slow
def test_a_long_rod_is_twisted_beyond_a_full_turn(tmp_path):
    length, twist = 30, math.radians(400) / 30
    results = [solve(rod(tmp_path, length, layers, 1.2, angle=400.0)) for layers in (30, 60)]
    coarse, fine = (own["reports.grip.torque"][0] / (math.pi * twist / 2) - 1 for own in results)
    assert 0 < fine < min(coarse / 3, 0.015)


@pytest.mark.full_size
def test_an_end_under_torque_follows_the_other_through_three_turns(tmp_path):
    mesh = geo_mesh(tmp_path, ROD.format(length=1, layers=2), size=0.7)
    motor = ec.Grip(on=ec.Where(z=0), angle=0.0, axis=(0, 0, 1), name="motor")
    brake = ec.Grip(on=ec.Where(z=1), torque=-math.pi / 10, name="brake")
    result = solve(ec.Model(mesh, GEL, (), [motor, brake]), ec.Ramp("angle", 1080.0))
    lag = result["reports.motor.angle"] - result["reports.brake.angle"]
    assert lag == approx(math.degrees(0.2), rel=2e-3) and result["angle"][-1] == 1080
    assert result["reports.motor.torque"] == approx(math.pi / 10) and result["stable"].all()


def disc_in_a_collar(folder, **drive):
    text = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 8}; Disk(2) = {0, 0, 0, 1};'
    text += "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
    mesh = geo_mesh(folder, text, size=2, refine=[{"on": ec.Where(radius=1), "size": 0.3}])
    supports = [ec.Support(on=ec.Where(radius=8)), ec.Grip(on=ec.Where(radius=1), **drive)]
    return ec.Model(mesh, ec.NeoHookean(1.0, 1e3), (), supports, geometry="plane-strain")


def test_a_hub_turns_under_torque_as_in_azimuthal_shear(tmp_path):
    """The torque per angle is 4πμ/(1 − 1/8²) at any angle. The tangent knows the hub's arc."""
    model = disc_in_a_collar(tmp_path, torque=6.0, fx=0.0)
    grip = solve(model).states[0]["reports"]["support2"]
    assert math.radians(grip["angle"]) == approx(6 * (1 - 1 / 64) / (4 * math.pi), rel=5e-3)
    assert (grip["torque"], grip["fx"], grip["uy"]) == approx((6, 0, 0), abs=1e-8)
    assert_derivatives_match(model, 0.2)


@pytest.mark.slow
def test_a_first_state_beyond_a_whole_turn_is_reached_by_turning():
    mesh = ec.box_mesh((1, 1), (1, 1))
    grip = ec.Grip(on="ymax", angle=450.0, ux=1.0)
    model = ec.Model(mesh, RUBBER, (), grip, geometry="plane-strain", degree=1)
    (state,) = solve(model, probes={"corner": (0, 0)}).states
    assert state["probes"]["corner"] == approx([2.5, 0.5]) and state["energy"] == approx(
        0, abs=1e-12
    )


def pulled(geometry, **drive):
    mesh = ec.cylinder_mesh(2, (2, 2), geometry=geometry)
    cuts = mirrors("xy") if geometry == "3d" else []
    supports = [*cuts, ec.Support(on="bottom"), ec.Grip(on="top", name="grip", **drive)]
    return ec.Model(mesh, RUBBER, (), supports)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "axis"), [("axisymmetric", "y"), pytest.param("3d", "z", marks=pytest.mark.slow)]
)
def test_force_and_motion_are_each_others_inverse(geometry, axis):
    moved = solve(pulled(geometry, **{f"u{axis}": 0.5})).states[0]
    force = moved["reports"]["grip"][f"f{axis}"]
    loaded = solve(pulled(geometry, **{f"f{axis}": force})).states[0]
    assert loaded["reports"]["grip"] == approx(moved["reports"]["grip"], abs=1e-9)
    assert loaded["load_potential"] == approx(-0.5 * force)
    assert loaded["bulk_energy"] == approx(moved["bulk_energy"])


@pytest.mark.slow
def test_a_column_under_force_buckles_at_eulers_load():
    mesh = ec.box_mesh((1, 20), (2, 20))
    supports = [ec.Support(on="ymin"), ec.Grip(on="ymax", fx=0.0, fy=0.0, torque=0.0)]
    model = ec.Model(mesh, ec.NeoHookean(1.0, 0.0), (), supports, geometry="plane-strain")
    result = solve(model, ec.Ramp("fy", -0.002, at_critical="stop"), errors=True)
    (onset,) = result.critical_points
    assert onset["value"] == approx(-(math.pi**2) * 2 / 12 / 40**2, rel=2e-3)
    assert 0 < onset["errors"]["value"] < 1e-3 * abs(onset["value"])


@pytest.mark.slow
def test_a_fit_reads_the_modulus_off_a_torque_curve(tmp_path):
    angles = np.array([5.0, 10, 15, 20])
    torques = 3 * 4 * math.pi * np.radians(angles) / (1 - 1 / 64)
    data = ec.Data({"a": angles, "m": torques}, {"angle": "a", "reports.support2.torque": "m"})
    model, ramp = disc_in_a_collar(tmp_path, angle=0.0), ec.Ramp("angle", 20.0)
    fitted = ec.fit(model, ramp, ["mu"], data, quiet=True, plots=False)
    assert fitted.parameters["mu"].value == approx(3, rel=5e-3)


@pytest.mark.parametrize(
    ("geometry", "drive", "stage", "cause"),
    [
        ("axisymmetric", {"torque": 1.0}, (), "grip.torque: .* takes only uy or fy"),
        ("axisymmetric", {"angle": 0.0}, ec.Ramp("angle", 9), "grip.angle: .* only uy or fy"),
        ("axisymmetric", {"uy": "0.1 * x"}, (), "a formula in the parameters alone"),
        ("axisymmetric", {"uy": 1.0, "fy": 1.0}, (), "either uy or fy"),
        ("3d", {"angle": 360.0}, (), "of grip contradicts support"),
        ("3d", {"fx": 0.0}, (), "ux of grip contradicts support1"),
    ],
)
def test_a_motion_that_cannot_be_is_refused(geometry, drive, stage, cause):
    with pytest.raises(ec.InputError, match=cause):
        solve(pulled(geometry, **drive), stage)


@pytest.mark.slow
def test_a_net_force_on_a_free_body_is_refused_and_a_pair_is_not():
    def bar(pull):
        grips = [ec.Grip(on="xmin", fx=-0.1), ec.Grip(on="xmax", fx=pull)]
        mesh = ec.box_mesh((2, 1), (2, 1))
        return ec.Model(mesh, ec.NeoHookean(1.0, 0.0), (), grips, geometry="plane-strain")

    left, right = solve(bar(0.1)).states[0]["reports"].values()
    stretch = 1 + (right["ux"] - left["ux"]) / 2
    assert stretch - 1 / stretch == approx(0.1) and left["ux"] == approx(-right["ux"])
    with pytest.raises(ec.InputError, match="net load"):
        solve(bar(0.2))
