"""This module finds whether a periodic cell is uniform along one of its periods.

The length of such a cell is arbitrary.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import ufl

from elastocap.base import parallel
from elastocap.discrete.constraints.holds import Link, NodalSupport
from elastocap.discrete.modes.pins import pins_of
from elastocap.forms import planes
from elastocap.forms.kinematics import embed
from elastocap.meshes.cells import Array
from elastocap.model.coefficients import Coefficients
from elastocap.model.model import Model
from elastocap.model.regions import rims

# A coefficient is constant if it changes by less than this fraction over the cell.
CONSTANT_TOLERANCE = 1e-9
# A function is compared with itself when shifted by these fractions of the period. No usual pattern
# repeats at all of them.
SHIFT_FRACTIONS = (0.137, 0.419, 0.761)


def uniform_shifts(model: Model) -> list[Array]:
    """Return the periods along which the cell is uniform, apart from supports that pin it."""
    pins = [pin.name for pin in pins_of(model.restraints, model.nodes)]
    return [link.shift for link in model.restraints.links if is_uniform(model, link, pins)]


def is_uniform(model: Model, link: Link, ignored: Collection[str] = ()) -> bool:
    """Return whether all regions, supports and coefficients are uniform along `link`'s shift.

    Coefficients are taken at the current parameters. The supports with the `ignored` names do not
    count. A nodal load may depend on the position in any way, so it is never taken as uniform.
    """
    if model.system.potential.nodal_loads:
        return False
    mesh, nodes, parts = model.mesh, model.nodes, model.coefficients.values()
    periodic_nodes = nodes.touching(np.concatenate([link.source, link.image]))
    holds = [hold for hold in model.restraints.supports if not hold.link]
    holds = [hold for hold in holds if hold.name not in ignored]
    regions = [(part.domain.members, part.domain.kind) for part in parts]
    regions += [(hold.facets, "facets") for hold in holds]
    regions += [
        (members, kind) for hold in holds for kind, members in _lines(model, hold.name).items()
    ]
    for members, kind in list(regions):
        if kind in ("cells", "facets"):
            rim = rims.rim_of(mesh, members, kind)
            is_cut = np.isin(nodes.of_entities(rim.members, rim.kind), periodic_nodes).all(axis=1)
            regions.append((rim.members[~is_cut], rim.kind))
    for members, kind in (region for region in regions if region[1] != "cells"):
        if mesh.count(members[~_is_parallel(mesh.corners(members, kind), link.shift)]):
            return False
    has_located_load = any(load.term.datum(load.patch) for load in model.system.potential.loads)
    is_bent = any(_bends_cell(model, hold, link.shift) for hold in holds)
    return not (has_located_load or is_bent or any(_varies(part, link.shift) for part in parts))


def _bends_cell(model: Model, support: NodalSupport, shift: Array) -> bool:
    """Return whether what a support prescribes, beyond the cell's strain, may vary along `shift`.

    It does not if it is linear on each facet or edge, with a slope only across the shift.
    """
    nodes, values, mesh = model.nodes, model.system.loaded.values, model.mesh
    cell_displacement = nodes.x @ model.restraints.cell_gradient(
        lambda prescription: prescription.evaluate(values)
    )
    transverse_x = nodes.x @ planes.across([shift / np.linalg.norm(shift)])
    for held_nodes, direction, value in support.conditions:
        remainder = np.full(len(nodes.x), np.nan)
        remainder[held_nodes] = value.evaluate(values) - cell_displacement[held_nodes] @ direction
        for kind, members in mesh.by_kind(model.terms[support.name].on).items():
            entity_nodes = nodes.of_entities(members, kind)
            entity_nodes = entity_nodes[np.isin(entity_nodes, held_nodes).all(axis=1)]
            offsets, changes = (
                by_node[entity_nodes] - by_node[entity_nodes[:, :1]]
                for by_node in (transverse_x, remainder[:, None])
            )
            offsets[np.abs(offsets) <= mesh.slack] = 0
            residuals = changes - offsets @ np.linalg.pinv(offsets, planes.SAME_DIRECTION) @ changes
            if mesh.count(np.flatnonzero(np.abs(residuals) > mesh.slack)):
                return True
    return False


def _lines(model: Model, support: str) -> dict[str, Array]:
    """Return the edges and points in the region of the named `support`, by their kind."""
    by_kind = model.mesh.by_kind(model.terms[support].on)
    return {kind: members for kind, members in by_kind.items() if kind != "facets"}


def _is_parallel(corners: Array, shift: Array) -> Array:
    """Return, for each entity with these `corners`, whether it is parallel to `shift`."""
    sides, direction = (corners - corners[:, :1]).mT, shift / np.linalg.norm(shift)
    projected = sides @ np.linalg.pinv(sides, planes.SAME_DIRECTION) @ direction
    return np.asarray(np.linalg.norm(projected - direction, axis=1) <= planes.SAME_DIRECTION)


def _varies(part: Coefficients, shift: Array) -> bool:
    """Return whether any coefficient of a term changes along `shift`."""
    mesh, given = part.domain.mesh, part.term.coefficients() | part.term.directions()
    for key, value in part.in_ufl.items():
        if key not in given or not isinstance(value, ufl.core.expr.Expr):
            continue
        if ufl.algorithms.extract_coefficients(value):
            if _field_varies(part, given[key], value, shift):
                return True
        elif part.depends_on_position(key):
            change = ufl.dot(ufl.grad(value), ufl.as_vector(shift[: mesh.dim].tolist()))
            squares = ufl.as_vector([ufl.inner(change, change), ufl.inner(value, value)])
            changes, sizes = np.moveaxis(part.domain.sampler(squares)(), 2, 0)
            if mesh.count(np.flatnonzero(changes > CONSTANT_TOLERANCE**2 * sizes)):
                return True
    return False


def _field_varies(part: Coefficients, given: Any, field: Any, shift: Array) -> bool:
    """Return whether a coefficient that is stored cell by cell changes along `shift`.

    It may jump between cells, so its gradient does not tell. A NumPy function is evaluated further
    along the shift. Any other field counts as varying unless it is constant.
    """
    domain, comm = part.domain, part.domain.mesh.comm
    if not callable(given) or isinstance(given, ufl.core.expr.Expr):
        samples = domain.sampler(field)()
        values = parallel.joined(comm, samples.reshape(-1, samples.shape[2]))
        return bool(np.ptp(values, axis=0).max() > CONSTANT_TOLERANCE * np.abs(values).max())
    x = domain.sampler(embed(domain.x))().reshape(-1, 3)
    phase = x @ shift / (shift @ shift)
    first_phase = min(comm.allgather(phase.min(initial=np.inf)))

    def shifted_values(fraction: float) -> Array:
        moved = x + np.outer(first_phase + (phase - first_phase + fraction) % 1 - phase, shift)
        result = given(moved.T)
        return np.hstack(list(result) if field.ufl_shape else [result])

    try:
        unshifted = shifted_values(0.0)
        varies = not all(
            np.allclose(shifted_values(fraction), unshifted, CONSTANT_TOLERANCE, 0)
            for fraction in SHIFT_FRACTIONS
        )
    except Exception:  # The user's function may have no value outside its region.
        varies = True
    return any(comm.allgather(varies))
