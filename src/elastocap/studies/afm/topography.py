"""This module finds the substrate under a map of curves, which gives each curve's thickness."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.afm.cycles import cycles_of
from elastocap.studies.afm.fits.approach import approach_of
from elastocap.studies.afm.recording import Entry, NoFit
from elastocap.studies.least_squares.noise import robust_std

# A curve lies on the substrate if this fraction of its travel bends the cantilever. It is less than
# all, since the sensitivity may be off by some percent.
BARE = 0.9
# The substrate's roughness can be estimated only from at least this many curves on it.
LEAST_CURVES = 3
# A stiff spot that stands out by this many times the roughness is dirt, and no part of the plane.
DIRT = 5.0


class Substrate(NamedTuple):
    """A Substrate holds the tip's `position` at the substrate under a curve, and its `error`."""

    position: float
    error: float


def bare_position(entry: Entry, exponent: float) -> float | None:
    """Return the tip's position on the substrate if a curve presses on it, and otherwise None."""
    try:
        recording = entry.read()
        approach = approach_of(recording, cycles_of(recording)[0], exponent)
    except (InputError, OSError, NoFit):
        return None
    if approach.bending < BARE:
        return None
    # A wrong sensitivity tilts the contact, so it is followed back to zero force.
    pressing = approach.force > approach.force.max() / 4
    if pressing.sum() < 3:
        return float(approach.position[-1])
    relative_force = approach.force[pressing] / approach.force.max()
    return float(np.polyfit(relative_force, approach.position[pressing], 1)[1])


def substrates_of(entries: Sequence[Entry], bare: Sequence[float | None]) -> list[Substrate | str]:
    """Return the substrate under each curve of one map, or the status of a curve that has none.

    The substrate is the plane through the positions of those curves that are `bare`.
    """
    if not all(entry.place and entry.tells_height for entry in entries):
        return ["no thickness: the file does not tell its place and height in a map"] * len(entries)
    is_bare = np.array([position is not None for position in bare])
    if is_bare.sum() < LEAST_CURVES:
        return [
            f"no thickness: only {is_bare.sum()} curve(s) of the map lie on a rigid substrate, and "
            f"{LEAST_CURVES} are needed. If more do, check the sensitivity"
        ] * len(entries)
    places = np.array([entry.place for entry in entries])
    places = (places - places[is_bare].mean(axis=0)) / (np.ptp(places) or 1.0)
    design = np.column_stack([np.ones(len(places)), places])
    known, positions = design[is_bare], np.array(bare, dtype=float)[is_bare]
    is_plane = _on_plane(known, positions)
    known, positions = known[is_plane], positions[is_plane]
    inverse = np.linalg.pinv(known, rcond=1e-3)
    freedom = max(len(known) - round(np.trace(inverse @ known)), 1)
    roughness = np.linalg.norm(positions - known @ inverse @ positions) / np.sqrt(freedom)

    def under(row: Array, is_bare: bool) -> Substrate | str:
        """Return the substrate under the curve with this row of the design matrix, or a status."""
        if is_bare:
            return "too stiff: it lies on the substrate"
        if not np.allclose(row @ inverse @ known, row, atol=1e-2):
            return "no thickness: the curves on the substrate lie in a line, so its tilt is open"
        weights = row @ inverse
        return Substrate(
            float(weights @ positions), float(roughness * np.sqrt(1 + weights @ weights))
        )

    return [under(row, flag) for row, flag in zip(design, is_bare, strict=True)]


def _on_plane(design: Array, positions: Array) -> Array:
    """Return for each position whether it lies on the plane that most of them share."""
    if len(positions) < 2 * LEAST_CURVES or not np.ptp(positions):
        return np.full(len(positions), True)
    heights = (positions - np.median(positions)) / np.ptp(positions)
    # With so small a scale this loss is the sum of the distances, which a few far ones hardly move.
    plane = least_squares(lambda x: design @ x - heights, np.zeros(3), loss="soft_l1", f_scale=1e-4)
    distances = np.abs(plane.fun)
    # The plane passes through three of the positions, which tell nothing of the roughness.
    return np.asarray(distances <= DIRT * max(robust_std(np.sort(distances)[3:]), 1e-3))
