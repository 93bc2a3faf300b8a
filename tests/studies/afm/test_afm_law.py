"""The force of a tip, and what curves tell through it."""

import math

import numpy as np
import pytest
from pytest import approx
from validation.force_curves import CONTACT, DEPTH, RADIUS, YOUNG, coverage, curve, hertz, solved

import elastocap as ec
from elastocap.reference.pyramids import pyramid_factor
from elastocap.studies.afm.laws.law import Law
from elastocap.studies.afm.laws.rig import Material, Rig

DEPTHS = np.array([0.05, 0.3, 1.0]) * 1e-3


def linear(depths, radius=1.0, half_angle=None, thickness=math.inf, nu=0.5, **material):
    """For μ = 1."""
    law = Law(Rig(radius, half_angle, thickness, nu), DEPTHS[-1], large_strain=False)
    return law.force(depths, Material(2 * (1 + nu), **material))


@pytest.mark.parametrize("nu", [0.0, 0.3, 0.5])
def test_the_laws_of_hertz_and_sneddon(nu):
    assert linear(DEPTHS, nu=nu) == approx(8 / 3 / (1 - nu) * DEPTHS**1.5, rel=1e-5)
    cone = 4 / math.pi / (1 - nu) * math.tan(math.radians(25)) * DEPTHS**2
    assert linear(DEPTHS, 0.0, 25.0, nu=nu) == approx(cone, rel=1e-5)


def test_a_rounded_cone_is_a_ball_up_to_its_flank():
    a = np.array([0.4, 0.6, 0.8])
    log = np.log((1 + a) / (1 - a))
    force = 2 * ((1 + a**2) * log - 2 * a) * 1e-6
    assert linear(a / 2 * log * 1e-3, 1e-3, 20.0) == approx(force, rel=1e-3)


def test_the_law_of_johnson_kendall_and_roberts():
    a, adhesion = np.linspace(0.025, 0.04, 4), 1e-5
    lift = np.sqrt(2 * math.pi * a * adhesion / 4)
    force = 16 / 3 * a**3 - 8 * a * lift
    assert linear(a**2 - lift, adhesion=adhesion) == approx(force, rel=1e-3)


@pytest.mark.parametrize("keys", [{"tension": 0.05}, {"thickness": 0.01, "tension": 0.01}])
def test_layers_with_tension(keys):
    expected = [ec.reference.sphere_at_depth(depth, **keys).force for depth in DEPTHS]
    assert linear(DEPTHS, **keys) == approx(expected, rel=1e-4)


def test_a_thin_compressible_layer_is_a_bed_of_springs():
    modulus, thickness = 2 * (1 - 0.2) / (1 - 2 * 0.2), 2e-4
    springs = math.pi * modulus * DEPTHS[-1:] ** 2 / thickness
    assert linear(DEPTHS[-1:], thickness=thickness, nu=0.2) == approx(springs, rel=0.01)


def fit(source, radius=RADIUS, **keys):
    return ec.afm(source, radius, quiet=True, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.0, 0.45])
def test_two_errors_hold_the_truth(correlation):
    assert min(coverage(correlation).values()) >= 0.9


def test_wild_rows_hardly_count_in_a_robust_fit():
    table = curve()
    table["force"][700:860:10] += 0.1 * hertz(DEPTH)
    plain, robust = (fit(table, robust=own).parameters["contact"] for own in (False, True))
    assert abs(robust.value - CONTACT) < 3 * robust.error < abs(plain.value - CONTACT)


@pytest.mark.slow
def test_a_deep_indentation_of_a_layer():
    found = fit(solved(5e-6, 1e-6, thickness=3e-6), 5e-6, thickness=3e-6)
    assert found.parameters["E"].value == approx(YOUNG, rel=0.01)
    assert found.summary["hertz"]["E"]["value"] > 3 * YOUNG and not found.summary["warnings"]


@pytest.mark.slow
def test_a_blunt_cone_follows_sneddon():
    table = curve(lambda depth: 8 / 3 / math.pi * YOUNG * math.tan(math.radians(88)) * depth**2)
    assert fit(table, 0, half_angle=88).parameters["E"].value == approx(YOUNG, rel=0.01)


@pytest.mark.parametrize(("sides", "factor"), [(3, 0.8824), (4, 0.7376)])
def test_a_pyramid_needs_the_force_of_other_boundary_elements(sides, factor):
    assert pyramid_factor(sides) == approx(factor, rel=1e-3)


@pytest.mark.slow
def test_a_pyramid_gives_the_modulus_of_its_own_law():
    def pyramid(factor, half_angle):
        slope = math.tan(math.radians(half_angle))
        return curve(lambda depth: factor * YOUNG / 0.75 * slope * depth**2)

    # So blunt a pyramid strains the sample little.
    (blunt,) = fit(pyramid(0.8824, 88), None, pyramid=3, half_angle=88).curves
    assert abs(blunt["E_hertz"] - YOUNG) < 3 * blunt["E_hertz_error"] < 0.01 * YOUNG
    assert blunt["E"] == approx(YOUNG, rel=0.01)


def tense(radius, depth, tension):
    depths, length = np.linspace(0, 1, 9) ** 2 * depth, tension / (YOUNG / 3) / radius
    contacts = [ec.reference.sphere_at_depth(own / radius, length) for own in depths[1:]]
    logs = np.log(depths[1:]), np.log([own.force * YOUNG / 3 * radius**2 for own in contacts])
    law = np.polynomial.Polynomial.fit(*logs, 3)
    return curve(lambda own: np.exp(law(np.log(own.clip(depths[1] / 20)))), depth, 0.01)


@pytest.mark.slow
def test_two_radii_tell_the_tension_and_one_says_that_it_cannot(capsys):
    radii = [RADIUS / 16, RADIUS]
    curves = [tense(own, own * 1e-4, 0.005) for own in radii]
    found = fit(curves, radii, tension="fit")
    assert found.parameters["E"].value == approx(YOUNG, rel=0.01)
    assert found.parameters["tension"].value == approx(0.005, rel=0.02)
    assert {row["E"] for row in found.curves} == {found.parameters["E"].value}
    assert not found.summary["warnings"]
    alone = ec.afm(curve(level=0.02), RADIUS, tension="fit")
    assert "fit several radii together" in alone.summary["warnings"][-1]
    assert "tension is undetermined" in capsys.readouterr().out.splitlines()[-1]


@pytest.mark.full_size
def test_a_tip_that_jumps_in_tells_the_adhesion():
    a, adhesion = np.linspace(0.5, 1.5, 400) * math.sqrt(RADIUS * DEPTH), 2e-7
    lift = np.sqrt(2 * math.pi * a * adhesion / (4 / 3 * YOUNG))
    forces = 4 / 3 * YOUNG * (4 / 3 * a**3 / RADIUS - 2 * a * lift)
    table = curve(lambda depth: np.interp(depth, a**2 / RADIUS - lift, forces), level=1e-3)
    found = fit(table, adhesion="fit").parameters
    assert [found["E"].value, found["adhesion"].value] == approx([YOUNG, adhesion], rel=0.02)
    assert found["contact"].value == approx(CONTACT, abs=DEPTH / 200)
