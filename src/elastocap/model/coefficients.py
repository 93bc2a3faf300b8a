"""This module turns a term's coefficients into UFL, and checks those that vary in space."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.integration.constants import Constants
from elastocap.discrete.integration.domains import Domain
from elastocap.forms import kinematics
from elastocap.forms.kinematics import Expr
from elastocap.forms.loads import BodyForce, LineForce, Pressure, Traction
from elastocap.forms.term import Term
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.model.formulas.expressions import PointFunction, PythonFunction, UflFunction
from elastocap.model.formulas.parameters import Parameters
from elastocap.model.load_projection import ProjectedLoad

# The coefficients of these loads are force densities, so the loads' work is linear in them.
FORCES = (BodyForce, LineForce, Pressure, Traction)


class Coefficients:
    """A Coefficients object holds the coefficients of one term, on the term's region.

    `in_ufl` has them in UFL as the user gave them. `in_forms` is what the forms use: it is the
    same, except that each force in `projected` is replaced by its projection.
    """

    def __init__(
        self, name: str, term: Any, domain: Domain, parameters: Parameters, constants: Constants
    ) -> None:
        self.name, self.term, self.domain = name, term, domain
        self._parameters, self.constants = parameters, constants
        self.in_ufl: dict[str, Expr] = {}
        self._samplers: dict[str, Callable[[], Array]] = {}
        self._interpolated: set[str] = set()
        for key, value in term.coefficients().items():
            if checks.is_number(value):
                self.in_ufl[key] = constants.by_name[self._parameter(key)]
            else:
                varying = self.in_ufl[key] = self._as_ufl(key, value, ())
                self._samplers[key] = domain.sampler(ufl.as_vector([varying, *self._x]))
        for key, value in term.directions().items():
            vector = self.in_ufl[key] = self._as_ufl(key, value, (3,))
            tangent = kinematics.tangential_projector(domain.N) * vector
            self._samplers[key] = domain.sampler(ufl.as_vector([*tangent, *vector]))
        for key, value in term.marked("of_point").items():
            if value is not None:
                self.in_ufl[key] = self._function_of_point(key, value)
        self.in_ufl |= term.derived(self.in_ufl)
        self.is_interpolated, self.is_force = bool(self._interpolated), isinstance(term, FORCES)
        self.projected = self._project_forces()
        self.in_forms = self.in_ufl | {key: load.in_forms for key, load in self.projected.items()}

    def _project_forces(self) -> dict[str, ProjectedLoad]:
        """Project the forces that vary, except polynomials that the quadrature integrates well."""
        domain = self.domain
        if not self.is_force or domain.kind == "points" or domain.slides:
            return {}
        varying = filter(self.depends_on_position, self.term.coefficients())
        return {
            key: ProjectedLoad(f"{self.name}.{key}", function, domain, self.constants)
            for key in varying
            if (function := self.function(key)) and function.degree > domain.degree
        }

    def function(self, key: str) -> PointFunction | None:
        """Return the scalar coefficient `key` as a function that NumPy evaluates, or None.

        None is returned if only DOLFINx can evaluate the coefficient.
        """
        label, value = f"{self.name}.{key}", self.term.coefficients()[key]
        return point_function(label, value, self.domain.mesh, self._parameters, self.constants)

    def samples(self, key: str) -> Array:
        """Return the scalar coefficient `key` as an array by (entity, quadrature point)."""
        if key not in self._samplers:
            shape = len(self.domain.members), len(self.domain.points)
            return np.full(shape, self.constants.values[self._parameter(key)])
        return self._samplers[key]()[..., 0]

    @property
    def parameter_values(self) -> dict[str, float]:
        """Return the current values of the model's parameters, by name."""
        return self.constants.values

    @property
    def adhesion_factor(self) -> Expr:
        """Return the constant that gradually switches on a term that replaces another."""
        return self.constants.adhesion_factor

    def _function_of_point(self, key: str, value: Any) -> Callable[[Expr], Expr]:
        """Turn a formula or a Python function into a function from a UFL point to a UFL scalar."""
        if isinstance(value, str):
            formula = self._parameters.formula(f"{self.name}.{key}", value, self.domain.mesh.dim)
            return lambda point: formula(point, self.constants.by_name)

        def checked(point: Expr) -> Expr:
            try:
                result = ufl.as_ufl(value(point))
                if result.ufl_shape != ():
                    raise ValueError(f"it has shape {result.ufl_shape}")
            except Exception as error:
                raise InputError(
                    f"{key} must be a formula, or give a UFL scalar: {error}"
                ) from error
            return result

        return checked

    @property
    def _x(self) -> Expr:
        """Return the reference position as a UFL vector with three components."""
        return kinematics.embed(self.domain.x)

    def _parameter(self, key: str) -> str:
        """Return the name of the parameter that holds the constant coefficient `key`."""
        return self._parameters.resolve(f"{self.name}.{key}")

    def _as_ufl(self, key: str, value: Any, shape: tuple[int, ...]) -> Expr:
        """Turn a number, formula, list or function into UFL, and check that it has this `shape`."""
        if isinstance(value, str):
            formula = self._parameters.formula(f"{self.name}.{key}", value, self.domain.mesh.dim)
            value = formula(self._x, self.constants.by_name)
        elif checks.is_list(value):
            value = ufl.as_vector([self._as_ufl(key, entry, ()) for entry in value])
        elif callable(value) and not isinstance(value, ufl.core.expr.Expr):
            value = self._from_function(key, value, shape)
        value = ufl.as_ufl(value)
        if value.ufl_shape != shape:
            raise InputError(f"{self.name}.{key} must have shape {shape}, not {value.ufl_shape}")
        return value

    def _from_function(
        self, key: str, function: Callable[..., Any], shape: tuple[int, ...]
    ) -> Expr:
        """Turn a Python function of the position into UFL.

        The result is exact if the function accepts UFL. Otherwise the function is interpolated by
        discontinuous quadratic polynomials.
        """
        if (exact := _call_with_ufl(function, self._x, shape)) is not None:
            return exact
        mesh = self.domain.mesh
        # Nodes inside the cells keep jumps between cells sharp and miss singular vertices.
        variant = basix.LagrangeVariant.gl_centroid
        element = basix.ufl.element("DG", mesh.shape, 2, variant, shape=shape or None)
        interpolant = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, element))

        def values(x: Array) -> Array:
            result = function(x)
            rows = [np.broadcast_to(row, x.shape[1]) for row in (result if shape else [result])]
            return np.array(rows, dtype=float)

        with parallel.together(mesh.comm):
            try:
                interpolant.interpolate(values)
            except Exception as error:
                raise InputError(f"the function for {self.name}.{key} failed: {error}") from error
        self._interpolated.add(key)
        return interpolant

    def typical_values(self) -> dict[str, float]:
        """Return the current value of each scalar coefficient, or its maximum if it varies."""
        values = {}
        for key in self.term.coefficients():
            if key in self._samplers:
                largest = self._samplers[key]()[..., 0].max(initial=-np.inf)
                values[key] = self.domain.mesh.comm.allreduce(float(largest), MPI.MAX)
            else:
                values[key] = self.constants.values[self._parameter(key)]
        return values | self.term.derived(values)

    def check(self) -> None:
        """Raise an error if a coefficient is out of its range at the current parameters."""
        for key, sampler in self._samplers.items():
            values = sampler()
            self.domain.refuse(
                ~np.isfinite(values).all(axis=(1, 2)), f"{self.name}.{key} is not finite"
            )
            if key in self.term.directions():
                self._check_direction(key, values[..., :3], values[..., 3:])
            else:
                self._check_range(key, values[..., 0])
        for load in self.projected.values():
            load.check()

    def _check_range(self, key: str, values: Array) -> None:
        """Raise an error if the least or the greatest of `values` is out of the range of `key`."""
        for sign in (1, -1):
            least_by_entity = (sign * values).min(axis=1)
            least = self.domain.mesh.comm.allreduce(
                float(least_by_entity.min(initial=np.inf)), MPI.MIN
            )
            if problem := _range_error(self.term, key, sign * least):
                self.domain.refuse(least_by_entity == least, f"{self.name}.{problem},")

    def depends_on_position(self, key: str) -> bool:
        """Return whether the coefficient `key` uses the coordinates or is interpolated."""
        terminals = ufl.corealg.traversal.traverse_unique_terminals(self.in_ufl[key])
        by_formula = any(isinstance(node, ufl.SpatialCoordinate) for node in terminals)
        return by_formula or key in self._interpolated

    def _check_direction(self, key: str, tangent: Array, vector: Array) -> None:
        """Raise an error where `tangent`, the part of `vector` along the surface, vanishes."""
        length = np.linalg.norm(tangent, axis=2)
        self.domain.refuse(
            (length <= 1e-6 * np.linalg.norm(vector, axis=2)).any(axis=1),
            f"the {key} of {self.name} has no direction: it is zero or normal to the surface",
        )

    def unit_tangents(self, key: str) -> Array:
        """Return the direction `key` as unit tangents, by (facet, quadrature point, axis)."""
        tangents = self._samplers[key]()[..., :3]
        return np.asarray(tangents / np.linalg.norm(tangents, axis=2, keepdims=True))


