"""This module puts one Bruker Nanoscope curve in the order of time, and gives it its heights."""

from typing import NamedTuple

import numpy as np

from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.instruments.channels import RawSegment
from elastocap.studies.afm.readers.instruments.nanoscope.blocks import Samples

# An open-loop piezo misses its nominal travel, but by less than this factor.
_GREATEST_PIEZO_ERROR = 1.5
# This many equal samples at an end of a ramp are padding or saturation.
_LEAST_PADDING = 8
# A hold's ends must meet the approach and the retraction within this fraction of the deflection.
_GREATEST_JUMP = 0.2


class Ramp(NamedTuple):
    """A Ramp describes how the piezo was told to move.

    Attributes:
        step: The nominal travel between two samples, in metres.
        periods: The seconds between two samples of the approach and the retraction, if known.
        hold_time: The seconds spent on the surface.
        holds_height: Whether the piezo stands still during that time.
    """

    step: float
    periods: tuple[float, float] | None
    hold_time: float
    holds_height: bool


def segments_of_curve(
    deflection: Samples, sensor: Samples | None, ramp: Ramp
) -> tuple[list[RawSegment], list[str]]:
    """Return the segments of a curve, and warnings about those that had to be left out.

    The `sensor` holds heights in metres. Without it they count from the end of the approach.
    """
    nominal = [np.arange(len(branch)) * ramp.step for branch in deflection[:2]]
    heights = sensor or Samples(nominal[0], nominal[1], np.zeros(len(deflection.hold)))
    inward = measured_rows(deflection.approach, heights.approach)[::-1]
    outward = measured_rows(deflection.retraction, heights.retraction)
    if not len(inward):
        raise InputError("its curve has no rows: the approach was not measured")
    approach = RawSegment("approach", heights.approach[inward], deflection.approach[inward])
    retraction = RawSegment(
        "retraction", heights.retraction[outward], deflection.retraction[outward]
    )
    hold = RawSegment("hold", heights.hold, deflection.hold)
    if len(deflection.approach) != len(deflection.retraction) and not ramp.hold_time:
        _check_turn(approach.signal, retraction.signal)
    keeps_pace = sensor is None or _check_sensor([approach, retraction], ramp.step)
    if ramp.periods and keeps_pace and (ramp.hold_time or not len(hold.signal)):
        approach = approach._replace(time=(inward[0] - inward) * ramp.periods[0])
        turn = (inward[0] + 1) * ramp.periods[0]
        hold = hold._replace(time=turn + np.linspace(0, ramp.hold_time, len(hold.signal), False))
        retraction = retraction._replace(time=turn + ramp.hold_time + outward * ramp.periods[1])
    if (ramp.hold_time or len(hold.signal)) and sensor is None and not ramp.holds_height:
        return [approach], ["only the approach is read: the height during the hold is not stored"]
    if len(hold.signal) and not _joins(approach, hold, retraction):
        return [approach], ["only the approach is read: the stored hold does not continue it"]
    return [approach, hold, retraction], []


def measured_rows(deflection: Array, height: Array) -> Array:
    """Return the indices of those samples, from the deepest outwards, that are not padding."""
    rows = np.flatnonzero(np.isfinite(deflection) & np.isfinite(height))
    if len(rows) < 4 * _LEAST_PADDING:
        return rows
    # At the far end, a ramp that began late is filled up with one value.
    signal = deflection[rows]
    run = _equal_run(signal[::-1])
    changes = np.diff(signal[: len(signal) - run][-4 * _LEAST_PADDING :])
    is_noisy = np.count_nonzero(np.diff(np.sign(changes[changes != 0]))) >= 4
    is_padded = run >= _LEAST_PADDING and is_noisy
    standstill = _equal_run(height[rows][::-1])
    padding = max(
        run if is_padded else _zeros_before_jump(signal[::-1]), standstill * (standstill > 2)
    )
    # At the deep end the detector may saturate, and the first samples may be left at zero.
    run = _equal_run(signal)
    start = max(_zeros_before_jump(signal), run if run >= _LEAST_PADDING else 0)
    return rows[start : len(rows) - padding]


def _equal_run(values: Array) -> int:
    """Count the values at the start that equal the first."""
    differs = values != values[0]
    return int(np.argmax(differs)) if differs.any() else len(values)


def _zeros_before_jump(values: Array) -> int:
    """Count the zeros at the start, if the next value is far from zero for the curve's steps."""
    run = _equal_run(values)
    following = values[run : run + _LEAST_PADDING]
    if values[0] != 0 or len(following) < _LEAST_PADDING:
        return 0
    return run if abs(following[0]) > 5 * np.abs(np.diff(following)).max() else 0


def _check_turn(approach: Array, retraction: Array) -> None:
    """Refuse a retraction that does not begin at the deflection at which the approach ends."""
    if len(approach) < 2 or not len(retraction):
        return
    last_step = np.abs(np.diff(approach[-_LEAST_PADDING:])).max()
    if abs(retraction[0] - approach[-1]) > max(np.ptp(approach) / 2, 5 * last_step):
        raise InputError(
            "its retraction does not begin where its approach ends, so the numbers of samples in "
            "its header are in doubt"
        )


def _check_sensor(raw_segments: list[RawSegment], step: float) -> bool:
    """Refuse a sensor that contradicts the ramp, and tell whether both directions keep its pace."""
    ratios = [
        np.ptp(segment.position) / ((len(segment.position) - 1) * step)
        for segment in raw_segments
        if len(segment.position) > 1
    ]
    agree = [1 / _GREATEST_PIEZO_ERROR < ratio < _GREATEST_PIEZO_ERROR for ratio in ratios]
    if ratios and not any(agree):
        raise InputError(
            f"its height sensor moves {ratios[0]:.3g} times as far as its ramp size says, so the "
            "scale of its height is in doubt"
        )
    return all(agree)


def _joins(approach: RawSegment, hold: RawSegment, retraction: RawSegment) -> bool:
    """Tell whether a hold begins where the approach ends, and ends where the retraction begins."""
    held = hold.signal[np.isfinite(hold.signal)]
    if not len(held) or not len(retraction.signal):
        return False
    jumps = np.abs(held[[0, -1]] - [approach.signal[-1], retraction.signal[0]])
    reversed_jumps = np.abs(held[[-1, 0]] - [approach.signal[-1], retraction.signal[0]])
    rise = np.ptp(approach.signal)
    is_backwards = jumps.sum() > reversed_jumps.sum() + 0.05 * rise
    return bool(jumps.max() < _GREATEST_JUMP * rise and not is_backwards)
