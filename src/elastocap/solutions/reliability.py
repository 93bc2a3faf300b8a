"""This module finds the numbers of a state that are wrong because the cells do not resolve a term.

An example is a contact that covers too few cells. The term says which of its own reports are wrong.
This module adds the reactions, displacements, energies and user's measures that depend on them. The
recorder leaves all these numbers out, and gives the reason.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from elastocap.discrete.assembly.totals import ENERGIES
from elastocap.forms.collisions import OTHER_SURFACES, unresolved_collision
from elastocap.forms.declarations import Unresolved
from elastocap.model.model import Model
from elastocap.results.summary import flattened
from elastocap.solutions.discretisation import Discretisation
from elastocap.solutions.singularities import singular_columns

# A number is kept if the whole effect of the unresolved term is below this fraction of it.
NEGLIGIBLE = 0.02
# Nodes are moved by this fraction of their displacement, to see which measures depend on them.
NUDGE = 1e-6

type Record = Mapping[str, Any]


def unresolved_terms(model: Model, record: Record) -> dict[str, Unresolved]:
    """Return, by name, the terms that the cells do not resolve in the loaded state.

    The `record` holds the measures of that state.
    """
    by_term: dict[str, Unresolved] = {}
    for placed in model.system.potential.terms:
        if reports := record.get("reports", {}).get(placed.name):
            values = model.coefficients[placed.name].typical_values() | reports
            values["max_displacement"] = record["max_displacement"]
            values = {key: np.nan if value is None else value for key, value in values.items()}
            if unresolved := placed.term.unresolved(placed.patch, values):
                by_term[placed.name] = unresolved
    if contact := model.system.contact:  # What no `Contact` reports must be resolved all the same.
        values = contact.reports()[OTHER_SURFACES] | {
            "max_displacement": record["max_displacement"]
        }
        if unresolved := unresolved_collision(model.system.potential.contacts[0].patch, values):
            by_term[OTHER_SURFACES] = unresolved
    return by_term


def unreliable(discretisation: Discretisation, record: Record) -> dict[str, str]:
    """Return, by column, why numbers of the loaded state or critical point must be left out."""
    if "reactions" not in record:  # The record of a jump has no measures.
        return {}
    reasons = singular_columns(discretisation.model, record)
    if not discretisation.solvers.equilibrium.solver.symmetric:
        reason = "a load is not conservative, so it has no potential"
        reasons |= dict.fromkeys(["load_potential", "energy"], reason)
    for name, unresolved in unresolved_terms(discretisation.model, record).items():
        columns = [f"reports.{name}.{key}" for key in unresolved.reports]
        columns *= name in record.get("reports", {})
        if unresolved.force:
            columns += _response_of_body(discretisation.model, record, name, unresolved)
        measures = (
            _measures_near(discretisation, record, unresolved)
            if unresolved.within
            else discretisation.measurer.names
        )
        footing = discretisation.system.footing
        if unresolved.is_too_small and record.get("stable") and footing and footing.holds_alone:
            columns.append("stable")  # The cells decide whether a body tips over on so few of them.
        columns += _without_repeats(measures, record, columns)
        reasons = dict.fromkeys(columns, f"{name} {unresolved.reason}") | reasons
    return reasons


def _response_of_body(model: Model, record: Record, name: str, unresolved: Unresolved) -> list[str]:
    """List the columns of which the force of the term `name` makes up a noticeable part."""
    reports, columns = record.get("reports", {}), []
    depth = abs(reports.get(name, {}).get("depth") or 0.0)
    motion = min(depth, record["max_displacement"] or depth) or record["max_displacement"] or 0.0

    def is_affected(value: Any, effect: float) -> bool:
        return bool(NEGLIGIBLE * np.linalg.norm(np.array(value, dtype=float)) <= effect)

    if not unresolved.is_force_given:
        reactions = record["reactions"].items()
        columns += [
            f"reactions.{support}"
            for support, reaction in reactions
            if is_affected(reaction, unresolved.force)
        ]
    columns += [
        f"probes.{probe}"
        for probe, displacement in record["probes"].items()
        if is_affected(displacement, motion)
    ]
    columns += ["max_displacement"] * is_affected(record["max_displacement"], motion)
    work = unresolved.force * motion if motion else np.inf
    energies = [key for key in ("energy", *ENERGIES) if record[key] != 0 or key == "energy"]
    columns += [key for key in energies if is_affected(record[key], work)]
    if is_affected(record["bulk_energy"], work):  # The term is a main load on the body.
        outputs = model.system.reports.outputs
        columns += ["bulk_energy", *(key for key in ("dissipated", "value") if key in record)]
        columns += [
            f"reports.{term}.{key}"
            for term in reports.keys() - {name}
            for key in reports[term]
            if (term, key) not in outputs or outputs[term, key].is_goal
        ]
    return sorted(set(columns))


def _measures_near(
    discretisation: Discretisation, record: Record, unresolved: Unresolved
) -> list[str]:
    """List the user's measures that change if the nodes around the unresolved point are moved."""
    if not discretisation.measurer.names:
        return []
    state, layout = discretisation.system.loaded, discretisation.system.layout
    distances = np.linalg.norm(state.rest_positions() - unresolved.point, axis=1)
    is_near = distances <= unresolved.within
    nudge = layout.at_nodes(state.unknowns) * is_near[:, None] * NUDGE
    with state.preserved():
        state.set_unknowns(state.unknowns + layout.from_nodes(nudge))
        moved = discretisation.measurer.pointwise()
    known = [
        name for name in discretisation.measurer.names if None not in (record[name], moved[name])
    ]
    return [
        name
        for name in known
        if not math.isclose(record[name], moved[name], rel_tol=NEGLIGIBLE * NUDGE)
    ]


def _without_repeats(names: list[str], record: Record, wrong: list[str]) -> list[str]:
    """Return the measures `names`, except those that equal a parameter or a reliable report.

    The reports in the columns `wrong` are not reliable.
    """
    columns = flattened({key: record.get(key, {}) for key in ("parameters", "reports")})
    reliable_values = {value for column, value in columns.items() if column not in wrong and value}
    reliable_values -= {columns[column] for column in wrong if column in columns}
    return [name for name in names if record[name] not in reliable_values]
