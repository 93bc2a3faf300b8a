"""The rigid motions that the supports leave free, for each piece of the body."""

from collections.abc import Callable

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.constraints.prolongation import Selection
from elastocap.discrete.spaces.layout import Layout
from elastocap.meshes.cells import Array

MAX_FREE_MOTIONS = 120

type Motions = Callable[[Array], list[Array]]
"""From node positions (n, 3) to displacement fields (n, components)."""


def rigid_motions(geometry: str) -> Motions:
    def motions(x: Array) -> list[Array]:
        shifts = [np.broadcast_to(axis, x.shape) for axis in np.eye(3)]
        turns = [np.cross(axis, x) for axis in np.eye(3)]
        if geometry == "3d":
            return shifts + turns
        planar = [shifts[1]] if geometry == "axisymmetric" else [*shifts[:2], turns[2]]
        return [motion[:, :2] for motion in planar]

    return motions


def harmonic_rigid_motions(m: int) -> Motions:
    """Amplitudes (radial, axial, hoop): a shift and a spin for m = 0, a shift and a tilt for 1."""

    def motions(x: Array) -> list[Array]:
        r, z, one, zero = x[:, 0], x[:, 1], np.ones(len(x)), np.zeros(len(x))
        fields = {0: [(zero, one, zero), (zero, zero, r)], 1: [(one, zero, -one), (z, -r, -z)]}
        return [np.column_stack(field) for field in fields.get(m, [])]

    return motions


def centred(layout: Layout, weights: Array) -> Array:
    """Node positions about the centre of the nodes with `weights`, in units of their spread."""
    nodes, comm = layout.nodes, layout.comm
    own, x = weights[: nodes.owned], nodes.x
    total = comm.allreduce(own.sum())
    centre = comm.allreduce(own @ x[: nodes.owned]) / total
    if nodes.geometry == "axisymmetric":
        centre[0] = 0
    spread = comm.allreduce(own @ ((x[: nodes.owned] - centre) ** 2).sum(axis=1)) / total
    return np.asarray((x - centre) / np.sqrt(spread))


def _moving_carriers(prolongation: Selection) -> list[Array]:
    """A line's slide carries nodes too, but it is no motion of the material."""
    layout = prolongation.layout
    moves = np.ones(layout.owned)
    moves[layout.of_fields :] = [not field.slides for field in layout.scalars.fields]
    return [own for own in prolongation.carriers if layout.comm.allreduce(own @ moves)]


def free_motions(prolongation: Selection, motions: Motions) -> Array:
    """Rows of free unknowns that span the `motions` which the supports allow."""
    layout, mesh = prolongation.layout, prolongation.layout.nodes.mesh
    piece_of_node = np.empty(len(layout.nodes.x), dtype=int)
    piece_of_node[layout.nodes.of_cell] = mesh.pieces[:, None]

    def of_piece(piece: int) -> list[Array]:
        inside = (piece_of_node == piece).astype(float)
        moved = motions(centred(layout, inside))
        return [layout.from_nodes(motion * inside[:, None]) for motion in moved]

    # Ties and grips may join pieces. Otherwise each is tried alone, which needs less memory.
    pieces = list(range(mesh.piece_count))
    carriers = _moving_carriers(prolongation)
    are_joined = prolongation.ties or carriers
    found: list[Array] = []
    for group in [pieces] if are_joined else [[piece] for piece in pieces]:
        candidates = [own for piece in group for own in of_piece(piece)]
        candidates += carriers
        if not candidates:
            break
        free = np.array([prolongation.restricted(own) for own in candidates])
        misfits = np.array(candidates) - [prolongation(own) for own in free]
        strength, directions = mesh.comm.bcast(
            np.linalg.eigh(mesh.comm.allreduce(misfits @ misfits.T))
        )
        allowed = directions[:, strength <= 1e-13 * max(strength[-1], 1)].T @ free
        found += list(allowed)
        if len(found) > MAX_FREE_MOTIONS:
            raise InputError(
                f"the {mesh.piece_count} pieces of the mesh have more than "
                f"{MAX_FREE_MOTIONS} free rigid motions: merge duplicate nodes, or support them"
            )
    return np.array(found).reshape(len(found), layout.owned)
