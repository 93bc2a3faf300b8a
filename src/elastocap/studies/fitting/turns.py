"""This module finds where the stage's parameter turns back or starts again in a table."""

from itertools import pairwise

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.least_squares.noise import noise_of

# A curve has turned once it has come back by this fraction of its range. Less may be noise.
TURN = 0.05
# A row is out of sequence if it leaps by this many times the steps around it.
LEAP = 4.0


def is_shuffled(x: Array) -> bool:
    """Tell whether the rows have no order: `x` then changes direction often, and in long steps."""
    steps = np.diff(x)
    is_long = np.abs(steps) > TURN * np.subtract(*np.quantile(x, [0.9, 0.1]))
    return bool(np.sum(np.diff(np.sign(steps[is_long])) != 0) > max(len(x) / 3, 2))


def out_of_sequence(x: Array) -> Array:
    """Return a mask of the rows whose `x` leaps out of an ordered table, as a mistyped one does."""
    from scipy.ndimage import median_filter

    if len(x) < 6:
        return np.zeros(len(x), dtype=bool)
    step = np.quantile(np.abs(np.diff(x)), 0.5) or np.ptp(x) / len(np.unique(x))
    steps = np.maximum(median_filter(np.abs(np.gradient(x)), 15, mode="mirror"), step)
    # The median of five rows is the middle one, wherever the rows rise or fall.
    is_leap = np.abs(x - median_filter(x, 5, mode="mirror")) > np.maximum(
        LEAP * steps, TURN * 2 * np.subtract(*np.quantile(x, [0.75, 0.25]))
    )
    # A row at either end that carries on from its neighbours may lie as far out as it likes.
    for end, inward in ((0, x[1:6]), (-1, x[-2:-7:-1])):
        is_leap[end] &= (x[end] - np.median(inward[:3])) * (inward[0] - np.median(inward)) <= 0
    # The rows on both sides of a new start continue their own runs.
    nearest = np.minimum(np.abs(np.diff(x, prepend=np.inf)), np.abs(np.diff(x, append=np.inf)))
    return np.asarray(is_leap & (nearest > LEAP * steps / 2))


def starts_of_runs(x: Array) -> Array:
    """Return the rows that follow each turning point. A jump back in one step is no run."""
    rows = np.flatnonzero(~out_of_sequence(x))
    x = x[rows]
    threshold, turns = max(TURN * np.ptp(x), min(8 * noise_of(x), 0.25 * np.ptp(x))), []
    extreme, direction = 0, 0.0
    for row, value in enumerate(x.tolist()):
        change = value - x[extreme]
        if change * direction > 0:
            extreme = row
        elif abs(change) > threshold:
            turns += [extreme] * bool(direction)
            extreme, direction = row, np.sign(change)
    # Rows that repeat the turning point, or the start, belong to their run like the first.
    starts = [
        turn + 1
        for before, turn in pairwise([-1, *turns])
        if before < 0 or np.ptp(x[before + 1 : turn + 1]) > threshold
    ]
    return np.asarray(rows[np.array(starts, dtype=int)])
