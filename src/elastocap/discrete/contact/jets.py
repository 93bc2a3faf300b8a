"""This module carries first and second derivatives through a few scalar operations."""

from dataclasses import dataclass

import numpy as np

from elastocap.meshes.cells import Array


@dataclass(frozen=True)
class Jet:
    """A Jet holds many values of a function, each with its gradient and its Hessian."""

    value: Array
    gradient: Array
    hessian: Array

    @classmethod
    def variables(cls, values: Array) -> list["Jet"]:
        """Return a jet for each independent variable, given `values` by (row, variable)."""
        rows, count = values.shape
        zero = np.zeros((rows, count, count))
        return [
            cls(column, np.tile(direction, (rows, 1)), zero)
            for column, direction in zip(values.T, np.eye(count), strict=True)
        ]

    def __add__(self, other: "Jet | Array | float") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        return Jet(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __mul__(self, other: "Jet | Array | float") -> "Jet":
        if not isinstance(other, Jet):
            factor = np.asarray(other)[..., None]
            return Jet(self.value * other, self.gradient * factor, self.hessian * factor[..., None])
        mixed = self.gradient[:, :, None] * other.gradient[:, None]
        first, second = self * other.value, other * self.value
        hessian = first.hessian + second.hessian + mixed + mixed.mT
        return Jet(first.value, first.gradient + second.gradient, hessian)

    def composed(self, value: Array, slope: Array, curvature: Array) -> "Jet":
        """Return f of this jet by the chain rule, given f, f′ and f″ at its values."""
        scaled = self * slope
        squares = self.gradient[:, :, None] * self.gradient[:, None]
        return Jet(value, scaled.gradient, scaled.hessian + curvature[:, None, None] * squares)

    def exp(self) -> "Jet":
        """Return the exponential function of this jet."""
        value = np.exp(self.value)
        return self.composed(value, value, value)

    def reciprocal(self) -> "Jet":
        """Return one over this jet."""
        value = 1 / self.value
        return self.composed(value, -(value**2), 2 * value**3)

    def smooth_step(self, start: Array | float, end: Array | float) -> "Jet":
        """Return a function of this jet that goes from 0 at `start` to 1 at `end`.

        It is constant outside that range, and has two continuous derivatives.
        """
        width = end - start
        s = np.clip((self.value - start) / width, 0, 1)
        slope, curvature = 30 * (s * (1 - s)) ** 2, 60 * s * (1 - s) * (1 - 2 * s)
        return self.composed(s**3 * (10 - 15 * s + 6 * s**2), slope / width, curvature / width**2)
