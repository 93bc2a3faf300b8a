"""This module computes the measures of a state: the standard ones, and those of the user.

A measure is a number that describes a state, such as an energy, a reaction or the displacement at a
probe. Each has a column in states.csv.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.assembly.totals import ENERGIES
from elastocap.model.model import Model
from elastocap.results.summary import flattened

type Measures = Callable[[Model], Mapping[str, float]]

# The recorder adds these keys to a state or a critical point, so no measure may take their names.
_BOOKKEEPING = {"stable", "unstable_modes", "cell_modes", "eigenvalue", "azimuthal"}
_BOOKKEEPING |= {"stage", "step", "kind", "value", "withheld"}
_BOOKKEEPING |= {"hidden_mode", "inverted_cells", "antisymmetric_about"}
_IN_TIME = {"stable_relaxed", "growth_rate"}


class Measurer:
    """A Measurer evaluates all measures in the loaded state of one model.

    The user's `measures` are tried out once on the undeformed state, which gives their `names`. The
    `columns` are the names of all measures in states.csv. The `probes` are named points at which
    the displacement is reported. The function `prepare` runs before a state is measured.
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
        model.system.loaded.load_zero_unknowns(model.registry.initial)
        standard = self._standard()
        user_values = self._user_measures(standard)
        self.names, self.columns = list(user_values), list(flattened(standard | user_values))

    def of(self, model: Model) -> "Measurer":
        """Return a Measurer with the same measures for another model."""
        return Measurer(model, self._probes, self._measures, self._prepare)

    def __call__(self) -> dict[str, Any]:
        """Return all measures of the loaded state."""
        self._prepare(self._model)
        standard = self._standard()
        return standard | self._user_measures(standard)

    def _standard(self) -> dict[str, Any]:
        """Return the parameters, energies, displacements, reactions and reports of the terms."""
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
        """Return the user's measures, and the standard ones that need no integral."""
        nodal = {"max_displacement": self._max_displacement(), "probes": self._at_probes()}
        return nodal | self._user_measures({})

    def _max_displacement(self) -> float:
        state = self._model.system.loaded
        return state.largest(np.linalg.norm(state.displacement(), axis=1))

    def _at_probes(self) -> dict[str, list[float]]:
        return {
            name: self._model.displacement_at(position).tolist()
            for name, position in self._probes.items()
        }

    def _user_measures(self, standard: dict[str, Any]) -> dict[str, float | None]:
        """Return the user's measures, with None for those that are not finite.

        Raise an `InputError` if one has the name of a `standard` measure or of another recorded
        key.
        """
        given = self._measures(self._model) if self._measures else {}
        values = {key: float(value) for key, value in given.items()}
        in_time = _IN_TIME if self._model.system.relaxes else set()
        if taken := values.keys() & (standard.keys() | _BOOKKEEPING | in_time):
            raise InputError(f"the name {min(taken)!r} is taken: call the measure something else")
        return {key: value if math.isfinite(value) else None for key, value in values.items()}


def numbers_of(record: dict[str, Any]) -> dict[str, float]:
    """Return the measures in a record that have a value, by their columns in states.csv."""
    columns = flattened({key: value for key, value in record.items() if key != "parameters"})
    return {name: value for name, value in columns.items() if value is not None}
