"""Growth, F = FₑG, and the rest stretch of surfaces, against closed forms."""

import math

import numpy as np
import pytest
import ufl
from helpers import assert_derivatives_match, slow_after, solve
from pytest import approx
from validation.cavities import grown_cylinder_onset

import elastocap as ec


def shear_energy(F):
    return (ufl.inner(F, F) - 3) / 2


def rod(bulk, *parts, **options):
    return ec.Model(ec.cylinder_mesh(2, (1, 1)), bulk, *parts, **options)


@pytest.mark.parametrize(
    "bulk",
    slow_after(
        1,
        [
            ec.NeoHookean(1.0, math.inf, growth=[3.0, 0.5, 3.0]),
            ec.CustomBulk(shear_energy, kappa=math.inf, growth=[3.0, 0.5, 3.0]),
            ec.Gent(1.0, 0.5, 500.0, growth=[3.0, 0.5, 3.0]),
            ec.MooneyRivlin(1.0, 0.3, 4.0, growth=[3.0, 0.5, 3.0]),
        ],
    ),
)
def test_large_free_growth_from_the_start_is_free_of_stress(bulk):
    (state,) = solve(rod(bulk)).states
    assert state["volume"] == approx(2 * math.pi * 4.5) and state["stable"]
    assert abs(state["bulk_energy"]) < 1e-9


def test_a_rod_that_grows_between_walls():
    walls = [ec.Support(on="bottom", uy=0.0), ec.Support(on="top", uy=0.0, name="top")]
    result = solve(rod(ec.NeoHookean(1.0, math.inf, growth=1.0), [], walls), ec.Ramp("growth", 1.2))
    g = result["growth"]
    assert result["reactions.top.y"] == approx(np.pi * g**2 * (1 / g - g**2), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("g", [0.7, 2.0])
def test_the_onset_of_a_grown_cylinder_scales_with_it(g):
    assert grown_cylinder_onset(g) == approx(g * 6.066532, 1e-5)


@pytest.mark.slow
def test_a_law_with_growth_of_its_own_is_warned_of():
    def law(F, growth):
        return shear_energy(F / growth)

    result = solve(rod(ec.CustomBulk(law, kappa=math.inf, growth=1.0)), ec.Ramp("growth", 1.5))
    assert "kappa cancels that" in result.summary["warnings"][0]


@pytest.mark.slow
def test_a_skin_that_grows_with_the_body_is_slack():
    skin = ec.NeoHookeanSurface(mu_s=2.0, kappa_s=1.0, rest_stretch=1.5)
    model = rod(ec.NeoHookean(1.0, 4.0, growth=1.5), skin)
    (state,) = solve(model).states
    assert state["volume"] == approx(2 * math.pi * 1.5**3) and abs(state["energy"]) < 1e-9
    assert_derivatives_match(model, 0.05)
