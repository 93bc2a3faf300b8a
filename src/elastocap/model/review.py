"""This module checks a model before it is solved, and collects the warnings about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError, concerning
from elastocap.discrete.contact.start import refuse_overlap_at_rest
from elastocap.model.coefficients import Coefficients
from elastocap.model.formulas.ranges import ParameterRange
from elastocap.model.formulations import check_kappa
from elastocap.model.materials import review_rest_state
from elastocap.model.model import Model
from elastocap.model.supports.agreement import check_supports
from elastocap.model.supports.displacement import Support
from elastocap.model.validation.fibres import check_twist
from elastocap.model.validation.resolution import check_coefficients, check_support

# A model is reviewed at this many points inside each stage that changes a formula.
INTERIOR_POINTS = 3


@dataclass
class Review:
    """A Review holds the `warnings` about a model, and says whether it is `conservative`.

    Only a conservative model has an energy that decides its stability. A model `needs_collisions`
    from the start if one of its pieces may come to rest on another.
    """

    warnings: list[str]
    conservative: bool
    needs_collisions: bool


def review(
    model: Model, points: list[dict[str, float]], covered: ParameterRange, is_relaxed: bool
) -> Review:
    """Check the model over the parameters of a run, and return the warnings about it.

    The `points` are the sets of parameters at the corners of the range `covered`. Formulas are also
    checked between them. An error is raised if the model makes no sense at any of these values.
    """
    warnings: list[str] = []
    conservative, lands = True, False
    refuse_overlap_at_rest(model.system.loaded)
    for values in points + covered.interior_points(model.registry.shared, INTERIOR_POINTS):
        warnings += _review_at(model, values, is_relaxed)
        lands = _may_land_on_another_piece(model) or lands
        conservative = conservative and model.balance.is_conservative()
    for part in model.coefficients.values():
        check_coefficients(part, covered)
    for name, term in model.terms.items():
        if isinstance(term, Support):
            check_support(name, term, model.nodes, model.registry, model.constants, covered)
    if not conservative:
        warnings.append(
            "a load is not conservative, as a pressure that varies or has a free rim is not, so "
            "the energy does not decide stability: stability is not checked"
        )
    return Review(list(dict.fromkeys(warnings)), conservative, lands)


def review_baths(model: Model, values: dict[str, float]) -> list[str]:
    """Return a warning if the loads on a shared field, such as baths, may prevent equilibrium.

    That is so if their chemical potential is not the same everywhere at the parameter `values`.
    """
    model.system.loaded.load_zero_unknowns(values)
    loads = [model.coefficients[placed.name] for placed in model.system.potential.loads]
    baths = [
        load for load in loads if any(field.is_shared for field in load.term.fields().values())
    ]
    varies = any(
        bath.depends_on_position(key) for bath in baths for key in bath.term.coefficients()
    )
    if not varies and len({tuple(bath.typical_values().values()) for bath in baths}) < 2:
        return []
    return [
        f"the potential of {' and '.join(bath.name for bath in baths)} is not the same everywhere, "
        "so solvent may never rest, and a ramp may find no state: let time run instead"
    ]


def _review_at(model: Model, values: dict[str, float], is_relaxed: bool) -> list[str]:
    """Check the undeformed model at one set of parameter `values`, and return its warnings."""
    for name, value in values.items():
        model.registry.check(name, value)
    check_supports(model.restraints, model.nodes, values)
    at_rest = model.system.at_rest(values)
    (at_rest if is_relaxed else at_rest.instantaneous()).load()
    warnings = []
    for part in model.coefficients.values():
        warnings += _review_term(part, model.mesh.dim)
    if model.mesh.dim == 2:
        check_twist(list(model.coefficients.values()))
    potential = model.system.potential
    for material in potential.materials:
        bulk = model.coefficients[material.name]
        check_kappa(bulk)
        warnings += review_rest_state(bulk)
    for placed in potential.terms:
        site = potential.site(placed, model.system.loaded.configuration)
        with concerning(placed.name):
            warning = placed.term.review(site, model.coefficients[placed.name].typical_values())
        warnings += [f"{placed.name} {warning}"] if warning else []
    return warnings


def _may_land_on_another_piece(model: Model) -> bool:
    """Tell whether the loads of the loaded state may drive one free piece against another.

    Raise an error if they drive a body that nothing could stop.
    """
    has_pieces = model.mesh.piece_count > 1
    if model.system.rests_on_contact:
        return has_pieces
    is_driven = model.balance.moves_body()
    if is_driven and not has_pieces:
        raise InputError(
            "the body is free to move but carries a net load (force or moment), so it has no "
            "equilibrium: add a support or balance the loads"
        )
    return is_driven


def _review_term(part: Coefficients, dim: int) -> list[str]:
    """Check one term's coefficients at the current parameters, and return its warnings."""
    part.check()
    warnings, typical = [], part.typical_values()
    for key, value in part.term.marked("along_z").items():
        if dim == 2 and (not checks.is_number(value) or typical[key]):
            raise InputError(f"{part.name}.{key}: a 2D mesh takes only x and y loads")
    if caveat := part.term.caveat(typical):
        warnings.append(f"{part.name} {caveat}")
    return warnings


def remarks(model: Model, states: list[dict[str, Any]]) -> list[str]:
    """Return the remarks that the terms make on their reports in the `states` of a run."""
    messages = []
    for placed in model.system.potential.terms if states else []:
        rows = [state.get("reports", {}).get(placed.name, {}) for state in states]
        rows = [dict.fromkeys(rows[-1], 0.0) | row for row in rows]  # A resumed run may lack some.
        rows = [
            row | {"max_displacement": state["max_displacement"]}
            for row, state in zip(rows, states, strict=True)
        ]
        # A number that a state leaves out becomes NaN.
        history = {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}
        messages += [
            f"{placed.name} {text}" for text in placed.term.remarks(history, model.mesh.dim)
        ]
    return messages
