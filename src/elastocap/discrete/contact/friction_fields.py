"""This module stores what the friction between soft surfaces remembers in the model's history.

One term holds these fields for the whole surface, since a pair of facets has only one contact.
"""

import numpy as np

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.contact.friction import FrictionHistory
from elastocap.discrete.contact.surface import Surface
from elastocap.discrete.integration.potential import PlacedTerm
from elastocap.meshes.cells import Array
from elastocap.solvers.state import History


class FrictionFields:
    """A FrictionFields object reads and writes the fields that a term has `placed` for friction.

    All ranks must call its methods, which take and give whole arrays in the user's units.
    """

    def __init__(self, surface: Surface, state: LoadedState, placed: PlacedTerm) -> None:
        self._surface, self._fields, self._name = surface, state.history, placed.name
        self._units = {key: state.units[field.unit] for key, field in placed.term.fields().items()}
        self._latest: tuple[History, FrictionHistory] | None = None

    def read(self, history: History) -> FrictionHistory:
        """Return the part of a `history` that belongs to friction."""
        if self._latest is None or self._latest[0] is not history:
            parts = {
                key: unit * self._surface.gather(self._fields.read(history, (self._name, key)))
                for key, unit in self._units.items()
            }
            in_mesh = {key: values[..., : self._surface.dim] for key, values in parts.items()}
            self._latest = history, FrictionHistory(**in_mesh)
        return self._latest[1]

    def written(self, history: History, parts: dict[str, Array]) -> History:
        """Return a `history` with new values of some `parts` of a `FrictionHistory`."""
        fields = {}
        for key, values in parts.items():
            stored = np.zeros_like(self._fields.read(history, (self._name, key)))
            stored[..., : values.shape[2]] = self._surface.scatter(values) / self._units[key]
            fields[self._name, key] = stored
        return self._fields.written(history, fields)
