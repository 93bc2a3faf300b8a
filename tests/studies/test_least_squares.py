"""The shared layer of least squares agrees with closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from elastocap.studies.least_squares.covariance import covariance_from_residuals
from elastocap.studies.least_squares.linear import pseudo_inverse
from elastocap.studies.least_squares.minimisation import minimise
from elastocap.studies.least_squares.noise import noise_of
from elastocap.studies.least_squares.robust import cauchy_fit
from elastocap.studies.least_squares.summary import interval_factor


@pytest.mark.parametrize(("highest", "expected"), [(np.inf, [1, 1]), (0.5, [0.5, 0.25])])
def test_the_minimum_of_rosenbrocks_valley(highest, expected):
    minimum = minimise(
        lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]),
        np.array([-1.2, 1.0]),
        ([-np.inf, -np.inf], [highest, np.inf]),
        last_step=1e-9,
        max_trials=200,
    )
    assert minimum.is_converged and minimum.x == approx(expected, abs=1e-6)


def test_the_pseudo_inverse_keeps_a_column_of_any_scale():
    jacobian = np.array([[1.0, 0.0], [1.0, 1e-20], [1.0, 2e-20]])
    assert pseudo_inverse(jacobian)[1] == approx([-0.5e20, 0, 0.5e20], abs=1e6)


def test_each_group_of_rows_gives_its_mean_the_textbook_variance():
    is_first = np.arange(40) < 20
    groups, residuals = [is_first, ~is_first], (-1.0) ** np.arange(40) * np.where(is_first, 1, 3)
    jacobian = np.column_stack(groups).astype(float)
    covariance = covariance_from_residuals(jacobian, residuals, np.zeros((40, 0)), groups)
    assert covariance == approx(np.diag([1, 9]) / (20 - 2))


def test_a_robust_mean_is_where_the_cauchy_loss_is_stationary():
    values, noise = np.append(np.linspace(-1, 1, 20), 30), 2.0
    mean = cauchy_fit(
        values.mean(),
        lambda mean: values - mean,
        lambda _, inflation: np.average(values, weights=inflation**-2),
        least_noise=noise,
    )
    exact = brentq(
        lambda x: np.sum((values - x) / ((2.385 * noise) ** 2 + (values - x) ** 2)), -1, 1
    )
    assert mean == approx(exact, abs=1e-4)


def test_second_differences_show_the_noise_on_a_smooth_curve():
    noise = 0.01 * np.random.default_rng(0).normal(size=20_000)
    assert noise_of(np.sin(np.linspace(0, 3, len(noise))) + noise) == approx(0.01, rel=0.03)


def test_intervals_are_those_of_cauchys_and_the_normal_distribution():
    assert interval_factor(1) == approx(np.tan(0.475 * np.pi))
    assert interval_factor(np.inf) == approx(1.959964)
