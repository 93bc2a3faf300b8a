"""This module reads Bruker Nanoscope force curves and volumes, scaled as their headers say."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.instruments.channels import (
    NO_SENSOR,
    Calibration,
    join,
    positive,
    unit_size,
)
from elastocap.studies.afm.readers.instruments.nanoscope import volume
from elastocap.studies.afm.readers.instruments.nanoscope.blocks import (
    GREATEST_VOLTS,
    Block,
    Samples,
    block_of,
)
from elastocap.studies.afm.readers.instruments.nanoscope.header import (
    Header,
    Section,
    channel_name,
    first_number,
    lengths,
    numbers,
    scaled,
)
from elastocap.studies.afm.readers.instruments.nanoscope.ramp import Ramp, segments_of_curve
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording

_SENSORS = ("height sensor", "z sensor", "zsensor")
_SENSITIVITIES = ("sens. deflsens", "sens. deflection")
# This many curves of a volume are read to check what holds for all of them.
_PROBED_CURVES = 32


@dataclass
class _ForceFile:
    """A _ForceFile holds what the curves of one file have in common.

    Attributes:
        path: The file.
        deflection: The block of the deflection.
        sensor: The block of the height sensor, if it was recorded.
        sensor_scale: The height in metres per volt of the sensor.
        ramp: The nominal motion of the piezo.
        calibration: The stated spring constant and sensitivity.
        threshold: The deflection in volts that ends an approach, if there is a trigger.
        shift: The bytes by which the data lie later than the header says.
        trigger_heights: The height at which each approach is to end, if the curves lack it.
    """

    path: Path
    deflection: Block
    sensor: Block | None
    sensor_scale: float
    ramp: Ramp
    calibration: Calibration
    threshold: float | None
    shift: int = 0
    trigger_heights: Array | None = None

    def volts(self, block: Block, index: int) -> Samples:
        """Read one channel of one curve."""
        return block._replace(offset=block.offset + self.shift).read(self.path, index)

    def heights(self, index: int) -> Samples | None:
        """Read the sensor's heights of one curve in metres, if there is a sensor."""
        if self.sensor is None:
            return None
        return Samples(*(part * self.sensor_scale for part in self.volts(self.sensor, index)))

    def probed_curves(self) -> list[int]:
        """Return the indices of a few curves from all over the file."""
        count = self.deflection.curve_count
        return np.linspace(0, count - 1, min(count, _PROBED_CURVES)).astype(int).tolist()


def entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the curves of a Nanoscope file, which for a force volume go line by line."""
    header = Header(path)
    context = header.file_list.get("start context", "").upper()
    mode = header.scan_list.get("operating mode", "").lower()
    is_volume = context.startswith("FV") or (context != "FOL" and mode == "force volume")
    file = _open(path, header, is_volume)
    file.shift = _shift(file)
    count = file.deflection.curve_count
    places = volume.places(header, count) if is_volume else [None]
    if is_volume:
        image = volume.trigger_heights(path, header, count, file.shift)
        if image is not None and not _sensor_follows(file, image):
            file.trigger_heights = image
    tells_height = file.sensor is not None or file.trigger_heights is not None
    radius = positive(next(iter(lengths(header.find("tip radius"), "tip radius")), None))
    return [
        Entry(
            str(path), index + 1, partial(_read, file, index, options), place, radius, tells_height
        )
        for index, place in enumerate(places)
    ]


def _open(path: Path, header: Header, is_volume: bool) -> _ForceFile:
    """Find the channels of a file and their scales, or refuse a file that has no linear ramps."""
    channels = header.sections("ciao force image list")
    if header.sections("force image list"):
        raise InputError("it is from a version of Nanoscope before 4.3, which cannot be read")
    if not channels:
        raise InputError("it is a Nanoscope image, and holds no force curve")
    names = [channel_name(channel) for channel in channels]
    by_name = list(zip(map(str.lower, names), channels, strict=True))
    deflection = next((channel for name, channel in by_name if name.startswith("defl")), None)
    sensor = next((channel for name, channel in by_name if name in _SENSORS), None)
    if _is_peakforce(path, header, is_volume and sensor is None):
        raise InputError("it is a PeakForce capture, whose sinusoidal ramps cannot be read")
    if deflection is None:
        raise InputError(f"it has no channel of deflection, only {', '.join(names)}")
    ramped = deflection.get("ramp channel") or header.force_list.get("ramp channel", "[Zsweep]")
    if "[zsweep]" not in ramped.lower() and '"z"' not in ramped.lower():
        raise InputError(f"it ramps {ramped.partition('] ')[2] or ramped}, and not the height")
    columns, lines = volume.grid_shape(header) if is_volume else (None, 1)
    block = block_of(header, deflection, columns, lines)
    sensor_block, sensor_scale = None, 0.0
    if sensor is not None:
        sensor_block = block_of(header, sensor, columns, lines)
        if sensor_block[2:6] != block[2:6]:
            raise InputError("its channels of height and deflection differ in length")
        # The sensor counts towards the sample, and a height counts away from it.
        sensor_scale = -header.metres_per_volt(scaled(sensor["z scale"]))
    ramp = _ramp(header, deflection)
    calibration = _calibration(header, deflection)
    return _ForceFile(
        path, block, sensor_block, sensor_scale, ramp, calibration, _threshold(header)
    )


def _is_peakforce(path: Path, header: Header, is_volume_without_sensor: bool) -> bool:
    """Tell whether the curves of a file were, or may have been, captured in PeakForce tapping."""
    may_capture = header.scan_list.get("peakforce capture", "").lower() == "allow"
    is_imaging = header.scan_list.get("operating mode", "").lower() == "image"
    return path.suffix.lower() == ".pfc" or (
        may_capture and (is_imaging or is_volume_without_sensor)
    )


def _calibration(header: Header, deflection: Section) -> Calibration:
    """Return the spring constant and the sensitivity that are stated for the deflection."""
    channel_scale = scaled(deflection["z scale"])
    scale, sensitivity = header.soft_scale(channel_scale), None
    # The software omits the unit nm/V at times. A bare 1 is a detector that was never calibrated.
    is_sensitivity = channel_scale.soft_scale.lower() in _SENSITIVITIES
    if scale is not None and (scale.unit or (is_sensitivity and scale.value != 1)):
        sensitivity = positive(scale.value * unit_size("m/V", scale.unit or "nm/V", "sensitivity"))
    stated = deflection.get("spring constant") or header.force_list.get("spring constant", "")
    value, _, unit = stated.partition(" ")
    if spring_constant := positive(value):
        spring_constant *= unit_size("N/m", unit.strip() or "N/m", "spring constant")
    return Calibration("V", spring_constant, sensitivity)


def _ramp(header: Header, deflection: Section) -> Ramp:
    """Return the nominal motion of the piezo, which covers the ramp size in one retraction."""
    settings = header.force_list
    stated = (
        deflection.get("ramp size")
        or settings.get("ramp size zsweep")
        or deflection.get("z scan size")
        or settings.get("z scan size")
    )
    if stated is None or (size := scaled(stated)).value <= 0:
        raise InputError("its header states no ramp size")
    samples = numbers(deflection["samps/line"])[0]
    # The velocities are in the piezo's volts per second. They count if the ramp rate confirms it.
    velocities = [first_number(settings, key) for key in ("forward vel.", "reverse vel.")]
    periods = None
    if min(velocities) > 0:
        inward, outward = (size.volts() / velocity for velocity in velocities)
        rate = first_number(settings, "scan rate")
        if any(abs(rate * cycle - 1) < 0.05 for cycle in (inward + outward, 2 * inward)):
            periods = inward / samples, outward / samples
    return Ramp(
        size.volts() * header.metres_per_volt(size) / samples,
        periods,
        first_number(settings, "hold time") or first_number(settings, "ramp delay"),
        settings.get("hold type", "z").lower().startswith("z"),
    )


def _threshold(header: Header) -> float | None:
    """Return the deflection in volts that triggers the retraction, if a trigger is on."""
    stated = header.force_list.get("trig threshold deflection")
    if stated is None or header.force_list.get("trigger mode", "off").lower() == "off":
        return None
    return positive(scaled(stated).volts())


def _shift(file: _ForceFile) -> int:
    """Return the bytes by which an edit of the header has moved the data.

    Such a file has bytes left over, and at the stated offset its samples are 256 times too large
    or worse. A shift is accepted only if the approaches then end at the trigger's threshold.
    """
    block = file.deflection
    left_over = (file.path.stat().st_size - block.offset) % block.sample_bytes
    if not left_over or file.threshold is None:
        return 0
    for shift in (0, left_over):
        moved = block._replace(offset=block.offset + shift)
        try:
            approaches = [moved.read(file.path, index).approach for index in file.probed_curves()]
        except InputError:
            continue
        measured = [values[np.isfinite(values)] for values in approaches]
        rises = [values[0] - values[-1] for values in measured if len(values)]
        if rises and abs(np.median(rises) / file.threshold - 1) < 0.2:
            return shift
    return 0


def _sensor_follows(file: _ForceFile, image: Array) -> bool:
    """Tell whether the sensor's own heights already show the topography of a height image."""
    if file.sensor is None:
        return False
    indices = file.probed_curves()
    try:
        approaches = [heights.approach for heights in map(file.heights, indices) if heights]
    except InputError:
        return False
    lowest = np.array([np.fmin.reduce(approach) for approach in approaches])
    is_measured = np.isfinite(lowest)
    expected = image[indices][is_measured]
    return len(expected) > 1 and bool(np.std(lowest[is_measured] - expected) < np.std(expected) / 2)


def _read(file: _ForceFile, index: int, options: ReadingOptions) -> Recording:
    """Read the curve with the given `index`."""
    deflection = file.volts(file.deflection, index)
    _check_deflection(np.concatenate(deflection), file.threshold)
    raw_segments, warnings = segments_of_curve(deflection, file.heights(index), file.ramp)
    if file.trigger_heights is not None:
        # Without a sensor the heights already count from the trigger.
        deepest = raw_segments[0].position[-1] if file.sensor else 0.0
        lift = file.trigger_heights[index] - deepest
        raw_segments = [
            segment._replace(position=segment.position + lift) for segment in raw_segments
        ]
    if file.sensor is None:
        warnings.append(NO_SENSOR)
    if file.shift:
        warnings.append(
            f"its header has been edited, which moved its data by {file.shift} byte(s), so they "
            "are read from there, where they agree with the trigger's threshold"
        )
    return join(raw_segments, file.calibration, options, warnings=warnings)


def _check_deflection(volts: Array, threshold: float | None) -> None:
    """Refuse a deflection that the detector cannot have given."""
    volts = volts[np.isfinite(volts)]
    if not len(volts) or np.ptp(volts) == 0:
        raise InputError("its curve has no rows: it was not measured")
    if (greatest := np.abs(volts).max()) > GREATEST_VOLTS:
        raise InputError(
            f"its deflection reaches {greatest:.3g} V, beyond any detector's range, so its header "
            "does not describe its data"
        )
    if threshold and np.ptp(volts) < 1e-3 * threshold:
        raise InputError(
            "its deflection stays below a thousandth of the trigger's threshold, so the scale of "
            "its deflection is in doubt"
        )
