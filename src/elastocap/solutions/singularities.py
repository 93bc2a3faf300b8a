"""This module finds the numbers that do not converge because a force acts on a line or a point.

The displacement under such a force grows with every halving of the cells: by a constant for a line,
and ever faster for a point. A number is left out if one halving would change it noticeably. A
surface under tension carries a line force by forming a kink, and then all numbers converge.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.constraints.holds import NodalSupport
from elastocap.discrete.integration.domains import Domain
from elastocap.forms.loads import LineForce
from elastocap.meshes.cells import Array
from elastocap.model.coefficients import Coefficients
from elastocap.model.materials import shear_modulus
from elastocap.model.model import Model

# By Flamant's solution, one halving of the cells adds (1 − ν) ln 2/π times the force per length
# over μ to the displacement.
PER_HALVING = 0.15
# A number is kept if one halving changes it by less than this fraction.
NEGLIGIBLE = 0.02
# A number is also kept if it is vanishingly small beside that change, by about this factor. It is
# then zero by symmetry, or is held at zero.
ZERO = 1e-9

type Record = Mapping[str, Any]


class _ConcentratedForce(NamedTuple):
    """A _ConcentratedForce is the total `force` that the term `name` puts on a line or a point.

    It acts on the `nodes`, and its `intensity` is the greatest force per length.
    """

    name: str
    nodes: Array
    force: float
    intensity: float


def singular_columns(model: Model, record: Record) -> dict[str, str]:
    """Return, by column, why numbers of the loaded state change with every finer mesh."""
    reasons: dict[str, str] = {}
    for load in _concentrated_forces(model, record):
        growth = PER_HALVING * load.intensity / _modulus_at(model, load.nodes)
        is_support = model.terms[load.name].table == "support"
        loaded_displacements = parallel.joined(
            model.mesh.comm, model.system.loaded.displacement()[load.nodes]
        )
        # A force affects the probes that move with its nodes. A support that sinks into the body
        # affects all probes.
        changes = {
            f"probes.{key}.{axis}": (component, growth)
            for key, u in record["probes"].items()
            if is_support or np.linalg.norm(loaded_displacements - u, axis=1).min() <= growth
            for axis, component in zip("xyz", u, strict=False)
        }
        changes["max_displacement"] = record["max_displacement"], growth
        for key in ("energy", "bulk_energy", "load_potential"):
            changes[key] = record[key], load.force * growth / 2
        columns = [
            column
            for column, (value, change) in changes.items()
            if ZERO * change < NEGLIGIBLE * abs(value or 0.0) < change
        ]
        if is_support and "bulk_energy" in columns and not model.system.potential.loads:
            columns.append("reactions")  # Without a load, only stiffness decides them.
        reason = (
            f"{load.name} puts a force on a line or a point, where the displacement grows without "
            "limit as the cells shrink: spread it over a face"
        )
        reasons = dict.fromkeys(columns, reason) | reasons
    return reasons


def _concentrated_forces(model: Model, record: Record) -> Iterator[_ConcentratedForce]:
    """Yield the concentrated forces of the line loads, and of the supports without facets."""
    for coefficients in model.coefficients.values():
        if isinstance(coefficients.term, LineForce):
            yield from _of_line_force(model, coefficients)
    # The reactions of supports that only stop a rigid motion are rounding, or Newton's error.
    noise = 1e-7 * model.system.loaded.energy_unit / model.nodes.length
    for support in model.restraints.supports:
        force = np.linalg.norm(np.array(record["reactions"].get(support.name, 0), dtype=float))
        if force > noise and not model.mesh.count(support.facets):
            yield from _of_support(model, support, float(force))


def _of_line_force(model: Model, coefficients: Coefficients) -> Iterator[_ConcentratedForce]:
    """Yield the force of a line load on the free components, unless a tension carries it."""
    domain, mesh = coefficients.domain, model.mesh
    nodes = model.nodes.touching(domain.members, domain.kind)
    is_free = ~model.restraints.frames.held[model.nodes.of_entities(domain.members, domain.kind)]
    squares = sum(
        coefficients.samples(f"f{'xyz'[axis]}") ** 2 * is_free[..., axis].any(axis=1, keepdims=True)
        for axis in range(mesh.dim)
    )
    magnitudes = np.sqrt(squares)
    force = mesh.comm.allreduce(float(magnitudes.mean(axis=1) @ _lengths(domain)))
    if force and not _has_tension(model, nodes):
        peak = max(mesh.comm.allgather(float(magnitudes.max(initial=0.0))))
        yield _ConcentratedForce(coefficients.name, nodes, force * model.restraints.copies, peak)


def _of_support(model: Model, support: NodalSupport, force: float) -> Iterator[_ConcentratedForce]:
    """Yield the reaction of a support on a line or a point, unless a tension carries it."""
    mesh, nodes, length = model.mesh, model.nodes, 0.0
    for kind, members in mesh.by_kind(model.terms[support.name].on).items():
        if kind == mesh.line_kind:
            domain = Domain(mesh, kind, members, nodes.degree, nodes.geometry)
            length += mesh.comm.allreduce(float(_lengths(domain).sum()))
    is_line = model.geometry == "plane-strain" or length > mesh.tolerance
    if not is_line:  # A point spreads its force over about one cell.
        sizes = nodes.cell_size[np.isin(nodes.of_cell, support.nodes).any(axis=1)]
        length = nodes.length * float(parallel.joined(mesh.comm, sizes).min()) / nodes.degree
    if not (is_line and _has_tension(model, support.nodes)):
        yield _ConcentratedForce(support.name, support.nodes, force, force / length)


def _lengths(domain: Domain) -> Array:
    """Return the length of each edge, of each ring, or the unit depth of plane strain."""
    if domain.kind == "edges":
        return domain.sizes()
    radii = domain.mesh.corners(domain.members, domain.kind)[:, 0, 0]
    return 2 * math.pi * radii if domain.geometry == "axisymmetric" else np.ones(len(radii))


def _touching(model: Model, table: str, nodes: Array) -> Iterator[Coefficients]:
    """Yield the terms of this table whose regions hold one of the `nodes`."""
    for coefficients in model.coefficients.values():
        if coefficients.term.table == table:
            members, kind = coefficients.domain.members, coefficients.domain.kind
            if model.mesh.count(np.intersect1d(model.nodes.of_entities(members, kind), nodes)):
                yield coefficients


def _has_tension(model: Model, nodes: Array) -> bool:
    """Tell whether a surface term with a nonzero coefficient touches one of the `nodes`."""
    return any(
        any(surface.typical_values().values()) for surface in _touching(model, "surface", nodes)
    )


def _modulus_at(model: Model, nodes: Array) -> float:
    """Return the greatest shear modulus of the materials that touch the `nodes`."""
    return max(map(shear_modulus, _touching(model, "bulk", nodes)))
