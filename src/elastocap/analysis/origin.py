"""This module lets a new run start from the last state of an earlier run.

The two runs must have the same mesh and the same unknowns, but their terms and parameters may
differ. The stored unknowns are brought into the order and the units of the new model. Each term and
parameter of the earlier model is matched with its successor, which is the same term or parameter in
the new model, perhaps under another name.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from elastocap.analysis.stored_state import restored_state
from elastocap.base import parallel
from elastocap.base.errors import InputError, spelled
from elastocap.discrete.system import DiscreteSystem
from elastocap.model.description import code_fingerprint, describe_model, same_fingerprint
from elastocap.model.model import Model
from elastocap.model.variants import Variant, Variants
from elastocap.results import checkpoint, migrations
from elastocap.results.checkpoint import StoredHistory
from elastocap.results.final_state import FinalState
from elastocap.results.names import Owner, owners
from elastocap.results.result import Result
from elastocap.solvers.state import TIME, State

# These entries of a model's description decide what its unknowns mean.
_DISCRETISATION = ("mesh", "extent", "geometry", "degree", "mixed")

# A new run may release supports of these types, and so lose their parameters.
_RELEASABLE = ("Support", "Grip", "Periodic")

type Terms = dict[str, dict[str, Any]]
"""This type maps the name of each term to its description in a summary."""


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
    """Return the last state of `start`, which is a `Result` or the folder of one.

    Raise an error if there is no such state, or if the new run's `output` would overwrite it.
    """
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
    final_state: FinalState, model: Model, defaults: dict[str, float], moving: set[str]
) -> Origin:
    """Transfer the last state of an earlier run to a model, and return it as an origin.

    `defaults` are the parameters with which the model would start from rest, and `moving` names
    those that the coming stages change. A parameter keeps its last value from the earlier run. The
    exception is one that no stage moves and that the user has given a new value in the model.
    """
    present = json.loads(json.dumps(describe_model(model)))
    stored = migrations.stored_model(
        final_state.summary, final_state.fingerprint, final_state.modulus, model, present
    )
    earlier = stored.inputs
    _check_discretisation(earlier, present, final_state.summary["dofs"], model.dofs)
    variant = _variant_for(final_state, present["terms"])
    variant_model = Variants(model).build_model(variant) if variant else model
    layout = variant_model.system.layout
    keys = layout.keys
    with parallel.together(layout.comm):
        try:
            x = final_state.unknowns[checkpoint.rows_of(final_state.keys, keys)]
        except ValueError:
            raise InputError("cannot start from a run with other unknowns") from None
    x = variant_model.system.prolongation.restricted(x)
    is_unchanged = (
        not _differences(earlier, present, ("mesh", "line_groups", "terms", "parameters"))
        and not (stored.doubts or stored.changed_laws)
        and same_fingerprint(stored.fingerprint, code_fingerprint(model))
    )
    written, new_names = model.registry.initial, _successors(final_state, present, model)
    last_values = {name: final_state.values[old] for old, name in new_names.items()}
    rewritten = {
        name: written[name]
        for old, name in new_names.items()
        if name not in moving and written[name] != final_state.written.get(old, written[name])
    }
    levels = {
        successor: final_state.summary["first_levels"].get(name, 0.0)
        for name in earlier["terms"]
        if (successor := _successor(name, earlier["terms"], present["terms"]))
    }
    time = {TIME: final_state.values[TIME]} if TIME in final_state.values else {}
    history = _usable_history(final_state, variant_model)
    parameters, is_relaxed = defaults | last_values | time, final_state.is_relaxed
    state = restored_state(variant_model.system, x, parameters, is_relaxed, history, stored.modulus)
    return Origin(state, defaults | last_values | time | rewritten, is_unchanged, levels, variant)


def _usable_history(final_state: FinalState, model: Model) -> StoredHistory | None:
    """Return the history of a run's last state, or raise an error if the model cannot take it.

    A relaxed state needs no stored history, because its deformation determines it. This does not
    hold if a term depends on the path.
    """
    history, stored = model.system.loaded.history, final_state.history
    if stored and stored.fields == history.description():
        return stored
    if not final_state.is_relaxed or history.follows_path:
        raise InputError(
            "the run to start from remembers its path by other fields: give the same Maxwell "
            "branches, gels and kind of friction. Only branches and gels may change, if that run "
            "ends with a ramp"
        )
    return None


def _variant_for(final_state: FinalState, present: Terms) -> Variant:
    """Return the variant in which the earlier run has ended, with the terms' present names."""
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
    """Say in words how two descriptions of a model differ in the entries `keys`."""
    return checkpoint.differences({k: earlier[k] for k in keys}, {k: present[k] for k in keys})


