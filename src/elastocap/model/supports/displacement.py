"""Prescribed components of the displacement."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.chart import Chart
from elastocap.discrete.constants import LOAD_FACTOR
from elastocap.discrete.holds import ZERO, Condition, Hold, Prescription, Values
from elastocap.forms.term import Coefficient, coefficient
from elastocap.meshes.cells import Array
from elastocap.model.supports.base import Restraint, Setting

# Of a free line's radius: the step of the differences by its slide, which are of fourth order.
SLIDE_STEP = 5e-3
_STENCILS = {1: np.array([1, -8, 0, 8, -1]) / 12, 2: np.array([-1, 16, -30, 16, -1]) / 12}


@dataclass
class Support(Restraint):
    """Prescribes the given displacement components, or clamps. `on` may be edges or points too."""

    case_name = "displacement"

    ux: Coefficient | None = coefficient(None)
    uy: Coefficient | None = coefficient(None)
    uz: Coefficient | None = coefficient(None)

    def hold(self, name: str, setting: Setting) -> Hold:
        nodes = setting.nodes
        by_kind = nodes.mesh.by_kind(self.on)
        facets = by_kind.get("facets", nodes.mesh.boundary[:0])
        touched = np.unique(np.concatenate([nodes.touching(own, k) for k, own in by_kind.items()]))
        values = {}
        for key, value in self.coefficients().items():
            if (axis := "xyz".index(key[1])) >= nodes.mesh.dim:
                raise InputError(f"{name}.uz: a 2D mesh has only ux and uy (radial and axial)")
            values[axis] = _prescription(f"{name}.{key}", value, touched, setting)
        values = values or dict.fromkeys(range(nodes.mesh.dim), ZERO)
        conditions = [Condition(touched, np.eye(3)[axis], own) for axis, own in values.items()]
        slides = any(own.derivative for own in values.values())
        return Hold(
            name,
            facets,
            touched,
            conditions,
            unknowns=[setting.chart.name] if setting.chart and slides else [],
        )


def _prescription(label: str, value: Any, touched: Array, setting: Setting) -> Prescription:
    nodes, parameters, chart = setting.nodes, setting.parameters, setting.chart
    if checks.is_number(value):
        name = parameters.resolve(label)
        return Prescription(lambda values: values[name], [name])
    if isinstance(value, str):
        formula, x = parameters.formula(label, value, nodes.mesh.dim), nodes.x[touched].T

        def at(points: Array, values: Values) -> Any:
            # As arrays, a division by zero gives a value that `check_supports` can locate.
            return formula(points, {k: np.array([v]) for k, v in values.items()})

        if chart and formula.names & {"x", "y"}:
            return _sliding(lambda own, values: at(own[touched].T, values), formula.names, chart)
        return Prescription(lambda values: at(x, values), formula.names)

    def sample(points: Array) -> Array:
        return np.asarray(np.broadcast_to(value(points.T), len(points)).astype(float)[touched])

    with parallel.together(nodes.mesh.comm), np.errstate(all="ignore"):
        try:
            sampled = sample(nodes.x)
        except Exception as error:
            raise InputError(
                f"{label} must be a number, a formula or a NumPy function of x: {error}"
            ) from error
    return (
        _sliding(lambda own, _: sample(own), (), chart)
        if chart
        else Prescription(lambda _: sampled)
    )


def _sliding(
    at: Callable[[Array, Values], Any], parameters: Collection[str], chart: Chart
) -> Prescription:
    """Each node takes the value of the material that it stands for."""

    def evaluate(values: Values, further: float = 0.0) -> Any:
        return at(chart.material(values.get(chart.name, 0.0) + further), values)

    def derivative(values: Values, unknown: Any, order: int) -> Any:
        if unknown != chart.name:
            return 0.0
        step, here = SLIDE_STEP * chart.radius, evaluate(values)
        changes = [evaluate(values, way * step) - here for way in range(-2, 3)]
        return values.get(LOAD_FACTOR, 1.0) * (_STENCILS[order] @ changes) / step**order

    return Prescription(evaluate, parameters, lambda own, share: share * evaluate(own), derivative)
