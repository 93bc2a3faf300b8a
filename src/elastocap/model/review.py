"""What can be checked or said about a model before it is solved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError, concerning
from elastocap.model.coefficients import Coefficients
from elastocap.model.fibres import check_twist
from elastocap.model.formulations import check_kappa
from elastocap.model.materials import review_rest_state
from elastocap.model.model import Model
from elastocap.model.ranges import ParameterRange
from elastocap.model.resolution import check_coefficients, check_support
from elastocap.model.supports.agreement import check_supports
from elastocap.model.supports.displacement import Support

# The points inside a stage at which a model is reviewed, if the stage moves a formula.
BETWEEN_CORNERS = 3


@dataclass
class Review:
    """Only a `conservative` model has an energy that decides its stability."""

    warnings: list[str]
    conservative: bool


def review(model: Model, points: list[dict[str, float]], covered: ParameterRange) -> Review:
    """Refuse any of these sets of parameters that makes no sense, and say what they deserve.

    The `points` are the corners of the range that is `covered`. Formulas are checked between too.
    """
    warnings: list[str] = []
    conservative = True
    for values in points + covered.between_ends(model.registry.shared, BETWEEN_CORNERS):
        warnings += _review_at(model, values)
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
    return Review(list(dict.fromkeys(warnings)), conservative)


def review_rest(model: Model, values: dict[str, float]) -> list[str]:
    """Warn if loads that feed one shared field, such as baths, keep it from resting."""
    model.system.state.rest(values)
    loads = [model.coefficients[own.name] for own in model.system.potential.loads]
    feeding = [own for own in loads if any(f.is_shared for f in own.term.fields().values())]
    varies = any(own.depends_on_position(key) for own in feeding for key in own.term.coefficients())
    if not varies and len({tuple(own.typical_values().values()) for own in feeding}) < 2:
        return []
    return [
        f"the potential of {' and '.join(own.name for own in feeding)} is not the same everywhere, "
        "so solvent may never rest, and a ramp may find no state: let time run instead"
    ]


def _review_at(model: Model, values: dict[str, float]) -> list[str]:
    for name, value in values.items():
        model.registry.check(name, value)
    check_supports(model.restraints, model.nodes, values)
    model.system.state.rest(values)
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
        site = potential.site(placed, model.system.state.configuration)
        with concerning(placed.name):
            warning = placed.term.review(site, model.coefficients[placed.name].typical_values())
        warnings += [f"{placed.name} {warning}"] if warning else []
    if model.balance.moves_body():
        raise InputError(
            "the body is free to move but carries a net load (force or moment), so it has no "
            "equilibrium: add a support or balance the loads"
        )
    return warnings


def _review_term(part: Coefficients, dim: int) -> list[str]:
    part.check()
    warnings, typical = [], part.typical_values()
    for key, value in part.term.marked("along_z").items():
        if dim == 2 and (not checks.is_number(value) or typical[key]):
            raise InputError(f"{part.name}.{key}: a 2D mesh takes only x and y loads")
    if caveat := part.term.caveat(typical):
        warnings.append(f"{part.name} {caveat}")
    return warnings


def remarks(model: Model, states: list[dict[str, Any]]) -> list[str]:
    """What the terms have to say about the `states` of a run."""
    found = []
    for placed in model.system.potential.terms if states else []:
        rows = [state.get("reports", {}).get(placed.name, {}) for state in states]
        rows = [dict.fromkeys(rows[-1], 0.0) | row for row in rows]  # A resumed run may lack some.
        rows = [
            row | {"max_displacement": state["max_displacement"]}
            for row, state in zip(rows, states, strict=True)
        ]
        # A number that a state leaves out becomes NaN.
        history = {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}
        found += [f"{placed.name} {text}" for text in placed.term.remarks(history, model.mesh.dim)]
    return found
