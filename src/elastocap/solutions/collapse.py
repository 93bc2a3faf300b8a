"""Say what a body does when its energy falls and no stable state stops it."""

import numpy as np

from elastocap.base import checks
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.overlap import OverlapSearch

# A surface that has come this close to the axis, as a share of its radius at rest, is closing.
CLOSED = 0.05
# A descent that has come to such a strain is running away.
RUNAWAY = 3.0


def describe_collapse(state: LoadedState) -> str:
    """The likely reason, judging by the loaded state, which is the last of a descent."""
    if closing := closing_on_axis(state):
        return closing
    if overlap := OverlapSearch(state)():
        return f"the body runs into {overlap.what} near {checks.position(overlap.where)}"
    nodes = state.layout.nodes
    moved = np.linalg.norm(state.displacement(), axis=1)
    if state.strain(state.unknowns) > RUNAWAY:
        where = max(nodes.mesh.comm.allgather((moved.max(), tuple(nodes.x[moved.argmax()]))))[1]
        return f"the body gives way without limit at {checks.position(where[: nodes.mesh.dim])}"
    return "the body may crease, or the mesh may be too coarse"


def closing_on_axis(state: LoadedState) -> str | None:
    """What has reached the axis in the loaded state, if anything."""
    nodes, mesh = state.layout.nodes, state.layout.nodes.mesh
    if nodes.geometry != "axisymmetric":
        return None
    skin = nodes.touching(mesh.boundary)
    skin = skin[nodes.x[skin, 0] > mesh.tolerance]
    x = state.positions()
    inward = nodes.towards_cells(nodes.x)[:, 0]
    candidates = zip(x[skin, 0] / nodes.x[skin, 0], nodes.x[skin, 1], inward[skin], strict=True)
    share, height, side = min(mesh.comm.allgather(min(candidates, default=(np.inf, 0, 0))))
    if share > CLOSED:
        return None
    what = "the channel closes" if side > 0 else "the body pinches off"
    height = 0.0 if abs(height) < mesh.tolerance else height
    return f"{what} on the axis, at the reference height y = {height:.6g}"
