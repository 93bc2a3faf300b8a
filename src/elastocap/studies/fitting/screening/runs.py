"""This module rejects a table that holds several curves which disagree.

Such curves, called runs, may be different specimens or the branches of a loop.

Runs are recognised by labels, by reversals and restarts of the stage's parameter, by repeated
values of it, and by the side of the fitted curve on which rows lie. An F test compares one spline
for all runs with that spline plus a parabola for each run.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from elastocap.base import numerals
from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.fitting.readings import Readings
from elastocap.studies.fitting.screening.outliers import FALSE_ALARMS, LEAST_DEVIATION, spline_basis
from elastocap.studies.fitting.turns import TURN, is_shuffled, starts_of_runs
from elastocap.studies.least_squares.noise import robust_std
from elastocap.studies.least_squares.robust import cauchy_fit

# Runs agree if they are within this fraction of the data's range of their mean curve.
NEGLIGIBLE = 2e-3
# Runs that only their differences reveal must be this fraction of the range from their mean curve.
CONSPICUOUS = 0.02
SHORTEST_RUN = 3
MAX_RUNS = 50
# A column of numbers whose ranks correlate with the measure's by this much is a further reading.
SAME_READING = 0.95
# However slowly the noise varies, it counts as at least this many independent rows.
MIN_DEGREES_OF_FREEDOM = 15
# In a longer table, only a random sample of this many rows is compared.
MAX_ROWS = 900
BY_LABEL = "give each a label in a further column, and choose one with `rows`"


class Partition(NamedTuple):
    """A Partition gives each row the number of its run, and tells the user how to choose one.

    The runs agree if they lie within `tolerance`, as a fraction of the range, of their mean curve.
    `is_inferred` is true if the residuals themselves have suggested the partition.
    """

    runs: Array
    description: str
    advice: str
    tolerance: float = NEGLIGIBLE
    is_inferred: bool = False


def refuse_disagreeing_runs(
    series: Series, is_outlier: Array, readings: Readings, rows: Array
) -> None:
    """Raise an InputError if the series, on these `rows` of the table, is not one curve."""
    x = series.plot_data.positions
    if len(rows) < 2 * SHORTEST_RUN or not np.ptp(x):
        return
    partitions = [*_by_labels(series, readings, rows), *_by_order(x, readings, rows)]
    partitions += [*_by_repeats(x, readings, rows), *_by_side(series, is_outlier)]
    for partition in partitions:
        runs = partition.runs
        # A short run that lies far off looks like outliers. Rows count as outliers only if they are
        # a minority in their run.
        is_off = np.bincount(runs, is_outlier) > np.bincount(runs) / 2
        is_used = ~is_outlier | is_off[runs]
        is_used &= np.bincount(runs, is_used)[runs] >= SHORTEST_RUN
        if _disagree(series, np.flatnonzero(is_used), partition):
            raise InputError(
                f"{series.name} has {partition.description}. They disagree in {series.measure}, "
                f"so no values would fit them all: {partition.advice}"
            )


def _by_labels(series: Series, readings: Readings, rows: Array) -> Iterator[Partition]:
    """Yield a partition for each unused column that could hold labels."""
    for heading, cells in readings.others.items():
        labels, first, runs = np.unique(cells[rows], return_index=True, return_inverse=True)
        is_few = 2 <= len(labels) <= min(MAX_RUNS, len(rows) / 2)
        if is_few and not _is_reading(labels, runs, series.plot_data.points[:, 1]):
            order = np.argsort(first)
            listed = ", ".join(
                f"{str(labels[run])!r} from {readings.where(rows[first[[run]]])}" for run in order
            )
            yield Partition(
                runs,
                f"{_counted(len(labels), 'runs')} by the column {heading!r} ({listed})",
                f'choose one with `rows`, as in rows = {{ "{heading}" = "{labels[order[0]]}" }}, '
                "or with `lines`",
            )


def _is_reading(labels: Array, runs: Array, measured: Array) -> bool:
    """Tell whether a column holds numbers that follow the measure, as a rounded stress does."""
    from scipy.stats import spearmanr

    numbers = [numerals.value_of(str(label).replace(",", "."), ".") for label in labels]
    if None in numbers or len(set(numbers)) <= SHORTEST_RUN or not np.ptp(measured):
        return False
    return bool(abs(spearmanr(np.array(numbers)[runs], measured).statistic) > SAME_READING)


def _by_order(x: Array, readings: Readings, rows: Array) -> Iterator[Partition]:
    """Yield the partitions that the order of the rows suggests."""
    starts = starts_of_runs(x)
    runs = np.searchsorted(starts, np.arange(len(x)), side="right")
    by_lines = "choose the `lines` of one"
    if len(starts) and not is_shuffled(x):
        where = readings.where(rows[starts[:1]])
        rises = np.array([part[-1] > part[0] for part in np.split(x, starts)])
        merged = runs * min(MAX_RUNS, len(rises)) // len(rises)
        if rises[0] == rises[1]:
            description = f"{_counted(len(rises), 'runs')}: it starts again at {where}"
            yield Partition(merged, description, by_lines)
        else:
            description = f"{_counted(len(rises), 'branches')}: it turns back at {where}"
            advice = f'choose one with way = "out" or "back", or {by_lines}'
            yield Partition(rises[runs].astype(int), description, advice)
            yield Partition(merged, description, advice)


def _by_repeats(x: Array, readings: Readings, rows: Array) -> Iterator[Partition]:
    """Yield the partition into the first, the second and the further rows at each place."""
    index, is_new = np.arange(len(x)), np.diff(x, prepend=np.nan) != 0
    repeats = index - np.maximum.accumulate(np.where(is_new, index, 0))
    if np.mean(repeats > 0) > 0.25:
        where = readings.where(rows[repeats > 0][:1])
        # Specimens have equally many rows at each place. Otherwise `x` may only be rounded, and
        # the measure changes by the curve's slope within one of its steps.
        counts = np.diff(index[is_new], append=len(x))
        yield Partition(
            repeats.clip(max=MAX_RUNS - 1),
            f"several runs of rows at the same {next(iter(readings.columns))}, first at {where}",
            f"if they are specimens, {BY_LABEL}. If they are holds, keep one row of each",
            max(NEGLIGIBLE, 1 / len(np.unique(x))) if np.ptp(counts) else NEGLIGIBLE,
        )


def _by_side(series: Series, is_outlier: Array) -> Iterator[Partition]:
    """Yield the partition into the rows above the fitted curve and those below it."""
    if series.derivatives:
        basis = np.hstack([series.jacobian, spline_basis(series.plot_data.positions, 2)])
        coefficients = np.linalg.lstsq(basis[~is_outlier], series.residuals[~is_outlier], 1e-6)[0]
        is_above = series.residuals > basis @ coefficients
        description = "two runs whose rows are mixed"
        yield Partition(is_above.astype(int), description, BY_LABEL, CONSPICUOUS, is_inferred=True)


def _counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "two runs" or "3 runs"."""
    return f"{'two' if count == 2 else count} {noun}"