def _check_discretisation(
    earlier: dict[str, Any], present: dict[str, Any], earlier_dofs: int, dofs: int
) -> None:
    """Raise an error unless two described models have the same mesh and the same unknowns."""
    earlier, present = (inputs | {"mixed": len(inputs["mixed"])} for inputs in (earlier, present))
    changes = _differences(earlier, present, _DISCRETISATION)
    if not changes and earlier_dofs != dofs:
        changes = [f"there were {earlier_dofs} unknowns, and now there are {dofs}"]
    if changes:
        raise InputError(
            f"cannot start from a run on another mesh or with other unknowns: {'; '.join(changes)}"
        )


def _successors(final_state: FinalState, present: dict[str, Any], model: Model) -> dict[str, str]:
    """Map the names of the earlier run's parameters to their names in this model.

    Names get shorter, and numbered terms move up, where a model has lost a term. Raise an error if
    the earlier run has moved a parameter that this model lacks, unless it belonged to supports that
    have been released.
    """
    earlier, registry, new_names = final_state.summary["inputs"], model.registry, {}
    owner_of = owners(earlier, final_state.values)
    for name, value in final_state.values.items():
        if name == TIME and name not in registry.initial:
            continue
        owner = owner_of.get(name)
        term = owner and _successor(owner.term, earlier["terms"], present["terms"])
        if owner and term and registry.knows(full_name := Owner(term, owner.key).full_name):
            new_names[name] = registry.resolve(full_name)
        elif _belongs_to_released_supports(name, owner, earlier["terms"], present["terms"]) and (
            owner or name not in registry.initial
        ):
            continue
        elif name in registry.initial:
            new_names[name] = name
        elif value != final_state.written.get(name):
            raise InputError(
                f"the run to start from ended at {name} = {value:g}, but this model has no "
                f"parameter of that name. It has {', '.join(map(repr, registry.initial))}"
            )
    return new_names


def _successor(name: str, earlier: Terms, present: Terms) -> str | None:
    """Return the present name of the earlier term `name`, or None if it has no successor.

    The successor is the term of the same name, unless that name is automatic and may have passed to
    another term. Otherwise it is the term of the same type on the same region.
    """
    if name in present and (earlier[name]["name"] is not None or earlier.keys() <= present.keys()):
        return name
    kind = [earlier[name][key] for key in ("type", "on")]
    alike = [other for other, term in present.items() if [term["type"], term["on"]] == kind]
    if len(alike) > 1:
        keys = _given_keys(earlier[name])
        alike = [other for other in alike if _given_keys(present[other]) == keys]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def _given_keys(term: dict[str, Any]) -> set[str]:
    """Return the keys that have a value in the description of a term."""
    return {key for key, value in term.items() if value is not None}


def _belongs_to_released_supports(
    name: str, owner: Owner | None, earlier: Terms, present: Terms
) -> bool:
    """Tell whether a parameter was used only by conditions of supports that are released."""
    uses = [owner] if owner else list(_formulas_with(name, earlier))
    for term, key in uses:
        successor = _successor(term, earlier, present)
        if earlier[term]["type"] not in _RELEASABLE or (
            successor and present[successor][key] is not None
        ):
            return False
    return True


def _formulas_with(name: str, terms: Terms) -> Iterator[Owner]:
    """Yield each term and key whose formula mentions the parameter `name`."""
    for term, description in terms.items():
        for key, value in description.items():
            if key not in ("type", "on", "name") and re.search(
                rf"\b{re.escape(name)}\b", str(value)
            ):
                yield Owner(term, key)
