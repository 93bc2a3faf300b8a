"""A force curve as a file holds it, in SI units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from elastocap.results.storage import Array


class NoFit(Exception):
    """Why a curve gets no number."""


class Calibration(NamedTuple):
    """What the user says in place of the files. `columns` and `units` are those of tables."""

    spring_constant: float | None
    sensitivity: float | None
    columns: Sequence[str | int] | None
    units: Sequence[str] | None


@dataclass
class Recording:
    """The `position` is that of the cantilever's base, or without a `spring_constant` the tip's.

    If it `is_oriented`, the format has the approach first, and a force that rises as it presses.
    """

    position: Array
    force: Array
    spring_constant: float | None
    is_oriented: bool = False
    warnings: list[str] = field(default_factory=list)


class Entry(NamedTuple):
    """The `number`-th curve of a `file`, at a `place` on the sample. It is read on demand."""

    file: str
    number: int
    read: Callable[[], Recording]
    place: tuple[float, float] | None = None
