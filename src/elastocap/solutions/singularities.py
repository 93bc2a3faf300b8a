"""Find the numbers of a state that have no limit, because a force acts on a line or a point.

The displacement under such a force grows with every halving of the cells: by a constant for a
line, and ever faster for a point. A number is left out if one halving would change it noticeably.
A surface tension carries a line's force by a kink, and then all numbers converge.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.constraints.holds import Hold
from elastocap.discrete.integration.domains import Domain
from elastocap.forms.loads import LineForce
from elastocap.meshes.cells import Array
from elastocap.model.coefficients import Coefficients
from elastocap.model.materials import shear_modulus
from elastocap.model.model import Model

# One halving adds (1 − ν) ln 2/π times the force per length over μ, by Flamant's solution.
PER_HALVING = 0.15
# A number is kept if one halving changes it by less than this share.
NEGLIGIBLE = 0.02
# Of that change: a number that is smaller still is zero by symmetry, or is held at zero.
ZERO = 1e-9

type Record = Mapping[str, Any]


class _Spot(NamedTuple):
    """The term `name` puts a `force` on these `nodes`, with the peak `intensity` per length."""

    name: str
    nodes: Array
    force: float
    intensity: float


def without_limit(model: Model, record: Record) -> dict[str, str]:
    """Return, by column, why numbers of the loaded state change with every finer mesh."""
    reasons: dict[str, str] = {}
    for spot in _spots(model, record):
        growth = PER_HALVING * spot.intensity / _modulus_at(model, spot.nodes)
        is_support = model.terms[spot.name].table == "support"
        at_spot = parallel.joined(model.mesh.comm, model.system.loaded.displacement()[spot.nodes])
        # A force affects the probes that move with its nodes, and a support that sinks in all.
        changes = {
            f"probes.{key}.{axis}": (component, growth)
            for key, u in record["probes"].items()
            if is_support or np.linalg.norm(at_spot - u, axis=1).min() <= growth
            for axis, component in zip("xyz", u, strict=False)
        }
        changes["max_displacement"] = record["max_displacement"], growth
        for key in ("energy", "bulk_energy", "load_potential"):
            changes[key] = record[key], spot.force * growth / 2
        columns = [
            column
            for column, (value, change) in changes.items()
            if ZERO * change < NEGLIGIBLE * abs(value or 0.0) < change
        ]
        if is_support and "bulk_energy" in columns and not model.system.potential.loads:
            columns.append("reactions")  # Without a load, only stiffness decides them.
        reason = (
            f"{spot.name} puts a force on a line or a point, where the displacement grows without "
            "limit as the cells shrink: spread it over a face"
        )
        reasons = dict.fromkeys(columns, reason) | reasons
    return reasons


def _spots(model: Model, record: Record) -> Iterator[_Spot]:
    for part in model.coefficients.values():
        if isinstance(part.term, LineForce):
            yield from _of_line_force(model, part)
    # The reactions of supports that only stop a rigid motion are rounding, or Newton's error.
    noise = 1e-7 * model.system.loaded.energy_unit / model.nodes.length
    for hold in model.restraints.supports:
        force = np.linalg.norm(np.array(record["reactions"].get(hold.name, 0), dtype=float))
        if force > noise and not model.mesh.count(hold.facets):
            yield from _of_support(model, hold, float(force))


def _of_line_force(model: Model, part: Coefficients) -> Iterator[_Spot]:
    domain, mesh = part.domain, model.mesh
    nodes = model.nodes.touching(domain.members, domain.kind)
    is_free = ~model.restraints.frames.held[model.nodes.of_entities(domain.members, domain.kind)]
    squares = sum(
        part.samples(f"f{'xyz'[axis]}") ** 2 * is_free[..., axis].any(axis=1, keepdims=True)
        for axis in range(mesh.dim)
    )
    sizes = np.sqrt(squares)
    force = mesh.comm.allreduce(float(sizes.mean(axis=1) @ _lengths(domain)))
    if force and not _has_tension(model, nodes):
        peak = max(mesh.comm.allgather(float(sizes.max(initial=0.0))))
        yield _Spot(part.name, nodes, force * model.restraints.copies, peak)


def _of_support(model: Model, hold: Hold, force: float) -> Iterator[_Spot]:
    mesh, nodes, length = model.mesh, model.nodes, 0.0
    for kind, members in mesh.by_kind(model.terms[hold.name].on).items():
        if kind == mesh.line_kind:
            domain = Domain(mesh, kind, members, nodes.degree, nodes.geometry)
            length += mesh.comm.allreduce(float(_lengths(domain).sum()))
    is_line = model.geometry == "plane-strain" or length > mesh.tolerance
    if not is_line:  # A point spreads its force over about one cell.
        sizes = nodes.cell_size[np.isin(nodes.of_cell, hold.nodes).any(axis=1)]
        length = nodes.length * float(parallel.joined(mesh.comm, sizes).min()) / nodes.degree
    if not (is_line and _has_tension(model, hold.nodes)):
        yield _Spot(hold.name, hold.nodes, force, force / length)


def _lengths(domain: Domain) -> Array:
    """Return the length of each edge, of each ring, or the unit depth of plane strain."""
    if domain.kind == "edges":
        return domain.sizes()
    radii = domain.mesh.corners(domain.members, domain.kind)[:, 0, 0]
    return 2 * math.pi * radii if domain.geometry == "axisymmetric" else np.ones(len(radii))


def _touching(model: Model, table: str, nodes: Array) -> Iterator[Coefficients]:
    """Yield the terms of this table whose regions hold one of the `nodes`."""
    for part in model.coefficients.values():
        if part.term.table == table:
            members, kind = part.domain.members, part.domain.kind
            if model.mesh.count(np.intersect1d(model.nodes.of_entities(members, kind), nodes)):
                yield part


def _has_tension(model: Model, nodes: Array) -> bool:
    return any(any(part.typical_values().values()) for part in _touching(model, "surface", nodes))


def _modulus_at(model: Model, nodes: Array) -> float:
    return max(map(shear_modulus, _touching(model, "bulk", nodes)))
