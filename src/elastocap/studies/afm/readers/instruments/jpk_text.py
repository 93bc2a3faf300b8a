"""This module reads JPK's text export.

Each segment is a table below a header of `# key: value` lines.
"""

import re
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.instruments.channels import (
    NO_SENSOR,
    Calibration,
    RawSegment,
    join,
    positive,
    signal_unit,
    unit_size,
)
from elastocap.studies.afm.readers.instruments.jpk import KINDS, MEASURED_HEIGHTS
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording, SegmentKind

_TIP_POSITIONS = ("verticalTipPosition", "tipSampleSeparation")
_STYLE_OF_DIRECTION = {"trace": "extend", "retrace": "retract"}
_UNIT_OF_SLOT = {
    **dict.fromkeys(("distance", "nominal", "calibrated", "absolute"), "m"),
    "force": "N",
    "volts": "V",
    "elapsed": "s",
}
_STATEMENT = re.compile(r"#\s*([\w.-]+):(.*)")


class _Table(NamedTuple):
    """A _Table holds the `header` and the unparsed `rows` of one segment."""

    header: dict[str, str]
    rows: list[str]

    def listed(self, key: str) -> dict[str, str]:
        """Return the words of a header's line by the column to which each belongs."""
        words = self.header.get(key, "").replace('"', "").split()
        return dict(zip(self.header["columns"].split(), words, strict=False))

    def kind(self) -> SegmentKind | None:
        """Return the kind of the segment, which old exports tell only by its direction."""
        direction = _STYLE_OF_DIRECTION.get(self.header.get("direction", ""), "")
        return KINDS.get(self.header.get("segment", direction).split("-")[0])

    def unit(self, column: str) -> str:
        """Return a column's unit, which old exports tell only by its calibration slot."""
        slot = self.listed("calibrationSlots").get(column, "")
        if not (unit := self.listed("units").get(column) or _UNIT_OF_SLOT.get(slot)):
            raise InputError(f"it states no unit for its column {column}")
        return unit


def entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the curves of a text export."""
    curves = _curves(path)
    listed = []
    for number, tables in enumerate(curves, 1):
        # The one curve of most exports is parsed again, so that a large batch needs little memory.
        read = partial(_read, path, tables if len(curves) > 1 else None, options)
        listed.append(Entry(str(path), number, read, _place(tables[0].header)))
    return listed


def _curves(path: Path) -> list[list[_Table]]:
    """Split an export into its segments, grouped by the index of their curve."""
    lines = filter(None, map(str.strip, decode(path.read_bytes()).split("\n")))
    tables: list[_Table] = []
    header: dict[str, str] = {}
    for is_header, group in groupby(lines, lambda line: line.startswith("#")):
        if is_header:
            statements = filter(None, map(_STATEMENT.match, group))
            header = header | {match[1]: match[2].strip() for match in statements}
        else:
            tables.append(_Table(header, list(group)))
    return [list(group) for _, group in groupby(tables, lambda table: table.header.get("index"))]


def _place(header: dict[str, str]) -> tuple[float, float] | None:
    """Return a curve's x and y, or None if its header lacks them."""
    try:
        x, y = float(header["xPosition"]), float(header["yPosition"])
    except (KeyError, ValueError):
        return None
    return (x, y) if np.isfinite([x, y]).all() else None


def _read(path: Path, tables: list[_Table] | None, options: ReadingOptions) -> Recording:
    """Read the curve made of `tables`, or else the only curve of the file."""
    tables = tables or _curves(path)[0]
    common = set.intersection(*(set(table.header["columns"].split()) for table in tables))
    candidates = (*MEASURED_HEIGHTS, *_TIP_POSITIONS, "height")
    height_name = next((name for name in candidates if name in common), None)
    if height_name is None or "vDeflection" not in common:
        raise InputError("it needs a column of height and one of vertical deflection")
    raw_segments: list[RawSegment] = []
    calibrations, clock = set(), 0.0
    for table in tables:
        columns = _columns(table)
        unit, size = signal_unit(table.unit("vDeflection"))
        stated = (table.header.get(key, "") for key in ("springConstant", "sensitivity"))
        calibrations.add(Calibration(unit, *(positive(text.replace(",", ".")) for text in stated)))
        kind, time = table.kind(), None
        if "seriesTime" in common:
            time = columns["seriesTime"] * unit_size("s", table.unit("seriesTime"), "time")
        elif "time" in common:  # It starts anew in each segment.
            time = columns["time"] * unit_size("s", table.unit("time"), "time")
            if kind == "retraction" and raw_segments and raw_segments[-1].kind == "approach":
                clock += positive(table.header.get("pauseAtEnd")) or 0.0  # It may have no rows.
            time = clock + time - time[0]
            clock = time[-1] + np.ptp(time) / max(len(time) - 1, 1)
        position = columns[height_name] * _metres_per_unit(table, height_name)
        raw_segments.append(RawSegment(kind, position, columns["vDeflection"] * size, time))
    if len(calibrations) > 1:
        raise InputError("its segments differ in their calibration")
    warnings = [NO_SENSOR] if height_name == "height" else []
    is_tip = height_name in _TIP_POSITIONS
    return join(raw_segments, calibrations.pop(), options, "tip" if is_tip else "base", warnings)


def _columns(table: _Table) -> dict[str, Array]:
    """Parse the rows of a segment into its named columns."""
    names = table.header["columns"].split()
    values = np.loadtxt([row.replace(",", ".") for row in table.rows], ndmin=2)
    if values.shape[1] != len(names):
        raise InputError(f"it names {len(names)} columns, but its rows have {values.shape[1]}")
    return dict(zip(names, values.T, strict=True))


def _metres_per_unit(table: _Table, column: str) -> float:
    """Return the scale of a column of position, with the piezo's calibration if it lacks that."""
    size = unit_size("m", table.unit(column), "height")
    if column == "height" and table.listed("calibrationSlots").get(column) == "nominal":
        multiplier = positive(table.header.get("heightMultiplier"))
        if multiplier is None:
            raise InputError("its only height is the piezo's, and that is not calibrated")
        size *= multiplier
    return size
