"""Rows that do not belong with the rest: outliers, and runs that disagree."""

from itertools import pairwise

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Comparison, Series
from elastocap.studies.fitting.readings import DISTANCE

# How often plain noise may raise each doubt.
FALSE_ALARMS = 1e-4
# Of a series' spread: smaller differences may be those of rounding or of the solves.
NEGLIGIBLE = 1e-3
# Outliers lie this many times farther off than any other row. Uneven noise leaves no such gap.
GAP = 2.5
# Of a series' spread: noise that grows with the value can put one of a few rows this far off.
SMALLEST_OUTLIER = 0.03
# More rows than this, or than a fifth of all, are a pattern and no outliers.
MAX_OUTLIERS = 20
# Of its range: a curve has turned once it has come this far back. Less may be noise.
TURN = 0.1
# Runs matter if they explain this share of the squared residuals. They then differ by the noise.
EXPLAINED = 0.2
# A run has an offset and a slope of its own, and needs a further row to show its noise.
SHORTEST_RUN = 3
MAX_RUNS = 50
# The degree of the polynomial that stands for what the model misses in all runs alike.
COMMON_DEGREE = 3


def doubts_of(series: Series, comparison: Comparison, is_robust: bool = False) -> list[str]:
    rows, readings = comparison.rows[series.measure], comparison.readings
    every, outliers = np.arange(len(rows)), _outliers(series)
    runs = _runs_that_disagree(series, comparison, every)
    # A short run would pass for outliers, and an outlier can hide runs or feign one.
    if not len(outliers) or (runs and len(outliers) >= SHORTEST_RUN):
        return runs
    effect = "hardly counts" if is_robust else "distorts the fitted values: correct or delete it"
    return [
        f"{series.name} has {'outliers' if len(outliers) > 1 else 'an outlier'} in "
        f"{series.measure} on {readings.where(rows[outliers])}, far off what the other rows give. "
        f"Such a row {effect}",
        *_runs_that_disagree(series, comparison, np.delete(every, outliers)),
    ]


def _weights(series: Series) -> Array:
    return np.ones(len(series.residuals)) if series.sigma is None else 1 / series.sigma


