"""This module estimates one material from many spots, each of which departs from it at random.

The scatter between spots is a random effect, whose variance is estimated from the curves. It
usually exceeds the error of a single curve by far, and then decides the error of the mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from elastocap.results.storage import Array
from elastocap.studies.afm.fits.elastic import ElasticFit
from elastocap.studies.afm.fits.regression import Regression
from elastocap.studies.least_squares.estimates import Estimates

# No real sample follows the law exactly, and an error of shape that all curves of one tip have in
# common does not average out. Their shapes therefore determine the tension only to this fraction of
# the tension that would double their force.
SHAPE_FLAW = 0.05
# The scatter of the spots' moduli is sampled at this many values, up to this fraction of their
# mean.
SCATTERS, GREATEST_SCATTER = 80, 0.5
# A step of the tension may lower the modulus of a curve to this fraction, but no further.
LEAST_REMAINING = 0.3


class Pooled(NamedTuple):
    """A Pooled object holds the `estimates` of the means over all spots.

    For each name, `counts` holds the number of spots that have a value, and `scatter` the standard
    deviation between spots, without the errors of their fits.
    """

    estimates: Estimates
    counts: dict[str, int]
    scatter: dict[str, float]


def pooled(spots: Sequence[Estimates], names: Sequence[str]) -> Pooled:
    """Return the mean over the spots of each of those `names` that any of them has."""
    names = [name for name in names if any(name in spot.values for spot in spots)]
    values = np.array([[spot.values.get(name, np.nan) for name in names] for spot in spots])
    within = np.zeros((len(spots), len(names), len(names)))
    for spot, covariance, row in zip(spots, within, values, strict=True):
        covariance[np.ix_(np.isfinite(row), np.isfinite(row))] = spot.only(names).covariance
    weights, scatter = np.zeros_like(values), {}
    for index, name in enumerate(names):
        has_value = np.isfinite(values[:, index])
        variances = within[has_value, index, index].clip(1e-300)
        scatter[name] = _scatter(values[has_value, index], variances)
        weights[has_value, index] = 1 / (variances + scatter[name] ** 2)
    errors, shares = weights.sum(axis=0) ** -0.5, weights / weights.sum(axis=0)
    means = np.nansum(shares * values, axis=0)
    # The means correlate as the spots' departures and their own errors do.
    departures = shares * np.nan_to_num(values - means)
    joint = departures.T @ departures + np.einsum("sa,sab,sb->ab", shares, within, shares)
    scales = errors / np.sqrt(joint.diagonal()).clip(1e-300)
    estimates = Estimates(
        dict(zip(names, means.tolist(), strict=True)), joint * np.outer(scales, scales)
    )
    counts = dict(zip(names, np.isfinite(values).sum(axis=0).tolist(), strict=True))
    return Pooled(estimates, counts, scatter)


def _scatter(values: Array, variances: Array) -> float:
    """Return the standard deviation between spots, by the method of Paule and Mandel.

    It is the one with which the weighted squares about the mean equal their degrees of freedom.
    """

    def excess(scatter: float) -> float:
        """Return the weighted sum of squares minus its degrees of freedom."""
        weights = 1 / (variances + scatter**2)
        return (
            float(weights @ (values - np.average(values, weights=weights)) ** 2) - len(values) + 1
        )

    if len(values) < 2 or excess(0.0) <= 0:
        return 0.0
    return float(brentq(excess, 0.0, np.ptp(values), xtol=1e-9 * np.ptp(values)))


class TensionEffect(NamedTuple):
    """A TensionEffect describes how the fit of one curve depends on the tension it was given.

    Attributes:
        modulus: The fitted modulus.
        variance: The variance of that modulus.
        rate: The derivative of the fitted modulus with respect to the tension.
        step: The change of the tension that the shape of this curve alone suggests.
        step_variance: The variance of that change.
        radius: The radius of the tip.
    """

    modulus: float
    variance: float
    rate: float
    step: float
    step_variance: float
    radius: float


def tension_effect(elastic: ElasticFit, radius: float) -> TensionEffect:
    """Linearise the fit of an approach about the tension that it was given."""
    with_free_tension = Regression(elastic.fit, [*elastic.free, "tension"], elastic.sizes)
    step = with_free_tension.gauss_newton_step()
    return TensionEffect(
        elastic.fit.material.E,
        elastic.estimates().error("E") ** 2,
        step.covariance_of("E", "tension") / step.error("tension") ** 2,
        step.values["tension"],
        with_free_tension.estimates().error("tension") ** 2,
        radius,
    )


def tension_step(spots: Sequence[Sequence[TensionEffect]]) -> tuple[float, float]:
    """Return the change of the tension that fits the cycles of all spots best, and its error.

    A tension stiffens a small contact more than a large one. With few spots, their scatter can
    mimic that. So the result is averaged over all scatters, each with its posterior probability.
    """
    effects = np.array([effect for spot in spots for effect in spot])
    modulus, variance, rate, step, step_variance, radius = effects.T
    # The cycles of one spot share its departure, and together count as one.
    repeats = np.array([len(spot) for spot in spots for _ in spot])
    ones, unit = np.ones(len(rate)), np.abs(rate).mean() ** -1
    flaws = (radius[:, None] == np.unique(radius)) * (SHAPE_FLAW * modulus / np.abs(rate))[:, None]
    tips = flaws.shape[1]
    # The unknowns are the mean modulus, the change of the tension, and each tip's flaw of shape.
    design = np.vstack(
        [
            np.column_stack([ones, -rate * unit, 0 * flaws]),
            np.column_stack([0 * ones, ones * unit, flaws]),
            np.eye(tips, tips + 2, 2),
        ]
    )
    observed = np.concatenate([modulus, step, np.zeros(tips)])
    typical = np.median(variance)
    changes, variances, log_posteriors = [], [], []
    for scatter in np.geomspace(np.sqrt(typical) / 10, GREATEST_SCATTER * modulus.mean(), SCATTERS):
        by_spot = variance + repeats * scatter**2
        errors = np.sqrt(np.concatenate([by_spot, step_variance, np.ones(tips)]))
        basis, triangle = np.linalg.qr(design / errors[:, None])
        inverse, projected = np.linalg.inv(triangle), (observed / errors) @ basis
        residuals = observed / errors - basis @ projected
        changes.append(unit * inverse[1] @ projected)
        variances.append(unit**2 * inverse[1] @ inverse[1])
        # The posterior is the restricted likelihood times Jeffreys's prior for log(scatter).
        likelihood = (
            -residuals @ residuals / 2 - np.log(errors).sum() - np.linalg.slogdet(triangle)[1]
        )
        log_posteriors.append(likelihood + np.log(scatter**2 / (scatter**2 + typical)))
    posterior = np.exp(np.array(log_posteriors) - max(log_posteriors))
    change = np.average(changes, weights=posterior / variances)
    total_variance = np.average(variances + (np.array(changes) - change) ** 2, weights=posterior)
    longest_step = (1 - LEAST_REMAINING) * np.min(modulus / np.abs(rate))
    return float(min(change, longest_step)), float(np.sqrt(total_variance))
