"""A force curve as a file holds it, in SI units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from elastocap.results.storage import Array

type Position = Literal["tip", "base"]
"""What a position belongs to: the tip, or the base of the cantilever, which the piezo moves."""

type SegmentKind = Literal["approach", "hold", "retraction"]
"""What the instrument does in a segment. A pause and a force modulation both count as a hold."""


class NoFit(Exception):
    """A curve gets no number, for the reason in the message."""


class ReadingOptions(NamedTuple):
    """What the user says about the files. A reader applies each option that is set, or refuses it.

    The `spring_constant` is in N/m, and the `sensitivity` in metres of deflection per unit of the
    detector's signal. The `columns` and `units` are those of a table's position and force.
    """

    spring_constant: float | None = None
    sensitivity: float | None = None
    position: Position | None = None
    columns: Sequence[str | int] | None = None
    units: Sequence[str] | None = None


class Segment(NamedTuple):
    """The `rows` of a recording during which the instrument does one `kind` of thing."""

    kind: SegmentKind
    rows: slice


@dataclass
class Recording:
    """All rows of one force curve, in the order of their measurement.

    Attributes:
        position: The position in metres, which may rise or fall towards the sample.
        force: The force in newtons, with any offset.
        position_of: Whether the position is the tip's or the cantilever base's.
        spring_constant: The one that was used, in N/m. A position of the base always has one.
        sensitivity: The one that was used, if the file holds a detector's signal or states it.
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
    """The `number`-th curve of a `file`, which is `read` on demand.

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
