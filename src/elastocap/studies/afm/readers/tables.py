"""This module reads a plain table as a force curve.

Whatever the headings leave open is asked of the user, and never guessed.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.base.errors import InputError, spelled, with_value
from elastocap.base.tables import Table, read_table
from elastocap.results.storage import Array
from elastocap.studies.afm.readers import preamble
from elastocap.studies.afm.readers.headings import (
    ColumnHeading,
    base_unit_of,
    parse_heading,
)
from elastocap.studies.afm.readers.segments import Column, column_sets_of, joined_times, segments_of
from elastocap.studies.afm.readers.units import size_in
from elastocap.studies.afm.recording import Position, ReadingOptions, Recording

# A column without a unit that spans more metres or newtons than these is in another unit.
GREATEST_SPANS = {"m": 0.02, "N": 0.1}
# A greater sensitivity, in metres per volt, was meant in nanometres.
GREATEST_SENSITIVITY = 1e-2


def from_file(path: Path, options: ReadingOptions) -> Recording:
    """Read the force curve in a text file or a workbook."""
    return _recording(_table_in(path, options), options)


def stated_radius(path: Path, options: ReadingOptions) -> float | None:
    """Return the tip's radius in metres, if the lines above a table state it."""
    statement = preamble.stated(preamble.RADIUS, _table_in(path, options).preamble)
    return statement.value if statement else None


def from_columns(given: Mapping[Any, Any], options: ReadingOptions) -> Recording:
    """Read the force curve in columns that are given by their headings."""
    headings = list(options.columns or given.keys())
    if options.columns:
        headings += [key for key in list(given.keys()) if parse_heading(str(key)).is_time]
    try:
        columns = np.array([given[heading] for heading in headings], np.float64)
    except (KeyError, TypeError, ValueError):
        columns = np.zeros(0)
    if columns.ndim != 2:
        raise InputError(f"it needs the columns {headings}, of numbers and all of one length")
    table = Table([*map(str, headings)], columns.tolist(), [], units=[""] * len(headings))
    return _recording(table, options)


def _table_in(path: Path, options: ReadingOptions) -> Table:
    """Read all columns of numbers, or those that the user has named and then any times."""
    try:
        table = read_table(path, options.columns)
        times = [heading for heading in table.others if parse_heading(heading).is_time]
        if options.columns and times and table.others[times[0]][0].count(":") == 0:
            return read_table(path, [*options.columns, *times])
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{path}: ")) from None
    return table


def _recording(table: Table, options: ReadingOptions) -> Recording:
    """Choose a table's columns, convert them to SI units, and return the calibrated recording."""
    if any(
        heading.is_force or heading.is_deflection for heading in map(parse_heading, table.units)
    ):
        # A remark above the headings has passed for them, and they for a row of units.
        remarks = [*table.preamble, "\t".join(table.headings)]
        table = replace(
            table, headings=table.units, units=[""] * len(table.units), preamble=remarks
        )
    columns = [
        Column(parse_heading(heading, unit), np.array(values))
        for heading, unit, values in zip(table.headings, table.units, table.columns, strict=True)
    ]
    position, signal = columns[:2] if options.columns else _choose_columns(columns, options)
    column_sets = column_sets_of(position, signal, columns)
    position_unit, signal_unit = options.units or (position.heading.unit, signal.heading.unit)
    kind = _kind_of_signal(signal.heading, signal_unit)
    recording = Recording(
        np.concatenate(
            [_in_si(column_set.position, position_unit, "m") for column_set in column_sets]
        ),
        np.concatenate(
            [_in_si(column_set.signal, signal_unit, kind) for column_set in column_sets]
        ),
        _position_of(position.heading, options.position),
        time=joined_times(column_sets, preamble.stated_time_unit(table.preamble)),
        segments=segments_of(column_sets, table),
        is_oriented=False,
        lines=table.lines * len(column_sets) or None,
    )
    for heading, unit in ((position.heading, position_unit), (signal.heading, signal_unit)):
        if (base := heading.base_unit) and size_in(base, heading.unit) != size_in(base, unit):
            recording.warnings.append(f"{heading.text!r} is taken to be in {unit}, as was given")
    return _calibrated(recording, kind, table.preamble, options)


