r"""This module reads the ASCII export of Bruker's NanoScope Analysis.

The two directions stand side by side. A heading such as `Defl_nm_Ex` names a channel, its unit and
its direction, which is `Ex` for the approach and `Rt` for the retraction. The rows are in the order
of time. The header of the binary file may stand above them, with each line in quotes.
"""

import re
from functools import partial
from pathlib import Path

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.instruments.channels import (
    NO_SENSOR,
    Calibration,
    RawSegment,
    SignalUnit,
    join,
    positive,
)
from elastocap.studies.afm.readers.instruments.nanoscope.header import NUMBER, spelled_out
from elastocap.studies.afm.readers.instruments.nanoscope.ramp import measured_rows
from elastocap.studies.afm.readers.units import size_in
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording, SegmentKind

type Columns = dict[tuple[str, str], Array]
"""A Columns dict holds the columns of one direction in SI units, by channel name and unit."""

_HEADING = re.compile(r"(Time|Defl|Height_Sensor|Calc_Ramp)_(?:(Ex|Rt)_(\S+)|(\S+)_(Ex|Rt))")
_HEADINGS_LINE = re.compile(r"(?m)^(?:\S+\t)*Defl_\S+_Ex(?:\t\S*)*$")
_START = re.compile(rb'[\x80-\xff]{0,3}(?:"?\\[*?]Force file list|(?:\S+\t)*Defl_\S+_Ex\t?\s)')
_KINDS: dict[str, SegmentKind] = {"Ex": "approach", "Rt": "retraction"}
_DEFLECTION_UNITS: tuple[SignalUnit, ...] = ("N", "m", "V")


def is_export(head: bytes) -> bool:
    """Tell whether a text file that begins with the bytes `head` is such an export."""
    return _START.match(head) is not None


def entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the one curve of an export."""
    header, _ = _split(path)
    radius = _stated(header, "Tip Radius:", "m", "nm")
    return [Entry(str(path), 1, partial(_read, path, options), None, radius, tells_height=False)]


def _split(path: Path) -> tuple[str, str]:
    """Return the header of an export, which may be empty, and its table from the headings on."""
    text = decode(path.read_bytes())
    headings = _HEADINGS_LINE.search(text)
    if headings is None:
        raise InputError("it has no column of the approach's deflection, such as Defl_nm_Ex")
    return text[: headings.start()], text[headings.start() :]


def _stated(header: str, key: str, base: str, usual_unit: str) -> float | None:
    """Return the quantity after the pattern `key` in the SI unit `base`, if the header has it."""
    match = re.search(rf'(?im)^"?\\{key} *({NUMBER}) *([^"\s]*)', header)
    size = match and size_in(base, spelled_out(match[2]) or usual_unit)
    return positive(float(match[1]) * size) if match and size else None


def _read(path: Path, options: ReadingOptions) -> Recording:
    """Read the curve of an export, with the height sensor's positions if it has them."""
    header, table = _split(path)
    directions = _directions(table)
    approach = directions["approach"]
    unit = next((unit for unit in _DEFLECTION_UNITS if ("Defl", unit) in approach), None)
    height = next(
        (name for name in ("Height_Sensor", "Calc_Ramp") if (name, "m") in approach), None
    )
    if unit is None or height is None:
        raise InputError(
            "it needs a deflection as a force, a length or a voltage, and a Height_Sensor or a "
            "Calc_Ramp as a length: export it again with the ramp, in display units"
        )
    raw_segments = [
        _raw_segment(kind, columns, height, unit)
        for kind, columns in directions.items()
        if {(height, "m"), ("Defl", unit)} <= columns.keys()
    ]
    raw_segments = _descending(raw_segments, is_nominal=height == "Calc_Ramp")
    warnings = [NO_SENSOR] if height == "Calc_Ramp" else []
    calibration = _calibration(header, approach, unit)
    return join(_timed(raw_segments, header), calibration, options, warnings=warnings)


