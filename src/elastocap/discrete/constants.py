"""The parameters as DOLFINx constants, which change without recompiling."""

from typing import Any

import dolfinx
import numpy as np

from elastocap.solvers.system import STEP, TIME

LOAD_FACTOR = "load factor"
"""Scales all loads, surface energies and prescribed displacements. It is 1 unless given."""
EASING = "easing share"
"""Likewise scales what a term brings in when it stands in for another."""
# The time step of a ramp. It dwarfs any time, and its square is still a number.
FOREVER = 1e100


def constant(mesh: Any, value: float) -> Any:
    return dolfinx.fem.Constant(mesh, np.float64(value))


class Constants:
    """`values` are the current numbers, and `by_name` stand for them in forms."""

    def __init__(self, mesh: Any, initial: dict[str, float]) -> None:
        self.values = dict(initial)
        self.by_name = {name: constant(mesh, value) for name, value in initial.items()}
        self.load_factor, self.easing = constant(mesh, 1), constant(mesh, 1)
        self.step = constant(mesh, FOREVER)

    def assign(self, values: dict[str, float]) -> None:
        if TIME in values:
            self.values[TIME] = values[TIME]
        elif TIME not in self.by_name:
            self.values.pop(TIME, None)
        for name, held in self.by_name.items():
            self.values[name] = held.value = values[name]
        self.load_factor.value = values.get(LOAD_FACTOR, 1.0)
        self.easing.value = values.get(EASING, 1.0)
        self.step.value = values.get(STEP, FOREVER)
