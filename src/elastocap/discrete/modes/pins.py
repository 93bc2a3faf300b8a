"""This module finds the pins of a periodic cell, and the motion that they prevent.

A pin is a support that only fixes where a periodic pattern lies. The infinite body needs one such
pin, not one in every cell, so a pin must not restrain Bloch waves.
"""

import numpy as np

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.constraints.holds import NodalSupport
from elastocap.discrete.constraints.restraints import BoundaryConditions
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms import planes
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# A pin bears a load if its force exceeds this share of the forces on the periodic faces. The mesh
# alone does not push a pattern against its pin this hard.
MIN_FORCE_FRACTION = 1e-2
# A mode moves a pin if it does so by this share of its greatest amplitude. The longest waves of a
# search move a pin less by their phase.
MIN_MOTION_FRACTION = 0.05


def pins_of(restraints: BoundaryConditions, nodes: Nodes) -> list[NodalSupport]:
    """Return the supports that hold one cross-section or point, and only along the shifts."""
    shifts = np.reshape([link.shift for link in restraints.links], (-1, 3))
    along_shifts = np.linalg.pinv(shifts, planes.SAME_DIRECTION) @ shifts
    leaders, mesh = restraints.ties.values_at_leaders(nodes.x), nodes.mesh

    def is_pin(support: NodalSupport) -> bool:
        for held, direction, _ in support.conditions:
            if np.linalg.norm(direction - along_shifts @ direction) > planes.SAME_DIRECTION:
                return False
            levels = np.concatenate(mesh.comm.allgather(leaders[held] @ direction))
            if np.ptp(levels) > 4 * mesh.slack:
                return False
        return bool(support.conditions) and not support.report

    return list(filter(is_pin, restraints.supports))


def carries_load(pin: NodalSupport, state: LoadedState, forces: Array) -> bool:
    """Return whether a pin bears a net force, given the nodal `forces` of the loaded state."""
    nodes, restraints = state.layout.nodes, state.restraints
    tied = restraints.ties.tied
    on_faces = nodes.mesh.comm.allreduce(np.abs(forces[tied[tied < nodes.owned]]).sum())
    net = np.linalg.norm(restraints.reactions(forces)[pin.name])
    return bool(net > MIN_FORCE_FRACTION * on_faces + 1e-12)


def is_moved(pin: NodalSupport, state: LoadedState, amplitudes: Array) -> bool:
    """Return whether a mode with these `amplitudes` by node moves what the pin holds."""
    width = amplitudes.shape[1]
    motions = [amplitudes[held] @ direction[:width] for held, direction, _ in pin.conditions]
    return state.largest(np.concatenate(motions)) > MIN_MOTION_FRACTION * state.largest(amplitudes)


def sliding_motion(state: LoadedState, shift: Array) -> Array:
    """Return by node how the displacement changes if its pattern slides along `shift`."""
    nodes, dim = state.layout.nodes, state.layout.nodes.mesh.dim
    homogeneous = state.restraints.cell_gradient(
        lambda prescription: prescription.evaluate(state.values)
    )
    pattern = state.displacement() - (nodes.x @ homogeneous)[:, :dim]
    element = cells.lagrange(nodes.mesh.shape, nodes.degree)
    slopes = element.tabulate(1, element.points)[1:, :, :, 0]
    jacobians, changes = (
        np.einsum("apn,cni->cpai", slopes, field[nodes.of_cell])
        for field in (nodes.x[:, :dim], pattern)
    )
    gradients = np.linalg.pinv(jacobians) @ changes
    return nodes.average(nodes.of_cell, shift[:dim] @ gradients)
