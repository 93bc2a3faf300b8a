"""The least-squares problem near one trial: its step, its noise and its standard errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.fitting.noise import Scatter, robust_widening, scatter, typical_size

# Of a series' spread: the solves are not made more exact than this, so no noise counts as less.
LEAST_NOISE = 1e-5
# A combination of unknowns with less than this share of their single effects has none. The
# derivatives are accurate to about a tenth of it.
DEGENERATE = 1e-4
# Of a series' spread: an unknown whose own size changes the model by less has no effect on it.
NO_EFFECT = 1e-7
# An unknown is part of such a combination if it has this share in it.
INVOLVED = 0.01


@dataclass
class Linearised:
    """At the unknowns `x`, with these `names` and `sizes`. `noise` is by series, and by row.

    If it `is_robust`, that of a wild row counts as larger.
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
        return np.concatenate([np.full(len(s.residuals), s.weight**0.5) for s in self.series])

    @cached_property
    def _factors(self) -> Array:
        return np.asarray(self._root_weights / np.concatenate(self.noise))

    @cached_property
    def residuals(self) -> Array:
        """Weighted, like the `jacobian`."""
        return np.asarray(np.concatenate([s.residuals for s in self.series]) * self._factors)

    def _derivatives(self, series: Series) -> Array:
        zero = 0 * series.residuals
        return np.column_stack([series.derivatives.get(name, zero) for name in self.names])

    @cached_property
    def jacobian(self) -> Array:
        return np.asarray(
            np.vstack([*map(self._derivatives, self.series)]) * self._factors[:, None]
        )

    @cached_property
    def has_effect(self) -> Array:
        """By unknown."""
        spreads = np.concatenate([np.full(len(s.residuals), s.spread) for s in self.series])
        effect = np.abs(self.jacobian / (self._factors * spreads)[:, None]).max(axis=0)
        return np.asarray(effect * self.sizes > NO_EFFECT)

    @cached_property
    def _effects(self) -> Array:
        return np.where(self.has_effect, np.linalg.norm(self.jacobian, axis=0), 1.0)

    @cached_property
    def _normalised(self) -> Array:
        return np.asarray(self.jacobian / self._effects * self.has_effect)

    @cached_property
    def null_space(self) -> Array:
        """Orthogonal projector on the combinations of the normalised unknowns without an effect."""
        values, axes = np.linalg.eigh(self._normalised.T @ self._normalised)
        null = axes[:, values < DEGENERATE**2]
        return np.asarray(null @ null.T)

    @property
    def is_determined(self) -> Array:
        return np.asarray(self.null_space.diagonal() < INVOLVED**2)

    @cached_property
    def held_jacobian(self) -> Array:
        """With further rows, whose residuals are zero, that keep a step out of the null space."""
        return np.vstack([self._normalised, self.null_space]) * self._effects

    @property
    def held_residuals(self) -> Array:
        return np.append(self.residuals, 0 * self.x)

    @cached_property
    def step(self) -> Array:
        """Gauss and Newton's, within the bounds."""
        from scipy.optimize import lsq_linear

        room = (self.bounds - self.x) * self._effects
        matrix = self.held_jacobian / self._effects
        return np.asarray(lsq_linear(matrix, -self.held_residuals, room, "bvls").x / self._effects)

    def residuals_after_step(self) -> list[Array]:
        """By series, unweighted."""
        return [s.residuals + self._derivatives(s) @ self.step for s in self.series]

    @property
    def freedom(self) -> int:
        return len(self.residuals) - len(self.x) + round(self.null_space.trace())

    def _scatter(self, left: Array) -> float:
        """The root mean square of what the step has `left`, allowing for what it has fitted."""
        size = typical_size(left) if self.is_robust else np.sqrt(np.mean(left**2))
        return float(size * np.sqrt(len(self.residuals) / max(self.freedom, 1)))

    def _shown_noise(self) -> list[float]:
        pairs = zip(self.series, self.residuals_after_step(), strict=True)
        return [max(self._scatter(left), LEAST_NOISE * series.spread) for series, left in pairs]

    def told_noise(self) -> list[Array]:
        """As the residuals would tell it after the step. A given noise is only ever raised."""
        told, shown = [], self._shown_noise()
        for series, left, size in zip(self.series, self.residuals_after_step(), shown, strict=True):
            if series.sigma is None:
                told.append(np.full(len(left), size))
            else:
                told.append(series.sigma * max(1, self._scatter(left / series.sigma)))
            if self.is_robust:
                told[-1] *= robust_widening(left / told[-1])
        return told

    def precision(self) -> list[Array]:
        """The `noise`, unless the residuals show that a given one is too generous."""
        return [np.minimum(*pair) for pair in zip(self.noise, self._shown_noise(), strict=True)]

    @cached_property
    def scatters(self) -> list[Scatter]:
        """By series, for the `noise`, whatever the weights."""
        inverse = np.linalg.pinv(self.held_jacobian / self._effects)[:, : len(self.residuals)]
        response = (inverse * self._root_weights / self._effects[:, None]).T
        found, start = [], 0
        for series, noise, left in zip(
            self.series, self.noise, self.residuals_after_step(), strict=True
        ):
            rows, start = start + series.order, start + len(noise)
            jacobian = self._normalised[rows]
            found.append(scatter((left / noise)[series.order], jacobian, response[rows]))
        return found

    def covariance(self) -> Array:
        """It holds for the unknowns that are determined."""
        return np.asarray(sum(own.covariance for own in self.scatters))

    @property
    def step_in_errors(self) -> float:
        """The step's length in standard errors, for the `precision`."""
        change = self.jacobian @ self.step / self._factors
        return float(np.linalg.norm(change / np.concatenate(self.precision())))
