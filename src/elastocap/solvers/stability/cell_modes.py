"""This module detects unstable modes that are confined to a single cell.

Such a mode moves with the mesh, so it is an artefact of the discretisation and no instability of
the body. A mode is confined if one small cell holds more than the fraction
`SETTINGS.cell_mode_fraction` of the integral of its squared strain. Similar cells that do not
touch, such as the corners of a cube, count together. The system's `spot` selects these cells.
"""

from typing import NamedTuple

import numpy as np

from elastocap.solvers.linear.base import LinearSolver
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.eigenproblem import rayleigh_ritz
from elastocap.solvers.system import Array, Spot, System


class CellModes(NamedTuple):
    """A CellModes holds the `number` of confined modes, and the centre of a cell with one."""

    number: int = 0
    position: Array | None = None


def find_cell_modes(system: System, modes: Array) -> CellModes:
    """Count the rows of `modes` that are confined to single cells."""
    return _confined(system, system.spot(modes), modes)


def find_cell_modes_in_span(system: System, solver: LinearSolver, shapes: Array) -> CellModes:
    """Count the confined unstable modes, given only `shapes` of negative stiffness.

    There must be one row of `shapes` for each unstable mode, but they need not be eigenvectors, and
    may carry noise from all over the body. The response to their forces on the most strained cells
    alone is free of that noise, and has a negative stiffness only if a mode is close to it.
    """
    spot = system.spot(shapes)
    if (
        max(spot.share_of(system.prolonged(shape)) for shape in shapes)
        < SETTINGS.suspected_cell_mode_fraction
    ):
        return CellModes()
    loads = [spot.within(solver.multiply(shape)) for shape in shapes]
    responses = np.array([solver.solve(load, SETTINGS.rate_solve) for load in loads])
    modes, _ = rayleigh_ritz(solver, responses, system.mass)
    return _confined(system, spot, modes.vectors[modes.values < 0])


def _confined(system: System, spot: Spot, modes: Array) -> CellModes:
    """Count the `modes` that have most of their squared strain in the cells of `spot`."""
    shares = [spot.share_of(system.prolonged(mode)) for mode in modes]
    number = sum(share > SETTINGS.cell_mode_fraction for share in shares)
    return CellModes(number, spot.positions[0]) if number else CellModes()
