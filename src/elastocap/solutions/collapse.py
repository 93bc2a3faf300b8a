"""This module explains why a body collapses, when its energy falls and no stable state stops it.

The explanation is read from the last state of the descent, and goes into the error message.
"""

import numpy as np

from elastocap.base import checks
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.overlap import OverlapSearch

# A surface counts as closing on the axis once its radius is below this fraction of that at rest.
CLOSED = 0.05
# A descent that has reached this strain counts as running away.
RUNAWAY = 3.0


def describe_collapse(state: LoadedState) -> str:
    """Return the likely reason for a collapse, given the last state of the descent."""
    if closing := closing_on_axis(state):
        return closing
    if overlap := OverlapSearch(state)():
        return f"the body runs into {overlap.what} near {checks.position(overlap.where)}"
    nodes = state.layout.nodes
    displacements = np.linalg.norm(state.displacement(), axis=1)
    if state.strain(state.unknowns) > RUNAWAY:
        peak_position = max(
            nodes.mesh.comm.allgather((displacements.max(), tuple(nodes.x[displacements.argmax()])))
        )[1]
        where = checks.position(peak_position[: nodes.mesh.dim])
        return f"the body gives way without limit at {where}"
    return "the body may crease, or the mesh may be too coarse"


def closing_on_axis(state: LoadedState) -> str | None:
    """Describe where a surface has reached the axis of revolution, or return None.

    A channel closes if the material lies outside that surface. Otherwise the body pinches off.
    """
    nodes, mesh = state.layout.nodes, state.layout.nodes.mesh
    if nodes.geometry != "axisymmetric":
        return None
    surface_nodes = nodes.touching(mesh.boundary)
    surface_nodes = surface_nodes[nodes.x[surface_nodes, 0] > mesh.tolerance]
    x = state.positions()
    inward = nodes.towards_cells(nodes.x)[:, 0]
    candidates = zip(
        x[surface_nodes, 0] / nodes.x[surface_nodes, 0],
        nodes.x[surface_nodes, 1],
        inward[surface_nodes],
        strict=True,
    )
    radius_ratio, height, side = min(mesh.comm.allgather(min(candidates, default=(np.inf, 0, 0))))
    if radius_ratio > CLOSED:
        return None
    event = "the channel closes" if side > 0 else "the body pinches off"
    height = 0.0 if abs(height) < mesh.tolerance else height
    return f"{event} on the axis, at the reference height y = {height:.6g}"