def _choose_columns(columns: list[Column], options: ReadingOptions) -> tuple[Column, Column]:
    """Return the columns of the position and of the force or deflection."""

    def best(among: list[Column], *tests: Callable[[ColumnHeading], bool]) -> list[Column]:
        """Apply each test in turn, unless it would leave no column."""
        for test in tests:
            among = [column for column in among if test(column.heading)] or among
        return among

    def is_signal(heading: ColumnHeading) -> bool:
        return heading.is_force or heading.is_deflection

    wanted = options.position or ("base" if options.spring_constant else "tip")
    positions = best(
        [column for column in columns if column.heading.is_position],
        lambda heading: not heading.is_of_retraction,
        lambda heading: heading.position_of == wanted,
        lambda heading: heading.position_of is None and bool(options.position),
        lambda heading: heading.position_of is not None,
        lambda heading: heading.is_measured,
        lambda heading: "smoothed" not in heading.words,
    )
    signals = best(
        [column for column in columns if is_signal(column.heading)],
        lambda heading: not heading.is_of_retraction,
        lambda heading: heading.base_unit == "V" and bool(options.sensitivity),
        lambda heading: heading.base_unit == "N",
        lambda heading: heading.is_force,
        lambda heading: heading.base_unit == "m",
    )
    if len(positions) == len(signals) == 1:
        return positions[0], signals[0]
    pair = [column for column in columns if not column.heading.is_time]
    if len(pair) == 2 and len(positions) < 2 and len(signals) < 2:
        first, second = pair
        if signals or positions:
            is_swapped = signals[0] is first if signals else positions[0] is second
            return (second, first) if is_swapped else (first, second)
        if second.heading.base_unit == "N" or _flatness(first) < _flatness(second):
            return first, second
        if first.heading.base_unit == "N":
            return second, first
    raise InputError(
        f"say which of its {len(columns)} columns are the position and the force, by their "
        f"headings or numbers: give {spelled('columns', '')}"
    )


def _flatness(column: Column) -> int:
    """Return the most rows within a tenth of a column's range. A force's baseline has many."""
    return int(np.histogram(column.values[np.isfinite(column.values)], 10)[0].max())


def _kind_of_signal(heading: ColumnHeading, unit: str | None) -> str:
    """Return "N" for a force, "m" for a deflection, and "V" for the voltage of the detector."""
    advice = f"give {spelled('units', '')}, as in um nN"
    kind = base_unit_of(unit) if unit else None
    if heading.is_deflection and not unit:
        raise InputError(f"{heading.text!r} could be in metres, newtons or volts: {advice}")
    if kind == "m" and (heading.is_force or heading.is_position) and not heading.is_deflection:
        raise InputError(f"{heading.text!r} is in {unit}, but is not headed as a deflection")
    return kind if kind in ("m", "V") else "N"


def _in_si(column: Column, unit: str | None, base: str) -> Array:
    """Return a column's values in the SI unit `base`."""
    name = repr(column.heading.text) if column.heading.text else "a column"
    advice = f"give {spelled('units', '')}, as in um nN"
    if unit:
        if not (size := size_in(base, unit)):
            raise InputError(f"the unit {unit!r} of {name} does not convert to {base}: {advice}")
        return column.values * size
    finite = column.values[np.isfinite(column.values)]
    if len(finite) and np.ptp(finite) > GREATEST_SPANS[base]:
        raise InputError(f"{name} has no unit, and does not look like {base}: {advice}")
    return column.values


def _position_of(heading: ColumnHeading, given: Position | None) -> Position:
    """Return whose position a column is, by its heading or else by the user's option."""
    if given and heading.position_of not in (given, None):
        raise InputError(
            f"{heading.text!r} is the position of the {heading.position_of}, not of the {given}: "
            f"leave out {spelled('position', '')}, or correct the heading"
        )
    if position_of := given or heading.position_of:
        return position_of
    as_tip, as_base = (with_value("position", whose) for whose in ("tip", "base"))
    raise InputError(
        f"{repr(heading.text) if heading.text else 'its position'} could be that of the tip or of "
        f"the cantilever's base: give {as_tip} if the cantilever's bending has been subtracted, "
        f"and otherwise {as_base}"
    )


def _calibrated(
    recording: Recording, kind: str, lines: list[str], options: ReadingOptions
) -> Recording:
    """Add the calibration that a table needs, and turn a deflection or a voltage into a force.

    The signal's `kind` is its SI unit. An option that the table does not need is refused.
    """

    def value_of(quantity: preamble.Quantity, given: float | None) -> float:
        """Return the user's value of a quantity, or else the one stated above the table."""
        if given:
            return given
        statement = preamble.stated(quantity, lines)
        if not (statement and statement.value):
            option = spelled(quantity.option, "")
            raise InputError(f"it states no {quantity.name}: give {option} in {quantity.unit}")
        if statement.is_nominal:
            recording.warnings.append(f"the {quantity.name} is only the nominal one")
        return statement.value

    if kind == "V":
        recording.sensitivity = value_of(preamble.SENSITIVITY, options.sensitivity)
        if recording.sensitivity > GREATEST_SENSITIVITY:
            raise InputError(
                f"the sensitivity is in m/V, so {recording.sensitivity:g} is too large"
            )
        recording.force = recording.force * recording.sensitivity
    elif options.sensitivity:
        raise InputError(
            f"it holds {'forces' if kind == 'N' else 'deflections'} and no voltages, so a "
            f"sensitivity has no effect: leave out {spelled('sensitivity', '')}"
        )
    if kind != "N" or recording.position_of == "base":
        recording.spring_constant = value_of(preamble.SPRING_CONSTANT, options.spring_constant)
        recording.force = recording.force * (1.0 if kind == "N" else recording.spring_constant)
    elif options.spring_constant:
        raise InputError(
            "it holds forces and the tip's position, so a spring constant has no effect: leave "
            f"out {spelled('spring-constant', '')}"
        )
    return recording
