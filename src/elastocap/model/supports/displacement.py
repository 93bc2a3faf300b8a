"""Prescribed components of the displacement."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.holds import ZERO, Condition, Hold, Prescription
from elastocap.discrete.nodes import Nodes
from elastocap.forms.term import Coefficient, coefficient
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.model.parameters import Parameters
from elastocap.model.supports.base import Restraint, Setting


@dataclass
class Support(Restraint):
    """Prescribes the given displacement components, or clamps. `on` may be edges or points too."""

    case_name = "displacement"

    ux: Coefficient | None = coefficient(None)
    uy: Coefficient | None = coefficient(None)
    uz: Coefficient | None = coefficient(None)

    def hold(self, name: str, setting: Setting) -> Hold:
        nodes = setting.nodes
        by_kind = _entities(self.on, nodes.mesh)
        facets = by_kind.get("facets", nodes.mesh.boundary[:0])
        touched = np.unique(np.concatenate([nodes.touching(own, k) for k, own in by_kind.items()]))
        values = {}
        for key, value in self.coefficients().items():
            if (axis := "xyz".index(key[1])) >= nodes.mesh.dim:
                raise InputError(f"{name}.uz: a 2D mesh has only ux and uy (radial and axial)")
            values[axis] = _prescription(f"{name}.{key}", value, nodes, touched, setting.parameters)
        values = values or dict.fromkeys(range(nodes.mesh.dim), ZERO)
        conditions = [Condition(touched, np.eye(3)[axis], own) for axis, own in values.items()]
        return Hold(name, facets, touched, conditions)


def _entities(region: Any, mesh: Mesh) -> dict[str, Array]:
    """The facets, edges and points of `region`, by kind."""
    parts: dict[str, list[Any]] = {}
    for part in region if isinstance(region, list | tuple) and region else [region]:
        parts.setdefault(mesh.kind_of(part), []).append(part)
    return {kind: mesh.select(listed, kind) for kind, listed in parts.items()}


def _prescription(
    label: str, value: Any, nodes: Nodes, touched: Array, parameters: Parameters
) -> Prescription:
    if checks.is_number(value):
        name = parameters.resolve(label)
        return Prescription(lambda values: values[name], [name])
    if isinstance(value, str):
        formula, x = parameters.formula(label, value, nodes.mesh.dim), nodes.x[touched].T
        # As arrays, a division by zero gives a value that `check_supports` can locate.
        return Prescription(
            lambda values: formula(x, {k: np.array([v]) for k, v in values.items()}), formula.names
        )
    with parallel.together(nodes.mesh.comm), np.errstate(all="ignore"):
        try:
            sampled = np.broadcast_to(value(nodes.x.T), len(nodes.x)).astype(float)[touched]
        except Exception as error:
            raise InputError(
                f"{label} must be a number, a formula or a NumPy function of x: {error}"
            ) from error
    return Prescription(lambda _: sampled)
