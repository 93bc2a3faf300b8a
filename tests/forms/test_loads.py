"""Dead and follower loads against closed forms."""

import math

import numpy as np
import pytest
from helpers import ROOT, RUBBER, SHELL, geo_mesh, run_path, solve
from numpy.polynomial import Polynomial
from pytest import approx

import elastocap as ec


@pytest.mark.slow
@pytest.mark.parametrize("geometry", ["axisymmetric", "plane-strain"])
def test_follower_pressure_inflates_a_thick_shell(geometry, tmp_path):
    planes = [ec.Symmetry(on=ec.Where(y=0))] + [ec.Symmetry(on=ec.Where(x=0))] * (
        geometry != "axisymmetric"
    )
    model = ec.Model(
        geo_mesh(tmp_path, SHELL, size=0.2),
        ec.NeoHookean(1.0, math.inf),
        supports=planes,
        loads=ec.Pressure(0.0, on=ec.Where(radius=1)),
        geometry=geometry,
    )
    result = solve(model, ec.Ramp("pressure", 0.4), probes={"inner": (1, 0)})
    a = 1 + result["probes.inner.x"][-1]
    if geometry == "axisymmetric":
        b = (a**3 + 7) ** (1 / 3) / 2
        exact = 2 * (1 / b - 1 / a) + (b**-4 - a**-4) / 2
    else:
        b = math.sqrt(a**2 + 3) / 2
        exact = math.log(a / b) + (b**-2 - a**-2) / 2
    assert exact == approx(0.4, rel=2e-4)
    assert result.states[-1]["stable"]


@pytest.mark.slow
def test_a_stretched_tube_has_its_greatest_pressure():
    result = run_path("stretched_tube", ROOT / "tests/fixtures/cases")
    (fold,) = result.critical_points
    assert (fold["kind"], fold["value"]) == ("fold", approx(0.516587, rel=2e-6))


def test_a_cell_is_stretched_by_the_inverse_of_a_parameter():
    result = run_path("inverse_stretch", ROOT / "tests/fixtures/cases")
    assert result["s"][-1] == 1.25
    assert result["load_potential"] == approx(0.01 * (result["volume"] - 1))


@pytest.mark.parametrize(
    "ends",
    [
        [ec.Support(on=["bottom", "top"], uy="0.5 * y + 0.3")],
        [ec.Roller(on="bottom"), ec.Support(on="top", uy=0.1)],
        [ec.Periodic(on=["bottom", "top"], stretch=1.5)],
        [ec.Symmetry(on="bottom"), ec.Support(on="top", uy=0.1)],
    ],
)
def test_the_potential_of_a_pressure_counts_the_volume_in_a_stretched_tube(ends):
    skin, load = ec.Fluid(0.1, on=["inner", "outer"]), ec.Pressure(0.2, on="inner")
    model = ec.Model(ec.tube_mesh(0.2, 0.12), ec.NeoHookean(1.0, math.inf), skin, ends, load)
    result = solve(model)
    radius = model.positions("inner")[:, 0].mean()
    change = math.pi * (0.3 * radius**2 - 0.2) * model.restraints.copies
    assert result["load_potential"] == approx([-0.2 * change], rel=1e-5)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("cut", [ec.Symmetry, ec.Roller])
def test_the_potential_of_an_outer_pressure_counts_the_volume_of_a_stretched_bar(dim, cut):
    across = "yz"[: dim - 1]
    supports = [cut(on=f"{axis}min") for axis in across]
    supports += [ec.Roller(on="xmin"), ec.Grip(on="xmax", ux=0.4)]
    load = ec.Pressure(0.3, on=[f"{axis}max" for axis in across])
    mesh, geometry = ec.box_mesh([1] * dim, [2] * dim), "3d" if dim == 3 else "plane-strain"
    model = ec.Model(mesh, RUBBER, (), supports, load, geometry=geometry, degree=4 - dim)
    (state,) = solve(model).states
    assert state["load_potential"] == approx(0.3 * (state["volume"] - model.restraints.copies))


def test_a_pressure_has_a_potential_where_a_grip_turns_freely():
    supports = [ec.Support(on="xmin"), ec.Grip(on="xmax", ux=0.3, torque=0.2)]
    load = ec.Pressure(0.1, on="ymax")
    mesh = ec.box_mesh((4, 1), (8, 2))
    model = ec.Model(mesh, RUBBER, (), supports, load, geometry="plane-strain")
    result = solve(model)
    assert result["stable"].all()
    # The grip first pulls the corner along the surface, and then turns it about (4.3, 0.5).
    angle = math.radians(result["reports.support2.angle"][0])
    x, y = model.positions("ymax")[model.positions("ymax")[:, 0].argsort()].T
    under_face = sum(
        (
            Polynomial.fit([0, 1, 2], y[i : i + 3] - 1, 2).convert()
            * Polynomial.fit([0, 1, 2], x[i : i + 3], 2).convert().deriv()
        ).integ()(2)
        for i in range(0, 16, 2)
    )
    under_arc = (angle / 2 + math.sin(2 * angle) / 4 - math.sin(angle)) / 4
    assert result["load_potential"] == approx([0.1 * (0.3 + under_face + under_arc) - 0.2 * angle])


@pytest.mark.slow
def test_a_hollow_whose_lid_tilts_or_shears_is_refused(tmp_path):
    text = (
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1}; Rectangle(2) = {0, 2, 0, 2, 1};'
    )
    mesh, ends = geo_mesh(tmp_path, text, size=1), [ec.Where(x=0), ec.Where(x=2)]
    liquid = ec.Cavity(on=[ec.Where(y=1), ec.Where(y=2)])
    for supports, cause in [
        ([ec.Periodic(on=ends, shear=0.1)], "cannot be sheared"),
        ([ec.Support(on=ends[0]), ec.Grip(on=ends[1], torque=0.0)], "must stay level"),
    ]:
        with pytest.raises(ec.InputError, match=cause):
            solve(ec.Model(mesh, RUBBER, (), supports, liquid, geometry="plane-strain"))


def cantilever(load):
    mesh = ec.box_mesh((4, 1), (8, 2))
    clamp = ec.Support(on="xmin", name="wall")
    return ec.Model(mesh, RUBBER, supports=clamp, loads=load, geometry="plane-strain")


def test_reactions_balance_dead_loads():
    loads = [ec.BodyForce(by=-0.002), ec.Traction(tx=0.03, on="xmax")]
    assert solve(cantilever(loads))["reactions.wall"][0] == approx([-0.03, 0.008, 0], abs=1e-11)


def test_pressure_with_a_free_rim_follows_and_is_not_called_stable():
    model = cantilever(ec.Pressure(0.0, on="ymax"))
    result = solve(model, ec.Ramp("pressure", 0.02), probes={"tip": (4, 1)})
    dx, dy = np.add([4, 0], result["probes.tip"][-1])
    assert result["reactions.wall"][-1] == approx([-0.02 * dy, 0.02 * dx, 0], rel=1e-8)
    assert all(state["stable"] is None for state in result.states)
    assert "not conservative" in result.summary["warnings"][0]


def test_a_pressure_without_a_potential_leaves_out_the_energy(tmp_path):
    model = cantilever(ec.Pressure(0.0, on="ymax"))
    state = solve(model, ec.Ramp("pressure", 0.02), output=tmp_path, plots=True).states[-1]
    assert state["load_potential"] is None and state["energy"] is None
    assert "no potential" in state["withheld"]["energy"] and state["bulk_energy"] > 0
