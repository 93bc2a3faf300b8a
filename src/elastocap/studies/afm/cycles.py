"""This module splits a recording into cycles of an approach, any hold, and a retraction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastocap.results.storage import Array
from elastocap.studies.afm.recording import Recording, Segment
from elastocap.studies.afm.smoothing import LEAST_ROWS, despiked, row_noise

type Rows = NDArray[np.intp]

# The position must go back by the first of these fractions of the whole travel for a retraction
# that leaves the sample, and by the second for one that does not. Anything less is a modulation.
SHORTEST_RETRACTION, SHORTEST_UNLOADING = 0.03, 0.1
# A change of the position or the force counts if it exceeds this many times its noise.
ABOVE_NOISE = 10.0
# The tip presses where the force has gone through this fraction of its range.
PRESSING = 0.1
# The ends of a movement, whose slopes tell on which side the sample lies, are this fraction of it.
END_FRACTION = 0.1
# The position leaps if it changes by this fraction of its range from one row to the next.
LEAP = 0.5
# The two branches of a loop end within CLOSED of each other, and lie at least APART from each
# other on average. Both are fractions of the ranges.
CLOSED, APART = 0.05, 0.005


class Cycle(NamedTuple):
    """A Cycle holds the rows of a recording that belong to one cycle, in the order of measurement.

    A hold that only the force shows may still be part of the `approach` or of the `retraction`.
    `is_reversed` is true if the table runs away from the sample, and has been read backwards.
    `follows_leap` is true if the position has jumped back to its start, with no rows on the way.
    """

    approach: Rows
    hold: Rows
    retraction: Rows
    is_reversed: bool = False
    follows_leap: bool = False

    @property
    def rows(self) -> Rows:
        """Return all rows of the cycle."""
        return np.concatenate([self.approach, self.hold, self.retraction])


def cycles_of(recording: Recording) -> list[Cycle]:
    """Return the cycles of a recording, of which there is always at least one.

    Rows with a missing value are left out. The instrument's segments are used if there are any.
    """
    is_known = np.isfinite(recording.position) & np.isfinite(recording.force)
    rows = np.flatnonzero(is_known)
    if recording.segments:
        cycles = _from_segments(recording, recording.segments, is_known)
    elif len(rows) >= LEAST_ROWS:
        time = recording.time
        if time is not None and np.nanargmax(time) < np.nanargmin(time):
            rows = rows[::-1]
        cycles = _between_leaps(recording, rows)
    else:
        cycles = [Cycle(rows, rows[:0], rows[:0])]
    return cycles or [Cycle(rows[:0], rows[:0], rows[:0])]


def _from_segments(recording: Recording, segments: list[Segment], is_known: Array) -> list[Cycle]:
    """Group a file's segments. The first approach after a retraction begins a cycle."""
    numbers = np.arange(len(is_known))
    groups: list[list[tuple[str, Rows]]] = []
    for kind, span in segments:
        if not len(rows := numbers[span][is_known[span]]):
            continue
        if kind == "approach" and (not groups or "retraction" in dict(groups[-1])):
            groups.append([])
        if groups:
            groups[-1].append((kind, rows))
    if not groups and all(kind == "retraction" for kind, _ in segments):
        return [Cycle(numbers[:0], numbers[:0], numbers[is_known])]
    cycles = [_cycle_from(group, recording.force) for group in groups]
    return cycles if recording.is_oriented else [_oriented(recording, cycle) for cycle in cycles]


def _oriented(recording: Recording, cycle: Cycle) -> Cycle:
    """Order a cycle's rows so that the approach runs towards the sample and the retraction away."""
    position, inward, outward = recording.position, cycle.approach, cycle.retraction
    if _starts_in_contact(despiked(position[inward]), despiked(recording.force[inward])):
        inward = inward[::-1]
    if (
        len(outward)
        and np.diff(position[inward[[0, -1]]]) * np.diff(position[outward[[0, -1]]]) > 0
    ):
        outward = outward[::-1]
    return cycle._replace(approach=inward, retraction=outward)


def _cycle_from(segments: list[tuple[str, Rows]], force: Array) -> Cycle:
    """Join the segments of one cycle. Its approach ends at the first hold in contact."""
    kinds, parts = [kind for kind, _ in segments], [rows for _, rows in segments]
    turn = kinds.index("retraction") if "retraction" in kinds else len(kinds)
    inward = force[np.concatenate(parts[:turn])]
    start = np.median(inward[:LEAST_ROWS])
    end = max(index for index in range(turn) if kinds[index] == "approach") + 1
    for index in range(1, end):
        rise = np.median(force[parts[index]][:LEAST_ROWS]) - start
        least = max(PRESSING * (inward.max() - start), ABOVE_NOISE * row_noise(inward))
        if kinds[index] == "hold" and rise > least:
            end = index
            break

    def joined(first: int, last: int) -> Rows:
        return np.concatenate([parts[0][:0], *parts[first:last]])

    return Cycle(joined(0, end), joined(end, turn), joined(turn, len(parts)))


