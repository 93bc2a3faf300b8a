"""Unstable modes that live in a single cell. They move with the mesh, and are not the body's."""

from typing import NamedTuple

import numpy as np

from elastocap.solvers.linear.base import LinearSolver
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.eigenproblem import best_within
from elastocap.solvers.system import Array, Spot, System


class CellModes(NamedTuple):
    """Their `number`, and the centre of a cell that has one."""

    number: int = 0
    position: Array | None = None


def among_modes(system: System, modes: Array) -> CellModes:
    """Those of the rows of `modes` that are confined."""
    return _confined(system, system.spot(modes), modes)


def among_shapes(system: System, solver: LinearSolver, shapes: Array) -> CellModes:
    """Likewise for any `shapes` that span as many directions of negative stiffness as there are.

    They carry noise from all over the body. The response to their forces on the most strained
    cells alone does not, and has a negative stiffness only if a mode is near it.
    """
    spot = system.spot(shapes)
    if max(spot.share_of(system.prolonged(shape)) for shape in shapes) < SETTINGS.suspect_cell:
        return CellModes()
    loads = [spot.within(solver.multiply(shape)) for shape in shapes]
    responses = np.array([solver.solve(load, SETTINGS.rate_solve) for load in loads])
    modes, _ = best_within(solver, responses, system.mass)
    return _confined(system, spot, modes.vectors[modes.values < 0])


def _confined(system: System, spot: Spot, modes: Array) -> CellModes:
    shares = [spot.share_of(system.prolonged(mode)) for mode in modes]
    number = sum(share > SETTINGS.in_one_cell for share in shares)
    return CellModes(number, spot.positions[0]) if number else CellModes()
