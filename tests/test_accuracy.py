"""Whole solves against closed forms, convergence rates and other units."""

import math

import numpy as np
import pytest
import ufl
from helpers import geo_mesh, mirrors, solve
from pytest import approx
from scipy.optimize import brentq

import elastocap as ec
from elastocap import reference

RUBBER = ec.NeoHookean(1.0, 4.0)
SHELL = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; Rectangle(3) = {0, 0, 0, 3, 3};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanIntersection{Surface{4}; Delete;}{Surface{3}; Delete;}"""


def exact_displacement(x, dim, sin):
    return [0.05 * sin(1.0 + i + x[0] * (2 - i) + x[1] + x[2]) for i in range(dim)]


def manufactured_error(dim, cells, degree, simplices):
    """A smooth field, with the body force and the surface traction that it needs."""

    def stress(x):
        H = ufl.grad(ufl.as_vector(exact_displacement(x, dim, ufl.sin)))
        F = ufl.Identity(dim) + H
        return F, F + (2 * (ufl.det(F) ** 2 - 1) - 1) * ufl.inv(F).T

    def traction(x):
        """On the face xmax, against the surface energy ‖F̂‖."""
        F, P = stress(x)
        F_hat = F * ufl.as_matrix(np.diag([0, 1, 1][:dim]).tolist())
        return P[:, 0] - ufl.div(F_hat / ufl.sqrt(ufl.inner(F_hat, F_hat) + (dim == 2)))

    body = [lambda x, i=i: -ufl.div(stress(x)[1])[i] for i in range(dim)]
    pull = [lambda x, i=i: traction(x)[i] for i in range(dim)]
    held = [lambda x, i=i: exact_displacement(x, dim, np.sin)[i] for i in range(dim)]
    faces = ["xmin", "ymin", "ymax", "zmin", "zmax"][: 2 * dim - 1]
    model = ec.Model(
        ec.box_mesh([1] * dim, [cells] * dim, simplices=simplices),
        RUBBER,
        ec.Isotropic(alpha=1.0, on="xmax"),
        ec.Support(*held, on=faces),
        [ec.BodyForce(*body), ec.Traction(*pull, on="xmax")],
        geometry="3d" if dim == 3 else "plane-strain",
        degree=degree,
    )
    solve(model)
    points = np.random.default_rng(0).uniform(size=(300, dim))
    exact = np.transpose(exact_displacement([*points.T, 0], dim, np.sin))
    return np.linalg.norm([model.displacement_at(point) for point in points] - exact)


@pytest.mark.parametrize(
    ("dim", "degree", "simplices"),
    [
        (2, 1, True),
        (2, 2, True),
        (2, 1, False),
        (2, 2, False),
        (2, 3, False),
        (3, 1, False),
        (3, 2, True),
    ],
)
def test_convergence_rate(dim, degree, simplices):
    coarse = 8 if dim == 2 else 6 // degree
    errors = [manufactured_error(dim, n, degree, simplices) for n in (coarse, 2 * coarse)]
    assert math.log2(errors[0] / errors[1]) == approx(degree + 1, abs=0.3)


@pytest.mark.parametrize(("geometry", "planes"), [("axisymmetric", "y"), ("3d", "xyz")])
def test_young_laplace_pressure(geometry, planes, tmp_path):
    mesh = ec.sphere_mesh(0.6 if geometry == "3d" else 0.3, radius=2, geometry=geometry)
    model = ec.Model(mesh, ec.NeoHookean(1.0, math.inf), ec.Isotropic(gamma=3.0), mirrors(planes))
    result = solve(model, output=tmp_path)
    pressure = -result.field("cauchy_stress")[:, ::4].mean()
    assert pressure == approx(2 * 3.0 / 2, rel=2e-3)
    state = result.states[-1]
    assert state["stable"]
    assert (state["volume"], state["area"]) == approx((32 / 3 * np.pi, 16 * np.pi), rel=1e-3)


def test_free_body_shrinks_uniformly_without_stress_from_its_gauge(tmp_path):
    text = 'SetFactory("OpenCASCADE"); Sphere(1) = {3, 1, 2, 1};'
    model = ec.Model(geo_mesh(tmp_path, text, size=0.45), RUBBER, ec.Isotropic(gamma=0.0))
    result = solve(model, ec.Ramp("gamma", 1.0), output=tmp_path / "out")
    a = brentq(lambda a: a - 1 / a + 2 * (a**5 - 1 / a) + 2 * a, 0.1, 1)
    exact = (a - 1) * (result.field("points") - [3, 1, 2])
    assert np.abs(result.field("displacement") - exact).max() < 3e-3
    assert result["stable"].all() and result["eigenvalue"].min() > 1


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


def test_two_materials_in_parallel():
    left, right = ec.Where(x=[0, 0.5]), ec.Where(x=[0.5, 1])
    model = ec.Model(
        ec.box_mesh((1, 1), (4, 2)),
        [ec.NeoHookean(1.0, math.inf, on=left), ec.NeoHookean(5.0, math.inf, on=right)],
        supports=[ec.Support(on="ymin", uy=0), ec.Support(on="ymax", uy=0.5, name="top")],
        geometry="plane-strain",
    )
    assert solve(model)["reactions.top.y"][0] == approx(3 * (1.5 - 1.5**-3), rel=1e-9)


def test_mixed_and_displacement_forms_have_the_same_energy():
    grips = ec.Support(on=["bottom", "top"], uy="0.3 * y")
    mesh = ec.cylinder_mesh(2, (2, 2))
    surface = ec.Isotropic(2.0, 0.3, on="mantle")
    result = solve(
        ec.Model(mesh, RUBBER, surface, grips, formulation="mixed"), probes={"r": (1, 1)}
    )
    assert 1 + result["probes.r.x"][0] == approx(reference.homogeneous_cylinder(1.3, 2.0, 0.3)[0])
    assert result["energy"] == approx(
        solve(ec.Model(mesh, RUBBER, surface, grips))["energy"], 1e-10
    )


def test_locking_is_warned_of_or_avoided():
    mesh, stiff = ec.cylinder_mesh(2, (2, 2)), ec.NeoHookean(1.0, 1e4)
    assert (
        "locking" in solve(ec.Model(mesh, stiff, formulation="displacement")).summary["warnings"][0]
    )
    automatic = solve(ec.Model(mesh, stiff)).summary
    assert not automatic["warnings"] and automatic["inputs"]["mixed"] == ["bulk"]


@pytest.mark.parametrize("kappa", [4.0, 1e3, math.inf])
def test_si_units_give_the_dimensionless_result(kappa):
    def scaled(mu, R):
        model = ec.Model(
            ec.cylinder_mesh(12 * R, (2, 16), radius=R),
            ec.NeoHookean(mu, kappa * mu),
            ec.Isotropic(gamma=mu * R, on="mantle"),
            ec.Support(on=["bottom", "top"], uy="0.2 * y"),
        )
        result = solve(model, ec.Ramp("gamma", 7 * mu * R), probes={"end": (R, 0)})
        assert result["stable"].all()
        return [
            result["gamma"] / (mu * R),
            result["energy"] / (mu * R**3),
            result["probes.end.x"] / R,
            result["eigenvalue"] * R**2 / mu,
            [point["value"] / (mu * R) for point in result.critical_points[:1]],
        ]

    si, dimensionless = scaled(3e3, 1e-5), scaled(1.0, 1.0)
    assert len(si[-1]) == 1
    for ours, theirs in zip(si, dimensionless, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-11)


@pytest.mark.parametrize("gamma", [1e-9, 1e-13, 1e-20])
@pytest.mark.parametrize("formulation", ["displacement", "mixed"])
def test_tiny_load_keeps_its_relative_accuracy(gamma, formulation, tmp_path):
    model = ec.Model(
        ec.cylinder_mesh(2, (2, 2)),
        RUBBER,
        ec.Isotropic(on="mantle"),
        ec.Support(on=["bottom", "top"], uy=0),
        formulation=formulation,
    )
    result = solve(model, ec.Ramp("gamma", gamma), probes={"r": (1, 1)}, output=tmp_path)
    strain = -gamma / (2 * (4 + 1))  # Linear elasticity, in plane strain.
    assert result["probes.r.x"][-1] == approx(strain, rel=1e-8, abs=0)
    assert result["bulk_energy"][-1] == approx(2 * np.pi * 10 * strain**2, rel=1e-6, abs=0)
    np.testing.assert_allclose(result.field("cauchy_stress")[:, 0], -gamma, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loads": ec.BodyForce(by=-1.0)}, "net load"),
        ({"loads": [ec.Traction(ty=1, on="xmax"), ec.Traction(ty=-1, on="xmin")]}, "net load"),
        ({"loads": ec.BodyForce(bz=1.0)}, "2D mesh"),
        ({"supports": [ec.Support(on="xmin"), ec.Support(on="ymin", ux=1)]}, "contradicts"),
        ({"supports": ec.Symmetry(on=["xmin", "ymin"])}, "one plane"),
        (
            {"bulk": ec.NeoHookean(1, math.inf), "supports": ec.Support(on="boundary")},
            "undetermined",
        ),
        ({"bulk": ec.NeoHookean(1, 1, on=ec.Where(x=[0, 0.5]))}, "no bulk material"),
        ({"bulk": [RUBBER, RUBBER]}, "overlap"),
        ({"parameters": {"unused": 1}}, "would do nothing"),
        ({"surfaces": ec.Fluid("__import__('os').getcwd()")}, "not a formula"),
        ({"geometry": None}, "set geometry"),
    ],
)
def test_ill_posed_models_are_refused(options, cause):
    options = {"bulk": RUBBER, "geometry": "plane-strain"} | options
    with pytest.raises(ec.InputError, match=cause):
        solve(ec.Model(ec.box_mesh((1, 1), (2, 2)), **options))
