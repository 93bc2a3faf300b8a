"""This module linearises a fit about one trial, for its step, noise and standard errors.

Without a `sigma`, each series is weighted by the noise that its residuals show, which counts as at
least LEAST_NOISE of its range. A given `sigma` is raised if the residuals exceed it. The covariance
is that of the linearised problem. Unknowns cannot be told apart if a combination of them has less
than DEGENERATE of their separate effects.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.least_squares.covariance import CovariancePart, covariance_part
from elastocap.studies.least_squares.linear import pseudo_inverse
from elastocap.studies.least_squares.noise import robust_std
from elastocap.studies.least_squares.robust import cauchy_inflation

# No noise counts as less than this fraction of a series' spread, because the solves are not more
# accurate than that.
LEAST_NOISE = 1e-5
# A combination of unknowns is in the null space if its effect is less than this fraction of their
# separate effects. The derivatives are accurate to about a tenth of this.
DEGENERATE = 1e-4
# An unknown has no effect if changing it by its own size changes the model by less than this
# fraction of a series' spread.
NO_EFFECT = 1e-7
# An unknown is undetermined if its component in the null space is at least this large.
INVOLVED = 0.01


@dataclass
class LinearisedProblem:
    """A LinearisedProblem is the weighted least-squares problem, linearised at the unknowns `x`.

    Attributes:
        names: The names of the unknowns.
        sizes: The order of magnitude of each unknown.
        bounds: The lower and the upper bounds, with shape (2, unknowns).
        series: The residuals and their derivatives at `x`.
        noise: For each series, the standard deviation that is assumed for each row.
        is_robust: Whether the Cauchy loss is used. The estimated noise of a row with a large
            residual is then inflated.
    """

    names: list[str]
    x: Array
    sizes: Array
    bounds: Array
    series: list[Series]
    noise: list[Array]
    is_robust: bool = False

    @cached_property
    def _root_weights(self) -> Array:
        """Return for each row the square root of the user's weight of its series."""
        return np.concatenate([np.full(len(s.residuals), s.weight**0.5) for s in self.series])

    @cached_property
    def _row_weights(self) -> Array:
        """Return the factor that weights each row, from the user's weight and the noise."""
        return np.asarray(self._root_weights / np.concatenate(self.noise))

    @cached_property
    def residuals(self) -> Array:
        """Return the weighted residuals of all series as one vector."""
        return np.asarray(np.concatenate([s.residuals for s in self.series]) * self._row_weights)

    def _derivatives(self, series: Series) -> Array:
        """Return the unweighted Jacobian of one series, with shape (rows, unknowns)."""
        zero = 0 * series.residuals
        return np.column_stack([series.derivatives.get(name, zero) for name in self.names])

    @cached_property
    def jacobian(self) -> Array:
        """Return the Jacobian of the weighted residuals, with shape (rows, unknowns)."""
        return np.asarray(
            np.vstack([*map(self._derivatives, self.series)]) * self._row_weights[:, None]
        )

    @cached_property
    def has_effect(self) -> Array:
        """Return for each unknown whether the residuals depend on it noticeably."""
        spreads = np.concatenate([np.full(len(s.residuals), s.spread) for s in self.series])
        effect = np.abs(self.jacobian / (self._row_weights * spreads)[:, None]).max(axis=0)
        return np.asarray(effect * self.sizes > NO_EFFECT)

    @cached_property
    def _column_norms(self) -> Array:
        """Return the norm of each column of the Jacobian, or 1 for an unknown without effect."""
        return np.where(self.has_effect, np.linalg.norm(self.jacobian, axis=0), 1.0)

    @cached_property
    def _normalised(self) -> Array:
        """Return the Jacobian with unit columns, and zero columns for unknowns without effect."""
        return np.asarray(self.jacobian / self._column_norms * self.has_effect)

    @cached_property
    def null_space(self) -> Array:
        """Return the orthogonal projector onto the null space of the normalised Jacobian."""
        eigenvalues, eigenvectors = np.linalg.eigh(self._normalised.T @ self._normalised)
        null_vectors = eigenvectors[:, eigenvalues < DEGENERATE**2]
        return np.asarray(null_vectors @ null_vectors.T)

    @property
    def is_determined(self) -> Array:
        """Return for each unknown whether the data determine it."""
        return np.asarray(self.null_space.diagonal() < INVOLVED**2)

    @cached_property
    def augmented_jacobian(self) -> Array:
        """Return the Jacobian with further rows that keep a step out of the null space."""
        return np.vstack([self._normalised, self.null_space]) * self._column_norms

    @property
    def augmented_residuals(self) -> Array:
        """Return the weighted residuals, padded with zeros to match `augmented_jacobian`."""
        return np.append(self.residuals, 0 * self.x)

    @cached_property
    def step(self) -> Array:
        """Return the Gauss–Newton step, constrained to stay within the bounds."""
        from scipy.optimize import lsq_linear

        step_bounds = (self.bounds - self.x) * self._column_norms
        matrix = self.augmented_jacobian / self._column_norms
        return np.asarray(
            lsq_linear(matrix, -self.augmented_residuals, step_bounds, "bvls").x
            / self._column_norms
        )

    def residuals_after_step(self) -> list[Array]:
        """Return for each series the unweighted residuals that are predicted after the step."""
        return [s.residuals + self._derivatives(s) @ self.step for s in self.series]

    @property
    def degrees_of_freedom(self) -> int:
        """Return the number of rows minus the rank of the Jacobian."""
        return len(self.residuals) - len(self.x) + round(self.null_space.trace())

    def _residual_std(self, residuals: Array) -> float:
        """Estimate the standard deviation of residuals, corrected for the fitted unknowns."""
        size = robust_std(residuals) if self.is_robust else np.sqrt(np.mean(residuals**2))
        return float(size * np.sqrt(len(self.residuals) / max(self.degrees_of_freedom, 1)))

    def _residual_noise(self) -> list[float]:
        """Return for each series the noise that its residuals show, ignoring any given sigma."""
        pairs = zip(self.series, self.residuals_after_step(), strict=True)
        return [
            max(self._residual_std(residuals), LEAST_NOISE * series.spread)
            for series, residuals in pairs
        ]

    def estimated_noise(self) -> list[Array]:
        """Estimate the noise of each row of each series from the residuals after the step.

        A sigma that the user has given may be raised, but is never lowered.
        """
        estimates, levels = [], self._residual_noise()
        for series, residuals, level in zip(
            self.series, self.residuals_after_step(), levels, strict=True
        ):
            if series.sigma is None:
                estimates.append(np.full(len(residuals), level))
            else:
                estimates.append(
                    series.sigma * max(1, self._residual_std(residuals / series.sigma))
                )
            if self.is_robust:
                estimates[-1] *= cauchy_inflation(residuals / estimates[-1])
        return estimates

    def tightest_noise(self) -> list[Array]:
        """Return the `noise`, lowered where the residuals show that it is too generous."""
        return [np.minimum(*pair) for pair in zip(self.noise, self._residual_noise(), strict=True)]

    @cached_property
    def covariance_parts(self) -> list[CovariancePart]:
        """Return the contribution of each series to the covariance of the unknowns.

        The contributions follow from the `noise`, and hold for any weights that the user has given.
        """
        inverse = pseudo_inverse(self.augmented_jacobian)[:, : len(self.residuals)]
        response = (inverse * self._root_weights).T
        parts, start = [], 0
        for series, noise, residuals in zip(
            self.series, self.noise, self.residuals_after_step(), strict=True
        ):
            rows, start = start + series.order, start + len(noise)
            jacobian = self._normalised[rows]
            parts.append(
                covariance_part((residuals / noise)[series.order], jacobian, response[rows])
            )
        return parts

    def covariance(self) -> Array:
        """Return the covariance matrix, which is valid for the unknowns that are determined."""
        return np.asarray(sum(part.covariance for part in self.covariance_parts))

    @property
    def step_in_errors(self) -> float:
        """Return the length of the step in standard errors, based on `tightest_noise`."""
        change = self.jacobian @ self.step / self._row_weights
        return float(np.linalg.norm(change / np.concatenate(self.tightest_noise())))
