"""This module reads the .tab and .h5 files that afmformats exports, with afmformats itself."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.instruments.channels import (
    NO_SENSOR,
    Calibration,
    RawSegment,
    cut,
    join,
    positive,
)
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording, SegmentKind

_POSITIONS = ("height (measured)", "tip position", "height (piezo)")
# Segments are only numbered, so their number tells their kinds.
_KINDS_BY_COUNT: dict[int, list[SegmentKind]] = {
    2: ["approach", "retraction"],
    3: ["approach", "hold", "retraction"],
}


def tab_entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the one curve of a .tab file."""
    from afmformats.formats.fmt_tab import load_tab

    return _entries(path, load_tab(path), options)


def hdf5_entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the curves of an HDF5 file, whose columns are read on demand."""
    from afmformats.formats.fmt_hdf5 import detect_hdf5, load_hdf5

    if not detect_hdf5(path):
        raise InputError("it is an HDF5 file that afmformats has not written")
    curves = sorted(load_hdf5(path), key=lambda curve: curve["metadata"]["enum"])
    return _entries(path, curves, options)


def _entries(path: Path, curves: list[Any], options: ReadingOptions) -> list[Entry]:
    """Describe the curves that afmformats has loaded, each a dictionary of data and metadata."""
    listed = []
    for number, curve in enumerate(curves, 1):
        metadata = curve["metadata"]
        x, y = metadata.get("position x"), metadata.get("position y")
        place = None if x is None or y is None else (float(x), float(y))
        read = partial(_read, curve["data"], metadata, options)
        # A tip's position has usually been shifted to be zero at the contact point.
        tells_height = _position_column(curve["data"], metadata, options) != "tip position"
        listed.append(Entry(str(path), number, read, place, tells_height=tells_height))
    return listed


def _position_column(columns: Any, metadata: dict[str, Any], options: ReadingOptions) -> str | None:
    """Return the name of the best column of position that a curve has."""
    names = [name for name in _POSITIONS if name in columns]
    # For Optics11, afmformats puts the instrument's own indentation in the measured height.
    is_optics11 = metadata.get("instrument") == "Chiaro"
    lacks_spring = not (options.spring_constant or positive(metadata.get("spring constant")))
    if "tip position" in names and (is_optics11 or lacks_spring or options.position == "tip"):
        return "tip position"
    return names[0] if names else None


def _read(columns: Any, metadata: dict[str, Any], options: ReadingOptions) -> Recording:
    """Read one curve from its columns."""
    name = _position_column(columns, metadata, options)
    if name is None or "force" not in columns:
        raise InputError("it needs a column of height and one of force")
    time = columns["time"] if "time" in columns else None  # noqa: SIM401 (it is not a dict)
    whole = RawSegment(None, columns[name], columns["force"], time)
    raw_segments = _raw_segments(whole, columns["segment"]) if "segment" in columns else [whole]
    stated = Calibration(
        "N", positive(metadata.get("spring constant")), positive(metadata.get("sensitivity"))
    )
    warnings = [NO_SENSOR] if name == "height (piezo)" else []
    return join(
        raw_segments, stated, options, "tip" if name == "tip position" else "base", warnings
    )


def _raw_segments(whole: RawSegment, numbers: Array) -> list[RawSegment]:
    """Cut a curve where its segment's number changes, if the first segment is the approach."""
    starts = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist()]
    if len(starts) not in _KINDS_BY_COUNT:
        return [whole]
    raw_segments = cut(whole, _KINDS_BY_COUNT[len(starts)], starts)
    travels = [np.ptp(segment.position) for segment in raw_segments]
    return raw_segments if all(travels[0] > travel for travel in travels[1:-1]) else [whole]
