"""This module tests a surface energy for the necessary conditions of surface polyconvexity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.integration.compiler import compile_expression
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
    """A ModelReport holds the result of `check_model`. Print it for a summary.

    Attributes:
        counterexamples: For each condition that fails, the arrays that show the failure.
        samples: The number of samples at which the energy and its derivatives were finite.
        stretches: The lowest and the highest principal stretch that could be sampled.
        leaves_out_bending: Whether the energy has a bending term, whose dependence on the
            curvature is not tested.
    """

    counterexamples: dict[str, dict[str, Any]]
    samples: int
    stretches: tuple[float, float]
    leaves_out_bending: bool = False

    @property
    def passed(self) -> bool:
        """Return whether no sample violates any of the conditions."""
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
    """Round a number, or each entry of an array, to six significant digits for printing."""
    return [_rounded(entry) for entry in value] if np.ndim(value) else float(f"{value:.6g}") + 0.0


def _response(terms: list[Surface], F: Array, N: Array, b: Array) -> tuple[Array, Array, Array]:
    """Return the energy, the first Piola stress and the acoustic tensor at each sample.

    `F` holds the surface deformation gradients, `N` the reference normals and `b` unit tangents.
    The acoustic tensor is the Hessian with respect to a of the energy at F + a⊗b. To evaluate the
    UFL expressions, each sample is given one cell of an interval mesh.
    """
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, len(F))

    def by_cell(values: Array) -> Any:
        """Return a piecewise constant function that has one sample's values in each cell."""
        function = dolfinx.fem.Function(
            dolfinx.fem.functionspace(mesh, ("DG", 0, values.shape[1:]))
        )
        function.x.array.reshape(len(F), -1)[function.function_space.dofmap.list[:, 0]] = (
            values.reshape(len(F), -1)
        )
        return function

    gradient, a, normal = ufl.variable(by_cell(F)), ufl.variable(by_cell(0 * b)), by_cell(N)
    perturbed, energy = gradient + ufl.outer(a, by_cell(b)), ufl.zero()
    for term in terms:
        values = term.coefficients()
        if not all(map(checks.is_number, values.values())):
            raise InputError(
                "the check needs numbers as coefficients: give a value for each that varies"
            )
        coefficients = {
            key: dolfinx.fem.Constant(mesh, float(value)) for key, value in values.items()
        }
        # Normals are random, so one direction stands for any fibre field.
        for key, vector in term.directions().items():
            is_constant = checks.is_list(vector) and all(map(checks.is_number, vector))
            coefficients[key] = ufl.as_vector(
                [float(v) for v in vector] if is_constant else [1.0, 0.0, 0.0]
            )
        try:
            energy += term.law(perturbed, normal, coefficients)
        except Exception as error:
            raise InputError(f"the energy must be a UFL scalar: {error}") from error
    stress, hessian = ufl.diff(energy, gradient), ufl.diff(ufl.diff(energy, a), a)
    entries = [tensor[i, j] for tensor in (stress, hessian) for i, j in np.ndindex(3, 3)]
    compiled = compile_expression(
        MPI.COMM_SELF, ufl.as_vector([energy, *entries, a[0]]), np.array([[0.5]])
    )
    results = compiled.eval(mesh, np.arange(len(F), dtype=np.int32)).reshape(len(F), -1)
    return results[:, 0], results[:, 1:10].reshape(-1, 3, 3), results[:, 10:19].reshape(-1, 3, 3)


def check_model(
    energy: Surface | Sequence[Surface],
    *,
    samples: int = 20_000,
    stretches: Sequence[float] = (0.2, 5.0),
) -> ModelReport:
    """Test a surface energy for the necessary conditions of surface polyconvexity.

    The conditions are rank-one convexity, the absence of compressive surface stress, and frame
    indifference. They are tested at random deformations, so passing is evidence and not proof.

    Args:
        energy: A surface energy, or a list of them whose sum is tested. The coefficients must be
            numbers.
        samples: The number of random deformations.
        stretches: The lowest and the highest principal stretch. The logarithms of the stretches
            are sampled uniformly between them.

    Returns:
        A report with a counterexample for each condition that fails.
    """
    from scipy.spatial.transform import Rotation

    terms: list[Any] = list(energy) if isinstance(energy, list | tuple) else [energy]
    if not terms or not all(isinstance(term, Surface) for term in terms):
        raise InputError("check_model needs a surface energy; wrap a function in CustomSurface")
    count = checks.integer("samples", samples, 10, 10**6)
    low, high = checks.interval("stretches", stretches)
    rng = np.random.default_rng(0)
    principal = np.exp(
        rng.uniform(np.log(checks.number("a stretch", low, above=0)), np.log(high), (count, 2))
    )
    frame, deformed_frame, rotation = (Rotation.random(count, rng).as_matrix() for _ in range(3))
    tangents, N = frame[:, :, :2], frame[:, :, 2]
    F = deformed_frame[:, :, :2] * principal[:, None] @ tangents.mT
    angle = rng.uniform(0, np.pi, count)
    b = np.cos(angle)[:, None] * tangents[:, :, 0] + np.sin(angle)[:, None] * tangents[:, :, 1]
    responses = _response(terms, np.vstack([F, rotation @ F]), np.vstack([N, N]), np.vstack([b, b]))
    W, P, Q = (values[:count] for values in responses)
    W_rotated = responses[0][count:]
    valid = np.isfinite(W) & np.isfinite(P + Q).all(axis=(1, 2))
    has_bending = any(isinstance(term, Bending) for term in terms)
    if not valid.any() or not (has_bending or np.abs(P[valid]).any()):
        raise InputError(
            "the energy is constant or not finite at every sample: check its parameters"
        )
    P, Q = (np.where(valid[:, None, None], values, 0) for values in (P, Q))
    cauchy = P @ F.mT / principal.prod(axis=1)[:, None, None]
    eigenvalues, eigenvectors = np.linalg.eigh(Q)
    stresses = np.linalg.eigvalsh((cauchy + cauchy.mT) / 2)
    scale = np.linalg.norm(P, axis=(1, 2)) + np.abs(eigenvalues).max(axis=1) + 1e-300
    change = np.nan_to_num(np.abs(W_rotated - W), nan=np.inf)
    evidence = [
        (
            -eigenvalues[:, 0],
            {"a": eigenvectors[:, :, 0], "b": b, "d²ψ(F̂ + s a⊗b)/ds²": eigenvalues[:, 0]},
        ),
        (-stresses[:, 0], {"least principal stress": stresses[:, 0]}),
        (change - 1e-12 * np.abs(W), {"Q": rotation, "ψ(F̂)": W, "ψ(QF̂)": W_rotated}),
    ]
    counterexamples = {}
    for condition, (excess, details) in zip(CONDITIONS, evidence, strict=True):
        violation = np.where(valid, excess / scale, 0)
        if violation.max() > _TOLERANCE:
            # Of the clear violations, the one at the mildest strain is the most telling.
            clear = np.flatnonzero(violation >= max(min(violation.max(), 1) / 10, _TOLERANCE))
            mildest = clear[np.abs(np.log(principal[clear])).max(axis=1).argmin()]
            quantities = {"F_hat": F, "N": N, "stretches": principal} | details
            counterexamples[condition] = {
                name: values[mildest] for name, values in quantities.items()
            }
    return ModelReport(counterexamples, int(valid.sum()), (low, high), has_bending)
