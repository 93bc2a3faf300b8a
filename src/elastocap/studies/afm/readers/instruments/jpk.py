"""This module reads JPK's binary force curves, force maps and QI maps.

Such a file is a zip archive with a folder for each segment of each curve. The folder holds one
member for each channel, and a header of `key=value` lines that may refer to a shared header.
"""

import re
from collections import ChainMap
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.instruments.archives import open_archive
from elastocap.studies.afm.readers.instruments.channels import (
    NO_SENSOR,
    Calibration,
    RawSegment,
    join,
    positive,
)
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording, SegmentKind

type Properties = Mapping[str, str]

KINDS: dict[str, SegmentKind] = {
    "extend": "approach",
    "retract": "retraction",
    "pause": "hold",
    "modulation": "hold",
}
MEASURED_HEIGHTS = (
    "measuredHeight",
    "capacitiveSensorHeight",
    "strainGaugeHeight",
    "smoothedMeasuredHeight",
    "smoothedCapacitiveSensorHeight",
    "smoothedStrainGaugeHeight",
)
_PIEZO_HEIGHTS = ("height", "head-height")
_NUMBER_TYPES = {
    "signedshort": ">i2",
    "unsignedshort": ">u2",
    "signedinteger": ">i4",
    "unsignedinteger": ">u4",
    "signedlong": ">i8",
    "float": ">f4",
    "double": ">f8",
}
_SEGMENT_HEADER = re.compile(r"((?:index/(\d+)/)?)segments/(\d+)/segment-header\.properties")
_PLACE = re.compile(rb"header\.position\.([xy])=(\S+)")
_SURFACE_PAUSE = re.compile(rb"force-settings\.extended-pause-time=(\S+)")
_SHARED_HEADER = "shared-data/header.properties"


def entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the curves of a JPK archive, in the order of their indices."""
    archive = open_archive(path)
    names = archive.namelist()
    segment_counts: dict[tuple[int, str], int] = {}
    for match in filter(None, map(_SEGMENT_HEADER.fullmatch, names)):
        curve = int(match[2] or 0), match[1]
        segment_counts[curve] = max(segment_counts.get(curve, 0), int(match[3]) + 1)
    shared = _shared_groups(archive) if _SHARED_HEADER in names else {}
    curves = []
    for number, ((_, folder), count) in enumerate(sorted(segment_counts.items()), 1):
        read = partial(_read, path, folder, count, shared, options)
        curves.append(Entry(str(path), number, read, _place(archive, folder)))
    return curves


def _properties(archive: ZipFile, member: str) -> dict[str, str]:
    """Parse a header. Java writes it in Latin-1, and escapes nothing that is needed here."""
    lines = _member(archive, member).decode("latin-1").splitlines()
    return {key: value for key, _, value in (line.partition("=") for line in lines)}


def _member(archive: ZipFile, name: str) -> bytes:
    """Return the bytes of a member of an archive, or raise an InputError if it is missing."""
    try:
        return archive.read(name)
    except KeyError:
        raise InputError(f"it is damaged: its archive lacks {name}") from None


def _shared_groups(archive: ZipFile) -> dict[str, dict[str, str]]:
    """Return the shared header's properties by group, such as "lcd-info.2" for a channel."""
    groups: dict[str, dict[str, str]] = {}
    for key, value in _properties(archive, _SHARED_HEADER).items():
        if len(parts := key.split(".", 2)) == 3:
            groups.setdefault(f"{parts[0]}.{parts[1]}", {})[parts[2]] = value
    return groups


def _section(
    header: Properties, prefix: str, link: str, shared: dict[str, dict[str, str]]
) -> Properties:
    """Return the properties below `prefix`, with those of the shared group that `link` names."""
    local = {key[len(prefix) :]: value for key, value in header.items() if key.startswith(prefix)}
    group = local.get(f"{link}.*")
    return local if group is None else ChainMap(local, shared[f"{link}.{group}"])


def _place(archive: ZipFile, folder: str) -> tuple[float, float] | None:
    """Return a curve's x and y, or None if its header lacks them or is damaged."""
    try:
        coordinates = dict(_PLACE.findall(archive.read(f"{folder}header.properties")))
        x, y = float(coordinates[b"x"]), float(coordinates[b"y"])
    except Exception:  # The damage is reported when the curve is read.
        return None
    return (x, y) if np.isfinite([x, y]).all() else None


def _read(
    path: Path, folder: str, count: int, shared: dict[str, dict[str, str]], options: ReadingOptions
) -> Recording:
    """Read the `count` segments of the curve in one `folder` of an archive."""
    archive = open_archive(path)
    folders = [f"{folder}segments/{index}/" for index in range(count)]
    headers = [_properties(archive, f"{name}segment-header.properties") for name in folders]
    height_name = _height_channel([header for header in headers if _has_rows(header)])
    # A pause on the surface has no segment of its own if no rows were recorded during it.
    pause = _SURFACE_PAUSE.search(_member(archive, f"{folder}header.properties"))
    unrecorded_pause = (positive(pause[1]) if pause else None) or 0.0
    raw_segments, calibrations = [], set()
    clock, previous_kind = 0.0, None
    for name, header in zip(folders, headers, strict=True):
        settings = _section(header, "force-segment-header.", "force-segment-header-info", shared)
        kind, duration = _kind(settings), float(settings.get("duration", "nan"))
        if (previous_kind, kind) == ("approach", "retraction"):
            clock += unrecorded_pause
        if _has_rows(header):
            height = _section(header, f"channel.{height_name}.", "lcd-info", shared)
            deflection = _section(header, "channel.vDeflection.", "lcd-info", shared)
            signal, calibration = _deflection(_values(archive, name, deflection), deflection)
            position = _height(_values(archive, name, height), height)
            time = clock + np.linspace(0, duration, len(signal), endpoint=False)
            raw_segments.append(RawSegment(kind, position, signal, time))
            calibrations.add(calibration)
        clock, previous_kind = clock + duration, kind
    if len(calibrations) > 1:
        raise InputError("its segments differ in their calibration")
    warnings = [NO_SENSOR] if height_name in _PIEZO_HEIGHTS else []
    return join(raw_segments, calibrations.pop(), options, warnings=warnings)


