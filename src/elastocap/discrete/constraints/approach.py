"""This module chooses the path that the supports take from rest to their first position.

As the load factor rises from 0 to 1, a prescribed displacement normally grows in proportion. Such a
straight path would twist a bar the short way round. So where a formula is not linear in a
parameter, that parameter moves instead, from the value at which the support is at rest.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import Prescription, Values
from elastocap.discrete.constraints.restraints import BoundaryConditions
from elastocap.meshes.cells import Array

# At rest an angle or a shift is 0, and a stretch is 1.
REST_VALUES = (0.0, 1.0)
# This fraction of the parameter stands for zero in a formula like sin(angle) / angle.
NEARLY_ZERO = 1e-4
# Formulas are sampled at these fractions of the path, where no usual angle repeats a position.
SAMPLE_FRACTIONS = (0.137, 0.419, 0.761)
# A difference below this fraction of a displacement is a rounding error.
ROUNDING = 1e-9
# The search for a pole divides the path into so many parts, and halves the steepest so many times.
PARTS, HALVINGS = 32, 8


class LoadingPath(NamedTuple):
    """A LoadingPath says which prescriptions are `curved`, and where their parameters start.

    These prescriptions follow their formulas while the parameters move from the values at `rest`.
    """

    curved: list[Prescription]
    rest: Values


def _evaluate_or_nan(prescription: Prescription, values: Values) -> Any:
    """Evaluate a prescription at parameters that the user has not asked for, or return NaN."""
    try:
        return prescription.evaluate(values)
    except InputError:
        return np.nan


class Approach:
    """An Approach gives the prescribed displacement along the path from rest.

    Its methods are collective, so all ranks must call them together.
    """

    def __init__(self, restraints: BoundaryConditions, comm: MPI.Comm) -> None:
        self._restraints, self._comm = restraints, comm
        self._latest: tuple[Values, LoadingPath] | None = None

    def displacement(self, values: Values, share: float) -> Array:
        """Return the displacement by node at this `share` of the path from rest to `values`."""
        if share == 1:
            return self._restraints.displacement(values)
        path = self.path_to(values)
        intermediate = values | {
            k: rest + share * (values[k] - rest) for k, rest in path.rest.items()
        }

        def value_of(prescription: Prescription) -> Any:
            if not any(prescription is curved for curved in path.curved):
                return prescription.at_fraction(values, share)
            # What no parameter takes away, such as a fixed shift, still grows in proportion.
            remainder = prescription.evaluate(values | path.rest)
            return prescription.evaluate(intermediate) - (1 - share) * remainder

        return self._restraints.by_node(value_of)

    def path_to(self, values: Values) -> LoadingPath:
        """Return the path from rest to the parameters' `values`. The latest one is cached."""
        values = {name: values[name] for name in self._restraints.parameters & values.keys()}
        if self._latest is None or self._latest[0] != values:
            self._latest = values, self._find_path(values)
        return self._latest[1]

    def _find_path(self, values: Values) -> LoadingPath:
        """Find the prescriptions that are not linear, and their parameters' values at rest."""
        curved, nonlinear = [], set()
        for prescription in self._restraints.prescriptions:
            if prescription.along_path:
                continue
            names = sorted(values.keys() & {*prescription.parameters})
            nonlinear_names = {
                name for name in names if self._is_nonlinear(prescription, values, name)
            }
            factors = (
                values | {n: rest}
                for n in names
                if n not in nonlinear_names
                for rest in REST_VALUES
            )
            # If a factor such as an amplitude scales the whole formula, the path is straight.
            if nonlinear_names and all(self._size([prescription], other) for other in factors):
                curved.append(prescription)
                nonlinear |= nonlinear_names
        rest: Values = {}
        for name in sorted(values, key=lambda name: (name not in nonlinear, name)):
            dependents = [
                prescription for prescription in curved if name in prescription.parameters
            ]
            if (
                dependents
                and (rest_value := self._rest_value(dependents, values | rest, name)) is not None
            ):
                rest[name] = rest_value
        return LoadingPath(curved if rest else [], rest)

    def _largest(self, parts: Iterable[Any]) -> float:
        """Sum the largest magnitudes of the `parts` over all ranks. A NaN counts as infinite."""
        magnitudes = np.array([np.abs(part).max(initial=0) for part in parts])
        self._comm.Allreduce(
            MPI.IN_PLACE, magnitudes := np.where(np.isnan(magnitudes), np.inf, magnitudes), MPI.MAX
        )
        return float(magnitudes.sum())

    def _size(self, prescriptions: list[Prescription], values: Values) -> float:
        """Return the sum of the largest displacements that the prescriptions give at `values`."""
        return self._largest(
            _evaluate_or_nan(prescription, values) for prescription in prescriptions
        )

    def _is_nonlinear(self, prescription: Prescription, values: Values, name: str) -> bool:
        """Return whether a prescription is not linear in the parameter `name`."""
        a, b, c = (
            _evaluate_or_nan(prescription, values | {name: s * values[name]})
            for s in SAMPLE_FRACTIONS
        )
        share = (SAMPLE_FRACTIONS[1] - SAMPLE_FRACTIONS[0]) / (
            SAMPLE_FRACTIONS[2] - SAMPLE_FRACTIONS[0]
        )
        with np.errstate(invalid="ignore"):
            deviation = self._largest([b - a - share * (c - a)])
        return deviation == np.inf or deviation > ROUNDING * self._largest([a, c])

    def _rest_value(
        self, dependents: list[Prescription], values: Values, name: str
    ) -> float | None:
        """Return the value of the parameter `name` at which its `dependents` move least.

        Return None unless they move more, and continuously, on the path from there to its end.
        """
        end = values[name]
        sizes = {rest: self._size(dependents, values | {name: rest}) for rest in REST_VALUES}
        if sizes[0.0] == np.inf:
            sizes[NEARLY_ZERO * end] = self._size(dependents, values | {name: NEARLY_ZERO * end})
        rest = min(sizes, key=sizes.__getitem__)
        *between, last = (
            self._size(dependents, values | {name: rest + share * (end - rest)})
            for share in (*SAMPLE_FRACTIONS, 1)
        )
        if (most := max(*between, last)) == np.inf:
            return None
        rounding = ROUNDING * most
        is_least = sizes[rest] <= last + rounding and sizes[rest] < most - rounding
        return rest if is_least and self._is_continuous(dependents, values, name, rest) else None

    def _is_continuous(
        self, dependents: list[Prescription], values: Values, name: str, rest: float
    ) -> bool:
        """Return whether the `dependents` have no pole or gap as `name` moves from `rest`."""

        def changes(points: Array) -> list[float]:
            samples = [
                [
                    _evaluate_or_nan(dependent, values | {name: float(point)})
                    for dependent in dependents
                ]
                for point in points
            ]
            with np.errstate(invalid="ignore"):
                return [self._largest(map(np.subtract, *pair)) for pair in pairwise(samples)]

        points = np.linspace(rest, values[name], PARTS + 1)
        steps = first = changes(points)
        for _ in range(HALVINGS):
            steepest = int(np.argmax(steps))
            steps = changes(points := np.linspace(points[steepest], points[steepest + 1], 3))
        return max(steps) < max(first) < np.inf
