"""Give the body contact with the axis and its mirror planes, once it reaches one of them.

Until then its energy is smooth, and its run as fast and as exact as one without them.
"""

from dataclasses import replace

from mpi4py import MPI

from elastocap.analysis.discretisation import Discretisation, Place
from elastocap.analysis.revising import Reviser, Revision
from elastocap.analysis.workshop import Workshop
from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.switching import NoStableState


class WallMeeting(Reviser):
    def __init__(self, workshop: Workshop) -> None:
        self._workshop = workshop
        model = workshop.given.model
        self._has_walls = bool(model.restraints.planes) or model.geometry == "axisymmetric"

    def _with_walls(self, on: Discretisation) -> Discretisation | None:
        """If the loaded state needs them."""
        if on.variant.walls or not self._has_walls or not _passes_a_wall(on):
            return None
        return self._workshop.build(replace(on.variant, walls=True))

    def of_state(self, place: Place) -> Revision:
        if not self._has_walls:
            return Revision.to(place)
        place.load()
        walled = self._with_walls(place.on)
        return Revision(walled) if walled else Revision.to(place)

    def of_failure(self, on: Discretisation, error: SolverError) -> Discretisation | None:
        if isinstance(error, NoStableState):
            on.system.load(error.x, error.parameters)
            return self._with_walls(on)
        return None


def _passes_a_wall(on: Discretisation) -> bool:
    model, mesh = on.model, on.model.mesh
    x = on.system.state.positions()[model.nodes.of_facet(mesh.boundary).ravel()]
    passes = any((plane.distance(x) > plane.tolerance).any() for plane in model.restraints.planes)
    passes |= model.geometry == "axisymmetric" and bool((x[:, 0] < -mesh.tolerance).any())
    return bool(mesh.comm.allreduce(passes, MPI.LOR))
