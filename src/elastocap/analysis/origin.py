"""Set out from the last state of an earlier run."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from elastocap.base import parallel
from elastocap.base.errors import InputError, spelled
from elastocap.discrete.assembly.loaded_state import units_of
from elastocap.discrete.system import DiscreteSystem
from elastocap.model.description import code_fingerprint, describe_model, same_fingerprint
from elastocap.model.model import Model
from elastocap.model.variants import Variant, Variants
from elastocap.results import checkpoint, migrations
from elastocap.results.final_state import FinalState
from elastocap.results.names import Owner, owners
from elastocap.results.result import Result
from elastocap.solvers.state import TIME, History, State

# What decides the meaning of the unknowns.
_DISCRETISATION = ("mesh", "extent", "geometry", "degree", "mixed")

_MOVABLE = ("Support", "Grip", "Periodic")

type Terms = dict[str, dict[str, Any]]
"""By name, as a summary describes them."""


@dataclass
class Origin:
    """An Origin is the last state of an earlier run, from which a new run sets out.

    Attributes:
        state: That state, in a system of the new model.
        first: The parameters of the new run's first state.
        is_unchanged: Whether the model is as it was. Otherwise the state is only a guess.
        first_levels: The levels of the surface with which the earlier run's loads were set up.
        variant: The variant of the model in which the earlier run has ended.
    """

    state: State[DiscreteSystem]
    first: dict[str, float]
    is_unchanged: bool
    first_levels: dict[str, float] = field(default_factory=dict)
    variant: Variant = field(default_factory=Variant)


def read_final_state(comm: MPI.Comm, start: Any, output: Path | None) -> FinalState:
    """That of a `Result` or of a folder."""
    if not isinstance(start, Result | str | Path):
        raise InputError(f"start must be a result or its folder, not {start!r}")
    final_state, folder = (
        (start.final_state, start.folder) if isinstance(start, Result) else (None, start)
    )
    if folder is not None and output is not None and Path(folder).resolve() == output.resolve():
        raise InputError(
            f"{folder} cannot be both the start and the output, or a failure would lose it: "
            f"choose another {spelled('output', '')}"
        )
    if final_state is None and folder is not None:
        final_state = FinalState.load(comm, Path(folder))
    if final_state is None or not final_state.summary["states"]:
        raise InputError("the run to start from has no state")
    return final_state


def origin_at(
    final_state: FinalState, model: Model, fresh: dict[str, float], moving: set[str]
) -> Origin:
    """`fresh` are the parameters of a start from rest, and `moving` those of the stages to come."""
    present = json.loads(json.dumps(describe_model(model)))
    stored = migrations.stored_model(
        final_state.summary, final_state.fingerprint, final_state.modulus, model, present
    )
    earlier = stored.inputs
    _check_discretisation(earlier, present, final_state.summary["dofs"], model.dofs)
    variant = _variant_for(final_state, present["terms"])
    own = Variants(model).build_model(variant) if variant else model
    layout = own.system.layout
    keys = layout.keys
    with parallel.together(layout.comm):
        try:
            x = final_state.unknowns[checkpoint.rows_of(final_state.keys, keys)]
        except ValueError:
            raise InputError("cannot start from a run with other unknowns") from None
    x = own.system.prolongation.restricted(x)
    earlier_units = units_of(layout.nodes, stored.modulus)
    x *= layout.scales(earlier_units) / layout.scales(own.system.loaded.units)
    is_unchanged = (
        not _differences(earlier, present, ("mesh", "line_groups", "terms", "parameters"))
        and not (stored.doubts or stored.changed_laws)
        and same_fingerprint(stored.fingerprint, code_fingerprint(model))
    )
    written, names = model.registry.initial, _successors(final_state, present, model)
    last = {name: final_state.values[old] for old, name in names.items()}
    rewritten = {
        name: written[name]
        for old, name in names.items()
        if name not in moving and written[name] != final_state.written.get(old, written[name])
    }
    levels = {
        successor: final_state.summary["first_levels"].get(name, 0.0)
        for name in earlier["terms"]
        if (successor := _successor(name, earlier["terms"], present["terms"]))
    }
    time = {TIME: final_state.values[TIME]} if TIME in final_state.values else {}
    state = State(own.system, x, fresh | last | time, _history_of(final_state, own))
    state = state if final_state.is_relaxed else state.instantaneous()
    return Origin(state, fresh | last | time | rewritten, is_unchanged, levels, variant)


def _history_of(final_state: FinalState, model: Model) -> History:
    """Return the history of a run's last state, or raise an error if the model cannot take it.

    A relaxed state needs none unless a term remembers its path: its shape tells its history.
    """
    history, stored = model.system.loaded.history, final_state.history
    if stored and stored.fields == history.description():
        return stored.on_cells(history.at_rest, model.mesh.original)
    if not final_state.is_relaxed or history.follows_path:
        raise InputError(
            "the run to start from remembers its path by other fields: give the same Maxwell "
            "branches and gels, or end that run with a ramp"
        )
    return history.at_rest


def _variant_for(final_state: FinalState, present: Terms) -> Variant:
    """That of the earlier run, with the terms' present names."""
    stand_ins = {}
    for name, keys in final_state.variant.stand_ins.items():
        if successor := _successor(name, final_state.summary["inputs"]["terms"], present):
            stand_ins[successor] = keys
        elif "line" in keys:
            raise InputError(f"cannot start without {name}, which still sticks: pull it off first")
    return replace(final_state.variant, stand_ins=stand_ins)


