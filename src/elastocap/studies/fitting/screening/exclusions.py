"""This module decides which rows of a data set are fitted.

It first screens the table on its own, and later the residuals from the fitted model.

The table is screened before the first trial, and the residuals after each search. The fit repeats
its search until the fitted rows stop changing.
"""

from itertools import compress, zip_longest

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Comparison, Exclusion, Series, Values
from elastocap.studies.fitting.curves import CurveComparison
from elastocap.studies.fitting.screening import holds, ruptures
from elastocap.studies.fitting.screening.creep import creep_in
from elastocap.studies.fitting.screening.outliers import outliers_of
from elastocap.studies.fitting.screening.runs import refuse_disagreeing_runs
from elastocap.studies.fitting.tracing import Trial
from elastocap.studies.fitting.turns import out_of_sequence, starts_of_runs
from elastocap.studies.least_squares.noise import robust_std

# The model explains the rows after a break if their residuals are less than EXPLAINED times the
# size of the break, or less than WITHIN_NOISE times the noise.
EXPLAINED, WITHIN_NOISE = 0.1, 2.0
# Fewer rows cannot show both a loading and its end.
FEWEST_ROWS = 5


def screen_table(comparison: Comparison) -> list[Exclusion]:
    """Return the rows that the table alone shows to be no part of its curve.

    Raises:
        InputError: If the table holds several runs that disagree.
    """
    if not isinstance(comparison, CurveComparison):
        return []
    exclusions = _stray_rows(comparison)
    if not comparison.is_in_time:  # In time the model has holds and sudden changes of its own.
        for find in (_holds, _abrupt_ruptures):
            for measure in comparison.complete:
                rows = comparison.in_loading_order(comparison.rows_without(exclusions)[measure])
                exclusions += find(comparison, comparison.table_series(measure, rows), rows)
    for measure, rows in comparison.rows_without(exclusions).items():
        exclusions += _outliers(comparison, comparison.table_series(measure, rows), rows)
    return exclusions


def screen_residuals(comparison: Comparison, trial: Trial, values: Values) -> list[Exclusion]:
    """Return the rows to leave out, given a trial at the fitted values.

    Outliers are sought afresh, and rows that the model turns out to explain come back.

    Raises:
        InputError: If the residuals show several runs that disagree.
    """
    breaks = [exclusion for exclusion in comparison.exclusions if not exclusion.is_outlier]
    explained = [_is_explained(cut, comparison, trial, values) for cut in breaks]
    exclusions = [cut for cut, is_back in zip(breaks, explained, strict=True) if not is_back]
    if any(explained):  # The rows that come back need a trial that reaches them.
        comparison.restored += compress(breaks, explained)
        return exclusions + [cut for cut in comparison.exclusions if cut.is_outlier]
    candidates = comparison.rows_without(exclusions)
    for series in comparison.compare(trial, values, candidates):
        rows = candidates[series.measure]
        outliers = _outliers(comparison, series, rows)
        others = np.setdiff1d(rows, outliers[0].rows) if outliers else rows
        new_breaks = _breaks_against_model(comparison, series, rows, others)
        known = {cut.rows[0] for cut in comparison.restored}
        exclusions += [cut for cut in new_breaks if cut.rows[0] not in known] or outliers
    return exclusions


def _stray_rows(comparison: CurveComparison) -> list[Exclusion]:
    """Return the rows whose stage parameter is out of sequence, and far beyond that of all others.

    They are left out before any solve, since the solver might never get there.
    """
    x = comparison.readings.columns[comparison.x_name].values
    rows = np.flatnonzero(np.isfinite(x))
    is_leap = out_of_sequence(x[rows])
    stray = _far_beyond(x, rows[is_leap], rows[~is_leap])
    cause = f"{comparison.x_name} there is an outlier, out of sequence and beyond all other rows"
    return [Exclusion(stray, cause)] if len(stray) else []


def remote_rows(comparison: Comparison) -> list[Exclusion]:
    """Return the first and the last row, if a gap of half the others' range sets either apart.

    Such a row may be sound, so it is only left out if the solver cannot get there.
    """
    if not isinstance(comparison, CurveComparison):
        return []
    rows = np.unique(np.concatenate([*comparison.rows.values()]))
    if len(rows) < FEWEST_ROWS:
        return []
    x = comparison.readings.columns[comparison.x_name].values
    remote = _far_beyond(x, rows[[0, -1]], rows[1:-1])
    cause = f"{comparison.x_name} there is far beyond all other rows, and out of the solver's reach"
    return [Exclusion(remote, cause)] if len(remote) else []


def _far_beyond(x: Array, rows: Array, others: Array) -> Array:
    """Return those of the rows whose `x` lies beyond the others' by over half of their range."""
    low, high = x[others].min(), x[others].max()
    return np.asarray(rows[np.abs(x[rows] - x[rows].clip(low, high)) > (high - low) / 2])


