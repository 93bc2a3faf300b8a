"""This module finds where a specimen ruptures: the load falls although the loading goes on."""

from typing import NamedTuple

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.fitting.screening.holds import SIGNIFICANT, UNDER_WAY
from elastocap.studies.fitting.screening.outliers import deviation_limit
from elastocap.studies.least_squares.noise import noise_of

# In a rupture the load falls by at least this fraction of its rise.
SMALLEST_DROP = 0.05
# A load that has not risen ruptures if it loses this fraction of its value.
COLLAPSE = 0.75
# A broken specimen carries nothing. A fall by this many times the load has another cause.
OVERSHOOT = 1.5
# An abrupt fall is this many times as fast as the load has changed before.
ABRUPT = 3.0
# An abrupt fall takes at most this fraction of the rows.
LONGEST_FALL = 0.05


class Break(NamedTuple):
    """A Break says that a curve leaves its loading branch at the row `start`, by about `size`."""

    start: int
    size: float


def abrupt_rupture(x: Array, y: Array) -> Break | None:
    """Return where the load in one run first falls abruptly, and stays down. This needs no model.

    The load is either the change of `y` from its start, or `y` itself if that falls to about zero.
    """
    if len(y) < 6:
        return None
    smooth = _without_spikes(y)
    rise, breaks = smooth - smooth[0], []
    widths = [2**power for power in range(max(int(LONGEST_FALL * len(y)), 1).bit_length())]
    span = np.subtract(*np.quantile(smooth, [0.9, 0.1]))
    loads = [(rise, SMALLEST_DROP), (-rise, SMALLEST_DROP), (smooth * np.sign(smooth[0]), COLLAPSE)]
    for load, fraction in loads:
        for width in widths:
            rows, falls = _abrupt_falls(x, load, width)
            is_rupture = falls > np.maximum(fraction * load[rows], SIGNIFICANT * noise_of(y))
            is_rupture &= load[rows] > UNDER_WAY * max(load.max(), span)
            is_rupture &= falls < OVERSHOOT * np.maximum(load[rows], np.abs(smooth[rows]))
            if is_rupture.any():
                first = rows[is_rupture][0]
                around = np.arange(first - width + 1, min(first + 2 * width, len(y)))
                peak = around[np.argmax(load[around])]
                # The median of three rows has cut off the peak itself.
                peak += (load[peak + 1 : peak + 2] >= load[peak]).sum()
                breaks.append(Break(int(peak) + 1, float(falls[is_rupture][0])))
                break  # The narrowest width places the rupture best.
    return min(breaks, default=None)


def _without_spikes(y: Array) -> Array:
    """Return the running median of three rows, in which no single wild row shows."""
    from scipy.ndimage import median_filter

    smooth = median_filter(y, 3, mode="nearest")
    smooth[0] = np.median(y[:3])
    smooth[-1] = smooth[-2] if abs(y[-1] - y[-2]) > abs(y[-2] - y[-3]) else y[-1]
    return np.asarray(smooth)


def _abrupt_falls(x: Array, load: Array, width: int) -> tuple[Array, Array]:
    """Return the rows after which the load falls abruptly within `width` rows, and by how much."""
    from scipy.ndimage import maximum_filter1d

    rows, window = np.arange(3 * width, len(load) - width - 1), max(width, 3) | 1
    highest_ahead = maximum_filter1d(load, window, mode="nearest", origin=-(window // 2))
    falls = load[rows] - highest_ahead[rows + width]
    ends = [rows - k * width for k in range(3)]
    change = np.max([np.abs(load[end] - load[end - width]) for end in ends], axis=0)
    # Where the rows lie farther apart than before, a steady change is greater too.
    spacing = np.abs(x[rows] - x[rows - 3 * width]).clip(1e-300) / 3
    change *= np.clip(np.abs(x[rows + width] - x[rows]) / spacing, 1, 1e6)
    is_abrupt = falls > ABRUPT * change
    return rows[is_abrupt], falls[is_abrupt]


def gradual_rupture(series: Series) -> Break | None:
    """Return where the load in one run passes a peak that the fitted model does not have.

    This finds a slow tear, and a rupture among too few rows to show that it is abrupt.
    """
    measured = series.plot_data.points[:, 1]
    rise = measured - measured[0]
    direction = np.sign(max(rise[: len(rise) // 2 + 1], key=abs))
    load, model = direction * rise, direction * (measured - series.residuals)
    trough = int(np.argmax(np.maximum.accumulate(load) - load))
    peak = int(np.argmax(load[: trough + 1]))
    fall = load[peak] - load[trough]
    if fall <= SMALLEST_DROP * load[peak] or model[peak] - model[trough] > fall / 3:
        return None
    if fall > OVERSHOOT * max(load[peak], abs(measured[peak])):
        return None
    # The model is fitted to the rows up to the peak alone. It must lie far from the later rows.
    basis = series.jacobian
    coefficients, _, rank, _ = np.linalg.lstsq(
        basis[: peak + 1], series.residuals[: peak + 1], 1e-6
    )
    residuals, freedom = series.residuals - basis @ coefficients, peak + 1 - int(rank)
    if freedom < 2 or load[peak] < UNDER_WAY * load.max():
        return None
    noise = np.linalg.norm(residuals[: peak + 1]) / freedom**0.5
    shortfall = -direction * np.median(residuals[trough:])
    if min(load[peak], fall, shortfall) <= deviation_limit(freedom, 1) * noise:
        return None
    return Break(peak + 1, float(fall))


def rupture_in_time(series: Series) -> Break | None:
    """Return where the data fall abruptly at a time when the fitted model does not."""
    times, measured = series.plot_data.points.T
    if (rupture := abrupt_rupture(times, measured)) is None:
        return None
    reach = max(int(LONGEST_FALL * len(times)), 3)
    around = slice(max(rupture.start - reach, 0), rupture.start + reach + 1)
    return rupture if np.ptp((measured - series.residuals)[around]) <= rupture.size / 2 else None
