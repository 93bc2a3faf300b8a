"""This module refuses bodies that overlap at rest, by more than their cells can explain.

Two meshes of one curved interface cross each other, since each only approximates it. How far they
may cross follows from the kinks between neighbouring facets.
"""

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.overlap import OverlapSearch
from elastocap.discrete.contact.search import PairSearch
from elastocap.discrete.contact.surface import INSET, Deformation, Surface
from elastocap.meshes.cells import Array
from elastocap.solvers.state import LOAD_FACTOR


def _shallow_overlap(surface: Surface, at_rest: Deformation, slack: float) -> Array | None:
    """Return the point that lies deepest behind another facet, if that is too deep."""
    pairs, allowed = PairSearch(surface)(at_rest, np.zeros(surface.count)), surface.deviations
    excess = -pairs.gap - allowed[pairs.slave] - allowed[pairs.master % surface.count]
    if not (excess > slack).any():
        return None
    slave, point = pairs.slave[excess.argmax()], pairs.point[excess.argmax()]
    return np.asarray(surface.basis[0, point] @ surface.rest[surface.facets[slave]])


def refuse_overlap_at_rest(state: LoadedState) -> None:
    """Raise an error that says where the undeformed bodies overlap, if they do."""
    mesh, zero = state.layout.nodes.mesh, np.zeros(state.layout.owned)
    if mesh.piece_count == 1:
        return
    surface = Surface(state, mirrors=False)
    at_rest = surface.deformation(zero)
    where = parallel.on_root(mesh.comm, lambda: _shallow_overlap(surface, at_rest, mesh.slack))
    if where is None:
        with state.preserved():
            state.load(zero, state.parameters | {LOAD_FACTOR: 0.0})
            deep = OverlapSearch(state, walls=True, inset=INSET)()
        where = deep.where if deep else None
    if where is not None:
        raise InputError(
            f"the bodies overlap at the start, near {checks.position(where)}: draw them apart or "
            "just touching, and press them together by a load, a support or growth"
        )
