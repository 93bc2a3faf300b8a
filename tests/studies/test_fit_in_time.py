"""Fits to curves against time, from differential equations and series."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import curve_fit
from validation.dynamics import FORCE, bar, bar_force, column, gel, swollen_radius, viscous

import elastocap as ec


def fit(model, stages, parameters, times, measured, measure=FORCE):
    data = ec.Data({"t": times, "y": measured}, {"time": "t", measure: "y"})
    return ec.fit(model, stages, parameters, data, quiet=True, plots=False)


def noise(size, count):
    """Its neighbours do not correlate by chance, which would widen the errors."""
    return size * np.random.default_rng(1).normal(size=count)


@pytest.mark.slow
@pytest.mark.parametrize("loading", [0.0, 0.5])
def test_a_relaxation_gives_the_values_and_errors_of_its_equation(loading):
    times = np.linspace(0.02, 4, 60)

    def force(t, mu_v, tau):
        return bar_force(t, lambda now: 1 + min(now / loading if loading else 1, 1), [mu_v], [tau])

    measured = force(times, 2.0, 0.7) + noise(0.05, len(times))
    expected, covariance = curve_fit(force, times, measured, (2.0, 0.7), epsfcn=1e-10)
    stages = [ec.Time(loading, move={"uy": 1.0}), ec.Time(4)] if loading else ec.Time(1)
    found = fit(
        bar(viscous(1.0, 2.0), float(not loading)), stages, ["mu_v", "tau"], times, measured
    )
    values, errors = np.array(list(found.parameters.values())).T
    assert errors == approx(np.sqrt(covariance.diagonal()), rel=0.01)
    assert np.abs(values - expected).max() < 0.1 * errors.min()


@pytest.mark.slow
def test_a_consolidation_gives_the_diffusivity():
    stretch, k = swollen_radius(0), np.pi * (np.arange(100) + 0.5)
    J = stretch**3
    modulus = (stretch**2 + 1) / J + 1000 * (1 / (J * (J - 1)) - 0.4 / J**2)
    times = np.geomspace(10, 1e3, 40)
    decay = np.exp(-np.outer(3.0 * (1 - 1 / J) * modulus / 1000 * times, k**2))
    measured = -1e-4 / modulus * (1 - decay @ (2 / k**2)) + noise(5e-7, len(times))
    loads = [ec.Bath(on="ymax"), ec.Traction(ty=-1e-4, on="ymax")]
    data = ec.Data({"t": times, "u": measured}, {"time": "t", "probes.top.y": "u"})
    options = {"probes": {"top": (0, 1)}, "quiet": True, "plots": False}
    found = ec.fit(
        column(gel(stretch), loads, 30, 1.0), ec.Time(1e3), "diffusivity", data, **options
    )
    value, error = found.parameters["diffusivity"]
    assert abs(value - 3.0) < 3 * error < 0.06


def test_data_beyond_a_moving_stage_are_refused():
    times = np.linspace(0, 2, 9)
    with pytest.raises(ec.SolverError, match="the data run from time = 0 to 2"):
        fit(bar(viscous(), 0.0), ec.Time(1, move={"uy": 1}), ["tau"], times, times)
