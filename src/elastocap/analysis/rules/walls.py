"""Give the body contact with the axis and its mirror planes, once it reaches one of them.

Until then its energy is smooth, and its run as fast and as exact as one without them.
"""

from dataclasses import replace

from mpi4py import MPI

from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Accept, Retry, Rule, Verdict
from elastocap.base.errors import SolverError
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solvers.continuation.switching import NoStableState


class WallMeeting(Rule):
    def __init__(self, pool: DiscretisationPool) -> None:
        self._pool = pool
        model = pool.given.model
        self._has_walls = bool(model.restraints.planes) or model.geometry == "axisymmetric"

    def _with_walls(self, discretisation: Discretisation) -> Discretisation | None:
        """If the loaded state needs them."""
        if (
            discretisation.variant.walls
            or not self._has_walls
            or not _passes_a_wall(discretisation)
        ):
            return None
        return self._pool.build(replace(discretisation.variant, walls=True))

    def judge_state(self, solution: Solution) -> Verdict:
        if not self._has_walls:
            return Accept(solution)
        solution.load()
        walled = self._with_walls(solution.discretisation)
        return Retry(walled) if walled else Accept(solution)

    def discretisation_after_failure(
        self, discretisation: Discretisation, error: SolverError
    ) -> Discretisation | None:
        if isinstance(error, NoStableState) and error.state.space is discretisation.system:
            error.state.load()
            return self._with_walls(discretisation)
        return None


def _passes_a_wall(discretisation: Discretisation) -> bool:
    model, mesh = discretisation.model, discretisation.model.mesh
    x = discretisation.system.loaded.positions()[model.nodes.of_facet(mesh.boundary).ravel()]
    passes = any((plane.distance(x) > plane.tolerance).any() for plane in model.restraints.planes)
    passes |= model.geometry == "axisymmetric" and bool((x[:, 0] < -mesh.tolerance).any())
    return bool(mesh.comm.allreduce(passes, MPI.LOR))