def _holds(comparison: CurveComparison, series: Series, rows: Array) -> list[Exclusion]:
    """Return the holds at a constant stage parameter, and the loading that follows a relaxation."""
    x, y = series.plot_data.points.T
    starts, exclusions = starts_of_runs(x), []
    for hold in holds.holds_in(x, y, runs=len(starts) + 1):
        exclusions.append(
            Exclusion(rows[hold[1:]], f"a hold at constant {comparison.x_name} is no loading")
        )
        run_end = min(starts[starts > hold[0]], default=len(x))
        if (fall := holds.relaxation_in(hold, y)) and hold[-1] + 1 < run_end:
            cause = f"{series.measure} has relaxed in the hold before"
            exclusions.append(Exclusion(rows[hold[-1] + 1 : run_end], cause, series.measure, fall))
    return exclusions


def _abrupt_ruptures(comparison: CurveComparison, series: Series, rows: Array) -> list[Exclusion]:
    """Return the rest of each run after an abrupt rupture."""
    x, y = series.plot_data.points.T
    runs, exclusions = np.split(np.arange(len(x)), starts_of_runs(x)), []
    for run, following in zip_longest(runs, runs[1:]):
        if rupture := ruptures.abrupt_rupture(x[run], y[run]):
            after = run[rupture.start :]
            # A testing machine may go on recording while it returns.
            if following is not None and _travel(x[following]) * _travel(x[run]) < 0:
                after = np.append(after, following)
            exclusions.append(_after_rupture(rows[after], series.measure, rupture.size))
    return exclusions


def _travel(x: Array) -> float:
    """Return the signed distance from the first value to the last."""
    return float(x[-1] - x[0])


def _breaks_against_model(
    comparison: Comparison, series: Series, rows: Array, inlier_rows: Array
) -> list[Exclusion]:
    """Return the rest of a curve after a rupture, or from a hold at constant load on.

    The series lies on the `rows` of the table, of which the `inlier_rows` are not outliers.
    """
    if not isinstance(comparison, CurveComparison) or len(inlier_rows) < FEWEST_ROWS:
        return []
    ordered = comparison.in_loading_order(rows)
    tested = ordered[np.isin(ordered, inlier_rows)]
    series = series.only(np.searchsorted(rows, tested))
    if len(starts_of_runs(series.plot_data.positions)):
        return []

    def rest(curve_break: ruptures.Break) -> Array:
        """Return the rows of the table from a break on, including the outliers among them."""
        return ordered[np.flatnonzero(ordered == tested[curve_break.start - 1])[0] + 1 :]

    find_rupture = ruptures.rupture_in_time if comparison.is_in_time else ruptures.gradual_rupture
    if rupture := find_rupture(series):
        return [_after_rupture(rest(rupture), series.measure, rupture.size)]
    if not comparison.is_in_time and (creep := creep_in(series)):
        cause = f"{series.measure} stops changing, as in a hold at constant load"
        return [Exclusion(rest(creep), cause, series.measure, creep.size)]
    return []


def _after_rupture(rows: Array, measure: str, size: float) -> Exclusion:
    return Exclusion(rows, f"{measure} falls back, as after a rupture", measure, size)


def _outliers(comparison: Comparison, series: Series, rows: Array) -> list[Exclusion]:
    """Return the outliers of a series, or raise an InputError if its runs disagree."""
    is_outlier = outliers_of(series)
    if isinstance(comparison, CurveComparison):
        refuse_disagreeing_runs(series, is_outlier, comparison.readings, rows)
    predicate = "are outliers" if is_outlier.sum() > 1 else "is an outlier"
    cause = f"{series.measure} there {predicate}, far off what the other rows give"
    exclusion = Exclusion(rows[is_outlier], cause, series.measure, is_outlier=True)
    return [exclusion] if is_outlier.any() else []


def _is_explained(cut: Exclusion, comparison: Comparison, trial: Trial, values: Values) -> bool:
    """Tell whether the fitted model passes through the rows after a break, as in a snap-through."""
    if cut.measure is None or not isinstance(comparison, CurveComparison):
        return False
    rows = np.intersect1d(cut.rows, comparison.complete[cut.measure])
    rows = comparison.rows_within_path(rows, trial, values)
    if not len(rows):
        return False
    after, fitted = (
        comparison.compare(trial, values, {cut.measure: chosen})[0].residuals
        for chosen in (rows, comparison.rows[cut.measure])
    )
    allowed = max(EXPLAINED * cut.size, WITHIN_NOISE * robust_std(fitted))
    return bool(np.quantile(np.abs(after), 0.7) < allowed)
