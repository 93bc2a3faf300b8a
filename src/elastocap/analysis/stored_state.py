"""This module turns what an earlier run has stored into a state of the present model.

Both a run that is resumed and one that starts from another's result get their state here.
"""

from dataclasses import replace

from elastocap.discrete.assembly.loaded_state import units_of
from elastocap.discrete.system import DiscreteSystem
from elastocap.results.checkpoint import StoredHistory
from elastocap.solvers.state import Array, State


def restored_state(
    system: DiscreteSystem,
    x: Array,
    parameters: dict[str, float],
    is_relaxed: bool,
    history: StoredHistory | None,
    modulus: float,
) -> State[DiscreteSystem]:
    """Return the state of a system that has the stored free unknowns `x` and `history`.

    Both were stored in units of the earlier model's `modulus`, and are converted to the system's.
    Without a stored history the state has that of the body at rest.
    """
    layout, fields = system.layout, system.loaded.history
    stored_units, units = units_of(layout.nodes, modulus), system.loaded.units
    state = system.at_rest(parameters)
    state = state.with_unknowns(x * (layout.scales(stored_units) / layout.scales(units)))
    if history:
        restored = history.on_cells(fields.at_rest, layout.nodes.mesh.original)
        for name, field, _ in fields.declared:
            restored.values[:, fields.columns[name]] *= stored_units[field.unit] / units[field.unit]
        state = replace(state, history=restored)
    return state if is_relaxed else state.instantaneous()
