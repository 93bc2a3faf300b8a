"""The way that the supports take from rest to their first place.

A straight line would twist a bar the short way round. So where a formula is not linear in a
parameter, that parameter sets out from the value at which the support is at rest.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import Prescription, Values
from elastocap.discrete.constraints.restraints import Restraints
from elastocap.meshes.cells import Array

# At rest an angle or a shift is 0, and a stretch is 1.
REST_VALUES = (0.0, 1.0)
# Of the parameter: this stands for zero in a formula like sin(angle) / angle.
NEARLY_ZERO = 1e-4
# Shares of the way, at which no usual angle repeats a place.
ON_THE_WAY = (0.137, 0.419, 0.761)
# Of a displacement: less is rounding.
ROUNDING = 1e-9
# The search for a pole divides the way into so many parts, and halves the steepest so many times.
PARTS, HALVINGS = 32, 8


class Way(NamedTuple):
    """The `curved` prescriptions follow their parameters from the values at `rest`."""

    curved: list[Prescription]
    rest: Values


def _tried(prescription: Prescription, values: Values) -> Any:
    """Evaluate at parameters that the user has not asked for, where NaN stands for no value."""
    try:
        return prescription.evaluate(values)
    except InputError:
        return np.nan


class Approach:
    """All ranks must ask together."""

    def __init__(self, restraints: Restraints, comm: MPI.Comm) -> None:
        self._restraints, self._comm = restraints, comm
        self._latest: tuple[Values, Way] | None = None

    def displacement(self, values: Values, share: float) -> Array:
        """By node, after this `share` of the way from rest to the parameters' `values`."""
        if share == 1:
            return self._restraints.displacement(values)
        way = self.way_to(values)
        passing = values | {k: rest + share * (values[k] - rest) for k, rest in way.rest.items()}

        def value_of(prescription: Prescription) -> Any:
            if not any(prescription is curved for curved in way.curved):
                return prescription.partly(values, share)
            # What no parameter takes away, such as a fixed shift, still grows in proportion.
            remainder = prescription.evaluate(values | way.rest)
            return prescription.evaluate(passing) - (1 - share) * remainder

        return self._restraints.by_node(value_of)

    def way_to(self, values: Values) -> Way:
        values = {name: values[name] for name in self._restraints.parameters & values.keys()}
        if self._latest is None or self._latest[0] != values:
            self._latest = values, self._find_way(values)
        return self._latest[1]

    def _find_way(self, values: Values) -> Way:
        curved, nonlinear = [], set()
        for prescription in self._restraints.prescriptions:
            if prescription.on_way:
                continue
            names = sorted(values.keys() & {*prescription.parameters})
            bending = {name for name in names if self._bends(prescription, values, name)}
            factors = (
                values | {n: rest} for n in names if n not in bending for rest in REST_VALUES
            )
            # Along a factor of the whole formula, such as a wave's amplitude, the way is straight.
            if bending and all(self._size([prescription], other) for other in factors):
                curved.append(prescription)
                nonlinear |= bending
        rest: Values = {}
        for name in sorted(values, key=lambda name: (name not in nonlinear, name)):
            users = [prescription for prescription in curved if name in prescription.parameters]
            if users and (found := self._rest_value(users, values | rest, name)) is not None:
                rest[name] = found
        return Way(curved if rest else [], rest)

    def _largest(self, parts: Iterable[Any]) -> float:
        """The sum of their largest magnitudes, which is infinite if one has no value."""
        own = np.array([np.abs(part).max(initial=0) for part in parts])
        self._comm.Allreduce(MPI.IN_PLACE, own := np.where(np.isnan(own), np.inf, own), MPI.MAX)
        return float(own.sum())

    def _size(self, prescriptions: list[Prescription], values: Values) -> float:
        return self._largest(_tried(prescription, values) for prescription in prescriptions)

    def _bends(self, prescription: Prescription, values: Values, name: str) -> bool:
        a, b, c = (_tried(prescription, values | {name: s * values[name]}) for s in ON_THE_WAY)
        share = (ON_THE_WAY[1] - ON_THE_WAY[0]) / (ON_THE_WAY[2] - ON_THE_WAY[0])
        with np.errstate(invalid="ignore"):
            deviation = self._largest([b - a - share * (c - a)])
        return deviation == np.inf or deviation > ROUNDING * self._largest([a, c])

    def _rest_value(self, users: list[Prescription], values: Values, name: str) -> float | None:
        """That at which the `users` move least, if they move more on the way from there."""
        end = values[name]
        sizes = {rest: self._size(users, values | {name: rest}) for rest in REST_VALUES}
        if sizes[0.0] == np.inf:
            sizes[NEARLY_ZERO * end] = self._size(users, values | {name: NEARLY_ZERO * end})
        rest = min(sizes, key=sizes.__getitem__)
        *between, last = (
            self._size(users, values | {name: rest + share * (end - rest)})
            for share in (*ON_THE_WAY, 1)
        )
        if (most := max(*between, last)) == np.inf:
            return None
        rounding = ROUNDING * most
        is_least = sizes[rest] <= last + rounding and sizes[rest] < most - rounding
        return rest if is_least and self._is_continuous(users, values, name, rest) else None

    def _is_continuous(
        self, users: list[Prescription], values: Values, name: str, rest: float
    ) -> bool:
        """Return whether the `users` have no pole or gap between `rest` and the value of `name`."""

        def changes(points: Array) -> list[float]:
            found = [[_tried(own, values | {name: float(at)}) for own in users] for at in points]
            with np.errstate(invalid="ignore"):
                return [self._largest(map(np.subtract, *pair)) for pair in pairwise(found)]

        points = np.linspace(rest, values[name], PARTS + 1)
        steps = first = changes(points)
        for _ in range(HALVINGS):
            steepest = int(np.argmax(steps))
            steps = changes(points := np.linspace(points[steepest], points[steepest + 1], 3))
        return max(steps) < max(first) < np.inf
