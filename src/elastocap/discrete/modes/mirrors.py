"""This module gives the stiffness against modes that are antisymmetric about mirror planes.

Such modes have the same tangent as the symmetric ones, with other conditions on the plane. A node
there may move across the plane but not along it, and the pressure and other scalar fields vanish. A
scalar unknown that a term shares with its mirror image does not change.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from elastocap.discrete.assembly.stiffness import CompiledMatrix, Stiffness
from elastocap.discrete.constraints import rigid
from elastocap.discrete.constraints.frames import Frames
from elastocap.discrete.constraints.holds import Condition, NodalSupport
from elastocap.discrete.constraints.prolongation import prolongation_for
from elastocap.discrete.constraints.restraints import BoundaryConditions
from elastocap.discrete.spaces.layout import Layout
from elastocap.discrete.system import DiscreteSystem
from elastocap.forms import planes
from elastocap.forms.walls import MovingWalls, Walls
from elastocap.meshes.cells import Array


def _is_among(support: NodalSupport, plane_names: Collection[str]) -> bool:
    """Return whether a support is a mirror plane with one of these names."""
    return support.mirror is not None and str(support.mirror) in plane_names


def support_conditions(restraints: BoundaryConditions) -> list[Condition]:
    """Return the conditions of the supports that are no mirror planes."""
    supports = [support for support in restraints.supports if not support.mirror]
    return [condition for support in supports for condition in support.conditions]


def mirror_conditions(
    restraints: BoundaryConditions, antisymmetric: Collection[str]
) -> list[Condition]:
    """Return the conditions on the mirrors for a vector field, `antisymmetric` about some."""
    conditions = []
    for support in restraints.supports:
        if support.mirror is None:
            continue
        if not _is_among(support, antisymmetric):
            conditions += support.conditions
            continue
        for tangent in planes.across([support.mirror.normal]):
            if (length := np.linalg.norm(tangent)) > 0.5:  # At least two rows are this long.
                conditions.append(Condition(support.nodes, tangent / length))
    return conditions


def vanishing_unknowns(
    layout: Layout, restraints: BoundaryConditions, antisymmetric: Collection[str]
) -> Array:
    """Return a mask of the terms' own unknowns that are zero in an `antisymmetric` mode.

    These are scalar fields on the planes, and the numbers that a term shares with its image, such
    as the pressure in a cavity that a plane cuts.
    """
    nodes, vanishes = layout.nodes, np.zeros(layout.owned, dtype=bool)
    for support in restraints.supports:
        if not _is_among(support, antisymmetric):
            continue
        vanishes |= layout.fields_on(support.facets)
        is_shared = []
        for _, _, domain in layout.scalars.declared:
            on_plane = np.intersect1d(nodes.touching(domain.members, domain.kind), support.nodes)
            is_shared.append(nodes.mesh.count(on_plane) > 0)
        vanishes[layout.nodal_size :] |= np.array(is_shared[: layout.scalars.owned], dtype=bool)
    return vanishes


def walls_can_move(system: DiscreteSystem) -> bool:
    """Tell whether the antisymmetric modes of a system can be checked if it touches its mirrors.

    Waves around an axis or along a periodic cell, and scalar unknowns, have tangents of their own.
    """
    layout, restraints = system.layout, system.loaded.restraints
    return not (layout.nodes.geometry == "axisymmetric" or restraints.links or layout.scalars.count)


def _correction_at_walls(
    system: DiscreteSystem, antisymmetric: Collection[str]
) -> CompiledMatrix | None:
    """Return what the tangent gains because the walls move in these modes, if it has any walls."""
    moving = [
        replace(placed, term=MovingWalls(antisymmetric=antisymmetric))
        for placed in system.potential.terms
        if isinstance(placed.term, Walls)
    ]
    if not moving:
        return None
    layout, energy = system.layout, system.potential.energy(moving, system.loaded.configuration)
    work = layout.variation(energy, ufl.TestFunction(layout.space))
    return CompiledMatrix(layout, system.work.derivative(work))


class AntisymmetricStiffness(Stiffness):
    """An AntisymmetricStiffness is the tangent for modes that are odd about some mirror planes.

    `antisymmetric` holds the names of these planes.
    """

    def __init__(self, system: DiscreteSystem, antisymmetric: Collection[str]) -> None:
        self._system, layout, restraints = system, system.layout, system.loaded.restraints
        symmetries = restraints.axis.conditions + mirror_conditions(restraints, antisymmetric)
        conditions = symmetries + support_conditions(restraints)
        frames = Frames(*layout.dofs_of_node.shape, conditions, restraints.ties)
        fixed = ~layout.in_use | vanishing_unknowns(layout, restraints, antisymmetric)
        prolongation = prolongation_for(layout, frames, symmetries, restraints, fixed)
        prolongation.set_support_derivatives(system.loaded.support_derivatives(layout, 1))
        motions = rigid.rigid_motions(layout.nodes.geometry)
        super().__init__(layout, system.form, prolongation, motions)
        self.rest_on(system.contact_footing)
        self._at_walls = _correction_at_walls(system, antisymmetric)

    def assembled(self) -> Any:
        self.prolongation.set_support_derivatives(
            self._system.loaded.support_derivatives(self.layout, 1)
        )
        matrix = super().assembled()
        if self._at_walls:
            matrix.axpy(1.0, self._at_walls.assembled(), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            self._at_walls.release()
        return self._system.add_support_stiffness(matrix, self.prolongation)
