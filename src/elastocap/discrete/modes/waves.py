"""This module finds the wavevector that a mode of a periodic cell shows, in the solver's units.

The phases between the periodic faces give it only up to a vector of the reciprocal lattice. The
mode's mean square gradient decides among these aliases.
"""

import math

import basix
import numpy as np

from elastocap.base import parallel
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.solvers.stability.zone import Zone
from elastocap.solvers.system import Wave

# The mean square gradient of one harmonic is within this share of its wavevector's square, even on
# a mesh that hardly resolves it.
HARMONIC_TOLERANCE = 0.1
# A face is flat if it warps by less than this fraction of a wave's greatest amplitude. The error
# of a critical load is about the square of that fraction.
FLATNESS_TOLERANCE = 1e-3


def zone_of(state: LoadedState) -> Zone:
    """Return the Brillouin zone of the periodic cell, in the solver's units."""
    shifts = np.array([link.shift for link in state.restraints.links])
    size = np.ptp(state.layout.nodes.mesh.bounds, axis=0).max()
    return Zone(shifts / state.length, float(size / state.length))


def _mean_square_gradient(nodes: Nodes, modes: list[Array]) -> Array:
    """Return the 3×3 integral of ∇u* ∇u divided by that of |u|², summed over the `modes`.

    Each mode is by (node, component). For a plane wave the result is k ⊗ k.
    """
    mesh = nodes.mesh
    points, weights = basix.make_quadrature(basix.CellType[mesh.shape], 2 * nodes.degree)
    shapes, *slopes = cells.lagrange(mesh.shape, nodes.degree).tabulate(1, points)[..., 0]
    x = nodes.x[nodes.of_cell, : mesh.dim] / nodes.length
    u = np.hstack(modes)[nodes.of_cell]
    squares, total = np.zeros((3, 3)), 0.0
    for point, weight in enumerate(weights):
        slope = np.array(slopes)[:, point]
        gradients = np.linalg.solve(slope @ x, slope @ u)
        volumes = weight * nodes.cell_volume
        products = np.einsum("c,cai,cbi->ab", volumes, gradients.conj(), gradients)
        squares[: mesh.dim, : mesh.dim] += products.real
        total += volumes @ (np.abs(shapes[point] @ u) ** 2).sum(axis=1)
    return np.asarray(mesh.comm.allreduce(squares) / mesh.comm.allreduce(total))


def has_flat_crest(state: LoadedState, amplitudes: Array) -> bool:
    """Return whether some phase of a wave leaves each periodic face at rest along its shift.

    `amplitudes` are complex, by node. A sheared body or oblique fibres make the crests lean.
    """
    nodes, largest = state.layout.nodes, state.largest(amplitudes)
    for link in state.restraints.links:
        face = nodes.touching(link.source)
        along = link.shift[: amplitudes.shape[1]] / np.linalg.norm(link.shift)
        motion = parallel.joined(nodes.mesh.comm, amplitudes[face[face < nodes.owned]] @ along)
        least = np.linalg.svd([motion.real, motion.imag], compute_uv=False)[-1]
        if least > FLATNESS_TOLERANCE * largest * math.sqrt(len(motion)):
            return False
    return True


def dominant_wave(nodes: Nodes, zone: Zone, modes: list[Array], within: Array) -> Wave:
    """Return the wave that `modes` show, given their wavevector `within` the Brillouin zone.

    A single harmonic shows its own wavevector. Any other mode shows its longest wave.
    """
    projector = np.linalg.pinv(zone.shifts) @ zone.shifts
    squares = projector @ _mean_square_gradient(nodes, modes) @ projector
    typical, shortest = (
        math.sqrt(abs(squares.trace())),
        np.linalg.norm(zone.reciprocal, axis=1).min(),
    )
    is_periodic = not within.any()
    if is_periodic and typical < HARMONIC_TOLERANCE * shortest:
        return Wave(within, is_periodic=True)
    aliases = zone.aliases(within, math.ceil(typical / shortest) + 1)
    aliases = aliases[aliases.any(axis=1)][::-1]
    misfits = np.linalg.norm(aliases[:, :, None] * aliases[:, None] - squares, axis=(1, 2))
    is_pure = bool(misfits.min() < HARMONIC_TOLERANCE * typical**2)
    scores = misfits if is_pure else np.linalg.norm(aliases, axis=1)
    return Wave(aliases[np.float32(scores).argmin()], is_periodic)
