"""Whether a periodic cell is the same all along a shift, so that its length means nothing."""

from collections.abc import Collection
from typing import Any

import numpy as np
import ufl

from elastocap.base import parallel
from elastocap.discrete.holds import Hold, Link
from elastocap.discrete.pins import pins_of
from elastocap.forms import planes
from elastocap.forms.kinematics import embed
from elastocap.meshes.cells import Array
from elastocap.model import rims
from elastocap.model.coefficients import Coefficients
from elastocap.model.model import Model

# Of a coefficient: a smaller change over the cell is rounding.
CONSTANT = 1e-9
# Shares of the shift at which a function is compared with itself. No usual pattern repeats so.
SHARES = (0.137, 0.419, 0.761)


def uniform_shifts(model: Model) -> list[Array]:
    """Return the shifts along which the loaded cell would be uniform without its pins."""
    pins = [pin.name for pin in pins_of(model.restraints, model.nodes)]
    return [link.shift for link in model.restraints.links if is_uniform(model, link, pins)]


def is_uniform(model: Model, link: Link, ignored: Collection[str] = ()) -> bool:
    """Return whether all regions, supports and loaded coefficients are the same along the shift.

    The supports with the `ignored` names do not count.
    """
    mesh, nodes, parts = model.mesh, model.nodes, model.coefficients.values()
    on_faces = nodes.touching(np.concatenate([link.source, link.image]))
    holds = [hold for hold in model.restraints.supports if not hold.link]
    holds = [hold for hold in holds if hold.name not in ignored]
    regions = [(part.domain.members, part.domain.kind) for part in parts]
    regions += [(hold.facets, "facets") for hold in holds]
    regions += [(own, kind) for hold in holds for kind, own in _lines(model, hold.name).items()]
    for members, kind in list(regions):
        if kind in ("cells", "facets"):
            rim = rims.rim_of(mesh, members, kind)
            is_cut = np.isin(nodes.of_entities(rim.members, rim.kind), on_faces).all(axis=1)
            regions.append((rim.members[~is_cut], rim.kind))
    for members, kind in (own for own in regions if own[1] != "cells"):
        if mesh.count(members[~_run_along(mesh.corners(members, kind), link.shift)]):
            return False
    is_placed = any(own.term.datum(own.patch) for own in model.system.potential.loads)
    is_bent = any(_bends_cell(model, hold, link.shift) for hold in holds)
    return not (is_placed or is_bent or any(_varies(own, link.shift) for own in parts))


def _bends_cell(model: Model, support: Hold, shift: Array) -> bool:
    """Return whether what a support prescribes, beyond the cell's strain, may vary along `shift`.

    It does not if it is linear on each facet or edge, with a slope only across the shift.
    """
    nodes, values, mesh = model.nodes, model.system.state.values, model.mesh
    strained = nodes.x @ model.restraints.cell_gradient(lambda own: own.evaluate(values))
    across = nodes.x @ planes.across([shift / np.linalg.norm(shift)])
    for held, direction, value in support.conditions:
        rest = np.full(len(nodes.x), np.nan)
        rest[held] = value.evaluate(values) - strained[held] @ direction
        for kind, members in mesh.by_kind(model.terms[support.name].on).items():
            on_entity = nodes.of_entities(members, kind)
            on_entity = on_entity[np.isin(on_entity, held).all(axis=1)]
            arms, changes = (
                own[on_entity] - own[on_entity[:, :1]] for own in (across, rest[:, None])
            )
            arms[np.abs(arms) <= mesh.slack] = 0
            misfits = changes - arms @ np.linalg.pinv(arms, planes.SAME_DIRECTION) @ changes
            if mesh.count(np.flatnonzero(np.abs(misfits) > mesh.slack)):
                return True
    return False


def _lines(model: Model, support: str) -> dict[str, Array]:
    by_kind = model.mesh.by_kind(model.terms[support].on)
    return {kind: own for kind, own in by_kind.items() if kind != "facets"}


def _run_along(corners: Array, shift: Array) -> Array:
    """By entity, whether the direction of `shift` lies within it."""
    sides, direction = (corners - corners[:, :1]).mT, shift / np.linalg.norm(shift)
    within = sides @ np.linalg.pinv(sides, planes.SAME_DIRECTION) @ direction
    return np.asarray(np.linalg.norm(within - direction, axis=1) <= planes.SAME_DIRECTION)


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
            if mesh.count(np.flatnonzero(changes > CONSTANT**2 * sizes)):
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
        return bool(np.ptp(values, axis=0).max() > CONSTANT * np.abs(values).max())
    x = domain.sampler(embed(domain.x))().reshape(-1, 3)
    place = x @ shift / (shift @ shift)
    first = min(comm.allgather(place.min(initial=np.inf)))

    def at(share: float) -> Array:
        moved = x + np.outer(first + (place - first + share) % 1 - place, shift)
        result = given(moved.T)
        return np.hstack(list(result) if field.ufl_shape else [result])

    try:
        here = at(0.0)
        varies = not all(np.allclose(at(share), here, CONSTANT, 0) for share in SHARES)
    except Exception:  # The user's function may have no value outside its region.
        varies = True
    return any(comm.allgather(varies))
