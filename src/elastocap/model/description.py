"""This module describes a model as JSON data.

A run's summary stores the description, and a restart uses it to recognise the same problem.
"""

import math
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.model.model import Model
from elastocap.model.pressures import mixed_materials
from elastocap.solvers.state import LOAD_FACTOR

_PYTHON = "Python code"
# The fingerprint is taken at this load factor, which is small enough for any body to bear.
_FINGERPRINT_LOAD_FACTOR = 1e-2


def plain(value: Any) -> Any:
    """Convert `value` to the types that JSON can hold."""
    if checks.is_list(value):
        return [plain(entry) for entry in value]
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if checks.is_number(value):
        return float(value) if np.isfinite(value) else str(value)
    if callable(value):
        return _PYTHON
    return value if value is None or isinstance(value, str | bool) else repr(value)


def describe(subject: Any) -> dict[str, Any]:
    """Return a term or a stage as data, without its private attributes."""
    public = {key: value for key, value in vars(subject).items() if not key.startswith("_")}
    return {"type": type(subject).__name__} | plain(public)


def describe_model(model: Model) -> dict[str, Any]:
    """Return the inputs that decide the result of solving `model`, as JSON data."""
    mesh = model.mesh
    return {
        "mesh": {"cells": mesh.cell_count, "shape": mesh.shape, "digest": mesh.digest},
        "groups": mesh.group_count,
        "line_groups": mesh.line_digest,
        "extent": mesh.bounds.tolist(),
        "geometry": model.geometry,
        "degree": model.degree,
        "mixed": list(mixed_materials(model.system)),
        "parameters": {name: model.registry.initial[name] for name in model.registry.shared},
        "terms": {name: describe(term) for name, term in model.terms.items()},
    }


def code_fingerprint(model: Model) -> float | None:
    """Return a number that changes with the user's Python functions, or None if there are none.

    The number is a weighted sum of the nodal forces in a fixed trial state, which is left loaded in
    the model.
    """
    if _PYTHON not in str([describe(term) for term in model.terms.values()]):
        return None
    system = model.system
    trial = system.generic_vector(1)
    state, values = system.loaded, model.registry.initial
    state.load(
        0.02 * trial / system.strain(trial), values | {LOAD_FACTOR: _FINGERPRINT_LOAD_FACTOR}
    )
    forces = np.nan_to_num(system.nodal_forces())
    return float(system.comm.allreduce(np.abs(forces) @ (2 + trial)))


def same_fingerprint(first: float | None, second: float | None) -> bool:
    """Return whether two results of `code_fingerprint` agree up to rounding."""
    return math.isclose(first or 0, second or 0, rel_tol=1e-9)
