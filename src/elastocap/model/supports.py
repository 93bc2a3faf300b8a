"""Prescribed displacements and symmetry planes."""

from dataclasses import dataclass
from typing import Any, ClassVar

from mpi4py import MPI

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.dirichlet import Dirichlet, Held, Mirror, Prescription
from elastocap.discrete.nodes import Nodes
from elastocap.forms.term import Coefficient, Term, coefficient
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.model.parameters import Parameters


@dataclass
class Support(Term):
    """Prescribes the given displacement components, or clamps. `on` may be edges or points too."""

    table = "support"
    case_name = "displacement"
    mirrors: ClassVar[bool] = False

    ux: Coefficient | None = coefficient(None)
    uy: Coefficient | None = coefficient(None)
    uz: Coefficient | None = coefficient(None)


@dataclass
class Symmetry(Term):
    """A mirror plane normal to a coordinate axis. It carries no surface energy and no load."""

    table = "support"
    case_name = "symmetry"
    mirrors: ClassVar[bool] = True


_ZERO = Prescription(lambda _: 0.0)


def hold(name: str, term: Support | Symmetry, nodes: Nodes, parameters: Parameters) -> Held:
    """The support on the mesh."""
    if term.on is None:
        raise InputError(f"{name} needs a region: give `on`")
    if term.mirrors:
        facets = nodes.mesh.select(term.on, "facets")
        plane = _plane(name, nodes, touched := nodes.touching(facets))
        return Held(name, facets, touched, {plane.axis: _ZERO}, plane)
    by_kind = _entities(term.on, nodes.mesh)
    facets = by_kind.get("facets", nodes.mesh.boundary[:0])
    touched = np.unique(np.concatenate([nodes.touching(own, k) for k, own in by_kind.items()]))
    values = {}
    for key, value in term.coefficients().items():
        if (axis := "xyz".index(key[1])) >= nodes.mesh.dim:
            raise InputError(f"{name}.uz: a 2D mesh has only ux and uy (radial and axial)")
        values[axis] = _prescription(f"{name}.{key}", value, nodes, touched, parameters)
    return Held(name, facets, touched, values or dict.fromkeys(range(nodes.mesh.dim), _ZERO))


def _entities(region: Any, mesh: Mesh) -> dict[str, Array]:
    """The facets, edges and points of `region`, by kind."""
    parts: dict[str, list[Any]] = {}
    for part in region if isinstance(region, list | tuple) and region else [region]:
        parts.setdefault(mesh.kind_of(part), []).append(part)
    return {kind: mesh.select(listed, kind) for kind, listed in parts.items()}


def _plane(name: str, nodes: Nodes, touched: Array) -> Mirror:
    mesh = nodes.mesh
    low, high = nodes.extent(touched)
    axes = [1] if nodes.geometry == "axisymmetric" else range(mesh.dim)
    for axis in axes:
        outermost = np.abs(mesh.bounds[:, axis] - low[axis]).min() <= mesh.tolerance
        if high[axis] - low[axis] <= mesh.tolerance and outermost:
            return Mirror(axis, float(low[axis]) if abs(low[axis]) > mesh.tolerance else 0.0)
    raise InputError(
        f"the symmetry region of {name} must be one plane that bounds the mesh and is "
        f"normal to {' or '.join('xyz'[axis] for axis in axes)}; give each plane its own"
    )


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


def check_supports(dirichlet: Dirichlet, nodes: Nodes, values: dict[str, float]) -> None:
    """Refuse supports that are not finite or contradict each other at these parameters."""
    comm = nodes.mesh.comm
    with parallel.together(comm):
        u = dirichlet.displacement(values)
    largest = comm.allreduce(float(np.abs(u[np.isfinite(u)]).max(initial=0)), MPI.MAX)
    holders = [*(held.name for held in dirichlet.supports), "the axis"]
    with parallel.together(comm), np.errstate(invalid="ignore"):
        for held in dirichlet.supports:
            for axis, prescription in held.values.items():
                bad = ~(
                    np.abs(prescription.evaluate(values) - u[held.nodes, axis]) <= 1e-6 * largest
                )
                if bad.any():
                    node = held.nodes[bad][0]
                    rival = holders[dirichlet.holder[node, axis]]
                    cause = f"contradicts {rival}" if rival != held.name else "is not finite"
                    where = checks.position(nodes.x[node, : u.shape[1]])
                    raise InputError(f"u{'xyz'[axis]} of {held.name} {cause} at {where}")
