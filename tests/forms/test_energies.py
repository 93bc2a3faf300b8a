"""The energies against finite differences, closed forms and invariance."""

import math

import numpy as np
import pytest
import ufl
from helpers import RUBBER, assert_derivatives_match, block, deform, solve
from pytest import approx
from scipy.spatial.transform import Rotation

import elastocap as ec

FIBRE = (1.0, 0.7, 0.4)
SURFACES = {
    "fluid": ec.Fluid(0.8),
    "isotropic": ec.Isotropic(0.8, 0.5),
    "ogden": ec.Ogden([0.4, 0.3], [3.0, 1.5], 0.2),
    "anisotropic": ec.Anisotropic(FIBRE, eta=0.6, beta=0.4),
    "neo-hookean": ec.NeoHookeanSurface(0.3, 0.5, 0.7),
    "custom": ec.CustomSurface(lambda F, N, k: k * ufl.inner(F, F) ** 2, k=0.1),
}
BULKS = {
    "mooney-rivlin": ec.MooneyRivlin(0.3, 0.2, 3.0),
    "gent": ec.Gent(1.0, 5.0, 3.0),
    "nearly incompressible": ec.NeoHookean(1.0, 500.0),
    "incompressible": ec.NeoHookean(1.0, math.inf),
    "custom": ec.CustomBulk(
        lambda F, k: k * ufl.inner(F.T * F - ufl.Identity(3), F.T * F) ** 2 + ufl.inner(F, F), k=0.1
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SURFACES)
def test_surface_derivatives_and_frame_indifference(name):
    model = block(SURFACES[name])
    # At rest the principal stretches are equal, where Ogden's form is delicate.
    for amplitude in (0.0, 0.03, 0.3):
        assert_derivatives_match(model, amplitude)
    F = np.array([[1.2, 0.3, 0.0], [0.1, 0.8, 0.2], [0.0, -0.1, 1.1]])
    Q = Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()
    assert deform(model, Q @ F).energy() == approx(deform(model, F).energy(), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", BULKS)
def test_bulk_derivatives_in_axisymmetry(name):
    model = ec.Model(ec.cylinder_mesh(1, (2, 2)), BULKS[name], ec.Isotropic(0.8, 0.5))
    assert_derivatives_match(model, 0.05)


@pytest.mark.slow
def test_load_derivatives():
    loads = [ec.Pressure(0.3), ec.BodyForce("x", 0.2), ec.Traction(0.1, "y", on="xmax")]
    model = ec.Model(ec.box_mesh((1, 1), (2, 2)), RUBBER, [], [], loads, geometry="plane-strain")
    assert_derivatives_match(model, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stretches", [(1, 1, 1), (1.3, 1.3, 0.7), (1.01, 0.99, 1.0), (2, 0.6, 1.1)]
)
def test_ogden_closed_form_and_exponent_two(stretches):
    F = np.diag(stretches)
    pairs = [np.delete(stretches, axis) for axis in range(3)]
    exact = sum(
        0.4 * np.linalg.norm(p, 3) + 0.3 * np.linalg.norm(p, 1.5) + 0.2 * p.prod() for p in pairs
    )
    assert deform(block(SURFACES["ogden"]), F).totals()["surface_energy"] == approx(
        2 * exact, 1e-13
    )
    ogden = deform(block(ec.Ogden([0.5, 0.0], [2.0, 1.0], 0.8)), F)
    isotropic = deform(block(SURFACES["isotropic"]), F)
    np.testing.assert_allclose(ogden.residual(), isotropic.residual(), atol=1e-12)
    assert (ogden.tangent() - isotropic.tangent()).norm() < 1e-10


@pytest.mark.slow
def test_inverted_states_are_not_admissible():
    # This energy has no logarithm to give it away.
    model = block([], ec.CustomBulk(lambda F: ufl.inner(F, F)))
    assert deform(model, np.diag([1, 1, -0.5])).residual() is None
    assert deform(model, np.diag([1, 1, 0.5])).residual() is not None


@pytest.mark.parametrize(
    "make",
    [
        lambda: ec.Fluid(-1),
        lambda: ec.Isotropic(alpha=math.nan),
        lambda: ec.NeoHookean(0, 1),
        lambda: ec.Gent(1, math.inf, 1),
        lambda: ec.Ogden([1, 2], [2]),
        lambda: ec.Ogden([1], [0]),
        lambda: ec.Anisotropic((1, 0)),
        lambda: ec.CustomSurface(lambda F: 0),
    ],
)
def test_invalid_coefficients_are_refused(make):
    with pytest.raises(ec.InputError):
        make()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bulk", "slopes"),
    [
        (ec.MooneyRivlin(0.3, 0.2, math.inf), (0.3, 0.2)),
        (ec.Gent(1.0, 5.0, math.inf), (0.5 / (1 - (1.6**2 + 2 / 1.6 - 3) / 5), 0.0)),
    ],
)
def test_uniaxial_tension(bulk, slopes):
    grips = [ec.Support(on="bottom", uy=0), ec.Support(on="top", uy=0, name="top")]
    model = ec.Model(ec.cylinder_mesh(1, (2, 2)), bulk, ec.Isotropic(), grips)
    force = solve(model, ec.Ramp("top.uy", 0.6))["reactions.top"][-1]
    exact = 2 * np.pi * (1.6 - 1.6**-2) * (slopes[0] + slopes[1] / 1.6)
    assert force == approx([0, exact, 0], rel=1e-9)
