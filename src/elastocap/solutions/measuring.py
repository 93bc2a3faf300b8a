"""The numbers that describe a state: the standard ones, and the user's own."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.assembly.totals import ENERGIES
from elastocap.model.model import Model
from elastocap.results.summary import flattened

type Measures = Callable[[Model], Mapping[str, float]]

# What the recorder adds to a state or a critical point.
_BOOKKEEPING = {"stable", "unstable_modes", "cell_modes", "eigenvalue", "azimuthal"}
_BOOKKEEPING |= {"stage", "step", "kind", "value", "withheld"}
_BOOKKEEPING |= {"hidden_mode", "inverted_cells", "antisymmetric_about"}
_IN_TIME = {"stable_relaxed", "growth_rate"}


class Measurer:
    """`names` are those of the user's measures, which are tried out on the starting state.

    `columns` are those of all measures in states.csv. `prepare` runs before a state is measured.
    """

    def __init__(
        self,
        model: Model,
        probes: Mapping[str, Sequence[float]],
        measures: Measures | None,
        prepare: Callable[[Model], None] = lambda model: None,
    ) -> None:
        self._prepare = prepare
        self._model, self._probes, self._measures = model, probes, measures
        model.system.loaded.rest(model.registry.initial)
        standard = self._standard()
        own = self._own(standard)
        self.names, self.columns = list(own), list(flattened(standard | own))

    def of(self, model: Model) -> "Measurer":
        """The same measures of another model."""
        return Measurer(model, self._probes, self._measures, self._prepare)

    def __call__(self) -> dict[str, Any]:
        """All measures of the loaded state."""
        self._prepare(self._model)
        standard = self._standard()
        return standard | self._own(standard)

    def _standard(self) -> dict[str, Any]:
        model = self._model
        totals, reports = model.system.totals(), model.reports()
        return {
            "parameters": model.parameters,
            "energy": sum(totals[name] for name in ENERGIES),
            **totals,
            **(
                {"dissipated": model.system.loaded.history.loaded.dissipated}
                if model.system.relaxes
                else {}
            ),
            "max_displacement": self._max_displacement(),
            "reactions": model.reactions(),
            "probes": self._at_probes(),
        } | ({"reports": reports} if reports else {})

    def pointwise(self) -> dict[str, Any]:
        """The user's measures, and the standard ones that need no integral."""
        nodal = {"max_displacement": self._max_displacement(), "probes": self._at_probes()}
        return nodal | self._own({})

    def _max_displacement(self) -> float:
        state = self._model.system.loaded
        return state.largest(np.linalg.norm(state.displacement(), axis=1))

    def _at_probes(self) -> dict[str, list[float]]:
        return {k: self._model.displacement_at(p).tolist() for k, p in self._probes.items()}

    def _own(self, standard: dict[str, Any]) -> dict[str, float | None]:
        given = self._measures(self._model) if self._measures else {}
        own = {key: float(value) for key, value in given.items()}
        in_time = _IN_TIME if self._model.system.relaxes else set()
        if taken := own.keys() & (standard.keys() | _BOOKKEEPING | in_time):
            raise InputError(f"the name {min(taken)!r} is taken: call the measure something else")
        return {key: value if math.isfinite(value) else None for key, value in own.items()}


def numbers_of(record: dict[str, Any]) -> dict[str, float]:
    """A state's measures that have a value, by column."""
    columns = flattened({key: value for key, value in record.items() if key != "parameters"})
    return {name: value for name, value in columns.items() if value is not None}
