"""The error of a number, from its values at three successive degrees."""

from collections.abc import Sequence

# Errors that fall more slowly than the degree to this power are too slow to extrapolate. With the
# slowest law that is accepted, the estimate is within a factor of about 2.
SLOWEST_POWER = 0.5
# A second change of more than this times the first shows that the first was small by chance.
CHANCE_RATIO = 1.5
# The changes still to come count as at most this many times the last.
LONGEST_TAIL = 3.0
# Measures at singular points change by more than this share of their values.
NEGLIGIBLE = 3e-4


def _ratio(values: Sequence[float]) -> float:
    first, second = values[1] - values[0], values[2] - values[1]
    return second / first if first else 0.0


def _is_slow(values: Sequence[float], degree: int) -> bool:
    a, b, c = ((degree + more) ** -SLOWEST_POWER for more in range(3))
    return (b - c) / (a - b) <= _ratio(values) <= CHANCE_RATIO


def fails_to_converge(values: Sequence[float], degree: int) -> bool:
    """`values` are those at `degree` and above."""
    if len(values) < 3:
        return False
    return _is_slow(values, degree) and abs(values[2] - values[0]) > NEGLIGIBLE * abs(values[0])


def error_of(values: Sequence[float], degree: int) -> float:
    """That of the first value. Changes that shrink steadily are summed as a geometric series."""
    change = abs(values[-1] - values[0])
    if len(values) < 3:
        return change
    last, ratio = abs(values[2] - values[1]), _ratio(values)
    if ratio <= 0:
        return max(change, last / 2)
    return change + last * (min(ratio / (1 - ratio), LONGEST_TAIL) if ratio < 1 else 1)
