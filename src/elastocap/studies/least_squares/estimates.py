"""This module holds fitted values with their errors, covariance and correlations."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from elastocap.results.storage import Array

# From this correlation on, fixing one of two unknowns shrinks the error of the other tenfold.
HIGH_CORRELATION = 0.995


class Estimate(NamedTuple):
    """An Estimate holds a fitted value and its standard error.

    The `error` is None if the data do not determine the value.
    """

    value: float
    error: float | None


class Estimates(NamedTuple):
    """An Estimates object holds fitted `values` by name, and their `covariance` in that order."""

    values: dict[str, float]
    covariance: Array

    @classmethod
    def single(cls, name: str, value: float, error: float) -> "Estimates":
        """Return the estimates that consist of one value with its standard error."""
        return cls({name: float(value)}, np.array([[error**2]]))

    def covariance_of(self, first: str, second: str) -> float:
        """Return the covariance of two values."""
        names = list(self.values)
        return float(self.covariance[names.index(first), names.index(second)])

    def error(self, name: str) -> float:
        """Return the standard error of a value."""
        return math.sqrt(self.covariance_of(name, name))

    def only(self, names: list[str]) -> "Estimates":
        """Return the estimates of those `names` that are present, in the order of `names`."""
        kept = [name for name in names if name in self.values]
        indices = [list(self.values).index(name) for name in kept]
        values = {name: self.values[name] for name in kept}
        return Estimates(values, self.covariance[np.ix_(indices, indices)])

    def renamed(self, old: str, new: str) -> "Estimates":
        """Return the estimates with one value under a new name."""
        values = {new if name == old else name: value for name, value in self.values.items()}
        return Estimates(values, self.covariance)

    def scaled(self, name: str, factor: float) -> "Estimates":
        """Return the estimates with the value of one `name` multiplied by a factor."""
        factors = np.array([factor if key == name else 1.0 for key in self.values])
        values = self.values | {name: factor * self.values[name]}
        return Estimates(values, self.covariance * np.outer(factors, factors))

    def updated(self, other: "Estimates") -> "Estimates":
        """Return these estimates joined by independent `other` ones, which take precedence."""
        kept = self.only([name for name in self.values if name not in other.values])
        return Estimates(kept.values | other.values, block_diag(kept.covariance, other.covariance))

    def as_columns(self) -> dict[str, float]:
        """Return each value by its name, followed by its standard error."""
        columns: dict[str, float] = {}
        for name, value in self.values.items():
            columns |= {name: value, f"{name}_error": self.error(name)}
        return columns


def correlations_of(covariance: Array) -> Array:
    """Return the correlation matrix that belongs to a covariance matrix."""
    errors = np.sqrt(covariance.diagonal())
    return np.asarray(covariance / np.outer(errors, errors).clip(1e-300))
