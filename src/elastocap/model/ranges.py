"""The values that the parameters take in a run, from which all automatic choices are made."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

type Values = dict[str, float]

# Its multiples spread evenly over a leg, and never keep step with a periodic formula.
GOLDEN_RATIO = (5**0.5 - 1) / 2


class Leg(NamedTuple):
    """A straight line through the space of the parameters."""

    start: Values
    end: Values

    def at(self, share: float) -> Values:
        """Return the parameters at this share of the way."""
        return self.start | {
            name: value + share * (self.end[name] - value)
            for name, value in self.start.items()
            if name in self.end
        }

    def moves(self, names: Collection[str]) -> bool:
        """Return whether any of these parameters changes along the leg."""
        return any(self.start[name] != self.end[name] for name in names)


@dataclass
class ParameterRange:
    """All the `legs` that a run may follow. Formulas use the parameters `in_formulas`.

    `course` gives the shares of a leg at which steps that follow all formulas would end.
    """

    legs: list[Leg]
    in_formulas: Collection[str]
    course: Callable[[Leg], list[float]] = lambda leg: []

    @classmethod
    def at(cls, values: Values) -> "ParameterRange":
        """Return the range that holds only these values."""
        return cls([Leg(values, values)], ())

    def between_ends(self, names: Collection[str], count: int) -> list[Values]:
        """Return `count` points inside each leg that moves one of `names` in a formula.

        A formula can have its extremes anywhere, whereas a plain number has them at the ends.
        """
        in_formulas = [name for name in names if name in self.in_formulas]
        shares = [number * GOLDEN_RATIO % 1 for number in range(1, count + 1)]
        return [leg.at(share) for leg in self.legs if leg.moves(in_formulas) for share in shares]

    def along_formulas(self, names: Collection[str]) -> list[Values]:
        """Return points that meet every peak of the formulas in `names`, however narrow it is."""
        in_formulas = [name for name in names if name in self.in_formulas]
        legs = [leg for leg in self.legs if leg.moves(in_formulas)]
        return [leg.at(share) for leg in legs for share in self.course(leg)]

    def samples(self, names: Collection[str], count: int) -> list[Values]:
        """Return the ends of the legs and the points between, as far as they differ in `names`."""
        points = [end for leg in self.legs for end in leg] + self.between_ends(names, count)
        return list({tuple(point[name] for name in names): point for point in points}.values())
