"""This module reads the text files of Optics11's nanoindenters: Chiaro, Piuma and Pavone."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.instruments.channels import (
    Calibration,
    RawSegment,
    cut,
    join,
    positive,
    unit_size,
)
from elastocap.studies.afm.readers.units import size_in
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording, SegmentKind

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
# A step of the profile is its target, a displacement or a load, and then its duration.
_STEP = re.compile(rf"(?m)^\w+\[Z?\d+\] \([^)]*\)[ \t]+({_NUMBER})[ \t]+t\[\d+\]")
_HEADING = re.compile(r"(.*?) \((.*)\)")
_COLUMN_UNITS = {"Time": "s", "Load": "N", "Cantilever": "m", "Piezo": "m"}


def entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the one curve of a file, with its place and its tip's radius."""
    header, _ = _split(path)
    x, y = _quantity(header, "X-position", "m"), _quantity(header, "Y-position", "m")
    place = None if x is None or y is None else (x, y)
    radius = positive(_quantity(header, "Tip radius", "m"))
    # The stage moves between the curves of a scan, so their positions have no common origin.
    return [Entry(str(path), 1, partial(_read, path, options), place, radius, tells_height=False)]


def _split(path: Path) -> tuple[str, str]:
    """Return the header of a file, and its table from the headings on."""
    text = decode(path.read_bytes())
    start = text.index("Time (s)\tLoad (")
    return text[:start], text[start:]


def _quantity(header: str, name: str, base: str) -> float | None:
    """Return a quantity of the header in the SI unit `base`, if it is stated in a known unit."""
    match = re.search(rf"(?m)^{name} \(([^)]*)\)[ \t]+({_NUMBER})[ \t]*$", header)
    size = match and size_in(base, match[1])
    return float(match[2].replace(",", ".")) * size if match and size else None


def _read(path: Path, options: ReadingOptions) -> Recording:
    """Read the curve of a file. Its position is the tip's, as the bending is measured directly."""
    header, table = _split(path)
    columns = _columns(table)
    # The file's own Indentation is zero up to the contact point that the instrument has guessed.
    height = columns["Cantilever"] - columns["Piezo"]
    whole = RawSegment(None, height, columns["Load"], columns["Time"])
    if "peak load poking" in header.lower():
        turn = int(np.nanargmax(columns["Piezo"])) + 1
        raw_segments = cut(whole, ["approach", "retraction"], [0, turn])
    else:
        raw_segments = _profile_steps(whole, columns["Time"], header, has_commas="," in table)
    stated = Calibration("N", positive(_quantity(header, "k", "N/m")))
    return join(raw_segments, stated, options, "tip")


def _columns(table: str) -> dict[str, Array]:
    """Parse the table into the columns that are needed, in SI units."""
    headings, *rows = table.replace(",", ".").splitlines()
    if not any(rows):
        raise InputError("its curve has no rows")
    values = np.loadtxt(rows, ndmin=2)
    columns = {}
    for heading, column in zip(headings.split("\t"), values.T, strict=False):
        if (match := _HEADING.fullmatch(heading.strip())) and match[1] in _COLUMN_UNITS:
            columns[match[1]] = column * unit_size(_COLUMN_UNITS[match[1]], match[2], match[1])
    if missing := [name for name in _COLUMN_UNITS if name not in columns]:
        raise InputError(f"it lacks the column {missing[0]}")
    return columns


def _profile_steps(
    whole: RawSegment, time: Array, header: str, has_commas: bool
) -> list[RawSegment]:
    """Cut a curve into the steps of its profile, if the header times them and the rows agree.

    Under load or indentation control the first step begins at the surface. The search for the
    surface before it counts as part of the approach, since it holds the baseline.
    """
    targets = [float(target.replace(",", ".")) for target in _STEP.findall(header)]
    line = re.search(r"Step absolute start times \(s\)(.*)", header)
    # Commas separate the times, also where they are the decimal mark.
    number = r"\d+[.,]\d+" if has_commas else r"\d+(?:\.\d+)?"
    times = [float(word.replace(",", ".")) for word in re.findall(number, line[1] if line else "")]
    if not targets or len(times) != len(targets) or sorted(times) != times:
        return [whole]
    kinds: list[SegmentKind] = [
        "approach" if change > 0 else "retraction" if change < 0 else "hold"
        for change in np.diff([0.0, *targets])
    ]
    starts = np.searchsorted(time, times).tolist()
    if kinds[0] == "hold" and "control mode: displacement" not in header.lower():
        kinds, starts = ["approach", *kinds], [0, *starts]
    raw_segments = cut(whole, kinds, [0, *starts[1:]])
    for segment in raw_segments:
        if segment.kind != "hold" and len(segment.position) > 1:
            has_descended = segment.position[-1] < segment.position[0]
            if has_descended != (segment.kind == "approach"):
                return [whole]
    return raw_segments