def _outliers(series: Series) -> Array:
    """The worst rows are set aside in turn, so that neither they nor their leverage hide them."""
    from scipy.special import stdtrit

    weights, count = _weights(series), len(series.residuals)
    values = series.residuals * weights
    basis = np.column_stack([np.zeros(count), *series.derivatives.values()]) * weights[:, None]
    basis /= np.linalg.norm(basis, axis=0).clip(min=np.finfo(float).tiny)
    is_kept, outliers = np.ones(count, dtype=bool), np.empty(0, dtype=int)
    rank = np.linalg.matrix_rank(basis)
    for aside in range(min(max(count // 5, 1), MAX_OUTLIERS, count - rank - 2) + 1):
        inverse = np.linalg.pinv(basis[is_kept])
        misses = values - basis @ (inverse @ values[is_kept])
        leverage = np.einsum("ri,ij,rj->r", basis, inverse @ inverse.T, basis)
        variance = np.where(is_kept, 1 - leverage, 1 + leverage).clip(min=np.finfo(float).eps)
        sizes = np.abs(misses) / np.sqrt(variance)
        if aside:
            freedom = count - aside - rank
            noise = np.linalg.norm(misses[is_kept]) / np.sqrt(freedom)
            by_chance = -stdtrit(freedom, FALSE_ALARMS / count) * noise
            is_far = sizes > max(GAP * sizes[is_kept].max(), by_chance)
            is_far &= np.abs(misses) / weights > SMALLEST_OUTLIER * series.spread
            if is_far[~is_kept].all():
                outliers = np.flatnonzero(~is_kept)
        is_kept[np.where(is_kept, sizes, -1).argmax()] = False
    return outliers


def _runs_that_disagree(series: Series, comparison: Comparison, kept: Array) -> list[str]:
    """By their labels in any unused column, or else by where the curve turns or starts again."""
    if series.measure == DISTANCE:  # An outline's points have no order.
        return []
    readings, rows = comparison.readings, comparison.rows[series.measure][kept]
    along = series.drawing.positions[kept]
    verdict = f"disagree in {series.measure}, so the fitted values hold for none of them"
    for heading, cells in readings.others.items():
        labels, first, runs = np.unique(cells[rows], return_index=True, return_inverse=True)
        if _disagree(series, kept, runs):
            listed = ", ".join(
                f"{str(labels[run])!r} from {readings.where(rows[first[[run]]])}"
                for run in np.argsort(first)
            )
            return [
                f"{series.name} has {_counted(len(labels), 'runs')} by the column {heading!r} "
                f"({listed}). They {verdict}: choose one with `rows`"
            ]
    starts = _starts_of_runs(along)
    if not _disagree(series, kept, np.searchsorted(starts, np.arange(len(rows)), side="right")):
        return []
    where = readings.where(rows[starts[:1]])
    first_run, second_run = np.split(along, starts)[:2]
    if (first_run[-1] - first_run[0]) * (second_run[-1] - second_run[0]) < 0:
        return [
            f"{series.name} has {_counted(len(starts) + 1, 'branches')}: it turns back at {where}. "
            f'They {verdict}: choose way = "out" or "back", or its `lines`'
        ]
    return [
        f"{series.name} has {_counted(len(starts) + 1, 'runs')}: it starts again at {where}. "
        f"They {verdict}: choose the `lines` of one"
    ]


def _counted(count: int, things: str) -> str:
    return f"{'two' if count == 2 else count} {things}"


def _starts_of_runs(along: Array) -> Array:
    """The rows after each turning point. A jump back in one step is no run of its own."""
    reach, turns = TURN * np.ptp(along), []
    extreme, direction = 0, 0.0
    for row, value in enumerate(along):
        change = value - along[extreme]
        if change * direction > 0:
            extreme = row
        elif abs(change) > reach:
            turns += [extreme] * bool(direction)
            extreme, direction = row, np.sign(change)
    starts = [turn + 1 for before, turn in pairwise([-2, *turns]) if turn > before + 1]
    return np.array(starts, dtype=int)


def _disagree(series: Series, kept: Array, runs: Array) -> bool:
    """An analysis of covariance: do the `runs` explain the residuals, by a line for each?"""
    from scipy.special import fdtrc

    numbers = np.flatnonzero(np.bincount(runs) >= SHORTEST_RUN)
    if not 2 <= len(numbers) <= MAX_RUNS:
        return False
    is_used = np.isin(runs, numbers)
    kept, members = kept[is_used], runs[is_used, None] == numbers
    along, weights = series.drawing.positions[kept], _weights(series)[kept]
    # Runs that only follow one another cannot contradict each other.
    if sum(np.ptp(along[own]) for own in members.T) <= (1 + TURN) * np.ptp(along):
        return False
    place = (along - along.mean()) / np.ptp(along)
    common = np.vander(place, min(COMMON_DEGREE, len(kept) // 2 - len(numbers)) + 1)
    separate = np.column_stack([common, members, members * place[:, None]])

    def unexplained(basis: Array) -> tuple[float, int]:
        weighted, values = basis * weights[:, None], series.residuals[kept] * weights
        factors, _, rank, _ = np.linalg.lstsq(weighted, values)
        return float(np.sum((values - weighted @ factors) ** 2)), len(kept) - int(rank)

    (before, more_freedom), (after, freedom) = unexplained(common), unexplained(separate)
    gain, spent = before - after, more_freedom - freedom
    least = max(EXPLAINED * before, np.sum((NEGLIGIBLE * series.spread * weights) ** 2))
    if gain <= least or not freedom or not spent:
        return False
    return bool(fdtrc(spent, freedom, gain / spent * freedom / max(after, 1e-300)) < FALSE_ALARMS)
