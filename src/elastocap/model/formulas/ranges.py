"""This module describes the values that the parameters take in a run.

All automatic choices, such as that of the elements, are made from these values.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

type Values = dict[str, float]

# Multiples of this number modulo 1 spread evenly, and never keep in step with a periodic formula.
GOLDEN_RATIO = (5**0.5 - 1) / 2


class ParameterSegment(NamedTuple):
    """This class is a straight segment in the space of the parameters, from `start` to `end`."""

    start: Values
    end: Values

    def at(self, fraction: float) -> Values:
        """Return the parameters at this `fraction` of the way from the start to the end."""
        return self.start | {
            name: value + fraction * (self.end[name] - value)
            for name, value in self.start.items()
            if name in self.end
        }

    def moves(self, names: Collection[str]) -> bool:
        """Return whether any of the parameters `names` changes along the segment."""
        return any(self.start[name] != self.end[name] for name in names)


@dataclass
class ParameterRange:
    """A ParameterRange holds all the segments of parameter values that a run may follow.

    Attributes:
        segments: The segments.
        in_formulas: The names of the parameters that formulas use.
        course: A function that gives the fractions of a segment at which steps would end if they
            resolved all formulas.
    """

    segments: list[ParameterSegment]
    in_formulas: Collection[str]
    course: Callable[[ParameterSegment], list[float]] = lambda segment: []

    @classmethod
    def at(cls, values: Values) -> "ParameterRange":
        """Return the range that holds only these values."""
        return cls([ParameterSegment(values, values)], ())

    def interior_points(self, names: Collection[str], count: int) -> list[Values]:
        """Return `count` points inside each segment that changes one of `names` in a formula.

        A formula can have its extremes anywhere, whereas a plain number has them at the ends.
        """
        in_formulas = [name for name in names if name in self.in_formulas]
        fractions = [number * GOLDEN_RATIO % 1 for number in range(1, count + 1)]
        return [
            segment.at(fraction)
            for segment in self.segments
            if segment.moves(in_formulas)
            for fraction in fractions
        ]

    def along_formulas(self, names: Collection[str]) -> list[Values]:
        """Return points that meet every peak of the formulas in `names`, however narrow it is."""
        in_formulas = [name for name in names if name in self.in_formulas]
        segments = [segment for segment in self.segments if segment.moves(in_formulas)]
        return [segment.at(fraction) for segment in segments for fraction in self.course(segment)]

    def samples(self, names: Collection[str], count: int) -> list[Values]:
        """Return the segments' ends and interior points that differ from each other in `names`."""
        points = [end for segment in self.segments for end in segment] + self.interior_points(
            names, count
        )
        return list({tuple(point[name] for name in names): point for point in points}.values())