def _disagree(series: Series, used: Array, partition: Partition) -> bool:
    """Tell by an analysis of covariance whether the runs differ by more than their noise.

    All runs share a smooth curve, to which each may add a parabola.
    """
    if len(used) > MAX_ROWS:
        used = np.random.default_rng(0).choice(used, MAX_ROWS, replace=False)
    used = used[np.lexsort([used, partition.runs[used]])]
    runs, tolerance = partition.runs[used], partition.tolerance
    members = runs[:, None] == np.unique(runs)
    if members.shape[1] < 2:
        return False
    series = series.only(used)
    x = series.plot_data.positions
    if not np.ptp(x):
        return False
    ranges = sorted((x[member].min(), x[member].max()) for member in members.T)
    overlap = sum(max(min(a[1], b[1]) - b[0], 0) for a, b in pairwise(ranges))
    overlaps = overlap > TURN * min(high - low for low, high in ranges)
    if not overlaps and (partition.is_inferred or not series.derivatives):
        return False  # Only the model can tell whether one run continues another.
    scaled_x = ((x - x.mean()) / np.ptp(x))[:, None]
    # The model has taken most of the curve's shape out of its residuals.
    common = spline_basis(x, min(len(x) // 3, 6) if series.derivatives else len(x) // 3)
    is_long = members.sum(axis=0) >= 2 * SHORTEST_RUN
    separate = np.hstack([common, members, members * scaled_x, members * is_long * scaled_x**2])
    if not overlaps:  # The runs then differ by the steps between them.
        separate, tolerance = np.hstack([common, members]), CONSPICUOUS / 4
    # By Bonferroni's correction, a partition picked among all 2^n possible ones needs more
    # evidence.
    candidates = len(x) * np.log(2) if partition.is_inferred else 0.0
    return _log_p_value(series, common, separate, tolerance) + candidates < np.log(FALSE_ALARMS)


def _log_p_value(series: Series, common: Array, separate: Array, tolerance: float) -> float:
    """Return the log of the chance that noise lets `separate` fit so much better than `common`.

    This is an F test. Differences below the `tolerance` count as certain to be noise.
    """
    from scipy.special import fdtrc

    values, precisions = series.residuals, series.precisions

    def unexplained(basis: Array, weights: Array) -> tuple[Array, int]:
        """Return the scaled residuals of a weighted fit of `basis`, and the rank of the basis."""
        coefficients, _, rank, _ = np.linalg.lstsq(basis * weights[:, None], values * weights, 1e-9)
        return (values - basis @ coefficients) * precisions, int(rank)

    # The fit is robust, since an outlier that the difference between the runs has hidden could in
    # turn hide that difference.
    negligible = tolerance * series.spread * precisions
    least_noise = negligible / 100
    remainder = cauchy_fit(
        unexplained(separate, precisions)[0],
        lambda residuals: residuals,
        lambda _, noise_inflation: unexplained(separate, precisions / noise_inflation)[0],
        least_noise,
    )
    noise = np.maximum(robust_std(remainder), least_noise)
    is_kept = np.abs(remainder) <= np.maximum(2 * LEAST_DEVIATION * noise, 2 * negligible)
    before, common_rank = unexplained(common, precisions * is_kept)
    after, rank = unexplained(separate, precisions * is_kept)
    before, after = before[is_kept], after[is_kept]
    gain, added_rank, freedom = (
        before @ before - after @ after,
        rank - common_rank,
        len(after) - rank,
    )
    # A short run counts by its own distance from the others, however few its rows are.
    if np.sort(np.abs(before - after) / negligible[is_kept])[-SHORTEST_RUN:].min() < 2:
        return 0.0
    if freedom < 1 or added_rank < 1:
        return 0.0
    squares = max(float(after @ after), 1e-300)
    correlation = np.clip(after[1:] @ after[:-1] / squares + rank / len(after), 0, 0.999)
    independent = float(freedom * (1 - correlation) / (1 + correlation))
    independent = max(independent, min(freedom, MIN_DEGREES_OF_FREEDOM))
    variance = max(squares / independent, float(series.sigma is not None))
    chance = fdtrc(added_rank, independent, max(float(gain), 0.0) / added_rank / variance)
    return float(np.log(max(chance, 1e-300)))
