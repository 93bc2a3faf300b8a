"""Laws with the constants of Abaqus, against their closed forms in the principal stretches."""

import math

import numpy as np
import pytest
import ufl
from helpers import assert_derivatives_match, slow_after, solve
from pytest import approx
from validation.dynamics import FORCE, bar

import elastocap as ec
from elastocap.model.materials import _number

MU, ALPHA = np.array([0.41, 0.003, 0.01]), np.array([1.3, 5.0, -2.0])


def ogden(stretches):
    """Each law gives the principal stresses, apart from the pressure."""
    return 2 * MU / ALPHA @ stretches ** ALPHA[:, None]


def yeoh(stretches):
    strain = (stretches**2).sum() - 3
    return 2 * stretches**2 * (0.5 - 2 * 0.01 * strain + 3 * 0.002 * strain**2)


def chains(stretches):
    x = (stretches**2).sum() / 2.5**2
    return 0.7 * stretches**2 * (1 + x / 5 + 11 / 175 * x**2 + 19 / 875 * x**3 + 519 / 67375 * x**4)


LAWS = [
    (lambda kappa: ec.Yeoh(0.5, -0.01, 0.002, kappa), yeoh),
    (lambda kappa: ec.OgdenBulk(list(MU), list(ALPHA), kappa), ogden),
    (lambda kappa: ec.ArrudaBoyce(0.7, 2.5, kappa), chains),
]


@pytest.mark.parametrize(("law", "stresses"), slow_after(1, LAWS))
def test_tension_and_compression(law, stresses):
    stages = [ec.Ramp("uy", to, report=[0.005, 0.012], at_critical="stay") for to in (3, -0.4)]
    result = solve(bar(law(math.inf), 0.0), stages)
    for stretch, force in zip(1 + result["uy"], result[FORCE], strict=True):
        along, across = stresses(stretch ** np.array([1, -0.5, -0.5]))[:2]
        assert force == approx(math.pi * (along - across) / stretch, rel=1e-8, abs=1e-12)


def sheared(bulk, formulation="auto"):
    edge = ec.Support(on="boundary", ux="shear * y + swell * x", uy="swell * y")
    options = {"geometry": "plane-strain", "parameters": {"shear": 0, "swell": 0}}
    options |= {"formulation": formulation, "degree": 2 if formulation == "mixed" else 1}
    return ec.Model(ec.box_mesh((1, 1), (2, 2)), bulk, (), edge, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("law", "stresses"), LAWS)
def test_simple_shear_and_the_bulk_modulus(law, stresses):
    stage = ec.Ramp("shear", 3.0, report=[0.009, 0.011], at_critical="stay")
    result = solve(sheared(law(5.0)), stage, keep_fields=True)
    for step, shear in enumerate(result["shear"]):
        stretch = shear / 2 + math.hypot(1, shear / 2)
        first, second = stresses(np.array([stretch, 1 / stretch, 1]))[:2]
        expected = (first - second) / (stretch + 1 / stretch)
        assert result.field("cauchy_stress", step)[:, 1] == approx(expected, rel=1e-8, abs=1e-12)
    swollen = solve(sheared(law(5.0)), ec.Ramp("swell", 1e-5), keep_fields=True)
    assert swollen.sample((0.4, 0.3)).pressure == approx(-5.0 * 2e-5, rel=1e-4)


# Abaqus's volume terms have these pressures per κ. The rest of each law has no pressure.
PRESSURES = [lambda J: 1 - J, lambda J: 1 - J, lambda J: (1 / J - J) / 2]


@pytest.mark.parametrize(
    ("number", "formulation"), slow_after(1, [(0, "mixed"), (0, "auto"), (1, "auto"), (2, "auto")])
)
def test_a_large_change_of_volume(number, formulation):
    model = sheared(LAWS[number][0](5.0), formulation)
    stages = [ec.Ramp("swell", to, at_critical="stay") for to in (0.2, -0.2)]
    result = solve(model, stages, keep_fields=True)
    for step, swell in enumerate(result["swell"]):
        stress = result.field("cauchy_stress", step)
        expected = 5.0 * PRESSURES[number]((1 + swell) ** 2)
        assert -stress[:, [0, 4, 8]].mean(axis=1) == approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "law",
    [
        *(law(4.0) for law, _ in LAWS),
        ec.NeoHookean(2.0, 4.0),
        ec.MooneyRivlin(0.3, 0.2, 4.0),
        ec.Gent(2.0, 10.0, 4.0),
    ],
)
def test_the_stated_shear_modulus_is_that_of_the_energy(law):
    c, shear = law.coefficients(), 1e-3
    energy = _number(law.density(ufl.as_matrix([[1, shear, 0], [0, 1, 0], [0, 0, 1]]), c))
    assert law.shear_modulus(c) == approx(2 * energy / shear**2, rel=1e-5)


@pytest.mark.full_size
@pytest.mark.parametrize(
    "stretches",
    [
        (1, 1, 1),
        (1.2, 1.2, 1.2),
        (2, 0.7, 0.7),
        (1.4, 1.4, 0.5),
        (1.006, 1, 0.994),
        (1.5, 1.2, 0.8),
    ],
)
def test_ogden_with_the_exponents_2_and_minus_2_has_the_tangent_of_its_invariants(stretches):
    def invariants(F):
        J, cofactor = ufl.det(F), ufl.cofac(F)
        first, second = ufl.inner(F, F), ufl.inner(cofactor, cofactor)
        isochoric = (first * J ** (-2 / 3) - 3) / 2 + (second * J ** (-4 / 3) - 3) / 4
        return isochoric + 3.0 / 2 * (J - 1) ** 2

    tangents = []
    for bulk in (ec.OgdenBulk([1.0, 0.5], [2.0, -2.0], 3.0), ec.CustomBulk(invariants, kappa=0.0)):
        model = ec.Model(ec.box_mesh((1, 1, 1), (1, 1, 1), simplices=True), bulk, degree=1)
        system = model.system
        x = (np.array(stretches) - 1) * model.displacement.function_space.tabulate_dof_coordinates()
        system.loaded.load(x.ravel() / system.loaded.length, model.parameters)
        tangents.append(system.tangent().copy().convert("dense").getDenseArray().copy())
    assert np.abs(tangents[0] - tangents[1]).max() < 1e-8 * np.abs(tangents[1]).max()


@pytest.mark.slow
@pytest.mark.parametrize("strain", [1e-3, 0.01, 0.3])
def test_ogden_on_both_sides_of_its_series(strain):
    model = ec.Model(ec.cylinder_mesh(1, (2, 2)), ec.OgdenBulk(1.0, 7.5, 3.0), degree=1)
    assert_derivatives_match(model, strain)


def test_bad_constants_are_refused():
    with pytest.raises(ec.InputError, match="same number of entries"):
        ec.OgdenBulk([1.0, 2.0], 2.0, 1.0)
    with pytest.raises(ec.InputError, match="exponent2 must not be zero"):
        ec.OgdenBulk([1.0, 2.0], [2.0, 0], 1.0)
    with pytest.raises(ec.InputError, match="kappa must be greater than 0"):
        ec.Yeoh(1.0, 0.0, 0.0, 0.0)
    with pytest.raises(ec.InputError, match="it must be positive"):
        bar(ec.OgdenBulk([1.0, -2.0], [2.0, 3.0], 1.0))