def _between_leaps(recording: Recording, rows: Rows) -> list[Cycle]:
    """Find the cycles of a table in each stretch of rows between two leaps of its position."""
    position = despiked(recording.position[rows])
    leaps = np.flatnonzero(np.abs(np.diff(position)) > LEAP * np.ptp(position)) + 1
    stretches = [part for part in np.split(rows, leaps) if len(part) >= LEAST_ROWS] or [rows]
    cycles = _from_turning_points(recording, stretches[0])
    for stretch in stretches[1:]:
        first, *others = _from_turning_points(recording, stretch)
        if loop := _loop_of(recording, cycles[-1], first):
            cycles[-1:] = [loop, *others]
        else:
            cycles += [first._replace(follows_leap=not len(first.retraction)), *others]
    return cycles


def _loop_of(recording: Recording, *ways: Cycle) -> Cycle | None:
    """Join two seeming approaches, if one is the retraction of the other stored in its direction.

    They then end at the same position and force, and the retraction has the lower force between.
    """
    if recording.time is not None or any(len(way.retraction) for way in ways):
        return None
    (x, force), (other_x, other_force) = (
        (despiked(recording.position[way.approach]), despiked(recording.force[way.approach]))
        for way in ways
    )
    travel, rise = x[-1] - x[0], force[-1] - force[0]
    is_closed = abs(other_x[-1] - x[-1]) < CLOSED * abs(travel)
    if not (is_closed and abs(other_force[-1] - force[-1]) < CLOSED * abs(rise)):
        return None
    order = np.argsort(other_x)
    loss = np.mean(force - np.interp(x, other_x[order], other_force[order])) / rise
    if abs(loss) < APART:
        return None
    inward, outward = (way.approach for way in (ways if loss > 0 else ways[::-1]))
    return Cycle(inward, inward[:0], outward[::-1])


def _from_turning_points(recording: Recording, rows: Rows) -> list[Cycle]:
    """Find the cycles of a table from the rows at which its position turns round."""
    from scipy.signal import find_peaks  # It is slow to load, and only tables need it.

    position, force = despiked(recording.position[rows]), despiked(recording.force[rows])
    travel = np.ptp(position)
    least = max(SHORTEST_RETRACTION * travel, ABOVE_NOISE * row_noise(recording.position[rows]))
    turns = [find_peaks(way * position, prominence=least, width=3)[0] for way in (1, -1)]
    ends = np.unique([0, *turns[0], *turns[1], len(rows) - 1])
    moves = np.diff(position[ends])
    # The longest movement is the surest to include both the baseline and the contact.
    longest = int(np.argmax(np.abs(moves) > 0.8 * np.abs(moves).max()))
    span = slice(ends[longest], ends[longest + 1] + 1)
    leaves_sample = _starts_in_contact(position[span], force[span])
    if leaves_sample and len(moves) == 1:
        return [Cycle(rows[::-1], rows[:0], rows[:0], is_reversed=True)]
    inwards = np.sign(moves[longest]) * (-1 if leaves_sample else 1) * moves > 0
    free_force = force[span][-1 if leaves_sample else 0]

    starts: list[int] = []
    for index in np.flatnonzero(inwards):
        is_free = abs(force[ends[index]] - free_force) < PRESSING * np.ptp(force)
        went_back = index > 0 and abs(moves[index - 1]) > SHORTEST_UNLOADING * travel
        goes_far = abs(moves[index]) > SHORTEST_UNLOADING * travel
        touches = np.ptp(force[ends[index] : ends[index + 1] + 1]) > PRESSING * np.ptp(force)
        if (touches and (is_free or went_back or not starts)) or (goes_far and went_back):
            starts.append(int(index))
    starts = starts or [longest]
    cycles = []
    for first, following in zip(starts, [*starts[1:], len(moves)], strict=True):
        outwards = [index for index in range(first, following) if not inwards[index]]
        back = max(outwards, key=lambda index: abs(moves[index]), default=following)
        edges = [ends[first], ends[first + 1] + 1, ends[back] + 1, ends[following] + 1]
        cycles.append(Cycle(*np.split(rows, edges)[1:4]))  # type: ignore[arg-type]
    return cycles


def _starts_in_contact(position: Array, force: Array) -> bool:
    """Tell whether the force changes steeply as a movement starts, and far less as it ends."""
    distance = np.abs(position - position[0])
    start = np.ptp(force[distance <= END_FRACTION * distance.max()])
    end = np.ptp(force[distance >= (1 - END_FRACTION) * distance.max()])
    return bool(start > max(PRESSING * np.ptp(force), 2 * end))
