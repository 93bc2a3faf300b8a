"""This module holds the parameters as DOLFINx constants, which change without recompiling."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import dolfinx
import numpy as np
import ufl

from elastocap.solvers.state import LOAD_FACTOR, TIME

ADHESION_FACTOR = "easing share"
"""This parameter scales what a term adds when it stands in for another. It is 1 unless given."""
# This is the time step of a ramp. It exceeds any real time, but its square does not overflow.
RELAXED_TIME_STEP = 1e100


def constant(mesh: Any, value: float) -> Any:
    """Return a scalar DOLFINx constant in double precision."""
    return dolfinx.fem.Constant(mesh, np.float64(value))


class Constants:
    """A Constants object holds the parameters, the load factor and the time step for forms.

    `values` are the parameters' current numbers, and `by_name` are the constants that stand for
    them.
    """

    def __init__(self, mesh: Any, initial: dict[str, float]) -> None:
        self.values = dict(initial)
        self.by_name = {name: constant(mesh, value) for name, value in initial.items()}
        self.load_factor, self.adhesion_factor = constant(mesh, 1), constant(mesh, 1)
        self.step = constant(mesh, RELAXED_TIME_STEP)
        self._watchers: list[tuple[list[str], dict[str, float], Callable[[], None]]] = []

    def names_in(self, expressions: Iterable[Any]) -> list[str]:
        """Return the names of the parameters on which these UFL expressions depend."""
        terminals = ufl.corealg.traversal.traverse_unique_terminals
        used = {id(node) for expression in expressions for node in terminals(expression)}
        return [name for name, parameter in self.by_name.items() if id(parameter) in used]

    def watch(self, names: list[str], update: Callable[[], None]) -> None:
        """Call `update`, on all ranks, whenever one of these parameters gets a new value."""
        self._watchers.append((names, {name: self.values[name] for name in names}, update))

    @contextmanager
    def temporary_values(self, values: dict[str, float]) -> Iterator[None]:
        """Give the parameters these values within a `with` block, without calling the watchers."""
        before = dict(self.values)
        try:
            self._set(before | values)
            yield
        finally:
            self._set(before)

    def _set(self, values: dict[str, float]) -> None:
        for name, parameter in self.by_name.items():
            self.values[name] = parameter.value = values[name]

    def set_duration(self, duration: float) -> None:
        """Tell the terms that relax how much time has passed since the loaded history."""
        self.step.value = min(duration, RELAXED_TIME_STEP)

    def assign(self, values: dict[str, float]) -> None:
        """Set all parameters and factors, and call the watchers of the parameters that changed."""
        if TIME in values:
            self.values[TIME] = values[TIME]
        elif TIME not in self.by_name:
            self.values.pop(TIME, None)
        self._set(values)
        self.load_factor.value = values.get(LOAD_FACTOR, 1.0)
        self.adhesion_factor.value = values.get(ADHESION_FACTOR, 1.0)
        for names, seen, update in self._watchers:
            if any(seen[name] != values[name] for name in names):
                update()
                seen.update({name: values[name] for name in names})
