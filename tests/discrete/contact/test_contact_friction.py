"""Coulomb's friction between soft surfaces."""

import numpy as np
import pytest
from helpers import RUBBER, slow_after, solve
from pytest import approx
from soft_bodies import stack

import elastocap as ec
from elastocap.discrete.contact.evaluation import Evaluation
from elastocap.discrete.contact.friction import FrictionHistory

BLOCKS = [("plane-strain", (3, 1), (4, 1)), ("3d", (2, 2, 1), (3, 3, 1))]


@pytest.mark.parametrize(("geometry", "lower", "upper"), slow_after(0, BLOCKS))
def test_the_stiffness_and_its_remainder_give_the_change_of_the_forces(geometry, lower, upper):
    system = stack(geometry, lower, upper, friction=0.4).system
    form, random = system.contact, np.random.default_rng(0)
    surface, count = form.surface, len(form.surface.nodes.rest)
    at_rest = surface.deformation(np.zeros(system.layout.owned))
    u, before, direction = random.normal(size=(3, count, surface.dim))
    u, before = 0.004 * u, 0.02 * before
    tractions = random.normal(size=(*surface.weights.shape, surface.dim))
    at_points = surface.basis[0] @ before[surface.facets[: surface.count]]
    history = FrictionHistory(at_points, tractions, 0 * tractions[..., :1], 0 * tractions)

    def evaluation(step):
        moved = np.vstack(
            [image.of_displacements(u + step * direction) for image in surface.images]
        )
        deformation = at_rest._replace(displacement=moved)
        return Evaluation(surface, form.search, deformation, form.setting.law(), history)

    here, h = evaluation(0), 1e-9
    assert 0 < here.friction.sticks.sum() < here.friction.is_pressed.sum()
    change = (evaluation(h).gradient() - evaluation(-h).gradient()).ravel() / (2 * h)
    product = (here.hessian() + here.remainder()) @ direction.ravel()
    assert product == approx(change, abs=1e-6 * np.abs(change).max())


def rubbed_pad(friction):
    """A round pad that d presses on a layer, and s moves along it."""
    layer = ec.shift_mesh(ec.box_mesh((2, 0.5), (16, 3)), [-1, -0.5])
    refine = {"at": (0, 0), "size": 0.1, "within": 0.3}
    pad = ec.sphere_mesh(0.5, geometry="plane-strain", whole=True, centre=[0, 1], refine=refine)
    grip = ec.Support(on=ec.Where(y=(1, 3)), name="grip", ux="s", uy="-d")
    return ec.Model(
        ec.assemble_meshes(layer=layer, pad=pad),
        RUBBER,
        supports=[ec.Support(on="layer.ymin"), grip],
        loads=ec.Contact(on="pad.surface", against="layer.ymax", friction=friction),
        parameters={"d": 0, "s": 0},
    )


@pytest.mark.full_size
def test_a_pad_sticks_and_then_slides_both_ways():
    result = solve(rubbed_pad(0.2), [ec.Ramp("d", 0.15), ec.Ramp("s", 0.1), ec.Ramp("s", -0.1)])
    ends = [np.flatnonzero(result["stage"] == stage)[-1] for stage in (1, 2, 3)]
    ratios = result["reports.load.shear_force"][ends] / result["reports.load.force"][ends]
    assert ratios == approx([0, 0.2, 0.2], abs=2e-3)
    assert np.sign(result["reactions.grip.x"][ends[1:]]) == approx([1, -1])
    sticking = result["reports.load.stick_area"][ends] / result["reports.load.contact_area"][ends]
    assert sticking[0] > 0.5 and not sticking[1:].any()
