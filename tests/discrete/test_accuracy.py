"""Whole solves against closed forms and convergence rates."""

import math

import numpy as np
import pytest
import ufl
from helpers import RUBBER, geo_mesh, mirrors, slow_after, solve
from pytest import approx
from scipy.optimize import brentq

import elastocap as ec
from elastocap import reference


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
    slow_after(
        0,
        [
            (2, 1, True),
            (2, 2, True),
            (2, 1, False),
            (2, 2, False),
            (2, 3, False),
        ],
    )
    + slow_after(0, [(3, 1, False), (3, 2, True)], pytest.mark.full_size),
)
def test_convergence_rate(dim, degree, simplices):
    coarse = 8 if dim == 2 else 6 // degree
    errors = [manufactured_error(dim, n, degree, simplices) for n in (coarse, 2 * coarse)]
    assert math.log2(errors[0] / errors[1]) == approx(degree + 1, abs=0.3)


@pytest.mark.full_size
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


@pytest.mark.slow
def test_free_body_shrinks_uniformly_without_stress_from_its_gauge(tmp_path):
    text = 'SetFactory("OpenCASCADE"); Sphere(1) = {3, 1, 2, 1};'
    model = ec.Model(geo_mesh(tmp_path, text, size=0.45), RUBBER, ec.Isotropic(gamma=0.0))
    result = solve(model, ec.Ramp("gamma", 1.0), output=tmp_path / "out")
    a = brentq(lambda a: a - 1 / a + 2 * (a**5 - 1 / a) + 2 * a, 0.1, 1)
    exact = (a - 1) * (result.field("points") - [3, 1, 2])
    assert np.abs(result.field("displacement") - exact).max() < 3e-3
    assert result["stable"].all() and result["eigenvalue"].min() > 1


@pytest.mark.slow
def test_two_materials_in_parallel():
    left, right = ec.Where(x=[0, 0.5]), ec.Where(x=[0.5, 1])
    model = ec.Model(
        ec.box_mesh((1, 1), (4, 2)),
        [ec.NeoHookean(1.0, math.inf, on=left), ec.NeoHookean(5.0, math.inf, on=right)],
        supports=[ec.Support(on="ymin", uy=0), ec.Support(on="ymax", uy=0.5, name="top")],
        geometry="plane-strain",
    )
    assert solve(model)["reactions.top.y"][0] == approx(3 * (1.5 - 1.5**-3), rel=1e-9)


@pytest.mark.slow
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
