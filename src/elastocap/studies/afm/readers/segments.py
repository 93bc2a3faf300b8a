"""This module finds a table's segments from columns side by side, or from labelled rows."""

from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from elastocap.base.tables import Table
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.headings import ColumnHeading, segment_named
from elastocap.studies.afm.readers.units import size_in
from elastocap.studies.afm.recording import Segment


class Column(NamedTuple):
    """A Column holds the parsed heading and the values of one column of a table."""

    heading: ColumnHeading
    values: Array


class ColumnSet(NamedTuple):
    """A ColumnSet holds the columns of a whole curve, or of just its approach or its retraction."""

    position: Column
    signal: Column
    time: Column | None


def column_sets_of(position: Column, signal: Column, columns: list[Column]) -> list[ColumnSet]:
    """Return the chosen columns with their times, and then those of any retraction beside them."""
    column_sets = [ColumnSet(position, signal, _time_among(columns))]
    if back := _counterpart(signal, columns):
        times = [column for column in columns if column.heading.is_of_retraction]
        column_sets += [
            ColumnSet(_counterpart(position, columns) or position, back, _time_among(times))
        ]
    return column_sets


def _counterpart(column: Column, columns: list[Column]) -> Column | None:
    """Return the column of the retraction that stands beside this one of the approach."""
    return next((c for c in columns if c.heading.is_retraction_of(column.heading)), None)


def segments_of(column_sets: list[ColumnSet], table: Table) -> list[Segment] | None:
    """Return the segments that a table names, by its headings or by a label in each row."""
    count = len(column_sets[0].signal.values)
    if len(column_sets) > 1:
        return [
            Segment("approach", slice(0, count)),
            Segment("retraction", slice(count, 2 * count)),
        ]
    if column_sets[0].signal.heading.is_of_retraction:
        return [Segment("retraction", slice(0, count))]
    # Times tell the order of the rows, so the position's turning points are enough.
    for labels in [] if column_sets[0].time else table.others.values():
        kinds = {label: segment_named(label) for label in set(labels)}
        if all(kinds.values()):
            starts = [row for row in range(count) if not row or labels[row] != labels[row - 1]]
            spans = starmap(slice, pairwise([*starts, count]))
            return [Segment(kind, span) for span in spans if (kind := kinds[labels[span.start]])]
    return None


def _time_among(columns: list[Column]) -> Column | None:
    """Return the first column of times that runs one way through the table."""
    for column in columns:
        if column.heading.is_time and size_in("s", column.heading.unit or "s"):
            steps = np.diff(column.values[np.isfinite(column.values)])
            if steps.any() and ((steps >= 0).all() or (steps <= 0).all()):
                return column
    return None


def joined_times(column_sets: list[ColumnSet], stated_unit: str) -> Array | None:
    """Return the times in seconds, unless those of a retraction do not follow the approach's."""
    columns = [column_set.time for column_set in column_sets if column_set.time]
    times = [values * size_in("s", heading.unit or stated_unit) for heading, values in columns]
    is_in_order = all(np.nanmax(first) <= np.nanmin(then) for first, then in pairwise(times))
    return np.concatenate(times) if is_in_order and len(times) == len(column_sets) else None
