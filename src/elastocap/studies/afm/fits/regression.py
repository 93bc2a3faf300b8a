"""Least squares for the material and the contact point of one curve, with its baseline removed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import least_squares

from elastocap.results.storage import Array
from elastocap.studies.afm.fits.approach import CHANCE_TILT, Approach
from elastocap.studies.afm.fits.estimates import Estimates
from elastocap.studies.afm.laws.law import ForceLaw
from elastocap.studies.afm.laws.rig import Material
from elastocap.studies.afm.recording import NoFit
from elastocap.studies.afm.smoothing import LEAST_ROWS, slope_of
from elastocap.studies.fitting import noise

# As shares of an unknown's size: the step of a derivative, and a step that ends the search.
DIFFERENCE_STEP, LAST_STEP = 1e-5, 1e-6
# The search also ends once a step lowers the sum of squares by less than this share.
LAST_GAIN = 1e-7
MAX_TRIALS = 200
# The modulus stays above this share of its first guess.
LEAST_MODULUS = 1e-4
# A robust fit weighs its rows anew so many times.
REWEIGHINGS = 4


@dataclass(frozen=True)
class Fit:
    """A `law` with its `material` and the position of its `contact`, laid over an `approach`.

    A contact that `is_pinned` is known from the tip's jump, and is not fitted. The noise of each
    row counts `widening` times, which is how a robust fit weighs wild rows down.
    """

    approach: Approach
    law: ForceLaw
    material: Material
    contact: float
    is_pinned: bool = False
    widening: Array | float = 1.0

    @property
    def depth(self) -> float:
        return float(self.approach.position.max() - self.contact)

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.approach.force)) / (self.approach.noise * self.widening)

    @cached_property
    def baseline_basis(self) -> Array:
        """An orthonormal basis of the weighted baselines, by (row, term)."""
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
        return np.asarray(weighted - self.baseline_basis @ (weighted @ self.baseline_basis))

    @cached_property
    def fitted_force(self) -> Array:
        return self.force(self.material, self.contact)

    @cached_property
    def misses(self) -> Array:
        """The measured forces less the fitted ones."""
        return np.asarray(self.residuals(self.material, self.contact) / self.weights)

    @property
    def leverage(self) -> Array:
        """How many times each row's noise counts, since it moves the tip's position too."""
        step = DIFFERENCE_STEP * self.depth
        slope = (self.force(self.material, self.contact - step) - self.fitted_force) / step
        return np.asarray(1 + self.approach.orientation.compliance * slope.clip(0))

    @property
    def cost(self) -> float:
        """The sum of the weighted squares."""
        return float(np.sum((self.weights * self.misses) ** 2))

    @property
    def misfit(self) -> float:
        """The root mean square residual in contact, as a share of the range of the force."""
        misses = (self.misses / self.widening)[self.touching(self.contact)]
        return float(np.sqrt(np.mean(misses**2)) / np.ptp(self.fitted_force))


class Regression:
    """The least-squares problem for the `free` values of a material and for the contact point.

    Each unknown is divided by its size, which for the material is that in `sizes`.
    """

    def __init__(self, start: Fit, free: Sequence[str], sizes: Material) -> None:
        self._fit, self._free = start, list(free)
        x = start.approach.position
        self._sizes = np.array(
            [getattr(sizes, key) for key in free] + [x.max() - x[start.approach.touch]]
        )
        self._start = np.array([getattr(start.material, key) for key in free] + [0]) / self._sizes

    def _values(self, unknowns: Array) -> tuple[Material, float]:
        *values, shift = (unknowns * self._sizes).tolist()
        material = self._fit.material._replace(**dict(zip(self._free, values, strict=True)))
        return material, self._fit.contact + shift * (not self._fit.is_pinned)

    def _residuals(self, unknowns: Array) -> Array:
        return self._fit.residuals(*self._values(unknowns))

    def solved(self) -> Fit:
        low = [LEAST_MODULUS * (key == "E") for key in self._free] + [-np.inf]
        deepest = np.inf if self._fit.approach.jumps else 0.99 * self._fit.depth / self._sizes[-1]
        high = [np.inf] * len(self._free) + [deepest]
        material, contact = self._values(minimised(self._residuals, self._start, low, high))
        return replace(self._fit, material=material, contact=contact)

    def estimates(self) -> Estimates:
        """Return the values that the regression starts from, with their covariance."""
        fit = self._fit
        rates, leverage = jacobian(self._residuals, self._start), fit.leverage
        # These are the misses at the given travel, which hold the noise of each row just once.
        jitter = fit.approach.force - fit.approach.smooth_force
        residuals = fit.weights * (fit.misses + (leverage - 1) * jitter) / leverage
        touches = fit.touching(fit.contact)
        spread = covariance(rates, residuals, fit.baseline_basis, touches, leverage)
        if fit.is_pinned:  # The contact lies anywhere between two rows, and the others follow it.
            x, touch = fit.approach.travel, fit.approach.touch
            error = (x[touch - 1] - x[0]) / touch / np.sqrt(12)
            change = fit.residuals(fit.material, fit.contact + error) - self._residuals(self._start)
            shifts = np.append(-_pseudo_inverse(rates[:, :-1]) @ change, error / self._sizes[-1])
            spread += np.outer(shifts, shifts)
        # A tilt that is left in the force changes the cantilever's bending too.
        tilting = fit.weights * (fit.approach.travel - fit.contact) * leverage
        tilting -= fit.baseline_basis @ (tilting @ fit.baseline_basis)
        shifts = _pseudo_inverse(rates) @ tilting * _remaining_tilt(fit)
        spread += np.outer(shifts, shifts)
        spread *= np.outer(self._sizes, self._sizes)
        values = {key: getattr(fit.material, key) for key in self._free}
        return Estimates(values | {"contact": fit.contact}, spread)

    def gauss_newton_step(self) -> Estimates:
        """Return the changes that fit best to first order, and their covariance in white noise."""
        inverse = _pseudo_inverse(jacobian(self._residuals, self._start)) * self._sizes[:, None]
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


def jacobian(residuals: Callable[[Array], Array], unknowns: Array) -> Array:
    """Return the derivatives of the residuals by unknowns of size 1, by (row, unknown)."""
    here, steps = residuals(unknowns), DIFFERENCE_STEP * np.eye(len(unknowns))
    return np.column_stack(
        [(residuals(unknowns + step) - here) / DIFFERENCE_STEP for step in steps]
    )


def minimised(
    residuals: Callable[[Array], Array], start: Array, low: Sequence[float], high: Sequence[float]
) -> Array:
    """Return the unknowns, each of size 1, that minimise the residuals within the bounds."""
    # A Jacobian is asked for where the residuals have just been computed, and needs them again.
    cached = lru_cache(maxsize=1)(lambda *unknowns: residuals(np.array(unknowns)))
    found = least_squares(
        lambda unknowns: cached(*unknowns),
        start.clip(low, high),
        lambda unknowns: jacobian(lambda at: cached(*at), unknowns),
        (low, high),
        max_nfev=MAX_TRIALS,
        xtol=LAST_STEP,
        ftol=LAST_GAIN,
        gtol=None,
    )
    if not found.success:
        raise NoFit(f"no convergence: the fit has not settled after {MAX_TRIALS} trials")
    return np.asarray(found.x)


def _pseudo_inverse(rates: Array) -> Array:
    effects = np.linalg.norm(rates, axis=0).clip(1e-300)
    return np.asarray(np.linalg.pinv(rates / effects, 1e-12) / effects[:, None])


def covariance(
    rates: Array,
    residuals: Array,
    baseline_basis: Array,
    touches: Array,
    leverage: Array | float = 1.0,
) -> Array:
    """Return the covariance of the unknowns, from the Jacobian `rates` and the weighted residuals.

    The rows with and without contact each have a noise of their own, which may be correlated. It
    acts on the fit `leverage` times.
    """
    response = (_pseudo_inverse(rates) * leverage).T
    total = np.zeros((rates.shape[1], rates.shape[1]))
    is_split = min(touches.sum(), (~touches).sum()) >= 2 * LEAST_ROWS
    for part in (~touches, touches) if is_split else (np.full(len(touches), True),):
        basis, misses = np.column_stack([rates[part], baseline_basis[part]]), residuals[part]
        size = max(np.sqrt(misses @ misses / max(len(misses) - basis.shape[1], 1)), 1e-3)
        total += noise.covariance_part(misses / size, basis, size * response[part]).covariance
    return total


def fitted(start: Fit, free: Sequence[str], sizes: Material, robust: bool) -> Fit:
    """Return the best fit near `start`. A `robust` one minimises Cauchy's loss."""
    fit = Regression(start, free, sizes).solved()
    for _ in range(REWEIGHINGS * robust):
        size = max(noise.robust_std(fit.misses[fit.approach.touch :]), fit.approach.noise)
        widening = noise.cauchy_inflation(fit.misses / size)
        fit = Regression(replace(fit, widening=widening), free, sizes).solved()
    return fit
