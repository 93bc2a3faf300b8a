"""This module fits the material and the contact point of one force curve by least squares.

The baseline enters linearly, so it is projected out of the residuals and is not an unknown.

The force is fitted against the tip's position. The baseline and the contact each have their own
noise, if both have enough rows. If the tip jumps into contact, the jump is the contact point,
unless the curve's shape clearly says otherwise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.afm.fits.approach import CHANCE_TILT, Approach
from elastocap.studies.afm.laws.law import ForceLaw
from elastocap.studies.afm.laws.rig import Material
from elastocap.studies.afm.recording import NoFit
from elastocap.studies.afm.smoothing import LEAST_ROWS, slope_of
from elastocap.studies.least_squares.covariance import covariance_from_residuals
from elastocap.studies.least_squares.estimates import Estimates
from elastocap.studies.least_squares.linear import projected_out, pseudo_inverse
from elastocap.studies.least_squares.minimisation import (
    DIFFERENCE_STEP,
    forward_differences,
    minimise,
)
from elastocap.studies.least_squares.robust import cauchy_fit

# A step shorter than this fraction of the unknowns' sizes ends the search.
LAST_STEP = 1e-6
# The search also ends once a step lowers the sum of squares by less than this fraction.
LAST_GAIN = 1e-7
MAX_TRIALS = 200
# The modulus stays above this fraction of its first guess.
LEAST_MODULUS = 1e-4


@dataclass(frozen=True)
class Fit:
    """A Fit compares a force `law` with an `approach`, for a `material` and a `contact` point.

    If `is_pinned` is true, the contact point is known from the tip's jump and is not fitted. The
    noise of each row is multiplied by `noise_inflation`, which is how a robust fit gives outliers
    less weight.
    """

    approach: Approach
    law: ForceLaw
    material: Material
    contact: float
    is_pinned: bool = False
    noise_inflation: Array | float = 1.0

    @property
    def depth(self) -> float:
        """Return the greatest depth of the tip beyond the contact point."""
        return float(self.approach.position.max() - self.contact)

    @cached_property
    def weights(self) -> Array:
        """Return the weight of each row, which is the inverse of its inflated noise."""
        return np.ones(len(self.approach.force)) / (self.approach.noise * self.noise_inflation)

    @cached_property
    def baseline_basis(self) -> Array:
        """Return an orthonormal basis of the weighted baselines, with shape (rows, terms)."""
        x = self.approach.travel
        terms = np.vander((x - x[0]) / np.ptp(x), 1 + self.approach.has_long_baseline)
        return np.asarray(np.linalg.qr(terms * self.weights[:, None])[0])

    def touching(self, contact: float) -> Array:
        """Return for each row whether the tip touches the sample."""
        x = self.approach.position
        if self.approach.jumps:
            return np.arange(len(x)) >= self.approach.touch
        return np.asarray(x > contact)

    def force(self, material: Material, contact: float) -> Array:
        """Return the law's force above the baseline in each row."""
        x, rows = self.approach.position, self.touching(contact)
        force = np.zeros(len(x))
        force[rows] = self.law.force(x[rows] - contact, material)
        return force

    def residuals(self, material: Material, contact: float) -> Array:
        """Return the weighted residuals about the baseline that fits best."""
        weighted = self.weights * (self.approach.force - self.force(material, contact))
        return projected_out(weighted, self.baseline_basis)

    @cached_property
    def fitted_force(self) -> Array:
        """Return the law's force in each row, for this fit's material and contact point."""
        return self.force(self.material, self.contact)

    @cached_property
    def force_residuals(self) -> Array:
        """Return the measured forces minus the fitted ones and the baseline, in newtons."""
        return np.asarray(self.residuals(self.material, self.contact) / self.weights)

    @property
    def noise_gain(self) -> Array:
        """Return the factor by which each row's noise is amplified, as it moves the tip too."""
        step = DIFFERENCE_STEP * self.depth
        slope = (self.force(self.material, self.contact - step) - self.fitted_force) / step
        return np.asarray(1 + self.approach.orientation.compliance * slope.clip(0))

    @property
    def cost(self) -> float:
        """Return the sum of the squares of the weighted residuals."""
        return float(np.sum((self.weights * self.force_residuals) ** 2))

    @property
    def misfit(self) -> float:
        """Return the root mean square residual in contact, relative to the range of the force."""
        force_residuals = (self.force_residuals / self.noise_inflation)[self.touching(self.contact)]
        return float(np.sqrt(np.mean(force_residuals**2)) / np.ptp(self.fitted_force))


