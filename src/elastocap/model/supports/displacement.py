"""This module defines `Support`, which prescribes components of the displacement."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import ZERO, Condition, NodalSupport, Prescription, Values
from elastocap.discrete.spaces.material_map import MaterialMap
from elastocap.forms.term import Coefficient, coefficient
from elastocap.meshes.cells import Array
from elastocap.model.supports.base import Restraint, Setting
from elastocap.solvers.state import LOAD_FACTOR

# Derivatives with respect to an unknown that moves the mesh are central differences of fourth
# order. Their step distorts the mesh by about this strain.
SLIDE_STEP = 5e-3
_STENCILS = {1: np.array([1, -8, 0, 8, -1]) / 12, 2: np.array([-1, 16, -30, 16, -1]) / 12}


@dataclass
class Support(Restraint):
    """A Support prescribes the given components of the displacement, or clamps if none is given.

    Each component is a number, a formula or a NumPy function of the reference position. If any is
    given, the others are free.

    Args:
        ux: The displacement along x, which is radial in an axisymmetric model.
        uy: The displacement along y, which is axial in an axisymmetric model.
        uz: The displacement along z. It needs a 3D mesh.
        on: The region, which may consist of faces, edges or points.
        name: The name under which results list the support.
    """

    case_name = "displacement"

    ux: Coefficient | None = coefficient(None)
    uy: Coefficient | None = coefficient(None)
    uz: Coefficient | None = coefficient(None)

    def hold(self, name: str, setting: Setting) -> NodalSupport:
        """Return one condition for each prescribed component, on all nodes of the region."""
        nodes = setting.nodes
        by_kind = nodes.mesh.by_kind(self.on)
        facets = by_kind.get("facets", nodes.mesh.boundary[:0])
        touched = np.unique(
            np.concatenate([nodes.touching(members, kind) for kind, members in by_kind.items()])
        )
        prescriptions = {}
        for key, value in self.coefficients().items():
            if (axis := "xyz".index(key[1])) >= nodes.mesh.dim:
                raise InputError(f"{name}.uz: a 2D mesh has only ux and uy (radial and axial)")
            prescriptions[axis] = _prescription(f"{name}.{key}", value, touched, setting)
        prescriptions = prescriptions or dict.fromkeys(range(nodes.mesh.dim), ZERO)
        conditions = [
            Condition(touched, np.eye(3)[axis], prescription)
            for axis, prescription in prescriptions.items()
        ]
        slides = any(prescription.derivative for prescription in prescriptions.values())
        return NodalSupport(
            name,
            facets,
            touched,
            conditions,
            unknowns=list(setting.material_map.unknowns) if slides else [],
        )


def _prescription(label: str, value: Any, touched: Array, setting: Setting) -> Prescription:
    """Turn a number, a formula or a NumPy function into a prescription on the nodes `touched`."""
    nodes, parameters, material_map = setting.nodes, setting.parameters, setting.material_map
    if checks.is_number(value):
        name = parameters.resolve(label)
        return Prescription(lambda values: values[name], [name])
    if isinstance(value, str):
        formula, x = parameters.formula(label, value, nodes.mesh.dim), nodes.x[touched].T

        def evaluate_at(points: Array, values: Values) -> Any:
            # As arrays, a division by zero gives a value that `check_supports` can locate.
            return formula(points, {key: np.array([number]) for key, number in values.items()})

        if material_map.unknowns and formula.names & {"x", "y"}:
            return _sliding_prescription(
                lambda material_points, values: evaluate_at(material_points[touched].T, values),
                formula.names,
                material_map,
            )
        return Prescription(lambda values: evaluate_at(x, values), formula.names)

    def sample(points: Array) -> Array:
        return np.asarray(np.broadcast_to(value(points.T), len(points)).astype(float)[touched])

    with parallel.together(nodes.mesh.comm), np.errstate(all="ignore"):
        try:
            sampled = sample(nodes.x)
        except Exception as error:
            raise InputError(
                f"{label} must be a number, a formula or a NumPy function of x: {error}"
            ) from error
    if material_map.unknowns:
        return _sliding_prescription(lambda points, _: sample(points), (), material_map)
    return Prescription(lambda _: sampled)


def _sliding_prescription(
    value_at: Callable[[Array, Values], Any], parameters: Collection[str], material_map: MaterialMap
) -> Prescription:
    """Return a prescription for a mesh that slides through the material.

    Each node takes the value of the material point at which it lies. `value_at(points, values)`
    gives the values for these reference positions of all nodes.
    """

    def evaluate(values: Values) -> Any:
        return value_at(material_map.node_positions(values), values)

    def derivative(values: Values, unknown: Any, order: int) -> Any:
        if unknown not in material_map.unknowns:
            return 0.0
        step, centre = SLIDE_STEP * material_map.unknowns[unknown], evaluate(values)
        amounts = values.get(unknown, 0.0) + step * np.arange(-2, 3)
        changes = [evaluate(values | {unknown: amount}) - centre for amount in amounts]
        return values.get(LOAD_FACTOR, 1.0) * (_STENCILS[order] @ changes) / step**order

    return Prescription(
        evaluate,
        parameters,
        lambda values_at_end, fraction: fraction * evaluate(values_at_end),
        derivative,
    )
