"""The rigid motions that the supports leave free, for each piece of the body."""

from collections.abc import Callable

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.layout import Layout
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


def free_motions(layout: Layout, motions: Motions, held: Array) -> Array:
    """Rows that span the motions which vanish on the owned dofs `held`."""
    nodes, comm = layout.nodes, layout.comm
    piece_of_node = np.empty(len(nodes.x), dtype=int)
    piece_of_node[nodes.of_cell] = nodes.mesh.pieces[:, None]
    found: list[Array] = []
    for piece in range(nodes.mesh.piece_count):
        inside = (piece_of_node == piece).astype(float)
        fields = [motion * inside[:, None] for motion in motions(centred(layout, inside))]
        if not fields:
            break
        candidates = np.array([layout.from_nodes(field) for field in fields])
        overlap = comm.allreduce(candidates[:, held] @ candidates[:, held].T)
        strength, directions = comm.bcast(np.linalg.eigh(overlap))
        found += list(directions[:, strength <= 1e-13 * max(strength[-1], 1)].T @ candidates)
        if len(found) > MAX_FREE_MOTIONS:
            raise InputError(
                f"the {nodes.mesh.piece_count} pieces of the mesh have more than "
                f"{MAX_FREE_MOTIONS} free rigid motions: merge duplicate nodes, or support them"
            )
    return np.array(found).reshape(len(found), layout.owned) * ~held
