"""Interval arithmetic that bounds a formula and its slope over a range of one variable.

The bounds may be too wide, but they never miss a value, however narrow a pulse is. They ignore
rounding. All arrays broadcast, so that many ranges and many points are handled at once.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    """The numbers from `low` to `high`."""

    low: Any
    high: Any

    @property
    def width(self) -> Any:
        return self.high - self.low

    @property
    def magnitude(self) -> Any:
        """The greatest absolute value in the interval."""
        return np.maximum(np.abs(self.low), np.abs(self.high))


class Bounds(NamedTuple):
    """The intervals that hold a function's `value` and its `slope` over a range."""

    value: Interval
    slope: Interval

    @classmethod
    def constant(cls, value: Any) -> "Bounds":
        return cls(Interval(value, value), Interval(0.0, 0.0))


_ONE = Interval(1.0, 1.0)
_EVERYTHING = Interval(-np.inf, np.inf)


def spanned(*values: Any) -> Interval:
    """Return the smallest interval that holds all the `values`."""
    stacked = np.array(np.broadcast_arrays(*values))
    return Interval(stacked.min(axis=0), stacked.max(axis=0))


def _where(condition: Any, a: Interval, b: Interval) -> Interval:
    return Interval(np.where(condition, a.low, b.low), np.where(condition, a.high, b.high))


def _sum(a: Interval, b: Interval) -> Interval:
    return Interval(a.low + b.low, a.high + b.high)


def _negated(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def _product(a: Interval, b: Interval) -> Interval:
    """Multiply two intervals. Zero times an infinite bound is zero."""
    return spanned(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _magnitudes(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0.0), a.magnitude)


def _reciprocal(a: Interval) -> Interval:
    inverse = Interval(np.divide(1.0, a.high), np.divide(1.0, a.low))
    return _where((a.low <= 0) & (a.high >= 0), _EVERYTHING, inverse)


def _power(a: Interval, exponent: float) -> Interval:
    if exponent < 0:
        return _reciprocal(_power(a, -exponent))
    if exponent % 2 == 0:
        a = _magnitudes(a)
    elif exponent % 1:
        a = Interval(*(np.maximum(end, 0.0) for end in a))
    return Interval(np.power(a.low, exponent), np.power(a.high, exponent))


def _passes(a: Interval, phase: float, period: float) -> Any:
    """Tell whether the interval holds `phase` plus some whole number of periods."""
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _wave(function: Callable[[Any], Any], crest: float) -> Callable[[Interval], Interval]:
    def bound(a: Interval) -> Interval:
        ends = spanned(function(a.low), function(a.high))
        low = np.where(_passes(a, crest + math.pi, math.tau), -1.0, ends.low)
        return Interval(low, np.where(_passes(a, crest, math.tau), 1.0, ends.high))

    return bound


def _rising(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    return lambda a: Interval(function(a.low), function(a.high))


_sin, _cos = _wave(np.sin, math.pi / 2), _wave(np.cos, 0.0)
_exp, _sinh = _rising(np.exp), _rising(np.sinh)


def _cosh(a: Interval) -> Interval:
    return _rising(np.cosh)(_magnitudes(a))


def _tan(a: Interval) -> Interval:
    return _where(_passes(a, math.pi / 2, math.pi), _EVERYTHING, _rising(np.tan)(a))


def _chained(
    function: Callable[[Interval], Interval], derivative: Callable[[Interval], Interval]
) -> Callable[[Bounds], Bounds]:
    return lambda a: Bounds(function(a.value), _product(derivative(a.value), a.slope))


def _raised(a: Bounds, exponent: float) -> Bounds:
    derivative = _product(Interval(exponent, exponent), _power(a.value, exponent - 1))
    return Bounds(_power(a.value, exponent), _product(derivative, a.slope))


def _negate(a: Bounds) -> Bounds:
    return Bounds(_negated(a.value), _negated(a.slope))


def _add(a: Bounds, b: Bounds) -> Bounds:
    return Bounds(_sum(a.value, b.value), _sum(a.slope, b.slope))


def _multiply(a: Bounds, b: Bounds) -> Bounds:
    slope = _sum(_product(a.slope, b.value), _product(a.value, b.slope))
    return Bounds(_product(a.value, b.value), slope)


def _exponentiate(base: Bounds, exponent: Bounds) -> Bounds:
    if np.ndim(exponent.value.low) == 0:
        return _raised(base, float(exponent.value.low))
    return OPERATIONS["exp"](_multiply(exponent, OPERATIONS["log"](base)))


def _maximum(a: Bounds, b: Bounds) -> Bounds:
    either = spanned(*a.slope, *b.slope)
    slope = _where(b.value.low >= a.value.high, b.slope, either)
    slope = _where(a.value.low >= b.value.high, a.slope, slope)
    return Bounds(Interval(*map(np.maximum, a.value, b.value)), slope)


def _absolute(a: Bounds) -> Bounds:
    return Bounds(_magnitudes(a.value), _maximum(a, _negate(a)).slope)


def _angle(y: Bounds, x: Bounds) -> Bounds:
    corners = spanned(*(np.arctan2(up, across) for up in y.value for across in x.value))
    turn = _sum(_product(x.value, y.slope), _negated(_product(y.value, x.slope)))
    slope = _product(turn, _reciprocal(_sum(_power(x.value, 2), _power(y.value, 2))))
    jumps = (x.value.low < 0) & (y.value.low < 0) & (y.value.high >= 0)
    value = _where(jumps, Interval(-math.pi, math.pi), corners)
    return Bounds(value, _where(jumps, _EVERYTHING, slope))


# By the name of a function, or of an operator's class in `ast`.
OPERATIONS: dict[str, Callable[..., Bounds]] = {
    "Add": _add,
    "Sub": lambda a, b: _add(a, _negate(b)),
    "Mult": _multiply,
    "Div": lambda a, b: _multiply(a, _raised(b, -1)),
    "Pow": _exponentiate,
    "USub": _negate,
    "UAdd": lambda a: a,
    "sqrt": lambda a: _raised(a, 0.5),
    "exp": _chained(_exp, _exp),
    "log": _chained(_rising(lambda x: np.log(np.maximum(x, 0.0))), _reciprocal),
    "sin": _chained(_sin, _cos),
    "cos": _chained(_cos, lambda a: _negated(_sin(a))),
    "tan": _chained(_tan, lambda a: _sum(_ONE, _power(_tan(a), 2))),
    "sinh": _chained(_sinh, _cosh),
    "cosh": _chained(_cosh, _sinh),
    "tanh": _chained(_rising(np.tanh), lambda a: _power(_cosh(a), -2)),
    "abs": _absolute,
    "atan2": _angle,
    "max": _maximum,
    "min": lambda a, b: _negate(_maximum(_negate(a), _negate(b))),
}
