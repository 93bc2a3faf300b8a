"""This module reads the text export of NT-MDT's Nova, which is three columns without headings.

They are the height in nm, and the detector's current in nA on the approach and on the retraction.
The first row is the deepest.
"""

import re
from functools import partial
from pathlib import Path

import numpy as np

from elastocap.base.textfiles import decode
from elastocap.results.storage import Array
from elastocap.studies.afm.readers.instruments.channels import Calibration, RawSegment, join
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording

_THREE_COLUMNS = re.compile(
    rb"[\x80-\xff]{0,3}(?:[ \t]*(?:[-+\d.,eE]+[ \t]+){2}[-+\d.,eE]+[ \t\r]*\n){20}"
)
_NANO = 1e-9


def is_export(path: Path, head: bytes) -> bool:
    """Tell whether a file that begins with `head` is such an export beyond doubt.

    A plain table of time, position and force has three columns too. In an export the first rises
    evenly, and the other two both fall from one greatest value to one level baseline.
    """
    if not _THREE_COLUMNS.match(head):
        return False
    try:
        height, *currents = _columns(path)
    except ValueError:
        return False
    steps = np.diff(height)
    if not (steps.min() > 0 and np.ptp(steps) < 0.1 * steps.mean()):
        return False
    signals = np.array(currents)
    far_end = signals[:, -max(len(height) // 10, 2) :]
    rise = signals[:, 0].mean() - far_end.mean()
    begin_together = np.ptp(signals[:, 0]) < 0.1 * rise and signals.max() < signals[0, 0] + rise / 5
    drift = np.abs(np.polyfit(np.linspace(0, 1, far_end.shape[1]), far_end.T, 1)[0]).max()
    end_together = np.ptp(far_end.mean(axis=1)) < 0.1 * rise and drift < 0.05 * rise
    return bool(begin_together and end_together)


def entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the one curve of an export."""
    return [Entry(str(path), 1, partial(_read, path, options), tells_height=False)]


def _columns(path: Path) -> Array:
    return np.loadtxt(decode(path.read_bytes()).replace(",", ".").splitlines(), unpack=True)


def _read(path: Path, options: ReadingOptions) -> Recording:
    """Read the curve, without the constant values that fill the heights it did not reach."""
    height, approach, retraction = _columns(path) * _NANO
    first_in, first_out = (
        max(int(np.argmax(current != current[0])) - 1, 0) for current in (approach, retraction)
    )
    raw_segments = [
        RawSegment("approach", height[first_in:][::-1], approach[first_in:][::-1]),
        RawSegment("retraction", height[first_out:], retraction[first_out:]),
    ]
    return join(raw_segments, Calibration("A"), options)
