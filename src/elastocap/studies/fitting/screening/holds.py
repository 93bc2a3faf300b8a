"""This module finds the holds in a curve: rows in which the stage's parameter stands still."""

from collections import deque

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.least_squares.noise import noise_of

# A change is real if it is this many times the noise.
SIGNIFICANT = 8.0
# A hold has this many times as many rows as the loading has at any one place.
DWELL = 3
# Fewer rows at one place are repeated readings, unless they relax.
SHORTEST_HOLD = 5
# In a hold, the stage's parameter stays within a band. The width of the band lies between these
# fractions of the parameter's range.
WANDER = (2e-3, 0.03)
# The quartiles of a parameter that stands still lie at most this many times its noise apart.
JITTER = 3.0
# Loading is under way once the load has risen by this fraction of its greatest rise.
UNDER_WAY = 0.25


def holds_in(x: Array, y: Array, runs: int) -> list[Array]:
    """Return the rows of each hold at constant `x`, beginning with the row that arrives there.

    `y` is the load. `runs` is the number of runs in the curve, each of which passes the same values
    of `x`.
    """
    steps, span = np.abs(np.diff(x)), np.ptp(x)
    if len(x) < 6 or not span:
        return []
    usual_step = np.quantile(steps, 0.5, weights=steps, method="inverted_cdf")
    band = max(SIGNIFICANT * noise_of(x), usual_step / 2)
    band = float(np.clip(band, WANDER[0] * span, WANDER[1] * span))
    places = [x[np.abs(x - level).argmin()] for level in np.linspace(x.min(), x.max(), 21)]
    usual_count = max(
        np.median([np.sum(np.abs(x - place) <= band / 2) for place in places]) / runs, 1
    )
    lengths, is_taken, holds = lengths_within(x, band), np.zeros(len(x), dtype=bool), []
    long_starts = np.flatnonzero(lengths >= DWELL * usual_count)
    for start in long_starts[np.argsort(-lengths[long_starts], kind="stable")]:
        rows = slice(start, start + lengths[start])
        if is_taken[start] or is_taken[rows.stop - 1]:
            continue
        is_taken[rows] = True
        hold = np.arange(start, rows.stop)
        has_stopped = DWELL * np.ptp(x[hold]) < np.ptp(x[max(start - len(hold), 0) : start + 1])
        is_still = len(hold) >= SHORTEST_HOLD and _stands_still(x[hold])
        if is_still or (has_stopped and relaxation_in(hold, y)):
            holds.append(hold)
    return sorted(holds, key=lambda hold: hold[0])


def _stands_still(x: Array) -> bool:
    """Tell whether `x` only jitters, unlike in densely spaced rows or at a smooth turn."""
    advances = abs(np.sign(np.diff(x)).sum()) > len(x) / 2
    return not advances and np.subtract(*np.quantile(x, [0.75, 0.25])) <= JITTER * noise_of(x)


def lengths_within(x: Array, band: float) -> Array:
    """Return for each row how many rows from it on stay within a band of this width."""
    values, lengths, stop = x.tolist(), [], 0
    lowest: deque[int] = deque()
    highest: deque[int] = deque()
    for start in range(len(values)):
        while stop < len(values):
            value = values[stop]
            if lowest and max(value - values[lowest[0]], values[highest[0]] - value) > band:
                break
            for extremes, sign in ((lowest, 1), (highest, -1)):
                while extremes and sign * values[extremes[-1]] >= sign * value:
                    extremes.pop()
                extremes.append(stop)
            stop += 1
        lengths.append(stop - start)
        for extremes in (lowest, highest):
            if extremes[0] == start:
                extremes.popleft()
    return np.array(lengths)


def relaxation_in(hold: Array, y: Array) -> float:
    """Return how far the load falls back during a hold, or zero if noise could explain that."""
    rise = y[hold[0]] - np.median(y[:3])
    fall = np.sign(rise) * (y[hold[0]] - np.median(y[hold[len(hold) // 2 :]]))
    noise = max(noise_of(y[: hold[0] + 1]), noise_of(y[hold]) * (len(hold) >= SHORTEST_HOLD))
    is_loaded = abs(rise) > UNDER_WAY * np.subtract(*np.quantile(y, [0.9, 0.1]))
    return (
        float(fall) if is_loaded and fall > max(SIGNIFICANT / 2 * noise, 5e-3 * abs(rise)) else 0.0
    )
