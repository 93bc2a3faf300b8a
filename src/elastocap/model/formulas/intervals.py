"""This module bounds a formula and its slope over a range of one variable.

It uses interval arithmetic. The bounds may be too wide, but they never miss a value, however narrow
a pulse is. They ignore rounding. All arrays broadcast, so that many ranges and many points are
handled at once.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    """An Interval holds the numbers from `low` to `high`."""

    low: Any
    high: Any

    @property
    def width(self) -> Any:
        return self.high - self.low

    @property
    def magnitude(self) -> Any:
        """Return the greatest absolute value in the interval."""
        return np.maximum(np.abs(self.low), np.abs(self.high))


class Bounds(NamedTuple):
    """Bounds holds the intervals that contain a function's `value` and `slope` over a range."""

    value: Interval
    slope: Interval

    @classmethod
    def constant(cls, value: Any) -> "Bounds":
        """Return the bounds of a function that has this `value` everywhere."""
        return cls(Interval(value, value), Interval(0.0, 0.0))


_ONE = Interval(1.0, 1.0)
_EVERYTHING = Interval(-np.inf, np.inf)


def spanned(*values: Any) -> Interval:
    """Return the smallest interval that holds all the `values`."""
    stacked = np.array(np.broadcast_arrays(*values))
    return Interval(stacked.min(axis=0), stacked.max(axis=0))


def _where(condition: Any, a: Interval, b: Interval) -> Interval:
    """Return `a` where `condition` holds, and `b` elsewhere."""
    return Interval(np.where(condition, a.low, b.low), np.where(condition, a.high, b.high))


def _sum(a: Interval, b: Interval) -> Interval:
    return Interval(a.low + b.low, a.high + b.high)


def _negated(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def _product(a: Interval, b: Interval) -> Interval:
    """Multiply two intervals. Zero times an infinite bound is zero."""
    return spanned(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _magnitudes(a: Interval) -> Interval:
    """Return the interval of the absolute values in `a`."""
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0.0), a.magnitude)


def _reciprocal(a: Interval) -> Interval:
    """Return the interval of 1/a, which is unbounded if `a` contains zero."""
    inverse = Interval(np.divide(1.0, a.high), np.divide(1.0, a.low))
    return _where((a.low <= 0) & (a.high >= 0), _EVERYTHING, inverse)


def _power(a: Interval, exponent: float) -> Interval:
    """Raise an interval to a fixed power. A fractional power treats negative bases as zero."""
    if exponent < 0:
        return _reciprocal(_power(a, -exponent))
    if exponent % 2 == 0:
        a = _magnitudes(a)
    elif exponent % 1:
        a = Interval(*(np.maximum(end, 0.0) for end in a))
    return Interval(np.power(a.low, exponent), np.power(a.high, exponent))


def _contains_phase(a: Interval, phase: float, period: float) -> Any:
    """Return whether the interval contains `phase` plus some whole number of periods."""
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _sinusoid(function: Callable[[Any], Any], crest: float) -> Callable[[Interval], Interval]:
    """Return the interval version of the sine or cosine, which has a maximum at `crest`."""

    def bound(a: Interval) -> Interval:
        ends = spanned(function(a.low), function(a.high))
        low = np.where(_contains_phase(a, crest + math.pi, math.tau), -1.0, ends.low)
        return Interval(low, np.where(_contains_phase(a, crest, math.tau), 1.0, ends.high))

    return bound


def _increasing(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    """Return the interval version of an increasing function."""
    return lambda a: Interval(function(a.low), function(a.high))


_sin, _cos = _sinusoid(np.sin, math.pi / 2), _sinusoid(np.cos, 0.0)
_exp, _sinh = _increasing(np.exp), _increasing(np.sinh)


def _cosh(a: Interval) -> Interval:
    return _increasing(np.cosh)(_magnitudes(a))


def _tan(a: Interval) -> Interval:
    return _where(_contains_phase(a, math.pi / 2, math.pi), _EVERYTHING, _increasing(np.tan)(a))


def _chained(
    function: Callable[[Interval], Interval], derivative: Callable[[Interval], Interval]
) -> Callable[[Bounds], Bounds]:
    """Return the operation that bounds `function` of its argument, by the chain rule."""
    return lambda a: Bounds(function(a.value), _product(derivative(a.value), a.slope))


def _raised(a: Bounds, exponent: float) -> Bounds:
    """Bound a function that is raised to a fixed power."""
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
    """Bound a power, whose exponent may vary too."""
    if np.ndim(exponent.value.low) == 0:
        return _raised(base, float(exponent.value.low))
    return OPERATIONS["exp"](_multiply(exponent, OPERATIONS["log"](base)))


def _maximum(a: Bounds, b: Bounds) -> Bounds:
    """Bound the greater of two functions. Where they may cross, it may have either slope."""
    either = spanned(*a.slope, *b.slope)
    slope = _where(b.value.low >= a.value.high, b.slope, either)
    slope = _where(a.value.low >= b.value.high, a.slope, slope)
    return Bounds(Interval(*map(np.maximum, a.value, b.value)), slope)


def _absolute(a: Bounds) -> Bounds:
    return Bounds(_magnitudes(a.value), _maximum(a, _negate(a)).slope)


def _atan2(y: Bounds, x: Bounds) -> Bounds:
    """Bound atan2(y, x), which jumps on the negative x axis."""
    corners = spanned(*(np.arctan2(y_end, x_end) for y_end in y.value for x_end in x.value))
    numerator = _sum(_product(x.value, y.slope), _negated(_product(y.value, x.slope)))
    slope = _product(numerator, _reciprocal(_sum(_power(x.value, 2), _power(y.value, 2))))
    jumps = (x.value.low < 0) & (y.value.low < 0) & (y.value.high >= 0)
    value = _where(jumps, Interval(-math.pi, math.pi), corners)
    return Bounds(value, _where(jumps, _EVERYTHING, slope))


# Each key is the name of a function, or of an operator's class in `ast`.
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
    "log": _chained(_increasing(lambda x: np.log(np.maximum(x, 0.0))), _reciprocal),
    "sin": _chained(_sin, _cos),
    "cos": _chained(_cos, lambda a: _negated(_sin(a))),
    "tan": _chained(_tan, lambda a: _sum(_ONE, _power(_tan(a), 2))),
    "sinh": _chained(_sinh, _cosh),
    "cosh": _chained(_cosh, _sinh),
    "tanh": _chained(_increasing(np.tanh), lambda a: _power(_cosh(a), -2)),
    "abs": _absolute,
    "atan2": _atan2,
    "max": _maximum,
    "min": lambda a, b: _negate(_maximum(_negate(a), _negate(b))),
}
