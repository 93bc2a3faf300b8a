"""This module reads where each curve of a Bruker force volume lies, and the height there."""

from pathlib import Path

import numpy as np

from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.instruments.nanoscope.blocks import read_integers
from elastocap.studies.afm.readers.instruments.nanoscope.header import (
    Header,
    Section,
    channel_name,
    first_number,
    lengths,
    numbers,
    scaled,
)

_HEIGHT_IMAGES = ("height sensor", "z sensor", "height")


def grid_shape(header: Header) -> tuple[int, int]:
    """Return the number of curves in a line, and the number of lines, as the header has them."""
    image = next(iter(header.sections("ciao image list")), {})
    columns = first_number(header.force_list, "force/line")
    lines = first_number(image, "number of lines") or first_number(header.scan_list, "lines")
    if columns < 1:
        raise InputError("its header does not state how many curves a line has")
    return int(columns), int(lines or columns)


def places(header: Header, curve_count: int) -> list[tuple[float, float] | None]:
    """Return the centre of each curve's pixel, from the lower left corner of the scan."""
    columns, lines = grid_shape(header)
    image = next(iter(header.sections("ciao image list")), {})
    section = image if "scan size" in image else header.scan_list
    sizes = lengths(section.get("scan size"), "scan size")
    if not sizes or min(sizes) <= 0 or curve_count > columns * lines:
        return [None] * curve_count
    width, height = sizes[0], sizes[-1]
    aspect = numbers(section.get("aspect ratio"))
    if width == height and len(aspect) == 2 and min(aspect) > 0:  # The width is stated twice.
        height *= min(aspect) / max(aspect)
    return [
        ((index % columns + 0.5) * width / columns, (index // columns + 0.5) * height / lines)
        for index in range(curve_count)
    ]


def trigger_heights(path: Path, header: Header, curve_count: int, shift: int) -> Array | None:
    """Return the height at which each approach ended, from the volume's height image.

    The result is None if there is no such image, or if it was flattened before it was saved.
    The image begins `shift` bytes later than the header says.
    """
    images = header.sections("ciao image list")
    for name in _HEIGHT_IMAGES:
        for image in images:
            is_raw = image.get("offline planefit", "none").lower() in ("none", "offset")
            if channel_name(image).lower() == name and is_raw:
                try:
                    return _heights(path, header, image, curve_count, shift)
                except InputError:  # The curves can still be fitted.
                    continue
    return None


def _heights(path: Path, header: Header, image: Section, curve_count: int, shift: int) -> Array:
    """Read the pixels of a height image at which there are curves, in metres."""
    columns, _ = grid_shape(header)
    width, lines = (int(first_number(image, key)) for key in ("samps/line", "number of lines"))
    length = int(first_number(image, "data length"))
    fits_curves = width >= columns and width % columns == 0 and columns * lines == curve_count
    if not fits_curves or length not in (2 * width * lines, 4 * width * lines):
        raise InputError("its height image does not match its curves")
    offset = int(first_number(image, "data offset")) + shift
    counts = read_integers(path, offset, width * lines, length // (width * lines))
    # Unlike a curve, an image is scaled so that its hard value spans the range of its integers.
    scale = scaled(image.get("z scale", ""))
    count_range = 256 ** int(first_number(image, "bytes/pixel") or 2)
    metres_per_count = scale.volts() * header.metres_per_volt(scale) / count_range
    if not metres_per_count > 0 or np.ptp(counts) == 0 or np.abs(counts).max() > count_range / 2:
        raise InputError("its height image is empty, or beyond its scale")
    return counts[:: width // columns] * metres_per_count
