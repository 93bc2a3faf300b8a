"""This module reads Asylum Research's force curves.

They are Igor binary waves with a note of `key: value` lines.
"""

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
    SignalUnit,
    cut,
    join,
    positive,
)
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording, SegmentKind

type Note = dict[str, list[str]]
"""A Note holds all the values that a wave's note gives to each key."""

_HEIGHTS = ("ZSnsr", "ZSensor", "LVDT", "Raw", "RawZSensor", "Height")
_DEFLECTIONS: dict[str, SignalUnit] = {
    "Defl": "m",
    "Deflection": "m",
    "DeflV": "V",
    "DeflVolts": "V",
    "Force": "N",
}
_KIND_OF_DIRECTION: dict[float, SegmentKind] = {1: "approach", 0: "hold", -1: "retraction"}


def entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the one curve of an Igor binary wave."""
    note = _note(_load(path))
    # A note may begin with that of the last image, so the curve's own place is the later one.
    latest = {key: values[-1:] for key, values in note.items()}
    x, y = _number(latest, "XLVDT"), _number(latest, "YLVDT")
    place = None if x is None or y is None else (x, y)
    return [Entry(str(path), 1, partial(_read, path, options), place)]


def _load(path: Path) -> Any:
    """Load a wave, and refuse one that is not a table of channels."""
    from igor2 import binarywave

    with path.open("rb") as file:
        wave = binarywave.load(file)["wave"]
    if wave["wData"].ndim > 2:
        raise InputError("it is an image, and holds no force curve")
    if wave["wData"].ndim < 2:
        raise InputError("it holds a single channel, and a curve needs a height and a deflection")
    return wave


def _note(wave: Any) -> Note:
    """Parse the note of a wave."""
    note: Note = {}
    for line in wave["note"].decode("latin-1").splitlines():
        key, _, value = line.partition(":")
        note.setdefault(key.strip(), []).append(value.strip())
    return note


def _number(note: Note, key: str) -> float | None:
    """Return a number of the note, or None if it is missing or is stated with different values."""
    try:
        values = np.array(note[key], dtype=float)
    except (KeyError, ValueError):
        return None
    agree = np.isfinite(values).all() and np.allclose(values, values[:1], rtol=1e-3, atol=0)
    return float(values[0]) if agree and len(values) else None


def _read(path: Path, options: ReadingOptions) -> Recording:
    """Read the curve of a wave, with the segments that its note lists."""
    wave = _load(path)
    note = _note(wave)
    labels = [label.decode("latin-1") for label in wave["labels"][1][1:]]
    columns = dict(zip(labels, wave["wData"].T.astype(float), strict=False))
    height = next((name for name in _HEIGHTS if name in columns), None)
    deflection = next((name for name in _DEFLECTIONS if name in columns), None)
    if height is None or deflection is None:
        raise InputError(f"it needs a height and a deflection, but its channels are {labels}")
    stated = _calibration(note, _DEFLECTIONS[deflection])
    warnings = _default_warnings(stated, options) + [NO_SENSOR] * (height == "Height")
    time = columns["Time"] if "Time" in columns else _even_time(wave, note)
    # The sensor counts towards the sample, and a height counts away from it.
    whole = RawSegment(None, -columns[height], columns[deflection], time)
    return join(_raw_segments(whole, note), stated, options, warnings=warnings)


def _calibration(note: Note, unit: SignalUnit) -> Calibration:
    """Return the calibration of a note, without any value about which it contradicts itself."""
    sensitivities = {"InvOLS": note.get("InvOLS", []) + note.get("Invols", [])}
    return Calibration(
        unit,
        positive(_number(note, "SpringConstant")),
        positive(_number(sensitivities, "InvOLS")),
    )


def _default_warnings(stated: Calibration, options: ReadingOptions) -> list[str]:
    """Warn of each value in use that is the one which the software has before a calibration."""
    defaults = []
    if stated.spring_constant == 1 and not options.spring_constant:
        defaults.append("spring constant is exactly 1 N/m")
    if stated.sensitivity == 1e-7 and not options.sensitivity:
        defaults.append("sensitivity is exactly 100 nm/V")
    return [f"its {default}, so it may not be calibrated" for default in defaults]


def _even_time(wave: Any, note: Note) -> Array | None:
    """Return the time from a wave's own scale, unless its dwell was sampled at another rate."""
    header = wave["wave_header"]
    has_other_rate = _number(note, "UseDwellRate") and _number(note, "DwellSetting")
    if has_other_rate or b"".join(header["dimUnits"][0]) != b"s":
        return None
    return np.arange(len(wave["wData"])) * float(header["sfA"][0])


def _raw_segments(whole: RawSegment, note: Note) -> list[RawSegment]:
    """Cut a curve at the note's Indexes, each of which is the last row in its Direction."""
    if "Indexes" not in note or "Direction" not in note:
        return [whole]
    indexes, directions = (
        [float(word) for word in note[key][-1].split(",") if word.strip()]
        for key in ("Indexes", "Direction")
    )
    is_whole = len(indexes) > 1 and indexes[0] == 0 and 0 <= len(whole.signal) - indexes[-1] <= 1
    if not is_whole or len(directions) != len(indexes) or min(np.diff(indexes)) < 0:
        return [whole]
    kinds = [_KIND_OF_DIRECTION.get(direction) for direction in directions[1:]]
    return cut(whole, kinds, [0, *(int(index) + 1 for index in indexes[1:-1])])