def point_function(
    label: str, value: Any, mesh: Mesh, parameters: Parameters, constants: Constants
) -> PointFunction | None:
    """Turn a formula, a function or UFL into a function that NumPy evaluates.

    None is returned if only DOLFINx can evaluate the value. `label` names it in error messages.
    """
    x = kinematics.embed(ufl.SpatialCoordinate(mesh.dolfinx))
    if isinstance(value, str):
        value = parameters.formula(label, value, mesh.dim)(x, constants.by_name)
    elif callable(value) and not isinstance(value, ufl.core.expr.Expr):
        if (exact := _call_with_ufl(value, x, ())) is None:
            return PythonFunction(label, value)
        value = exact
    return UflFunction.of(ufl.as_ufl(value), constants)


def _call_with_ufl(function: Callable[..., Any], x: Expr, shape: tuple[int, ...]) -> Expr | None:
    """Return the function's value as a UFL expression, or None if it needs NumPy arrays."""
    with suppress(Exception):
        value = function(x)
        exact = ufl.as_vector(list(value)) if shape else ufl.as_ufl(value)
        if not _computes_with_comparisons(exact):
            return exact
    return None


def _computes_with_comparisons(expression: Expr) -> bool:
    """Return whether `expression` uses a comparison as a number, as in 2 * (x[0] < 1).

    NumPy allows that. UFL builds such an expression, but cannot compile it.
    """
    Condition, Conditional = ufl.classes.Condition, ufl.classes.Conditional
    return isinstance(expression, Condition) or any(
        isinstance(operand, Condition)
        for node in ufl.corealg.traversal.unique_pre_traversal(expression)
        if not isinstance(node, Condition | Conditional)
        for operand in node.ufl_operands
    )


def _range_error(term: Term, key: str, value: float) -> str | None:
    """Return the message with which `term` refuses `value` for `key`, or None if it accepts it."""
    try:
        term.check(key, value)
    except InputError as error:
        return str(error)
    return None
