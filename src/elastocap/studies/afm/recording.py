"""This module defines a force curve as a file holds it, converted to SI units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from elastocap.results.storage import Array

type Position = Literal["tip", "base"]
"""A position is that of the tip, or that of the cantilever's base, which the piezo moves."""

type SegmentKind = Literal["approach", "hold", "retraction"]
"""A SegmentKind says what the instrument does. A pause and a force modulation count as a hold."""


class NoFit(Exception):
    """This exception says that a curve cannot be fitted, for the reason in its message."""


class ReadingOptions(NamedTuple):
    """A ReadingOptions object holds what the user says about the files.

    A reader applies each option that is set, or refuses it. The `spring_constant` is in N/m, and
    the `sensitivity` in metres of deflection per unit of the detector's signal. The `columns` and
    `units` are those of a table's position and force.
    """

    spring_constant: float | None = None
    sensitivity: float | None = None
    position: Position | None = None
    columns: Sequence[str | int] | None = None
    units: Sequence[str] | None = None


class Segment(NamedTuple):
    """A Segment holds the `rows` of a recording in one approach, hold or retraction."""

    kind: SegmentKind
    rows: slice


@dataclass
class Recording:
    """A Recording holds all rows of one force curve, in the order of their measurement.

    Attributes:
        position: The position in metres, which may rise or fall towards the sample.
        force: The force in newtons, with any offset.
        position_of: Whether the position is the tip's or the cantilever base's.
        spring_constant: The spring constant used, in N/m. A position of the base always has one.
        sensitivity: The sensitivity used, if the file holds a detector's signal or states it.
        time: The time of each row in seconds, if the file tells it.
        segments: The file's own segments, in order. Without them they are found from the rows.
        is_oriented: Whether the format defines the force to rise as the tip presses, and the rows
            of a segment to be in the order of their measurement. A table does neither.
        lines: The line of each row, for a table. Other rows are counted from 1.
        warnings: What the user should know about how the file was read.
    """

    position: Array
    force: Array
    position_of: Position
    spring_constant: float | None = None
    sensitivity: float | None = None
    time: Array | None = None
    segments: list[Segment] | None = None
    is_oriented: bool = True
    lines: list[int] | None = None
    warnings: list[str] = field(default_factory=list)


class Entry(NamedTuple):
    """An Entry refers to the `number`-th curve of a `file`, which is `read` on demand.

    Its `place` is its x and y on the sample in metres, and `radius` is the tip's radius if the file
    states one. The positions of the curves of one map share their origin, so that they tell the
    sample's height, unless `tells_height` is false.
    """

    file: str
    number: int
    read: Callable[[], Recording]
    place: tuple[float, float] | None = None
    radius: float | None = None
    tells_height: bool = True
