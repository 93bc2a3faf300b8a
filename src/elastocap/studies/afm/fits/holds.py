"""This module finds where the loading ends, if the rows of an approach run on into a hold."""

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.afm.smoothing import LEAST_ROWS, despiked

# The tip presses once the force has risen by this many times its noise.
PRESSING = 8.0
# To find a stop of the position, the travel is cut into this many steps. One that takes this many
# times as many rows as the steps near it is a hold.
TRAVEL_STEPS, DWELLING = 200, 5.0
# A level end of the force is looked for among the rows from this fraction of the force on.
PLATEAU_FROM = 0.7
# A level end must fit better than a steady rise by this many variances of the noise.
CLEAR_PLATEAU = 30.0
# In a hold the force may drift up at this fraction of the rate at which it has risen before.
DRIFT = 0.15


def end_of_loading(position: Array, force: Array, touch: int, noise: float) -> int:
    """Return the number of rows before a hold, a rupture at the end, or the detector's limit."""
    smooth = despiked(force)
    lowest = touch + int(smooth[touch : touch + int(smooth[touch:].argmax()) + 1].argmin())
    end = lowest + int(smooth[lowest:].argmax()) + 1
    end = _first_stop(position[:end], smooth[:end], lowest, noise)
    return _start_of_plateau(force[:end], smooth[:end], lowest, noise)


def _first_stop(position: Array, force: Array, touch: int, noise: float) -> int:
    """Return the number of rows before the position first stands still while the tip presses."""
    reached = np.maximum.accumulate(despiked(position))
    steps = np.linspace(reached[0], reached[-1], TRAVEL_STEPS, endpoint=False)
    edges = np.unique([*np.searchsorted(reached, steps), len(reached)])
    counts = np.diff(edges)
    nearby = np.maximum(np.pad(counts, 2)[:-4], np.pad(counts, 2)[4:])
    for step in np.flatnonzero(counts > DWELLING * nearby + LEAST_ROWS):
        first, last = edges[step], edges[step + 1] - 1
        pressing = force[first] - force[touch]
        presses = first > touch and pressing > max(PRESSING * noise, np.ptp(force) / 10)
        if presses and force[last] - force[first] < pressing / 10:
            return int(first) + 1
    return len(position)


def _start_of_plateau(force: Array, smooth: Array, touch: int, noise: float) -> int:
    """Return the number of rows before the force stays level, as it does in a hold at a force."""
    threshold = smooth[touch] + PLATEAU_FROM * (smooth[-1] - smooth[touch])
    first = touch + int(np.argmax(smooth[touch:] >= threshold))
    top = force[first:] - smooth[-1]
    if len(top) < LEAST_ROWS:
        return len(force)
    corner, gain = _corner(top)
    level = top[corner:]
    if len(level) < 3 or gain < CLEAR_PLATEAU * noise**2:
        return len(force)
    corner = _corner(top[: 2 * corner + LEAST_ROWS])[0]  # A long hold need not be straight.
    is_there = smooth[first:] - smooth[-1] >= np.median(level) - 2 * level.std()
    return first + min(int(np.argmax(is_there)), corner) + 1


def _corner(force: Array) -> tuple[int, float]:
    """Return the row that best parts a rising line from one that is nearly level.

    The second result is how much the two lines lower the squared misfit of a single one.
    """
    slope, _, before = _running_lines(force)
    back_slope, spread, after = (values[-2::-1] for values in _running_lines(force[::-1]))
    allowed = (-back_slope).clip(0, DRIFT * slope[:-1].clip(0))
    misfits = before[:-1] + after + spread * (back_slope + allowed) ** 2
    return int(misfits.argmin()) + 1, float(before[-1] - misfits.min())


def _running_lines(values: Array) -> tuple[Array, Array, Array]:
    """Fit a line to the rows up to each row, against their numbers.

    Return the slopes, the sums of squares of the centred row numbers, and the squared misfits.
    """
    count, sums = np.arange(1.0, len(values) + 1), np.cumsum(values)
    spread = (count * (count**2 - 1) / 12).clip(1e-9)
    slope = (np.cumsum(count * values) - (count + 1) / 2 * sums) / spread
    return slope, spread, np.cumsum(values**2) - sums**2 / count - slope**2 * spread
