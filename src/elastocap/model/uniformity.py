"""Whether a periodic cell is the same all along a shift, so that its length means nothing."""

import numpy as np
import ufl

from elastocap.base import parallel
from elastocap.discrete.holds import Link
from elastocap.forms import planes
from elastocap.meshes.cells import Array
from elastocap.model import rims
from elastocap.model.coefficients import Coefficients
from elastocap.model.model import Model

# Of a coefficient: a smaller change over the cell is rounding.
CONSTANT = 1e-9


def is_uniform(model: Model, link: Link) -> bool:
    """Its regions and supports run along the shift, and no loaded coefficient varies with it."""
    mesh, nodes, parts = model.mesh, model.nodes, model.coefficients.values()
    on_faces = nodes.touching(np.concatenate([link.source, link.image]))
    holds = [hold for hold in model.restraints.supports if not hold.link]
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
    return not (is_placed or _bends_cell(model) or any(_varies(own, link.shift) for own in parts))


def _bends_cell(model: Model) -> bool:
    """Whether a support moves its nodes otherwise than by a shift and the cell's own stretch."""
    restraints, values, mesh = model.restraints, model.system.state.values, model.mesh
    stretched = model.nodes.x @ restraints.cell_gradient(lambda own: own.evaluate(values))
    for nodes, direction, value in (own for hold in restraints.supports for own in hold.conditions):
        rest = parallel.joined(mesh.comm, value.evaluate(values) - stretched[nodes] @ direction)
        if len(rest) and np.ptp(rest) > mesh.slack:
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
    """A function that had to be interpolated may jump between cells, and counts as varying."""
    mesh = part.domain.mesh
    for key, value in part.in_ufl.items():
        if not (isinstance(value, ufl.core.expr.Expr) and part.depends_on_position(key)):
            continue
        change = ufl.dot(ufl.grad(value), ufl.as_vector(shift[: mesh.dim].tolist()))
        squares = ufl.as_vector([ufl.inner(change, change), ufl.inner(value, value)])
        changes, sizes = np.moveaxis(part.domain.sampler(squares)(), 2, 0)
        if part.is_interpolated or mesh.count(np.flatnonzero(changes > CONSTANT**2 * sizes)):
            return True
    return False