def _has_rows(header: Properties) -> bool:
    """Tell whether the segment with this header has recorded any data."""
    is_empty = header.get("force-segment-header.num-points") == "0"
    return not is_empty and bool(header.get("channels.list", "").strip())


def _height_channel(headers: list[dict[str, str]]) -> str:
    """Return the name of the best channel of height that all segments have."""
    if not headers:
        raise InputError("its curve has no rows")
    common = set.intersection(*(set(header["channels.list"].split()) for header in headers))
    if "vDeflection" not in common:
        raise InputError("it has no channel of vertical deflection")
    for name in (*MEASURED_HEIGHTS, *_PIEZO_HEIGHTS):
        if name in common:
            return name
    raise InputError("it has no channel of height")


def _kind(settings: Properties) -> SegmentKind:
    """Return the kind of a segment from its style, or in old files from its name."""
    keys = ("settings.segment-settings.style", "settings.style", "name.name", "name")
    style = next((settings[key] for key in keys if key in settings), "")
    if (kind := KINDS.get(style.split("-")[0])) is None:
        raise InputError(f"it has a segment of the unknown style {style!r}")
    return kind


def _stated(channel: Properties, key: str) -> str | None:
    """Return a property of a channel's data, which old files put below "data."."""
    return channel.get(key) or channel.get(f"data.{key}")


def _values(archive: ZipFile, folder: str, channel: Properties) -> Array:
    """Return the values of a channel in the unit of its base slot, which is mostly volts."""
    count = channel.get("data.num-points")
    storage = (channel.get("data.type") or channel.get("type", "")).removesuffix("-data")
    if storage == "constant" and count:
        return np.full(int(count), float(channel["data.value"]))
    encoder = _stated(channel, "encoder.type")
    if (number_type := _NUMBER_TYPES.get(encoder or storage)) is None:
        raise InputError(f"it stores a channel as {encoder or storage!r}, which cannot be read")
    data = _member(archive, folder + channel["data.file.name"])
    values = np.frombuffer(data, number_type).astype(float)
    if count and len(values) != int(count):
        raise InputError(f"it is damaged: a channel has {len(values)} of its {count} rows")
    if encoder is None:
        return values
    scaling = "encoder.scaling" if "encoder.type" in channel else "data.encoder.scaling"
    return _scaled(values, channel, scaling)


def _scaled(values: Array, channel: Properties, scaling: str) -> Array:
    """Apply the multiplier and the offset that a channel states under the key `scaling`."""
    if channel.get(f"{scaling}.style", "offsetmultiplier") != "offsetmultiplier":
        raise InputError("it scales a channel by more than an offset and a multiplier")
    return values * float(channel[f"{scaling}.multiplier"]) + float(channel[f"{scaling}.offset"])


def _is_defined(channel: Properties, slot: str) -> bool:
    """Tell whether a channel's values can be converted to this calibration slot."""
    is_base = slot == channel.get("conversion-set.conversions.base")
    return is_base or channel.get(f"conversion-set.conversion.{slot}.defined") == "true"


def _converted(values: Array, channel: Properties, slot: str) -> Array:
    """Convert values from a channel's base slot to `slot`, through the slots between them."""
    if slot == channel["conversion-set.conversions.base"]:
        return values
    conversion = f"conversion-set.conversion.{slot}"
    values = _converted(values, channel, channel[f"{conversion}.base-calibration-slot"])
    return _scaled(values, channel, f"{conversion}.scaling")


def _height(values: Array, channel: Properties) -> Array:
    """Convert the values of a channel of height to metres."""
    for slot in ("calibrated", "nominal", "absolute"):
        if _is_defined(channel, slot):
            return _converted(values, channel, slot)
    raise InputError("its height is not calibrated in metres")


def _deflection(values: Array, channel: Properties) -> tuple[Array, Calibration]:
    """Convert the values of the deflection as far as the file's calibration goes."""
    spring_constant, sensitivity = (
        positive(
            channel.get(f"conversion-set.conversion.{slot}.scaling.multiplier", "").lstrip("-")
        )
        if _is_defined(channel, slot)
        else None
        for slot in ("force", "distance")
    )
    base = channel["conversion-set.conversions.base"]
    has_distance = sensitivity is not None or base == "distance"
    if base == "force" or (spring_constant and has_distance):
        return _converted(values, channel, "force"), Calibration("N", spring_constant, sensitivity)
    if has_distance:
        return _converted(values, channel, "distance"), Calibration("m", None, sensitivity)
    return values, Calibration("V", spring_constant)