class Regression:
    """A Regression fits the `free` properties of a material and the contact point.

    Each unknown is divided by its typical size. For the material, `sizes` holds those sizes.
    """

    def __init__(self, start: Fit, free: Sequence[str], sizes: Material) -> None:
        self._fit, self._free = start, list(free)
        x = start.approach.position
        self._sizes = np.array(
            [getattr(sizes, key) for key in free] + [x.max() - x[start.approach.touch]]
        )
        self._start = np.array([getattr(start.material, key) for key in free] + [0]) / self._sizes

    def _values(self, unknowns: Array) -> tuple[Material, float]:
        """Return the material and the contact point for a vector of scaled unknowns."""
        *values, shift = (unknowns * self._sizes).tolist()
        material = self._fit.material._replace(**dict(zip(self._free, values, strict=True)))
        return material, self._fit.contact + shift * (not self._fit.is_pinned)

    def _residuals(self, unknowns: Array) -> Array:
        return self._fit.residuals(*self._values(unknowns))

    def solve(self) -> Fit:
        """Return the fit with the material and the contact point that minimise the residuals."""
        low = [LEAST_MODULUS * (key == "E") for key in self._free] + [-np.inf]
        deepest = np.inf if self._fit.approach.jumps else 0.99 * self._fit.depth / self._sizes[-1]
        high = [np.inf] * len(self._free) + [deepest]
        material, contact = self._values(best_unknowns(self._residuals, self._start, low, high))
        return replace(self._fit, material=material, contact=contact)

    def estimates(self) -> Estimates:
        """Return the values that the regression starts from, with their covariance."""
        fit = self._fit
        derivatives, noise_gain = forward_differences(self._residuals, self._start), fit.noise_gain
        # These are the residuals at the given travel, which hold the noise of each row just once.
        jitter = fit.approach.force - fit.approach.smooth_force
        residuals = fit.weights * (fit.force_residuals + (noise_gain - 1) * jitter) / noise_gain
        groups = noise_groups(fit.touching(fit.contact))
        total_covariance = covariance_from_residuals(
            derivatives, residuals, fit.baseline_basis, groups, noise_gain
        )
        if fit.is_pinned:  # The contact lies anywhere between two rows, and the others follow it.
            x, touch = fit.approach.travel, fit.approach.touch
            error = (x[touch - 1] - x[0]) / touch / np.sqrt(12)
            change = fit.residuals(fit.material, fit.contact + error) - self._residuals(self._start)
            shifts = np.append(
                -pseudo_inverse(derivatives[:, :-1]) @ change, error / self._sizes[-1]
            )
            total_covariance += np.outer(shifts, shifts)
        # A tilt that is left in the force changes the cantilever's bending too.
        tilting = fit.weights * (fit.approach.travel - fit.contact) * noise_gain
        tilting = projected_out(tilting, fit.baseline_basis)
        shifts = pseudo_inverse(derivatives) @ tilting * _remaining_tilt(fit)
        total_covariance += np.outer(shifts, shifts)
        total_covariance *= np.outer(self._sizes, self._sizes)
        values = {key: getattr(fit.material, key) for key in self._free}
        return Estimates(values | {"contact": fit.contact}, total_covariance)

    def gauss_newton_step(self) -> Estimates:
        """Return the changes that fit best to first order, and their covariance in white noise."""
        inverse = (
            pseudo_inverse(forward_differences(self._residuals, self._start)) * self._sizes[:, None]
        )
        changes = (-inverse @ self._residuals(self._start)).tolist()
        return Estimates(
            dict(zip([*self._free, "contact"], changes, strict=True)), inverse @ inverse.T
        )


def _remaining_tilt(fit: Fit) -> float:
    """Return the size of a tilt that the baseline still shows, or the error of one removed."""
    approach, free = fit.approach, ~fit.touching(fit.contact)
    slope, error = slope_of(approach.travel[free], approach.force[free], approach.noise)
    beyond_chance = max(slope**2 - (CHANCE_TILT * error) ** 2, 0)
    return float(np.sqrt(beyond_chance + error**2 * bool(approach.orientation.tilt)))


def best_unknowns(
    residuals: Callable[[Array], Array], start: Array, low: Sequence[float], high: Sequence[float]
) -> Array:
    """Return the unknowns, each of size 1, that minimise the residuals within the bounds."""
    minimum = minimise(
        residuals,
        start,
        (low, high),
        last_step=LAST_STEP,
        last_gain=LAST_GAIN,
        max_trials=MAX_TRIALS,
    )
    if not minimum.is_converged:
        raise NoFit(f"no convergence: the fit has not settled after {MAX_TRIALS} trials")
    return minimum.x


def noise_groups(touches: Array) -> list[Array]:
    """Return masks of the rows that share a noise: the baseline and the contact, or all rows."""
    is_split = min(touches.sum(), (~touches).sum()) >= 2 * LEAST_ROWS
    return [~touches, touches] if is_split else [np.full(len(touches), True)]


def fit_law(start: Fit, free: Sequence[str], sizes: Material, robust: bool) -> Fit:
    """Return the best fit near `start`. A `robust` one minimises the Cauchy loss."""

    def refit(fit: Fit, noise_inflation: Array) -> Fit:
        return Regression(replace(fit, noise_inflation=noise_inflation), free, sizes).solve()

    plain = Regression(start, free, sizes).solve()
    if not robust:
        return plain
    in_contact = slice(start.approach.touch, None)
    return cauchy_fit(
        plain, lambda fit: fit.force_residuals, refit, start.approach.noise, in_contact
    )
