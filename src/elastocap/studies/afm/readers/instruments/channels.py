"""This module calibrates an instrument's channels, and joins them into a recording."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from elastocap.base.errors import InputError, spelled
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.units import size_in
from elastocap.studies.afm.recording import (
    Position,
    ReadingOptions,
    Recording,
    Segment,
    SegmentKind,
)

type SignalUnit = Literal["N", "m", "V", "A"]
"""A deflection channel holds a force, a length, or the detector's signal, in this SI unit."""

NO_SENSOR = "it has no height sensor's channel, so the position is the piezo's nominal one"
# A sensitivity outside these bounds was given in another unit, such as nm/V.
_SENSITIVITY_BOUNDS = {"V": (0.0, 1e-3), "A": (1e-3, math.inf)}
_SENSITIVITY_UNITS = {"V": "m/V", "A": "m/A, which is nm/nA"}


class Calibration(NamedTuple):
    """A Calibration holds the `unit` of a file's deflection channel, and the values it states."""

    unit: SignalUnit
    spring_constant: float | None = None
    sensitivity: float | None = None


class RawSegment(NamedTuple):
    """A RawSegment holds the uncalibrated rows of one segment. Its `kind` is None if unknown."""

    kind: SegmentKind | None
    position: Array
    signal: Array
    time: Array | None = None


def positive(value: Any) -> float | None:
    """Return a stated value as a number, or None if it is missing, zero or not a number."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def unit_size(base: str, unit: str, quantity: str) -> float:
    """Return the size of a stated `unit` in the SI unit `base`, or refuse the `quantity`."""
    size = 1.0 if unit == base else size_in(base, unit)
    if size is None:
        raise InputError(f"its {quantity} is in {unit!r}, which cannot be converted to {base}")
    return size


def signal_unit(unit: str) -> tuple[SignalUnit, float]:
    """Return the SI unit of a deflection channel in the stated `unit`, and that unit's size."""
    bases: tuple[SignalUnit, ...] = ("N", "m", "V")
    for base in bases:
        if unit == base:
            return base, 1.0
    for base in bases:
        if size := size_in(base, unit):
            return base, size
    raise InputError(f"its deflection is in {unit!r}, which is no force, length or voltage")


def newtons_per_unit(
    stated: Calibration, options: ReadingOptions, position_of: Position = "base"
) -> float:
    """Return the force per unit of a deflection channel, with the user's calibration applied."""
    spring_constant = options.spring_constant or stated.spring_constant
    sensitivity = options.sensitivity or stated.sensitivity
    is_raw = stated.unit in ("V", "A")
    detector = "A" if stated.unit == "A" else "V"
    missing = {}
    if not spring_constant and (position_of == "base" or stated.unit != "N"):
        missing["spring constant"] = f"{spelled('spring-constant', '')} in N/m"
    if not sensitivity and is_raw:
        missing["sensitivity"] = f"{spelled('sensitivity', '')} in {_SENSITIVITY_UNITS[detector]}"
    if missing:
        names, requests = " and no ".join(missing), ", and ".join(missing.values())
        raise InputError(f"it has no {names}: give {requests}")
    factor = 1.0
    if options.sensitivity:
        _check_sensitivity(options.sensitivity, stated, detector, position_of)
    if sensitivity:
        factor *= sensitivity / (1.0 if is_raw else stated.sensitivity or sensitivity)
    if spring_constant and stated.unit != "N":
        factor *= spring_constant
    elif spring_constant and stated.spring_constant:
        factor *= spring_constant / stated.spring_constant
    elif spring_constant and position_of == "tip":
        raise InputError(
            "it holds forces and the tip's position, and states no spring constant to replace, "
            f"so leave out {spelled('spring-constant', '')}"
        )
    return factor


def _check_sensitivity(
    sensitivity: float, stated: Calibration, detector: str, position_of: Position
) -> None:
    """Refuse a user's sensitivity that cannot be applied to a file, or is in a wrong unit."""
    advice = f"so leave out {spelled('sensitivity', '')}"
    if stated.unit in ("N", "m") and not stated.sensitivity:
        held = "forces" if stated.unit == "N" else "deflections"
        raise InputError(f"it holds {held} and states no sensitivity to replace, {advice}")
    if position_of == "tip":
        raise InputError(f"its position already allows for the cantilever's bending, {advice}")
    least, greatest = _SENSITIVITY_BOUNDS[detector]
    if not least < sensitivity < greatest:
        raise InputError(
            f"its sensitivity is in {_SENSITIVITY_UNITS[detector]}, so {sensitivity:g} cannot be "
            "right: is it in another unit?"
        )


def join(
    raw_segments: Sequence[RawSegment],
    stated: Calibration,
    options: ReadingOptions,
    position_of: Position = "base",
    warnings: Sequence[str] = (),
) -> Recording:
    """Join the raw segments of one curve into a calibrated recording.

    Neighbours of one kind become one segment. The recording has segments only if every raw segment
    has a kind, and a time only if every raw segment has one and it increases throughout.
    """
    factor = newtons_per_unit(stated, options, position_of)
    raw_segments = [segment for segment in raw_segments if len(segment.signal)]
    if not raw_segments:
        raise InputError("its curve has no rows")
    if any(len(segment.position) != len(segment.signal) for segment in raw_segments):
        raise InputError("its channels of height and deflection differ in length")
    position = np.concatenate([segment.position for segment in raw_segments], dtype=float)
    force = np.concatenate([segment.signal for segment in raw_segments], dtype=float) * factor
    is_number = np.isfinite(position) & np.isfinite(force)
    if not is_number.any():
        raise InputError("its curve has no rows with numbers")
    notes = list(warnings)
    if not is_number.all():
        notes.append(f"rows without a number are left out: {np.count_nonzero(~is_number)}")
    times = [segment.time for segment in raw_segments if segment.time is not None]
    time = (
        np.concatenate(times, dtype=float)[is_number] if len(times) == len(raw_segments) else None
    )
    return Recording(
        position[is_number],
        force[is_number],
        position_of,
        options.spring_constant or stated.spring_constant,
        options.sensitivity or stated.sensitivity,
        time if time is not None and (np.diff(time) > 0).all() else None,
        _segments(raw_segments, is_number),
        warnings=notes,
    )


def _segments(raw_segments: Sequence[RawSegment], is_kept: Array) -> list[Segment] | None:
    """Return the segments of the joined recording, counting only the rows that are kept."""
    segments: list[Segment] = []
    first_row = stop = 0
    for segment in raw_segments:
        if segment.kind is None:
            return None
        count = int(np.count_nonzero(is_kept[first_row : first_row + len(segment.signal)]))
        first_row += len(segment.signal)
        start, stop = stop, stop + count
        if segments and segments[-1].kind == segment.kind:
            start = segments.pop().rows.start
        if stop > start:
            segments.append(Segment(segment.kind, slice(start, stop)))
    return segments


def cut(
    whole: RawSegment, kinds: Sequence[SegmentKind | None], starts: Sequence[int]
) -> list[RawSegment]:
    """Cut all rows of a curve into segments of the given `kinds`, which begin at `starts`."""
    pieces = map(slice, starts, [*starts[1:], None])
    return [
        RawSegment(
            kind,
            whole.position[rows],
            whole.signal[rows],
            None if whole.time is None else whole.time[rows],
        )
        for kind, rows in zip(kinds, pieces, strict=True)
    ]