def _differences(
    earlier: dict[str, Any], present: dict[str, Any], keys: tuple[str, ...]
) -> list[str]:
    return checkpoint.differences({k: earlier[k] for k in keys}, {k: present[k] for k in keys})


def _check_discretisation(
    earlier: dict[str, Any], present: dict[str, Any], earlier_dofs: int, dofs: int
) -> None:
    earlier, present = (inputs | {"mixed": len(inputs["mixed"])} for inputs in (earlier, present))
    changes = _differences(earlier, present, _DISCRETISATION)
    if not changes and earlier_dofs != dofs:
        changes = [f"there were {earlier_dofs} unknowns, and now there are {dofs}"]
    if changes:
        raise InputError(
            f"cannot start from a run on another mesh or with other unknowns: {'; '.join(changes)}"
        )


def _successors(final_state: FinalState, present: dict[str, Any], model: Model) -> dict[str, str]:
    """By the earlier run's parameters, their names in this model.

    Names shorten, and numbered terms move up, where a model has lost a term.
    """
    earlier, registry, found = final_state.summary["inputs"], model.registry, {}
    by_name = owners(earlier, final_state.values)
    for name, value in final_state.values.items():
        if name == TIME and name not in registry.initial:
            continue
        owner = by_name.get(name)
        term = owner and _successor(owner.term, earlier["terms"], present["terms"])
        if owner and term and registry.knows(full_name := Owner(term, owner.key).full_name):
            found[name] = registry.resolve(full_name)
        elif _left_with_supports(name, owner, earlier["terms"], present["terms"]) and (
            owner or name not in registry.initial
        ):
            continue
        elif name in registry.initial:
            found[name] = name
        elif value != final_state.written.get(name):
            raise InputError(
                f"the run to start from ended at {name} = {value:g}, but this model has no "
                f"parameter of that name. It has {', '.join(map(repr, registry.initial))}"
            )
    return found


def _successor(name: str, earlier: Terms, present: Terms) -> str | None:
    """The term of the same name if that has not moved on, or else its like on the same region."""
    if name in present and (earlier[name]["name"] is not None or earlier.keys() <= present.keys()):
        return name
    solution = [earlier[name][key] for key in ("type", "on")]
    alike = [own for own, term in present.items() if [term["type"], term["on"]] == solution]
    if len(alike) > 1:
        keys = _given_keys(earlier[name])
        alike = [own for own in alike if _given_keys(present[own]) == keys]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def _given_keys(term: dict[str, Any]) -> set[str]:
    return {key for key, value in term.items() if value is not None}


def _left_with_supports(name: str, owner: Owner | None, earlier: Terms, present: Terms) -> bool:
    """Whether only supports had the parameter, and these hold the body so no longer."""
    uses = [owner] if owner else list(_formulas_with(name, earlier))
    for term, key in uses:
        successor = _successor(term, earlier, present)
        if earlier[term]["type"] not in _MOVABLE or (
            successor and present[successor][key] is not None
        ):
            return False
    return True


def _formulas_with(name: str, terms: Terms) -> Iterator[Owner]:
    for term, description in terms.items():
        for key, value in description.items():
            if key not in ("type", "on", "name") and re.search(rf"\b{name}\b", str(value)):
                yield Owner(term, key)
