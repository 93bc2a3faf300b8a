"""What can be checked or said about a model before it is solved."""

from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.potential import shear_modulus
from elastocap.discrete.system import LOAD_FACTOR
from elastocap.model.model import LOCKING_RATIO, Model

BALANCE_TOLERANCE = 1e-4
_PYTHON = "Python code"


def review(model: Model, values: dict[str, float]) -> list[str]:
    """Refuse parameter `values` that make no sense; return the warnings they deserve."""
    system, warnings = model.system, []
    for name, value in values.items():
        model.registry.check(name, value)
    system.load(np.zeros(system.layout.owned), values)
    model.supports.check()
    for placed in model.placed:
        warnings += placed.check()
        term, typical = placed.term, placed.typical_values()
        if caveat := term.caveat(typical):
            warnings.append(f"{placed.name} {caveat}")
        for key, value in term.marked("along_z").items():
            if model.mesh.dim == 2 and (not checks.is_number(value) or typical[key]):
                raise InputError(f"{placed.name}.{key}: a 2D mesh takes only x and y loads")
        if placed.name in system.potential.mixed:
            if typical.get("kappa", 1) <= 0:
                raise InputError(f"the mixed formulation needs kappa > 0 in {placed.name}")
        elif term.table == "bulk":
            ratio = typical["kappa"] / shear_modulus(placed)
            if ratio >= LOCKING_RATIO * (0.4 if model.degree == 1 else 1 - 1e-4):
                warnings.append(
                    f"volumetric locking: {placed.name} has kappa/mu = {ratio:.3g} in a "
                    "displacement-only formulation, so it is too stiff. Use the mixed formulation"
                )
    if system.unbalanced_fraction() > BALANCE_TOLERANCE:
        raise InputError(
            "the body is free to move but carries a net load (force or moment), so it has no "
            "equilibrium: add a support or balance the loads"
        )
    if not system.is_conservative():
        system.symmetric = False
        warnings.append(
            "a pressure is not conservative (it varies, or its rim is free), so the energy does "
            "not decide stability: stability is not checked"
        )
    return warnings


def _plain(value: Any) -> Any:
    """`value` as JSON can hold it."""
    if checks.is_list(value):
        return [_plain(entry) for entry in value]
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if checks.is_number(value):
        return float(value) if np.isfinite(value) else str(value)
    if callable(value):
        return _PYTHON
    return value if value is None or isinstance(value, str | bool) else repr(value)


def describe(subject: Any) -> dict[str, Any]:
    """A term or a stage as data."""
    return {"type": type(subject).__name__} | _plain(vars(subject))


def describe_model(model: Model) -> dict[str, Any]:
    """The inputs that decide the result."""
    mesh = model.mesh
    return {
        "mesh": {"cells": mesh.cell_count, "shape": mesh.shape, "digest": mesh.digest},
        "extent": mesh.bounds.tolist(),
        "geometry": model.geometry,
        "degree": model.degree,
        "mixed": model.system.potential.mixed,
        "parameters": {name: model.registry.initial[name] for name in model.registry.shared},
        "terms": {name: describe(term) for name, term in model.terms.items()},
    }


def code_fingerprint(model: Model, values: dict[str, float]) -> float | None:
    """A number that changes with the user's Python functions, if the model has any."""
    if _PYTHON not in str([describe(term) for term in model.terms.values()]):
        return None
    system = model.system
    trial = system.generic_vector(1)
    system.load(0.02 * trial / system.strain(trial), values | {LOAD_FACTOR: 1e-2})
    forces = np.nan_to_num(system.nodal_forces())
    return float(system.comm.allreduce(np.abs(forces) @ (2 + trial)))
