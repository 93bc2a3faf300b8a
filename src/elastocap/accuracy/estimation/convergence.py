"""This module estimates the error of a number from its values at three successive degrees.

A measure has the values Q₀, Q₁ and Q₂ at the degrees p, p + 1 and p + 2. Let r = (Q₂ − Q₁)/(Q₁ −
Q₀). The error of Q₀ is |Q₂ − Q₀| plus, for 0 < r < 1, the rest of the geometric series, which
counts as at most 3 |Q₂ − Q₁|. For r ≥ 1 the last change is added once, and for r ≤ 0 the error is
at least half of that change.

The measure does not converge if it changes by more than 0.03%, and r lies between 1.5 and the value
that an error proportional to p^−½ would give. A logarithmic divergence lies in that range.
"""

from collections.abc import Sequence

# Errors that fall more slowly than the degree to this power are too slow to extrapolate. With the
# slowest law that is accepted, the estimate is within a factor of about 2.
SLOWEST_POWER = 0.5
# A second change of more than this times the first shows that the first was small by chance.
CHANCE_RATIO = 1.5
# The changes still to come count as at most this many times the last.
LONGEST_TAIL = 3.0
# Measures at singular points change by more than this fraction of their values.
NEGLIGIBLE = 3e-4


def _ratio(values: Sequence[float]) -> float:
    """Return the ratio r of the second change to the first, or 0 if the first is zero."""
    first, second = values[1] - values[0], values[2] - values[1]
    return second / first if first else 0.0


def _is_slow(values: Sequence[float], degree: int) -> bool:
    """Tell whether the changes shrink too slowly to be extrapolated."""
    a, b, c = ((degree + increase) ** -SLOWEST_POWER for increase in range(3))
    return (b - c) / (a - b) <= _ratio(values) <= CHANCE_RATIO


def fails_to_converge(values: Sequence[float], degree: int) -> bool:
    """Tell whether the `values` at `degree` and the next two degrees fail to converge."""
    if len(values) < 3:
        return False
    return _is_slow(values, degree) and abs(values[2] - values[0]) > NEGLIGIBLE * abs(values[0])


def error_of(values: Sequence[float], degree: int) -> float:
    """Return the error of the first of the `values`, which belong to successive degrees.

    Changes that shrink steadily are summed as a geometric series. With only two values, the error
    is their difference.
    """
    change = abs(values[-1] - values[0])
    if len(values) < 3:
        return change
    last, ratio = abs(values[2] - values[1]), _ratio(values)
    if ratio <= 0:
        return max(change, last / 2)
    return change + last * (min(ratio / (1 - ratio), LONGEST_TAIL) if ratio < 1 else 1)
