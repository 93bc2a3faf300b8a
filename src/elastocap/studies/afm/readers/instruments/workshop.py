"""This module reads AFM Workshop's CSV files, and maps that are zip archives of them."""

import csv
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode
from elastocap.studies.afm.readers.instruments.archives import open_archive
from elastocap.studies.afm.readers.instruments.channels import (
    Calibration,
    RawSegment,
    SignalUnit,
    join,
    positive,
    signal_unit,
    unit_size,
)
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording, SegmentKind

_HEADING = re.compile(r"(Extend|Retract) (Z-Sense|T-B|Force) ?\((.*)\)")
_KINDS: dict[str, SegmentKind] = {"Extend": "approach", "Retract": "retraction"}


def entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the one curve of a CSV file."""
    return [_entry(path, 1, path.read_bytes, options)]


def map_entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the curves of a zip archive, in the order of the names of its CSV files."""
    names = [
        name
        for name in open_archive(path).namelist()
        if name.lower().endswith(".csv") and not name.startswith("__MACOSX/")
    ]
    if not names:
        raise InputError("it holds no CSV file of AFM Workshop: unpack it, and give its files")
    names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))
    return [
        _entry(path, number, partial(_member, path, name), options)
        for number, name in enumerate(names, 1)
    ]


def _member(path: Path, name: str) -> bytes:
    return open_archive(path).read(name)


def _entry(path: Path, number: int, load: Callable[[], bytes], options: ReadingOptions) -> Entry:
    """Describe the curve whose CSV file `load` returns."""
    place = None
    with suppress(Exception):  # The damage is reported when the curve is read.
        header, _ = _split(load())
        x, y = _quantity(header, "X", "m"), _quantity(header, "Y", "m")
        place = None if x is None or y is None else (x, y)
    return Entry(str(path), number, partial(_read, load, options), place)


def _split(data: bytes) -> tuple[str, str]:
    """Return the header of a CSV file, and its table from the headings on."""
    text = decode(data)
    headings = re.search(r"(?m)^.*Extend Z-Sense", text)
    if headings is None:
        raise InputError("it is not a force curve of AFM Workshop")
    return text[: headings.start()], text[headings.start() :]


def _quantity(header: str, name: str, base: str, unset: float | None = None) -> float | None:
    """Return a quantity of the header in the SI unit `base`, unless it has the value `unset`."""
    match = re.search(rf"(?m)^{name}, ([^:]*):[ \t]*(\S+)", header)
    if match is None or (value := float(match[2].rstrip(",").replace(",", "."))) == unset:
        return None
    return value * unit_size(base, match[1], name)


def _read(load: Callable[[], bytes], options: ReadingOptions) -> Recording:
    """Read a curve, whose approach and retraction stand side by side."""
    header, table = _split(load())
    headings, *rows = filter(None, csv.reader(table.splitlines()))
    if any(len(row) < len(headings) for row in rows):
        raise InputError("it is damaged or cut short: a row lacks some of its columns")
    heights, signals, units = {}, {}, set()
    for index, heading in enumerate(headings):
        if match := _HEADING.fullmatch(heading.strip()):
            values = np.array([row[index] for row in rows if row[index].strip()], dtype=float)
            if match[2] == "Z-Sense":  # It counts towards the sample.
                heights[match[1]] = -values * unit_size("m", match[3], "height")
            else:
                unit, size = signal_unit(match[3])
                signals[match[1]] = values * size
                units.add(unit)
    if len(units) != 1 or heights.keys() != signals.keys():
        raise InputError("it needs a Z-Sense, and either a T-B or a Force, for each direction")
    raw_segments = [
        RawSegment(kind, heights[name], signals[name])
        for name, kind in _KINDS.items()
        if name in heights
    ]
    return join(raw_segments, _calibration(header, units.pop()), options)


def _calibration(header: str, unit: SignalUnit) -> Calibration:
    """Return the calibration of a header, in which 1 stands for a value that nobody has entered."""
    bases = {"Light Lever Gain": "V/m", "Force Constant": "N/m"}
    entered = {name: _quantity(header, name, base, unset=1) for name, base in bases.items()}
    for name, base in bases.items():
        if unit == "N" and entered[name] != _quantity(header, name, base):
            raise InputError(
                f"its forces rest on a {name} of 1, which was never entered: export its T-B signal"
            )
    gain, spring_constant = map(positive, entered.values())
    return Calibration(unit, spring_constant, 1 / gain if gain else None)
