"""What can be checked or said about a model before it is solved."""

from dataclasses import dataclass

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.model.coefficients import Coefficients
from elastocap.model.materials import review_formulation, review_rest_state
from elastocap.model.model import Model
from elastocap.model.supports import check_supports


@dataclass
class Review:
    """Only a `conservative` model has an energy that decides its stability."""

    warnings: list[str]
    conservative: bool


def review(model: Model, points: list[dict[str, float]]) -> Review:
    """Refuse any of these sets of parameters that makes no sense, and say what they deserve."""
    on_facets = [term.on for term in model.terms.values() if term.place.entities == "facets"]
    warnings, conservative = model.mesh.near_misses(on_facets), True
    for values in points:
        warnings += _review_at(model, values)
        conservative = conservative and model.balance.is_conservative()
    if not conservative:
        warnings.append(
            "a load is not conservative, as a pressure that varies or has a free rim is not, so "
            "the energy does not decide stability: stability is not checked"
        )
    return Review(list(dict.fromkeys(warnings)), conservative)


def _review_at(model: Model, values: dict[str, float]) -> list[str]:
    for name, value in values.items():
        model.registry.check(name, value)
    check_supports(model.dirichlet, model.nodes, values)
    model.system.state.rest(values)
    warnings = []
    for part in model.coefficients.values():
        warnings += _review_term(part, model.mesh.dim)
    for material in model.system.potential.materials:
        bulk = model.coefficients[material.name]
        warnings += review_formulation(bulk, material.has_pressure, model.degree)
        warnings += review_rest_state(bulk)
    if model.balance.moves_body():
        raise InputError(
            "the body is free to move but carries a net load (force or moment), so it has no "
            "equilibrium: add a support or balance the loads"
        )
    return warnings


def _review_term(part: Coefficients, dim: int) -> list[str]:
    warnings, typical = part.check() + part.check_resolution(), part.typical_values()
    for key, value in part.term.marked("along_z").items():
        if dim == 2 and (not checks.is_number(value) or typical[key]):
            raise InputError(f"{part.name}.{key}: a 2D mesh takes only x and y loads")
    if caveat := part.term.caveat(typical):
        warnings.append(f"{part.name} {caveat}")
    return warnings
