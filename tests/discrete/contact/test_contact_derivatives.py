"""The forces and the stiffness of a contact are the derivatives of its energy."""

import numpy as np
import pytest
from helpers import RUBBER, slow_after
from pytest import approx

import elastocap as ec
from elastocap.discrete.contact.energy import ContactEnergy


def two_balls(geometry, degree):
    centre = [0] * (2 if geometry == "3d" else 1) + [1.7]
    a = ec.sphere_mesh(0.5, geometry=geometry, whole=True)
    b = ec.sphere_mesh(0.3, radius=0.7, geometry=geometry, whole=True, centre=centre)
    mesh = ec.assemble_meshes(a=a, b=b)
    return ec.Model(mesh, RUBBER, ec.Fluid(0.1), [], ec.Contact(adhesion=0.3), degree=degree)


CASES = [("axisymmetric", 2), ("plane-strain", 3), ("plane-strain", 1), ("3d", 2)]


@pytest.mark.parametrize(
    ("geometry", "degree"),
    slow_after(0, CASES[:1]) + slow_after(0, CASES[1:], pytest.mark.full_size),
)
def test_rough_adhering_balls(geometry, degree):
    system = two_balls(geometry, degree).system
    form, random = system.contact, np.random.default_rng(0)
    surface, law = form.surface, form.setting.law()
    at_rest = surface.deformation(np.zeros(system.layout.owned))
    u, direction = random.normal(size=(2, *surface.rest.shape))
    u *= 0.004
    u[:, -1] -= 0.03 * (surface.rest[:, -1] > 1.0001)

    def energy(step):
        deformation = at_rest._replace(displacement=u + step * direction)
        pairs = form.search(deformation, law.search_reach())
        return ContactEnergy(surface, deformation, pairs, law)

    here, h = energy(0), 1e-8
    ahead, behind = energy(h), energy(-h)
    assert (here.pairs.gap < 0).any() and (here.pairs.gap > 0).any()
    slope = (ahead.value() - behind.value()) / (2 * h)
    assert here.gradient() @ direction.ravel() == approx(slope, rel=1e-6)
    change = (ahead.gradient() - behind.gradient()) / (2 * h)
    assert here.hessian() @ direction.ravel() == approx(change, abs=1e-6 * np.abs(change).max())
    assert here.gradient().reshape(u.shape)[:, -1].sum() == approx(0, abs=1e-10)
