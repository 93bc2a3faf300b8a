"""Turn users' coefficients into UFL, and check those that vary where they act."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.constants import Constants
from elastocap.discrete.integration import Domain
from elastocap.discrete.potential import Placed
from elastocap.forms import kinematics
from elastocap.forms.kinematics import Expr
from elastocap.forms.term import Term
from elastocap.meshes.cells import Array
from elastocap.model.parameters import Parameters


class Coefficients:
    """Those of one term, on its region."""

    def __init__(
        self, name: str, term: Any, domain: Domain, parameters: Parameters, constants: Constants
    ) -> None:
        self.name, self.term, self.domain = name, term, domain
        self._parameters, self._constants = parameters, constants
        self.in_ufl: dict[str, Expr] = {}
        self._samplers: dict[str, Callable[[], Array]] = {}
        for key, value in term.coefficients().items():
            if checks.is_number(value):
                self.in_ufl[key] = constants.by_name[self._parameter(key)]
            else:
                varying = self.in_ufl[key] = self._as_ufl(key, value, ())
                # The coordinate ties an expression of constants to the mesh.
                self._samplers[key] = domain.sampler(ufl.as_vector([varying, self._x[0]]))
        for key, value in term.directions().items():
            vector = self.in_ufl[key] = self._as_ufl(key, value, (3,))
            tangent = kinematics.tangential_projector(domain.N) * vector
            self._samplers[key] = domain.sampler(ufl.as_vector([*tangent, *vector]))

    def placed(self) -> Placed:
        return Placed(self.name, self.term, self.domain, self.in_ufl)

    @property
    def _x(self) -> Expr:
        return kinematics.embed(self.domain.x)

    def _parameter(self, key: str) -> str:
        return self._parameters.resolve(f"{self.name}.{key}")

    def _as_ufl(self, key: str, value: Any, shape: tuple[int, ...]) -> Expr:
        if isinstance(value, str):
            value = self._parameters.formula(value)(self._x, self._constants.by_name)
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
        try:
            exact = function(self._x)
            return ufl.as_vector(list(exact)) if shape else ufl.as_ufl(exact)
        except Exception:  # It needs NumPy arrays, so it is interpolated.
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
        return interpolant

    def typical_values(self) -> dict[str, float]:
        """Each scalar coefficient at the current parameters; the largest where it varies."""
        values = {}
        for key in self.term.coefficients():
            if key in self._samplers:
                largest = self._samplers[key]()[..., 0].max(initial=-np.inf)
                values[key] = self.domain.mesh.comm.allreduce(float(largest), MPI.MAX)
            else:
                values[key] = self._constants.values[self._parameter(key)]
        return values

    def check(self) -> list[str]:
        """Refuse coefficients out of range at the current parameters. Returns warnings."""
        warnings = []
        for key, sampler in self._samplers.items():
            values = sampler()
            self.domain.refuse(
                ~np.isfinite(values).all(axis=(1, 2)), f"{self.name}.{key} is not finite"
            )
            if key in self.term.directions():
                warnings += self._check_direction(key, values[..., :3], values[..., 3:])
                continue
            lowest = values[..., 0].min(axis=1)
            least = self.domain.mesh.comm.allreduce(float(lowest.min(initial=np.inf)), MPI.MIN)
            if problem := _objection(self.term, key, least):
                self.domain.refuse(lowest == least, f"{self.name}.{problem},")
        return warnings

    def _check_direction(self, key: str, tangent: Array, vector: Array) -> list[str]:
        length = np.linalg.norm(tangent, axis=2)
        self.domain.refuse(
            (length <= 1e-6 * np.linalg.norm(vector, axis=2)).any(axis=1),
            f"the {key} of {self.name} has no direction: it is zero or normal to the surface",
        )
        across = np.abs(tangent[..., 2]) / length
        oblique = self.domain.mesh.dim == 2 and bool((across * (1 - across) > 1e-9).any())
        if self.domain.mesh.comm.allreduce(oblique, MPI.LOR):
            return [
                f"the {key}s of {self.name} are oblique to the mesh's plane. A 2D model cannot "
                "twist, so they act as two mirrored families; use 3D for a single one"
            ]
        return []


def _objection(term: Term, key: str, value: float) -> str | None:
    try:
        term.check(key, value)
    except InputError as error:
        return str(error)
    return None
