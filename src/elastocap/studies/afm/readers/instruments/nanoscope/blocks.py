"""This module reads the blocks of integers in which a Nanoscope file stores each channel.

A block holds one curve after the other. Each curve is its approach, its retraction and then its
hold. Both the approach and the retraction are stored from their deepest sample outwards.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.instruments.nanoscope.header import (
    Header,
    Section,
    first_number,
    numbers,
    scaled,
)

# The controller's inputs span less than this.
GREATEST_VOLTS = 25.0
# This many samples are read to tell how many bytes each of them takes.
_PROBED_SAMPLES = 16
# From this version on every sample takes four bytes, whatever Bytes/pixel says.
_FOUR_BYTE_VERSION = 0x09200000
# The controller marks a sample that it has not measured with the least integer.
_UNMEASURED = (-(2**15), -(2**31))


class Samples(NamedTuple):
    """A Samples tuple holds one channel of one curve in volts, with NaN where unmeasured."""

    approach: Array
    retraction: Array
    hold: Array


class Block(NamedTuple):
    """A Block describes the place, the layout and the scale of one channel in a file.

    Attributes:
        offset: The byte at which the block begins.
        sample_bytes: The bytes that each sample takes.
        curve_count: The number of curves.
        approach: The samples of a curve that belong to its approach.
        retraction: The samples that belong to its retraction.
        hold: The samples that belong to its hold, which end the curve.
        volts_per_count: The channel's hard scale.
    """

    offset: int
    sample_bytes: int
    curve_count: int
    approach: slice
    retraction: slice
    hold: slice
    volts_per_count: float

    def read(self, path: Path, index: int) -> Samples:
        """Read the curve with the given `index`."""
        size = self.hold.stop
        start = self.offset + index * size * self.sample_bytes
        counts = read_integers(path, start, size, self.sample_bytes)
        volts = counts * self.volts_per_count
        volts[(counts == _UNMEASURED[0]) | (counts == _UNMEASURED[1])] = np.nan
        return Samples(volts[self.approach], volts[self.retraction], volts[self.hold])


def read_integers(path: Path, offset: int, count: int, sample_bytes: int) -> Array:
    """Read `count` integers from a file, and refuse a file that ends before them."""
    if offset + count * sample_bytes > path.stat().st_size:
        raise InputError("it is cut short: the file ends before the data that its header lists")
    return np.fromfile(path, f"<i{sample_bytes}", count, offset=offset).astype(np.int64)


def block_of(header: Header, channel: Section, columns: int | None, lines: int) -> Block:
    """Find the layout of a channel, which must account for the length of its block.

    A force volume has `columns` curves in each of its `lines`, and fewer lines if it was stopped.
    For a single curve `columns` is None.
    """
    counts = numbers(channel.get("samps/line"))
    if not counts or min(counts) < 1:
        raise InputError("its header states no number of samples for its curves")
    retraction, approach = int(counts[0]), int(counts[-1])
    hold = int(first_number(header.force_list, "hold samples"))
    length = int(first_number(channel, "data length"))
    is_wide = int(header.file_list.get("version", "0"), 16) >= _FOUR_BYTE_VERSION
    usual_bytes = 4 if is_wide or first_number(channel, "bytes/pixel") == 4 else 2

    def block(sample_bytes: int, curve_count: int, approach_room: int) -> Block:
        """Return the block in which `approach_room` samples are reserved for each approach."""
        hold_start = approach_room + retraction
        return Block(
            int(channel["data offset"]),
            sample_bytes,
            curve_count,
            slice(0, approach),
            slice(approach_room, hold_start),
            slice(hold_start, hold_start + hold),
            scaled(channel["z scale"]).volts_per_count(),
        )

    # An approach that a trigger has cut short usually keeps the room of a whole ramp.
    rooms = (max(approach, retraction), approach)
    curve_count = 1 if columns is None else columns * lines
    for sample_bytes in (usual_bytes, 6 - usual_bytes):
        for room in rooms:
            fits = length == curve_count * (room + retraction + hold) * sample_bytes
            # Half of a volume in four bytes has the length of a whole one in two.
            if fits and (sample_bytes >= usual_bytes or _has_two_bytes(header, channel)):
                return block(sample_bytes, curve_count, room)
    if columns is None:
        # The stated length of a single curve leaves out what its approach has beyond one ramp.
        if approach > retraction and length == (2 * retraction + hold) * usual_bytes:
            return _if_it_fits(block(usual_bytes, 1, approach), header)
    else:
        line_bytes = columns * (rooms[0] + retraction + hold) * usual_bytes
        if length and length % line_bytes == 0:
            return block(usual_bytes, length // line_bytes * columns, rooms[0])
    raise InputError(
        f"its data length of {length} bytes does not fit the number of samples in its header"
    )


def _has_two_bytes(header: Header, channel: Section) -> bool:
    """Tell whether a channel's first samples are beyond any input's range if they take four."""
    counts = read_integers(header.path, int(channel["data offset"]), _PROBED_SAMPLES, 4)
    volts = counts[~np.isin(counts, _UNMEASURED)] * scaled(channel["z scale"]).volts_per_count()
    return bool(np.abs(volts).max(initial=0) > GREATEST_VOLTS)


def _if_it_fits(block: Block, header: Header) -> Block:
    """Return a single curve's block, unless it would run into another channel's."""
    end = block.offset + block.hold.stop * block.sample_bytes
    for channel in header.sections("ciao force image list"):
        if block.offset < int(channel["data offset"]) < end:
            raise InputError("its approach has more samples than its data have room for")
    return block
