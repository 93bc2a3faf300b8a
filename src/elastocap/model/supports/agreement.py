"""This module refuses supports that are not finite, contradict each other or fit no body."""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

from mpi4py import MPI

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import Condition, NodalSupport, Prescription, Values
from elastocap.discrete.constraints.restraints import BoundaryConditions
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms import planes

# Two supports agree if they differ by less than this fraction of the largest prescribed
# displacement. That allows for the rounding in a mesh file.
TOLERANCE = 1e-6
# Supports are also compared at this fraction of their motion, where no usual angle is a whole turn.
INTERMEDIATE_FRACTION = 0.137


def check_supports(restraints: BoundaryConditions, nodes: Nodes, values: Values) -> None:
    """Raise an error if the supports disagree at the parameter `values`.

    They are also compared part of the way from the reference state, and in their derivatives with
    respect to their own unknowns, such as the motion of a grip under a given force.
    """
    _check_mirrors(restraints)
    _check_prescriptions(restraints, nodes, lambda prescription: prescription.evaluate(values))
    if any(prescription.along_path for prescription in restraints.prescriptions):
        _check_prescriptions(
            restraints,
            nodes,
            lambda prescription: prescription.at_fraction(values, INTERMEDIATE_FRACTION),
        )
    for unknown in restraints.unknowns:
        _check_prescriptions(
            restraints, nodes, partial(Prescription.slope, values=values, unknown=unknown)
        )


def _check_prescriptions(
    restraints: BoundaryConditions, nodes: Nodes, value_of: Callable[[Prescription], Any]
) -> None:
    """Raise an error if a prescribed value is not finite, or if the nodes cannot meet them all.

    `value_of` evaluates a prescription.
    """
    comm = nodes.mesh.comm
    with parallel.together(comm):
        prescribed = {
            id(prescription): value_of(prescription) for prescription in restraints.prescriptions
        }
    _check_links(restraints, lambda prescription: prescribed[id(prescription)])
    with np.errstate(invalid="ignore"):
        u = restraints.by_node(lambda prescription: prescribed[id(prescription)])
    largest = comm.allreduce(float(np.abs(u[np.isfinite(u)]).max(initial=0)), MPI.MAX)
    with parallel.together(comm), np.errstate(invalid="ignore"):
        for hold in restraints.supports:
            for condition in hold.conditions:
                value, axes = prescribed[id(condition.value)], np.flatnonzero(condition.direction)
                gaps = value - u[condition.nodes][:, axes] @ condition.direction[axes]
                if (is_violated := ~(np.abs(gaps) <= TOLERANCE * largest)).any():
                    node = condition.nodes[is_violated][0]
                    cause = "is not finite"
                    if np.isfinite(np.broadcast_to(value, is_violated.shape)[is_violated][0]):
                        cause = (
                            f"contradicts {_conflicting_support(restraints, hold, condition, node)}"
                        )
                    component = f"u{'xyz'[axes[0]]}" if len(axes) == 1 else "the plane"
                    where = checks.position(nodes.x[node, : u.shape[1]])
                    raise InputError(f"{component} of {hold.name} {cause} at {where}")


def _conflicting_support(
    restraints: BoundaryConditions, hold: NodalSupport, condition: Condition, node: int
) -> str:
    """Return the name of the support that contradicts the `condition` of `hold` at `node`.

    That is the first other support that holds the node in a direction which is not perpendicular to
    the condition's. If there is none, the periodic supports are named.
    """
    for other in restraints.holds:
        for other_condition in other.conditions if other is not hold else []:
            if (
                node in other_condition.nodes
                and abs(other_condition.direction @ condition.direction) > planes.SAME_DIRECTION
            ):
                return other.name
    return " or ".join(link.name for link in restraints.links) or "another support"


def _check_links(restraints: BoundaryConditions, value_of: Callable[[Prescription], Any]) -> None:
    """Raise an error unless the periodic supports prescribe one admissible mean deformation."""
    for link in restraints.links:
        if not -1 < (strain := float(value_of(link.strain))) < math.inf:
            raise InputError(f"the stretch of {link.name} must be above 0, not {1 + strain:g}")
    if not restraints.links:
        return
    gradient = restraints.cell_gradient(value_of)
    for link in restraints.links:
        error = np.linalg.norm(link.shift @ gradient - link.jump(value_of))
        if error > TOLERANCE * np.linalg.norm(link.shift):
            raise InputError(
                f"the stretch or shear of {link.name} contradicts that of another periodic support"
            )
    # In the space that the shifts span, the cell must keep a volume and its orientation.
    shifts = np.array([link.shift for link in restraints.links])
    span = np.linalg.pinv(shifts, planes.SAME_DIRECTION) @ shifts
    if np.allclose(gradient @ span, gradient) and np.linalg.det(np.eye(3) + gradient) <= 0:
        names = " and ".join(link.name for link in restraints.links)
        raise InputError(f"the shears of {names} together turn the cell inside out")


def _check_mirrors(restraints: BoundaryConditions) -> None:
    """Raise an error if the mirror images of a wedge do not fit together around its edge."""
    for pair in combinations(restraints.mirrors, 2):
        count = math.pi / (angle := planes.wedge_angle(*pair))
        if not math.isclose(count, round(count), rel_tol=planes.SAME_DIRECTION):
            raise InputError(
                f"the symmetry planes {pair[0]} and {pair[1]} meet at {math.degrees(angle):.6g}°, "
                "which does not divide 180°, so their images make up no whole body. Mesh a sector "
                "of 180°/n, or hold the faces by rollers and get the totals of the sector alone"
            )
