"""Writers of synthetic files in the formats of AFM instruments, for tests and benchmarks.

A position is the height of the cantilever's base in metres, so it falls towards the sample. A force
is in newtons, and rises as the tip presses. All rows are in the order of their measurement.
"""

import struct
import zipfile
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from elastocap.results.storage import Array

SPRING_CONSTANT, SENSITIVITY = 0.1, 5e-8


class Curve(NamedTuple):
    """The positions and forces of an approach and of the retraction that follows it."""

    approach_position: Array
    approach_force: Array
    retraction_position: Array
    retraction_force: Array


class JpkSegment(NamedTuple):
    """A segment whose `style` is "extend", "pause", "modulation" or "retract"."""

    style: str
    position: Array
    force: Array
    duration: float = 1.0


def hertz_curve(
    young: float = 3000.0,
    radius: float = 5e-6,
    contact: float = 0.0,
    *,
    spring_constant: float = SPRING_CONSTANT,
    rows: int = 512,
    clearance: float = 2e-6,
    travel: float = 3e-6,
    noise: float = 0.0,
    seed: int = 0,
) -> Curve:
    """Return an even ramp of a sphere onto an incompressible half-space at the height `contact`.

    The ramp starts at the `clearance` above the surface, and the `noise` is that of the force.
    """
    position = contact + clearance - travel * np.arange(1, rows + 1) / rows
    depth = np.linspace(0, travel, 20_000)
    hertz = 16 / 9 * young * np.sqrt(radius) * depth**1.5
    force = np.interp(contact - position, depth + hertz / spring_constant, hertz)
    inward, outward = np.random.default_rng(seed).normal(0, noise, (2, rows))
    return Curve(position, force + inward, position[::-1], force[::-1] + outward)


def _properties(values: Mapping[str, Any], prefix: str = "") -> str:
    return "".join(f"{prefix}{key}={value}\n" for key, value in values.items())


def _jpk_channel(step: float, slots: Mapping[str, float | None]) -> dict[str, Any]:
    """Describe a channel of `step` volts per count, with the multiplier of each further slot."""
    channel = {
        "type": "integer-data",
        "encoder.type": "signedinteger",
        "encoder.scaling.style": "offsetmultiplier",
        "encoder.scaling.offset": 0.0,
        "encoder.scaling.multiplier": step,
        "encoder.scaling.unit.unit": "V",
        "conversion-set.conversions.base": "volts",
        "conversion-set.conversions.default": ["volts", *filter(slots.get, slots)][-1],
    }
    for base, (slot, multiplier) in zip(["volts", *slots], slots.items(), strict=False):
        conversion = f"conversion-set.conversion.{slot}"
        channel[f"{conversion}.defined"] = "true" if multiplier else "false"
        if multiplier:
            channel[f"{conversion}.name"] = slot
            channel[f"{conversion}.base-calibration-slot"] = base
            channel[f"{conversion}.scaling.offset"] = 0.0
            channel[f"{conversion}.scaling.multiplier"] = multiplier
            channel[f"{conversion}.scaling.unit.unit"] = "N" if slot == "force" else "m"
    return channel