def _directions(table: str) -> dict[SegmentKind, Columns]:
    """Parse a table into the columns of each direction. An empty cell becomes NaN."""
    headings, *rows = (line.split("\t") for line in table.splitlines() if line.strip())
    directions: dict[SegmentKind, Columns] = {kind: {} for kind in _KINDS.values()}
    for index, heading in enumerate(headings):
        if (match := _HEADING.fullmatch(heading)) is None:
            continue
        columns, unit = directions[_KINDS[match[2] or match[5]]], spelled_out(match[3] or match[4])
        cells = ("".join(row[index : index + 1]).strip() or "nan" for row in rows)
        values = np.array([cell.replace(",", ".") for cell in cells], dtype=float)
        for base in ("s", *_DEFLECTION_UNITS):
            if size := size_in(base, unit):
                first = columns.setdefault((match[1], base), values * size)
                if np.nanmax(np.abs(values * size - first), initial=0) > 1e-3 * _span(first):
                    raise InputError(f"it has two columns {heading} that differ")
    return directions


def _span(values: Array) -> float:
    """Return the range of those values that are numbers."""
    numbers = values[np.isfinite(values)]
    return float(np.ptp(numbers)) if len(numbers) else 0.0


def _raw_segment(kind: SegmentKind, columns: Columns, height: str, unit: SignalUnit) -> RawSegment:
    """Return the rows of one direction, without those that only fill up its columns."""
    position, signal, time = columns[height, "m"], columns["Defl", unit], columns.get(("Time", "s"))
    outwards = np.arange(len(signal))[:: -1 if kind == "approach" else 1]
    rows = np.sort(outwards[measured_rows(signal[outwards], position[outwards])])
    if kind == "approach" and not len(rows):
        raise InputError("its curve has no rows")
    return RawSegment(kind, position[rows], signal[rows], None if time is None else time[rows])


def _descending(raw_segments: list[RawSegment], is_nominal: bool) -> list[RawSegment]:
    """Return the segments with positions that fall towards the sample.

    A calculated ramp has its own origin in each direction, so both are counted from the turn.
    """
    approach = raw_segments[0]
    if approach.signal[0] - approach.signal[-1] > np.ptp(approach.signal) / 2:
        raise InputError(
            "its deflection falls on the approach, so the order of its rows is in doubt"
        )
    sense = np.sign(approach.position[0] - approach.position[-1])
    oriented = []
    for segment in filter(lambda segment: len(segment.position), raw_segments):
        position = sense * segment.position
        if segment.kind == "retraction" and position[-1] < position[0]:
            raise InputError(
                "both its ramps run the same way, so the order of its rows is in doubt"
            )
        oriented.append(segment._replace(position=position - is_nominal * position.min()))
    return oriented


def _timed(raw_segments: list[RawSegment], header: str) -> list[RawSegment]:
    """Return the segments with their times corrected for a hold that only the header states."""
    approach, retraction = raw_segments[0], raw_segments[-1]
    if len(raw_segments) == 1 or approach.time is None or retraction.time is None:
        return raw_segments
    if not header.strip():
        return [segment._replace(time=None) for segment in raw_segments]
    hold = _stated(header, "(?:Hold Time|Ramp delay):", "s", "s") or 0.0
    gap = retraction.time[0] - approach.time[-1]
    return [approach, retraction._replace(time=retraction.time + hold * (gap < hold))]


def _calibration(header: str, columns: Columns, unit: SignalUnit) -> Calibration:
    """Return the calibration that the deflection's columns show, or else that of the header."""
    force, length, voltage = (
        _span(columns.get(("Defl", base), np.empty(0))) for base in _DEFLECTION_UNITS
    )
    spring_constant = _stated(header, "Spring Constant:", "N/m", "N/m")
    # A sensitivity of exactly 1 is that of a detector which was never calibrated.
    key = r"@Sens\. Defl(?:Sens|ection): V(?! *1\.0* *\"?$)"
    sensitivity = _stated(header, key, "m/V", "nm/V")
    if force and length:
        spring_constant = float(f"{force / length:.5g}")
    if length and voltage:
        sensitivity = float(f"{length / voltage:.5g}")
    return Calibration(unit, spring_constant, sensitivity)
