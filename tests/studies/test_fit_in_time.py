"""Fits to curves against time, from differential equations and series."""

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import stdtrit
from validation.dynamics import FORCE, bar, bar_force, column, gel, swollen_radius, viscous

import elastocap as ec

# The tests hold for any seed, but for a chance of FALSE_ALARMS in each comparison with the truth.
SEED = 0
FALSE_ALARMS = 1e-6
# In standard errors: how far from the least-squares answer the search may stop.
SEARCH_ERROR = 0.1


def fit(model, stages, parameters, times, measured, measure=FORCE):
    data = ec.Data({"t": times, "y": measured}, {"time": "t", measure: "y"})
    return ec.fit(model, stages, parameters, data, quiet=True, plots=False)


def noise(size, count):
    return size * np.random.default_rng(SEED).normal(size=count)


def assert_agrees_with_its_equation(found, equation, times, measured, truth, mesh_error=0.0):
    """Compare a fit with SciPy's fit of the `equation` to the same data, whatever their noise.

    In one sample of twenty, neighbouring residuals correlate enough by chance for the fit to widen
    its errors. A correlation ρ widens them by √((1 + ρ)/(1 − ρ)) at most, and an estimate of ρ from
    n residuals has the standard deviation 1/√n. `mesh_error` is relative to the fitted values.
    """
    expected, covariance = curve_fit(equation, times, measured, truth, epsfcn=1e-10)
    standard_errors = np.sqrt(covariance.diagonal())
    values, errors = np.array(list(found.parameters.values())).T
    assert (np.abs(values - expected) < SEARCH_ERROR * standard_errors + mesh_error * values).all()
    widest = 1.0
    if found.summary["data"][0]["correlated_noise"]:
        residuals, deviation = measured - equation(times, *expected), len(times) ** -0.5
        correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
        assert correlation > deviation
        greatest = min(correlation + 4 * deviation, 0.99)
        widest = np.sqrt((1 + greatest) / (1 - greatest))
    assert (errors > 0.99 * standard_errors).all() and (
        errors < 1.01 * widest * standard_errors
    ).all()
    quantile = stdtrit(len(times) - len(truth), 1 - FALSE_ALARMS / 2)
    assert (np.abs(values - truth) < quantile * errors).all()


@pytest.mark.slow
@pytest.mark.parametrize("loading", [0.0, 0.5])
def test_a_relaxation_gives_the_values_and_errors_of_its_equation(loading):
    times = np.linspace(0.02, 4, 60)

    def force(t, mu_v, tau):
        return bar_force(t, lambda now: 1 + min(now / loading if loading else 1, 1), [mu_v], [tau])

    measured = force(times, 2.0, 0.7) + noise(0.05, len(times))
    stages = [ec.Time(loading, move={"uy": 1.0}), ec.Time(4)] if loading else ec.Time(1)
    found = fit(
        bar(viscous(1.0, 2.0), float(not loading)), stages, ["mu_v", "tau"], times, measured
    )
    assert_agrees_with_its_equation(found, force, times, measured, (2.0, 0.7))


@pytest.mark.full_size
def test_a_consolidation_gives_the_diffusivity():
    stretch, k = swollen_radius(0), np.pi * (np.arange(100) + 0.5)
    J = stretch**3
    modulus = (stretch**2 + 1) / J + 1000 * (1 / (J * (J - 1)) - 0.4 / J**2)
    times = np.geomspace(10, 1e3, 40)

    def settlement(t, diffusivity):
        decay = np.exp(-np.outer(diffusivity * (1 - 1 / J) * modulus / 1000 * t, k**2))
        return -1e-4 / modulus * (1 - decay @ (2 / k**2))

    measured = settlement(times, 3.0) + noise(5e-7, len(times))
    loads = [ec.Bath(on="ymax"), ec.Traction(ty=-1e-4, on="ymax")]
    data = ec.Data({"t": times, "u": measured}, {"time": "t", "probes.top.y": "u"})
    options = {"probes": {"top": (0, 1)}, "quiet": True, "plots": False}
    found = ec.fit(
        column(gel(stretch), loads, 30, 1.0), ec.Time(1e3), "diffusivity", data, **options
    )
    assert_agrees_with_its_equation(found, settlement, times, measured, (3.0,), mesh_error=1e-3)


def test_data_beyond_a_moving_stage_are_refused():
    times = np.linspace(0, 2, 9)
    with pytest.raises(ec.SolverError, match="the data run from time = 0 to 2"):
        fit(bar(viscous(), 0.0), ec.Time(1, move={"uy": 1}), ["tau"], times, times)
