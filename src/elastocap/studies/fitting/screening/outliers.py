"""This module finds the outliers of a series: rows that jump far away from the other rows.

Rows are judged by their studentised residuals from the linearised model and from a spline, with the
worst rows set aside first. Plain noise raises a false alarm in at most about one series in a
thousand.
"""

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.fitting.readings import DISTANCE
from elastocap.studies.least_squares.noise import NORMAL_MEDIAN, robust_std

# Plain noise may be taken for an outlier, or for runs that disagree, in this fraction of all
# series.
FALSE_ALARMS = 1e-3
# An outlier lies at least this many standard deviations off, since real noise has longer tails than
# the normal distribution.
LEAST_DEVIATION = 7.0
# An outlier lies off by at least this fraction of the other rows' range.
SMALLEST_OUTLIER = 0.01
# At most this fraction of the rows can be outliers.
LARGEST_SHARE = 0.25
# The step to an outlier is this many times the step before it. A model's misfit grows gradually.
ABRUPT = 5.0
# Among rows without an order, outliers lie this many times as far off as any other row.
GAP = 2.5
# The local noise is estimated from this many rows, since noise often grows with the value.
NEIGHBOURS = 11
# A smoothing spline has one coefficient for every few rows, up to a limit.
ROWS_PER_COEFFICIENT, MAX_COEFFICIENTS = 4, 30


def spline_basis(x: Array, count: int) -> Array:
    """Return at most `count` B-splines at `x`, as a matrix with shape (rows, splines).

    The knots are placed so that each spline covers about equally many rows.
    """
    from scipy.interpolate import BSpline

    places = np.unique(x)
    count = min(count, len(places), MAX_COEFFICIENTS)
    if count < 2:
        return np.ones((len(x), 1))
    degree = min(count - 1, 3)
    knots = np.pad(np.quantile(places, np.linspace(0, 1, count - degree + 1)), degree, "edge")
    return np.asarray(BSpline.design_matrix(x, knots, degree).toarray())


def deviation_limit(freedom: int, tests: int) -> float:
    """Return the number of standard deviations that noise does not reach in any of the `tests`.

    The limit follows from Student's t distribution with Bonferroni's correction.
    """
    from scipy.special import stdtrit

    return float(max(-stdtrit(freedom, FALSE_ALARMS / tests / 2), LEAST_DEVIATION))


