"""Sample a surface energy for the necessary conditions of surface polyconvexity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.compiler import compile_expression
from elastocap.forms.bending import Bending
from elastocap.forms.surface import Surface
from elastocap.meshes.cells import Array

CONDITIONS = ("rank-one convexity", "no compressive surface stress", "frame indifference")
_TOLERANCE = 1e-7
_BENDING = (
    "Not covered: how the energy depends on the curvature. The samples are flat, and bending can "
    "put a curved surface under compression."
)


@dataclass
class ModelReport:
    """`counterexamples` holds, for each condition that fails, the arrays that show it."""

    counterexamples: dict[str, dict[str, Any]]
    samples: int
    stretches: tuple[float, float]
    leaves_out_bending: bool = False

    @property
    def passed(self) -> bool:
        return not self.counterexamples

    def __str__(self) -> str:
        lines = []
        for condition in CONDITIONS:
            example = self.counterexamples.get(condition, {})
            lines.append(
                f"  {condition}: {'FAILS, with the counterexample' if example else 'passes'}"
            )
            lines += [f"    {k} = {_rounded(value)}" for k, value in example.items()]
        low, high = self.stretches
        scope = f"{self.samples} samples with stretches from {low:g} to {high:g}"
        verdict = "No violation found" if self.passed else "Not surface-polyconvex"
        lines.append(f"{verdict} in {scope}. Passing is evidence, not proof.")
        return "\n".join(lines + [_BENDING] * self.leaves_out_bending)


def _rounded(value: Any) -> Any:
    return [_rounded(entry) for entry in value] if np.ndim(value) else float(f"{value:.6g}") + 0.0


def _response(terms: list[Surface], F: Array, N: Array, b: Array) -> tuple[Array, Array, Array]:
    """Energy, first Piola stress, and the Hessian in a of the energy at F + a⊗b, by sample."""
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, len(F))

    def by_cell(values: Array) -> Any:
        function = dolfinx.fem.Function(
            dolfinx.fem.functionspace(mesh, ("DG", 0, values.shape[1:]))
        )
        function.x.array.reshape(len(F), -1)[function.function_space.dofmap.list[:, 0]] = (
            values.reshape(len(F), -1)
        )
        return function

    gradient, a, normal = ufl.variable(by_cell(F)), ufl.variable(by_cell(0 * b)), by_cell(N)
    moved, energy = gradient + ufl.outer(a, by_cell(b)), ufl.zero()
    for term in terms:
        values = term.coefficients()
        if not all(map(checks.is_number, values.values())):
            raise InputError(
                "the check needs numbers as coefficients: give a value for each that varies"
            )
        c = {key: dolfinx.fem.Constant(mesh, float(value)) for key, value in values.items()}
        # Normals are random, so one direction stands for any fibre field.
        for key, vector in term.directions().items():
            constant = checks.is_list(vector) and all(map(checks.is_number, vector))
            c[key] = ufl.as_vector([float(v) for v in vector] if constant else [1.0, 0.0, 0.0])
        try:
            energy += term.law(moved, normal, c)
        except Exception as error:
            raise InputError(f"the energy must be a UFL scalar: {error}") from error
    stress, hessian = ufl.diff(energy, gradient), ufl.diff(ufl.diff(energy, a), a)
    entries = [tensor[i, j] for tensor in (stress, hessian) for i, j in np.ndindex(3, 3)]
    compiled = compile_expression(
        MPI.COMM_SELF, ufl.as_vector([energy, *entries, a[0]]), np.array([[0.5]])
    )
    found = compiled.eval(mesh, np.arange(len(F), dtype=np.int32)).reshape(len(F), -1)
    return found[:, 0], found[:, 1:10].reshape(-1, 3, 3), found[:, 10:19].reshape(-1, 3, 3)


def check_model(
    energy: Surface | Sequence[Surface],
    *,
    samples: int = 20_000,
    stretches: Sequence[float] = (0.2, 5.0),
) -> ModelReport:
    """Test a surface energy, or a sum of them, at random deformations with these stretches."""
    from scipy.spatial.transform import Rotation

    terms: list[Any] = list(energy) if isinstance(energy, list | tuple) else [energy]
    if not terms or not all(isinstance(term, Surface) for term in terms):
        raise InputError("check_model needs a surface energy; wrap a function in CustomSurface")
    count = checks.integer("samples", samples, 10, 10**6)
    low, high = checks.interval("stretches", stretches)
    random = np.random.default_rng(0)
    principal = np.exp(
        random.uniform(np.log(checks.number("a stretch", low, above=0)), np.log(high), (count, 2))
    )
    frame, left, turn = (Rotation.random(count, random).as_matrix() for _ in range(3))
    tangents, N = frame[:, :, :2], frame[:, :, 2]
    F = left[:, :, :2] * principal[:, None] @ tangents.mT
    angle = random.uniform(0, np.pi, count)
    b = np.cos(angle)[:, None] * tangents[:, :, 0] + np.sin(angle)[:, None] * tangents[:, :, 1]
    doubled = _response(terms, np.vstack([F, turn @ F]), np.vstack([N, N]), np.vstack([b, b]))
    W, P, Q = (values[:count] for values in doubled)
    turned = doubled[0][count:]
    valid = np.isfinite(W) & np.isfinite(P + Q).all(axis=(1, 2))
    bends = any(isinstance(term, Bending) for term in terms)
    if not valid.any() or not (bends or np.abs(P[valid]).any()):
        raise InputError(
            "the energy is constant or not finite at every sample: check its parameters"
        )
    P, Q = (np.where(valid[:, None, None], values, 0) for values in (P, Q))
    cauchy = P @ F.mT / principal.prod(axis=1)[:, None, None]
    curvatures, directions = np.linalg.eigh(Q)
    stresses = np.linalg.eigvalsh((cauchy + cauchy.mT) / 2)
    scale = np.linalg.norm(P, axis=(1, 2)) + np.abs(curvatures).max(axis=1) + 1e-300
    change = np.nan_to_num(np.abs(turned - W), nan=np.inf)
    evidence = [
        (
            -curvatures[:, 0],
            {"a": directions[:, :, 0], "b": b, "d²ψ(F̂ + s a⊗b)/ds²": curvatures[:, 0]},
        ),
        (-stresses[:, 0], {"least principal stress": stresses[:, 0]}),
        (change - 1e-12 * np.abs(W), {"Q": turn, "ψ(F̂)": W, "ψ(QF̂)": turned}),
    ]
    found = {}
    for condition, (excess, details) in zip(CONDITIONS, evidence, strict=True):
        violation = np.where(valid, excess / scale, 0)
        if violation.max() > _TOLERANCE:
            # Of the clear violations, the one at the mildest strain is the most telling.
            clear = np.flatnonzero(violation >= max(min(violation.max(), 1) / 10, _TOLERANCE))
            best = clear[np.abs(np.log(principal[clear])).max(axis=1).argmin()]
            shown = {"F_hat": F, "N": N, "stretches": principal} | details
            found[condition] = {name: values[best] for name, values in shown.items()}
    return ModelReport(found, int(valid.sum()), (low, high), bends)
