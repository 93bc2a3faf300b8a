"""This module switches on contact with the axis and the mirror planes once the body reaches one.

The axis and these planes are called walls. Until the body reaches one its energy is smooth, so the
run is as fast and as exact as one without them.
"""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Accept, Retry, Rule, Verdict
from elastocap.base.errors import SolverError
from elastocap.discrete.system import DiscreteSystem
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.nonlinear.descent import NoStableState
from elastocap.solvers.state import Array, State

# A mode belongs to the mesh if it has over half its peak strain in fewer cells than this.
LEAST_CELLS = 10
# A crease of such cells vanishes at a strain that errs by over 0.005, if they are larger than this
# fraction of the body's least extent.
LARGE_CELL = 0.08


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
        is_own_mode = critical.family is None and not solution.branch.adapts
        if not (solution.discretisation.variant.walls and is_own_mode):
            return Accept(solution)
        if not _lies_in_large_cells_at_a_mirror(solution.system, critical.modes[0]):
            return Accept(solution)
        reason = "a few large cells at a mirror plane decide it: refine there, or give a tolerance"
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


def _lies_in_large_cells_at_a_mirror(system: DiscreteSystem, mode: Array) -> bool:
    """Tell whether a mode strains only a few large cells, of which some meet a mirror plane."""
    nodes, state = system.layout.nodes, system.loaded
    at_mirror = np.zeros(len(nodes.x), dtype=bool)
    for plane in state.restraints.planes:
        at_mirror |= plane.contains(nodes.x)
    strains = nodes.mesh.whole(state.cell_strains(system.prolonged(mode)))
    is_strained = strains > strains.max() / 2
    return bool(
        is_strained.sum() < LEAST_CELLS
        and nodes.mesh.whole(nodes.cell_size)[is_strained].min() > LARGE_CELL
        and nodes.mesh.whole(at_mirror[nodes.of_cell].any(axis=1))[is_strained].any()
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