def write_jpk_map(
    path: Path,
    curves: Sequence[Sequence[Any]],
    *,
    spring_constant: float = SPRING_CONSTANT,
    sensitivity: float = SENSITIVITY,
    columns: int | None = None,
    spacing: float = 1e-6,
    duration: float = 1.0,
    calibrated: bool = True,
    has_sensor: bool = True,
) -> Path:
    """Write a JPK map, or a single curve if the suffix is .jpk-force.

    Each curve is the four arrays of a `Curve`, whose directions each take the `duration`, or a list
    of `JpkSegment`. The curves fill lines of `columns` places, or else a square.
    """
    columns = columns or int(np.ceil(np.sqrt(len(curves))))
    step, piezo_scale, piezo_correction = 1e-7, 1e-6, 0.8
    deflection_slots = {"distance": sensitivity, "force": spring_constant}
    channels = {
        "height": _jpk_channel(step, {"nominal": piezo_scale, "calibrated": piezo_correction}),
        "vDeflection": _jpk_channel(
            step, deflection_slots if calibrated else dict.fromkeys(deflection_slots)
        ),
    }
    if has_sensor:
        channels["measuredHeight"] = _jpk_channel(step, {"nominal": piezo_scale})
    styles = ["extend", "retract", "pause", "modulation"]
    shared = [
        *(_properties(channel, f"lcd-info.{i}.") for i, channel in enumerate(channels.values())),
        *(
            f"force-segment-header-info.{i}.settings.style={name}\n"
            for i, name in enumerate(styles)
        ),
    ]
    is_single = path.suffix.lower() == ".jpk-force"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("shared-data/header.properties", "".join(shared))
        if not is_single:
            archive.writestr("header.properties", "type=force-scan-map\n")
            archive.mkdir("index")
        for index, curve in enumerate(curves):
            folder = "" if is_single else f"index/{index}/"
            place = {"x": index % columns * spacing, "y": index // columns * spacing}
            header = _properties(place, "force-scan-series.header.position.")
            header += f"force-scan-series.header.position-index={index}\n"
            archive.mkdir(f"{folder}segments" if is_single else folder)
            archive.writestr(f"{folder}header.properties", header)
            for number, segment in enumerate(_jpk_segments(curve, duration)):
                # Where there is a sensor, the piezo's own height is off by 5%, as in an open loop.
                piezo = segment.position * (1.05 if has_sensor else 1) / piezo_correction
                volts = {
                    "height": piezo / piezo_scale,
                    "vDeflection": segment.force / (spring_constant * sensitivity),
                    "measuredHeight": segment.position / piezo_scale,
                }
                counts = {name: np.rint(volts[name] / step) for name in channels}
                style = styles.index(segment.style)
                name = f"{folder}segments/{number}/"
                _write_jpk_segment(archive, name, style, segment.duration, counts)
    return path


def _jpk_segments(curve: Sequence[Any], duration: float) -> Sequence[JpkSegment]:
    if isinstance(curve[0], JpkSegment):
        return curve
    return [
        JpkSegment("extend", curve[0], curve[1], duration),
        JpkSegment("retract", curve[2], curve[3], duration),
    ]


def _write_jpk_segment(
    archive: zipfile.ZipFile, folder: str, style: int, duration: float, counts: dict[str, Array]
) -> None:
    """Write the header and the channels of one segment."""
    rows = len(counts["vDeflection"])
    settings = {"force-segment-header-info.*": style, "num-points": rows, "duration": duration}
    settings |= {"approach-id": "synthetic", "time-stamp": "2020-01-01 12:00:00.000 UTC"}
    ends = zip(("z-start", "z-end"), [*counts["height"][:1], *counts["height"][-1:]], strict=False)
    ramp = {"duration": duration, **dict(ends)}
    settings |= {f"settings.segment-settings.{key}": value for key, value in ramp.items()}
    archive.mkdir(folder)
    header = _properties(settings, "force-segment-header.") + f"channels.list={' '.join(counts)}\n"
    for index, (name, values) in enumerate(counts.items()):
        member = f"channels/{name}.dat"
        channel = {"lcd-info.*": index, "data.file.name": member, "data.num-points": rows}
        header += _properties(channel, f"channel.{name}.")
        archive.writestr(folder + member, _integers(values, ">i4"))
    archive.writestr(f"{folder}segment-header.properties", header)


def _integers(counts: Array, number_type: str) -> bytes:
    limits = np.iinfo(number_type)
    if len(counts) and not limits.min <= counts.min() <= counts.max() <= limits.max:
        raise ValueError("a value is beyond the range of the instrument's channel")
    return np.rint(counts).astype(number_type).tobytes()


def write_jpk_text(
    path: Path, segments: Sequence[JpkSegment], unit: str = "N", series_time: bool = True
) -> Path:
    """Write JPK's text export of one curve, with the deflection in the `unit` N, m or V."""
    newtons = {"N": 1.0, "m": SPRING_CONSTANT, "V": SPRING_CONSTANT * SENSITIVITY}[unit]
    time_name = "seriesTime" if series_time else "time"
    lines, clock = ["# TEXT EXPORT"], 0.0
    for number, segment in enumerate(segments):
        header = {
            "index": 0,
            "xPosition": 1e-6,
            "yPosition": 2e-6,
            "segmentIndex": number,
            "segment": segment.style,
            "columns": f"height vDeflection measuredHeight {time_name}",
            "sensitivity": SENSITIVITY,
            "springConstant": SPRING_CONSTANT,
            "units": f"m {unit} m s",
        }
        time = clock + np.linspace(0, segment.duration, len(segment.force), endpoint=False)
        clock += segment.duration * series_time
        table = np.c_[1.3 * segment.position, segment.force / newtons, segment.position, time]
        lines += [f"# {key}: {value}" for key, value in header.items()]
        lines += ["#", *(" ".join(f"{value:.9E}" for value in row) for row in table), ""]
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def write_nanoscope_volume(
    path: Path,
    curves: Sequence[Sequence[Array]],
    *,
    spring_constant: float = SPRING_CONSTANT,
    sensitivity: float = SENSITIVITY,
    columns: int | None = None,
    spacing: float = 1e-6,
    duration: float = 1.0,
    radius: float | None = None,
    version: int = 0x09400202,
    has_sensor: bool = True,
    has_image: bool = True,
    hold: Sequence[Array] | None = None,
    changes: Mapping[str, str] | None = None,
) -> Path:
    """Write a Bruker force volume, or a single ramp if there is only one curve.

    Each curve is the four arrays of a `Curve`. The curves fill lines of `columns` places, or else a
    square. All retractions must have one length and take the `duration`, and a shorter approach is
    padded. Without a sensor only the first retraction's travel is stored, so all ramps must be even
    and alike. The `hold` is a position and a force that last for the `duration` too. Each text in
    `changes` is replaced in the header.
    """
    is_volume = len(curves) > 1
    columns = columns or int(np.ceil(np.sqrt(len(curves))))
    lines, rest = divmod(len(curves), columns)
    if rest:
        raise ValueError("the curves of a force volume must fill whole lines")
    samples, hold_samples = len(curves[0][2]), 0 if hold is None else len(hold[0])
    stated_bytes = 4 if version >= 0x09400000 else 2
    number_type = "<i4" if version >= 0x09200000 else "<i2"
    volts_per_count = 24.576 / 256**stated_bytes
    piezo_scale, sensor_scale = 5e-8, 2e-6
    ramp_volts = np.ptp(curves[0][2]) * samples / (samples - 1) / piezo_scale
    header = [
        "*Force file list",
        f"Version: 0x{version:08X}",
        f"Start context: {'FVOL' if is_volume else 'FOL'}",
        "Text: gel at 37 °C",
        "*Scanner list",
        f"@Sens. Zsens: V {piezo_scale * 1e9:.7g} nm/V",
        "*Ciao scan list",
        f"Operating mode: {'Force Volume' if is_volume else 'Force'}",
        f"Scan Size: {columns * spacing * 1e9:g} nm",
        f"Lines: {lines}",
        f"Aspect Ratio: {columns / lines:g}:1",
        f"Tip Radius: {(radius or 0) * 1e9:g}",
        f"@Sens. DeflSens: V {sensitivity * 1e9:.7g} nm/V",
        f"@Sens. ZsensSens: V {sensor_scale * 1e9:.7g} nm/V",
        "*Ciao force list",
        f"Scan rate: {0.5 / duration:.7g}",
        f"Forward vel.: {ramp_volts / duration:.7g}",
        f"Reverse vel.: {ramp_volts / duration:.7g}",
        "Trigger mode: Relative",
        "Hold Type: Z Drive",
        f"Hold Samples: {hold_samples}",
        f"Hold Time: {duration if hold_samples else 0}",
        f"force/line: {columns}",
        "@4:Trig Threshold Deflection: V [Sens. DeflSens] (0.000375 V/LSB) "
        f"{curves[0][1][-1] / (spring_constant * sensitivity):.7g} V",
    ]
    channels = [
        ('[DeflectionError] "Deflection Error"', "DeflSens", 1, spring_constant * sensitivity)
    ]
    if has_sensor:
        channels.append(('[ZSensor] "Height Sensor"', "ZsensSens", 0, -sensor_scale))
    header_bytes, data = 8192, b""
    for name, soft_scale, column, size in channels:
        counts = []
        for curve in curves:
            padding = np.full(samples - len(curve[column]), np.iinfo(number_type).min)
            parts = curve[column][::-1], curve[column + 2], [] if hold is None else hold[column]
            inward, *others = (np.asarray(part) / size / volts_per_count for part in parts)
            counts += [inward, padding, *others]
        block = _integers(np.concatenate(counts), number_type)
        header += [
            "*Ciao force image list",
            f"Data offset: {header_bytes + len(data)}",
            f"Data length: {len(block)}",
            f"Bytes/pixel: {stated_bytes}",
            f"Samps/line: {samples} {samples if is_volume else len(curves[0][0])}",
            f"Spring Constant: {spring_constant}",
            f"@4:Image Data: S {name}",
            f"@4:Z scale: V [Sens. {soft_scale}] ({volts_per_count:.9g} V/LSB) 2.5 V",
            '@4:Ramp channel: S [Zsweep] "Z"',
            f"@4:Ramp Size: V [Sens. Zsens] (0.0067 V/LSB) {ramp_volts:.9g} V",
        ]
        data += block
    if is_volume and has_image:
        deepest = np.array([curve[0][-1] for curve in curves])
        block = _integers(deepest / piezo_scale / 440 * 256**stated_bytes, number_type)
        header += [
            "*Ciao image list",
            f"Data offset: {header_bytes + len(data)}",
            f"Data length: {len(block)}",
            f"Bytes/pixel: {stated_bytes}",
            f"Samps/line: {columns}",
            f"Number of lines: {lines}",
            f"Scan Size: {columns * spacing * 1e6:g} {lines * spacing * 1e6:g} ~m",
            "Offline Planefit: None",
            '@2:Image Data: S [Height] "Height"',
            "@2:Z scale: V [Sens. Zsens] (0.0067 V/LSB) 440 V",
        ]
        data += block
    text = "".join(f"\\{line}\r\n" for line in [*header, "*File list end"]) + "\x1a"
    for old, new in (changes or {}).items():
        text = text.replace(old, new)
    path.write_bytes(text.encode("cp1252").ljust(header_bytes, b"\0") + data)
    return path


def write_nanoscope_text(
    path: Path,
    curve: Curve,
    units: Sequence[str] = ("nm", "pN"),
    *,
    has_header: bool = True,
    has_sensor: bool = True,
    hold_time: float = 0.0,
    filling: str = "",
) -> Path:
    """Write Bruker's ASCII export of a curve, with a deflection in each of the `units`.

    A row takes a millisecond, and the `filling` stands below the columns of a shorter direction.
    """
    newtons = {"pN": 1e-12, "nm": SPRING_CONSTANT * 1e-9, "V": SPRING_CONSTANT * SENSITIVITY}
    columns, clock = {}, 0
    for name, (position, force) in {"Ex": curve[:2], "Rt": curve[2:]}.items():
        columns[f"Time_s_{name}"] = (clock + np.arange(len(force))) * 1e-3
        columns[f"Calc_Ramp_{name}_nm"] = (position.max() - position) * 1e9
        columns |= {f"Defl_{unit}_{name}": force / newtons[unit] for unit in units}
        if has_sensor:
            columns[f"Height_Sensor_nm_{name}"] = -position * 1e9
        clock += len(force)
    header = [
        "*Force file list",
        "Tip Radius: 5000",
        f"@Sens. DeflSens: V {SENSITIVITY * 1e9:g} nm/V",
        f"Ramp delay: {hold_time:g}",
        f"Spring Constant: {SPRING_CONSTANT}",
        "*Force file list end",
    ]
    cells = ([name, *(f"{value:.7e}" for value in values)] for name, values in columns.items())
    lines = [f'"\\{line}"' for line in header if has_header]
    lines += ["\t".join(row) + "\t" for row in zip_longest(*cells, fillvalue=filling)]
    path.write_bytes("\r\n".join(lines).encode("cp1252"))
    return path


def write_igor_wave(
    path: Path, columns: Mapping[str, Array], note: Mapping[str, Any], period: float = 1e-3
) -> Path:
    """Write labelled columns as an Igor binary wave of version 5, with one row in each `period`."""
    values = np.array(list(columns.values()), dtype="<f4")
    text = "".join(f"{key}: {value}\r" for key, value in note.items()).encode("cp1252")
    labels = b"".join(label.encode().ljust(32, b"\0") for label in ["", *columns])
    wave = bytearray(320)
    struct.pack_into("<ih", wave, 12, values.size, 2)  # The type 2 is a 32-bit float.
    struct.pack_into("<4i4d", wave, 68, *values.shape[::-1], 0, 0, period, 1, 1, 1)
    wave[152:153] = b"s"
    head = bytearray(64)
    struct.pack_into("<hhiii", head, 0, 5, 0, len(wave) + values.nbytes, 0, len(text))
    struct.pack_into("<i", head, 40, len(labels))
    struct.pack_into("<H", head, 2, -int(np.frombuffer(head + wave, "<u2").sum()) % 2**16)
    path.write_bytes(head + wave + values.tobytes() + text + labels)
    return path


def write_optics11(
    path: Path,
    position: Array,
    force: Array,
    *,
    mode: str = "Displacement",
    steps: Sequence[tuple[float, float]] = (),
    device: str = "Chiaro",
    decimal_mark: str = ".",
    encoding: str = "cp1252",
) -> Path:
    """Write an Optics11 file with a row in each millisecond, and a tip of radius 5 µm.

    Each of the profile's `steps` is its target and the time at which it starts.
    """
    target = "P[{}] (uN)" if mode == "Load" else "D[Z{}] (nm)"
    bending = force / SPRING_CONSTANT
    time, zero = np.arange(len(force)) * 1e-3, np.zeros(len(force))
    table = np.c_[time, force * 1e6, zero, bending * 1e9, -position * 1e9, zero]
    lines = [
        "Date\t01/02/2024\tTime\t10:00:00\tStatus\tOK",
        "X-position (um)\t10.500",
        "Y-position (um)\t20.000",
        f"k (N/m)\t{SPRING_CONSTANT:.3f}",
        "Tip radius (µm)\t5.000",
        f"Device:\t{device}",
        f"Control mode: {mode}",
        "Profile:",
        *(
            f"{target.format(i)}\t{step[0]:.3f}\tt[{i}] (s)\t0.500"
            for i, step in enumerate(steps, 1)
        ),
        "",
        "Step absolute start times (s)\t" + ",".join(f"{step[1]:.4f}" for step in steps),
        "",
        "Time (s)\tLoad (uN)\tIndentation (nm)\tCantilever (nm)\tPiezo (nm)\tAuxiliary",
        *("\t".join(f"{value:.9f}" for value in row) for row in table),
    ]
    path.write_bytes("\r\n".join(lines).replace(".", decimal_mark).encode(encoding))
    return path


def workshop_text(
    curve: Curve, x: float = 0.0, in_volts: bool = False, calibrated: bool = False
) -> str:
    """Return the text of AFM Workshop's CSV file for a curve at `x`."""
    signal, newtons = ("T-B(V)", SPRING_CONSTANT * SENSITIVITY) if in_volts else ("Force(nN)", 1e-9)
    table = np.transpose(curve) / [-1e-9, newtons, -1e-9, newtons]
    calibration = [
        f"Light Lever Gain, mV/nm:\t{1e-6 / SENSITIVITY if calibrated else 1:f}",
        f"Force Constant, nN/nm:\t{SPRING_CONSTANT if calibrated else 1:f}",
    ]
    lines = [
        "Force-Distance Curve",
        f"X, um:\t{x * 1e6:f}",
        "Y, um:\t0.000000",
        *(calibration if calibrated or in_volts else []),
        "",
        f"Extend Z-Sense(nm),Extend {signal},Retract Z-Sense(nm),Retract {signal}",
        *(",".join(f"{value:.7f}" for value in row) for row in table),
    ]
    return "\n".join(lines)