def outliers_of(series: Series) -> Array:
    """Return a mask of the rows that are outliers.

    The rows are compared with the linearised model, if the series has its derivatives. They are
    then compared with a smooth curve too, which shows outliers where the model fits poorly.
    """
    count, positions = len(series.residuals), series.plot_data.positions
    model, is_outlier = series.jacobian, np.zeros(count, dtype=bool)
    if series.derivatives:
        is_outlier = _outliers(series, model)
    if series.has_positions and (rest := count - is_outlier.sum()) >= 2 * ROWS_PER_COEFFICIENT:
        smooth = spline_basis(positions[~is_outlier], max(rest // ROWS_PER_COEFFICIENT, 3))
        basis = np.column_stack([model[~is_outlier], smooth])
        is_outlier[~is_outlier] = _outliers(series.only(~is_outlier), basis, is_smooth=True)
    return is_outlier


def _outliers(series: Series, basis: Array, is_smooth: bool = False) -> Array:
    """Return a mask of the rows that lie far and abruptly off a fit of `basis` to the others."""
    order = np.argsort(series.plot_data.positions, kind="stable")
    series = series.only(order)
    is_far, errors = _far_rows(series, basis[order])
    if series.has_positions:
        is_far = _reached_abruptly(is_far, errors, series.plot_data.positions)
        if is_smooth:  # A spline cannot foresee how steeply a curve ends.
            is_far = _reached_abruptly(is_far, series.residuals, series.plot_data.positions)
    else:
        is_far = _beyond_a_gap(is_far, np.abs(errors) * series.precisions)
    return np.asarray(is_far[np.argsort(order)])


def _far_rows(series: Series, basis: Array) -> tuple[Array, Array]:
    """Return a mask of the rows that noise cannot explain, and each row's error from the fit.

    The worst rows are set aside first, so that they can hide neither behind each other nor behind
    their leverage. Those that a fit of the remaining rows explains are then taken back.
    """
    precisions, count = series.precisions, len(series.residuals)
    values, basis = series.residuals * precisions, basis * precisions[:, None]
    singular_vectors, singular_values, _ = np.linalg.svd(
        basis / np.abs(basis).max(axis=0).clip(1e-300), False
    )
    basis = singular_vectors[:, singular_values > 1e-6 * singular_values[0]]
    is_kept, rank = np.ones(count, dtype=bool), basis.shape[1]
    max_aside = min(round(LARGEST_SHARE * count), count - rank - 2)
    while (aside := count - is_kept.sum()) < max_aside:
        deviations = _deviations(values, basis, is_kept)[1]
        worst = np.argsort(np.where(is_kept, -deviations, np.inf), kind="stable")
        is_kept[worst[: min(1 + aside // 8, max_aside - aside)]] = False
    while True:
        errors, deviations = _deviations(values, basis, is_kept)
        if is_kept.all():
            return ~is_kept, errors / precisions
        noise = _local_noise(deviations, is_kept).clip(min=float(series.sigma is not None))
        if series.sigma is None and series.measure != DISTANCE:
            measured = series.plot_data.points[:, 1]
            levels = np.minimum(np.abs(measured), np.abs(measured - errors))
            noise = np.maximum(noise, _proportional_noise(deviations, levels, is_kept))
        is_near = deviations <= deviation_limit(is_kept.sum() - rank, count) * noise
        is_near |= np.abs(errors) / precisions <= SMALLEST_OUTLIER * series.only(is_kept).spread
        if not (is_near & ~is_kept).any():
            return ~is_kept, errors / precisions
        is_kept |= is_near


def _deviations(values: Array, basis: Array, is_kept: Array) -> tuple[Array, Array]:
    """Return each row's error from a fit of the kept rows, and its size corrected for leverage."""
    kept = basis[is_kept]
    response = basis @ np.linalg.inv(kept.T @ kept + 1e-13 * np.eye(basis.shape[1]))
    errors = values - response @ (kept.T @ values[is_kept])
    leverage = (response * basis).sum(axis=1)
    return errors, np.abs(errors) / np.sqrt(
        np.where(is_kept, 1 - leverage, 1 + leverage).clip(1e-9)
    )


def _local_noise(deviations: Array, is_kept: Array) -> Array:
    """Return for each row the noise of the kept rows near it, or of all if that is greater."""
    from scipy.ndimage import median_filter, uniform_filter1d

    kept = deviations[is_kept]
    typical = np.maximum(median_filter(kept, NEIGHBOURS) / NORMAL_MEDIAN, robust_std(kept))
    squares = np.minimum(kept, 3 * typical) ** 2
    variances = np.maximum(uniform_filter1d(squares, NEIGHBOURS), squares.mean())
    return np.asarray(np.interp(range(len(is_kept)), np.flatnonzero(is_kept), np.sqrt(variances)))


def _proportional_noise(deviations: Array, levels: Array, is_kept: Array) -> Array:
    """Return each row's noise, supposing that it is a fixed fraction of the measured level."""
    fraction = np.linalg.norm(deviations[is_kept]) / max(np.linalg.norm(levels[is_kept]), 1e-300)
    return np.asarray(fraction * levels)


def _reached_abruptly(is_far: Array, errors: Array, positions: Array) -> Array:
    """Return the mask of far rows without those towards which their neighbours drift."""
    is_far, count = is_far.copy(), len(is_far)

    def drifts_to(row: int, direction: int) -> bool:
        """Tell whether the errors grow gradually towards this row, going in this direction."""
        side = np.arange(row - direction, count if direction < 0 else -1, -direction)
        before = side[~is_far[side]]
        step = errors[row] - errors[before[0]]
        onward = row + direction
        is_in_group = 0 <= onward < count and is_far[onward]
        if is_in_group and (errors[onward] - errors[row]) / (step or 1.0) > 1 / ABRUPT:
            return True
        if len(before) < 2:
            return False
        # Across a wide gap between rows, a gentle slope of the errors makes a large step.
        gap, distances = (np.abs(positions[rows] - positions[before[0]]) for rows in (row, before))
        before = before[: max(NEIGHBOURS, np.sum(distances <= gap))]
        width = np.ptp(positions[before])
        by_slope = np.ptp(errors[before]) * gap / width if width else 0.0
        return bool(abs(step) < max(ABRUPT * abs(errors[before[0]] - errors[before[1]]), by_slope))

    for group in _groups_of(is_far):
        first, last = group[0], group[-1]
        while first <= last:
            from_left = first > 0 and drifts_to(first, 1)
            from_right = last < count - 1 and drifts_to(last, -1)
            is_spike = 0 < first == last < count - 1 and not (from_left and from_right)
            if is_spike or not (from_left or from_right):
                break
            is_far[first if from_left else last] = False
            first, last = first + from_left, last - (not from_left)
    return is_far


def _beyond_a_gap(is_far: Array, sizes: Array) -> Array:
    """Return a mask of the far rows whose errors are separated by a gap from all smaller ones."""
    rising = np.sort([sizes[~is_far].max(), *sizes[is_far]])
    beyond = rising[1:][rising[1:] > GAP * rising[:-1]]
    return np.asarray(is_far & (sizes >= beyond.min(initial=np.inf)))


def _groups_of(mask: Array) -> list[Array]:
    """Return the indices of each group of consecutive rows in a mask."""
    rows = np.flatnonzero(mask)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []
