"""This module finds the rigid motions that the supports leave free, for each piece of the body.

The solvers remove these motions by holding their mass-weighted mean at zero, which puts no force on
a body that is in equilibrium. With contact, `discrete.resting` makes some of them unknowns.
"""

from collections.abc import Callable, Iterable

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.constraints.prolongation import Selection
from elastocap.discrete.spaces.layout import Layout
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms.declarations import Role
from elastocap.meshes.cells import Array

MAX_FREE_MOTIONS = 120

type Motions = Callable[[Array], list[Array]]
"""Such a function maps node positions (n, 3) to a list of displacement fields (n, components)."""


def rigid_motions(geometry: str) -> Motions:
    """Return a function that gives the translations and small rotations of this geometry."""

    def motions(x: Array) -> list[Array]:
        translations = [np.broadcast_to(axis, x.shape) for axis in np.eye(3)]
        rotations = [np.cross(axis, x) for axis in np.eye(3)]
        if geometry == "3d":
            return translations + rotations
        planar = (
            [translations[1]] if geometry == "axisymmetric" else [*translations[:2], rotations[2]]
        )
        return [motion[:, :2] for motion in planar]

    return motions


def harmonic_rigid_motions(m: int) -> Motions:
    """Return a function that gives the rigid motions with the azimuthal wavenumber `m`.

    They are amplitudes (radial, axial, hoop). For m = 0 they are the translation along the axis and
    the rotation about it. For m = 1 they are a lateral translation and a tilt.
    """

    def motions(x: Array) -> list[Array]:
        r, z, one, zero = x[:, 0], x[:, 1], np.ones(len(x)), np.zeros(len(x))
        fields = {0: [(zero, one, zero), (zero, zero, r)], 1: [(one, zero, -one), (z, -r, -z)]}
        return [np.column_stack(field) for field in fields.get(m, [])]

    return motions


def centred(layout: Layout, weights: Array) -> Array:
    """Return the node positions about their weighted centre, in units of their spread."""
    nodes, comm = layout.nodes, layout.comm
    owned_weights, x = weights[: nodes.owned], nodes.x
    total = comm.allreduce(owned_weights.sum())
    centre = comm.allreduce(owned_weights @ x[: nodes.owned]) / total
    if nodes.geometry == "axisymmetric":
        centre[0] = 0
    spread = comm.allreduce(owned_weights @ ((x[: nodes.owned] - centre) ** 2).sum(axis=1)) / total
    return np.asarray((x - centre) / np.sqrt(spread))


def _moving_support_unknowns(prolongation: Selection) -> list[Array]:
    """Return the unit vectors of those unknowns of the supports that move the material.

    The position of a contact line moves nodes too, but only through the material.
    """
    layout = prolongation.layout
    moves = np.ones(layout.owned)
    moves[layout.nodal_size :] = [
        field.role is not Role.MESH_MOTION for field in layout.scalars.fields
    ]
    return [
        carrier
        for carrier in prolongation.support_unit_vectors
        if layout.comm.allreduce(carrier @ moves)
    ]


def piece_of_node(nodes: Nodes) -> Array:
    """Return the number of the piece of the body to which each node belongs."""
    pieces = np.empty(len(nodes.x), dtype=int)
    pieces[nodes.of_cell] = nodes.mesh.pieces[:, None]
    return pieces


def free_motions(prolongation: Selection, motions: Motions) -> Array:
    """Return rows of free unknowns that span the rigid `motions` which the supports allow."""
    layout = prolongation.layout
    pieces = piece_of_node(layout.nodes)

    def of_piece(piece: int) -> list[Array]:
        inside = (pieces == piece).astype(float)
        return [motion * inside[:, None] for motion in motions(centred(layout, inside))]

    return allowed_motions(prolongation, of_piece)[0]


def allowed_motions(
    prolongation: Selection, of_piece: Callable[[int], Iterable[Array]]
) -> tuple[Array, Array]:
    """Return the combinations that the supports allow of the motions `of_piece`, given by node.

    They are returned as rows of free unknowns, and as amounts by (row, piece, motion).

    A combination of motions is allowed if restricting it to the free unknowns and prolonging it
    again leaves it unchanged. These combinations are the null space of the misfits' Gram matrix.
    """
    layout, mesh = prolongation.layout, prolongation.layout.nodes.mesh
    # Ties and grips may join pieces. Otherwise each is tried alone, which needs less memory.
    pieces = list(range(mesh.piece_count))
    support_unit_vectors = _moving_support_unknowns(prolongation)
    are_joined = prolongation.ties or support_unit_vectors
    rows: list[Array] = []
    amounts: list[Array] = []
    for group in [pieces] if are_joined else [[piece] for piece in pieces]:
        candidates = [layout.from_nodes(motion) for piece in group for motion in of_piece(piece)]
        count = len(candidates) // len(group)
        candidates += support_unit_vectors
        if not candidates:
            break
        free = np.array([prolongation.restricted(candidate) for candidate in candidates])
        misfits = np.array(candidates) - [prolongation(candidate) for candidate in free]
        eigenvalues, eigenvectors = mesh.comm.bcast(
            np.linalg.eigh(mesh.comm.allreduce(misfits @ misfits.T))
        )
        allowed = eigenvectors[:, eigenvalues <= 1e-13 * max(eigenvalues[-1], 1)].T
        rows += list(allowed @ free)
        for combination in allowed:
            amounts.append(np.zeros((len(pieces), count)))
            amounts[-1][group] = combination[: len(group) * count].reshape(len(group), count)
        if len(rows) > MAX_FREE_MOTIONS:
            raise InputError(
                f"the {mesh.piece_count} pieces of the mesh have more than "
                f"{MAX_FREE_MOTIONS} free rigid motions: merge duplicate nodes, or support them"
            )
    return np.array(rows).reshape(len(rows), layout.owned), np.array(amounts)
