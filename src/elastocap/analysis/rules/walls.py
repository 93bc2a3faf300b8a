"""This module switches on contact with the axis and the mirror planes once the body reaches one.

The axis and these planes are called walls. Until the body reaches one its energy is smooth, so the
run is as fast and as exact as one without them.
"""

from dataclasses import replace

from mpi4py import MPI

from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Accept, Retry, Rule, Verdict
from elastocap.base.errors import SolverError
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.nonlinear.descent import NoStableState
from elastocap.solvers.state import State

# A crease of fewer cells is held open or shut by the mesh. A facet has about three triangles.
LEAST_CELLS = 10
# That shifts its folds by over 0.005 if the cells exceed this fraction of the body's least extent.
LARGE_CELL = 0.05


class WallContactRule(Rule):
    """This rule repeats a step with contact at the walls, if the body has passed through one."""

    def __init__(self, pool: DiscretisationPool) -> None:
        self._pool = pool
        model = pool.given.model
        self._has_walls = bool(model.restraints.planes) or model.geometry == "axisymmetric"

    def _with_walls(self, discretisation: Discretisation) -> Discretisation | None:
        """Return a discretisation with contact at the walls, if the loaded state needs one."""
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

    def judge_critical_point(self, solution: Solution, critical: Critical) -> Verdict:
        """Leave out a critical value that a crease of a few large cells decides."""
        system = solution.system
        if not system.touches_itself or system.contact or solution.branch.adapts:
            return Accept(solution)
        solution.load()
        nodes = system.layout.nodes
        sizes = nodes.mesh.whole(nodes.cell_size * system.cells_at_mirrors())
        sizes = sizes[sizes > 0]
        if not 0 < len(sizes) < LEAST_CELLS or sizes.min() < LARGE_CELL:
            return Accept(solution)
        reason = "only a few large cells touch the mirror plane: refine there, or give a tolerance"
        return Accept(solution, {"withheld": {"value": reason}})

    def discretisation_after_failure(
        self, discretisation: Discretisation, error: SolverError
    ) -> Discretisation | None:
        if isinstance(error, NoStableState) and error.state.space is discretisation.system:
            error.state.load()
            return self._with_walls(discretisation)
        return None

    def objection_to(self, discretisation: Discretisation, state: State) -> str | None:
        state.load()
        if discretisation.variant.walls or not _passes_a_wall(discretisation):
            return None
        return (
            "the body passes through the axis or a mirror plane: start the stage at parameters at "
            "which it touches there"
        )


def _passes_a_wall(discretisation: Discretisation) -> bool:
    """Tell whether a boundary node of the loaded state lies beyond the axis or a plane."""
    model, mesh = discretisation.model, discretisation.model.mesh
    x = discretisation.system.loaded.positions()[model.nodes.of_facet(mesh.boundary).ravel()]
    # A surface that collides meets its mirror images instead of the planes.
    planes = [] if discretisation.system.contact else model.restraints.planes
    passes = any((plane.distance(x) > plane.tolerance).any() for plane in planes)
    passes |= model.geometry == "axisymmetric" and bool((x[:, 0] < -mesh.tolerance).any())
    return bool(mesh.comm.allreduce(passes, MPI.LOR))
