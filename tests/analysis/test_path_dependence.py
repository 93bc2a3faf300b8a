"""A term that remembers its path, together with errors, a tolerance, a start and a fit.

The solid is a strip in simple shear, made of a spring beside a spring with a slider.
Its strength varies along y, so the plastic shear is not uniform, and all has a closed form.
"""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import solve
from pytest import approx
from scipy.integrate import quad

import elastocap as ec
from elastocap.forms.declarations import Field, Integral, Role, Space, Unit
from elastocap.forms.term import Coefficient, coefficient

pytestmark = pytest.mark.slow

# The weak spring has the modulus 1, and the one before the slider has this.
STIFF = 3.0
PEAK = 0.3
CYCLE = [ec.Ramp("shear", PEAK), ec.Ramp("shear", 0.0)]


@dataclass
class Plastic(ec.NeoHookean):
    """Its slider gives way at the shear stress `strength`. Its history is a stress."""

    is_smooth = False

    strength: Coefficient = coefficient(1.0, above=0)

    def fields(self):
        return {"slip": Field(Space.POINTS, Unit.STRESS, Role.HISTORY)}

    def _stresses(self, site):
        trial = STIFF * site.motion.F[0, 1] - site.fields["slip"]
        limit = site.c["strength"]
        return trial, ufl.max_value(-limit, ufl.min_value(trial, limit))

    def energy(self, site):
        trial, stress = self._stresses(site)
        return [*super().energy(site), Integral(stress * (trial - stress / 2) / STIFF)]

    def updates(self, site):
        trial, stress = self._stresses(site)
        return {"slip": site.fields["slip"] + trial - stress}


def strip(strength, cells=2, mu=1.0, shear=0.0):
    """The top is pulled along x by the stress `shear`, and nothing moves along y."""
    mesh = ec.box_mesh((0.25, 1), (1, cells), simplices=True)
    supports = [
        ec.Support(on="ymin", ux=0.0, uy=0.0),
        ec.Support(on="ymax", uy=0.0),
        ec.Periodic(on=["xmin", "xmax"]),
    ]
    load = ec.Traction(on="ymax", tx="shear")
    options = {"geometry": "plane-strain", "parameters": {"shear": shear}}
    return ec.Model(mesh, Plastic(mu, 4.0, strength=strength), (), supports, load, **options)


def slip_at_peak(strength, mu=1.0):
    """Return the stress that the slider has relieved, once the load is at its peak."""
    return max(STIFF * (PEAK - strength) / mu - strength, 0.0)


def shear_on_way_back(stress, strength, mu=1.0):
    """Return the shear strain while the stress falls, as long as the slider does not slip back."""
    return (stress + slip_at_peak(strength, mu)) / (mu + STIFF)


TOP = {"top": [0, 1]}
GRADED = "0.15 + 0.2 * y**2"
RESIDUAL = quad(lambda y: shear_on_way_back(0, 0.15 + 0.2 * y**2), 0, 1, points=[0.375**0.5])[0]


def test_the_error_of_a_residual_displacement_includes_that_of_the_history():
    """The whole strip yields, so that the slip is smooth and the errors fall steadily."""
    last = solve(strip("0.21 - 0.08 * exp(-6 * y)", 1), CYCLE, probes=TOP, errors=True).states[-1]
    exact = quad(lambda y: shear_on_way_back(0, 0.21 - 0.08 * np.exp(-6 * y)), 0, 1)[0]
    true_error = abs(last["probes"]["top"][0] - exact)
    assert true_error > 1e-4 * exact
    assert true_error / 2 < last["errors"]["probes.top.x"] < 10 * true_error


def test_a_tolerance_holds_for_a_residual_displacement():
    coarse = solve(strip(GRADED, cells=1), CYCLE, probes=TOP)["probes.top.x"][-1]
    adapted = solve(strip(GRADED, cells=1), CYCLE, probes=TOP, tolerance=2e-3)["probes.top.x"][-1]
    assert coarse != approx(RESIDUAL, rel=2e-3) and adapted == approx(RESIDUAL, rel=2e-3)


@pytest.mark.parametrize("mu", [1.0, 1.5])
def test_a_start_carries_the_history_over_into_other_units(mu):
    loaded = solve(strip(0.15), [ec.Ramp("shear", PEAK), ec.Ramp("shear", 0.2)])
    result = solve(strip(0.15, mu=mu), ec.Ramp("shear", 0.1), probes=TOP, start=loaded)
    assert result["probes.top.x"][-1] == approx((0.1 + slip_at_peak(0.15)) / (mu + STIFF), rel=1e-8)


def test_errors_are_refused_where_the_earlier_states_are_not_known(tmp_path):
    def stop_on_way_back(model):
        shears.append(model.parameters["shear"])
        if 0 < shears[-1] < max(shears) == PEAK:
            raise ec.Interrupted("enough")
        return {}

    shears, options = [], {"output": tmp_path, "errors": True, "resume": True}
    with pytest.raises(ec.Interrupted):
        solve(strip(0.15), CYCLE, measures=stop_on_way_back, **options)
    with pytest.raises(ec.InputError, match=r"cannot resume .* these states are not stored"):
        solve(strip(0.15), CYCLE, measures=lambda model: {}, **options)
    with pytest.raises(ec.InputError, match=r"cannot start .* these states are not stored"):
        solve(strip(0.15), CYCLE[1], start=tmp_path, errors=True)


def test_a_fit_finds_the_strength_from_the_way_back_alone():
    """The slider is at rest there, so the strength acts only through the history."""
    stress, sigma = np.linspace(0.28, 0.02, 14), 1e-4
    shear = np.array([shear_on_way_back(value, 0.15) for value in stress])
    table = {"shear": stress, "probes.top.x": shear}
    data = ec.Data(table, {name: name for name in table}, stage=2, sigma=sigma)
    found = ec.fit(strip(0.18), CYCLE, ["strength"], data, probes=TOP, quiet=True, plots=False)
    strength = found.parameters["strength"]
    assert strength.value == approx(0.15, rel=1e-5)
    # The shear falls by 1 for each unit of strength, in every row.
    assert strength.error == approx(sigma / np.sqrt(len(stress)), rel=1e-3)
