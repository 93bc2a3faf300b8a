"""Refuse supports that are not finite, that contradict each other, or that describe no body."""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

from mpi4py import MPI

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.holds import Condition, Hold, Prescription, Values
from elastocap.discrete.nodes import Nodes
from elastocap.discrete.restraints import Restraints
from elastocap.forms import planes

# Of the largest prescribed displacement: less is the rounding of a mesh file.
AGREEMENT = 1e-6
# A share of the way at which no usual angle is a whole turn.
ON_THE_WAY = 0.137


def check_supports(restraints: Restraints, nodes: Nodes, values: Values) -> None:
    """At these parameters, and wherever the supports' own unknowns may take them."""
    _check_mirrors(restraints)
    _check(restraints, nodes, lambda own: own.evaluate(values))
    if any(own.on_way for own in restraints.prescriptions):
        _check(restraints, nodes, lambda own: own.partly(values, ON_THE_WAY))
    for unknown in restraints.unknowns:
        _check(restraints, nodes, partial(Prescription.slope, values=values, unknown=unknown))


def _check(restraints: Restraints, nodes: Nodes, value_of: Callable[[Prescription], Any]) -> None:
    comm = nodes.mesh.comm
    with parallel.together(comm):
        wanted = {id(own): value_of(own) for own in restraints.prescriptions}
    _check_links(restraints, lambda own: wanted[id(own)])
    with np.errstate(invalid="ignore"):
        u = restraints.by_node(lambda own: wanted[id(own)])
    largest = comm.allreduce(float(np.abs(u[np.isfinite(u)]).max(initial=0)), MPI.MAX)
    with parallel.together(comm), np.errstate(invalid="ignore"):
        for hold in restraints.supports:
            for condition in hold.conditions:
                value, axes = wanted[id(condition.value)], np.flatnonzero(condition.direction)
                gaps = value - u[condition.nodes][:, axes] @ condition.direction[axes]
                if (bad := ~(np.abs(gaps) <= AGREEMENT * largest)).any():
                    node = condition.nodes[bad][0]
                    cause = "is not finite"
                    if np.isfinite(np.broadcast_to(value, bad.shape)[bad][0]):
                        cause = f"contradicts {_rival(restraints, hold, condition, node)}"
                    what = f"u{'xyz'[axes[0]]}" if len(axes) == 1 else "the plane"
                    where = checks.position(nodes.x[node, : u.shape[1]])
                    raise InputError(f"{what} of {hold.name} {cause} at {where}")


def _rival(restraints: Restraints, hold: Hold, condition: Condition, node: int) -> str:
    """The first other support that holds `node` that way, or else those that tie it."""
    for other in restraints.holds:
        for own in other.conditions if other is not hold else []:
            if (
                node in own.nodes
                and abs(own.direction @ condition.direction) > planes.SAME_DIRECTION
            ):
                return other.name
    return " or ".join(link.name for link in restraints.links) or "another support"


def _check_links(restraints: Restraints, value_of: Callable[[Prescription], Any]) -> None:
    for link in restraints.links:
        if not -1 < (strain := float(value_of(link.strain))) < math.inf:
            raise InputError(f"the stretch of {link.name} must be above 0, not {1 + strain:g}")
    if not restraints.links:
        return
    gradient = restraints.cell_gradient(value_of)
    for link in restraints.links:
        error = np.linalg.norm(link.shift @ gradient - link.jump(value_of))
        if error > AGREEMENT * np.linalg.norm(link.shift):
            raise InputError(
                f"the stretch or shear of {link.name} contradicts that of another periodic support"
            )
    # In the space that the shifts span, the cell must keep a volume and its orientation.
    shifts = np.array([link.shift for link in restraints.links])
    span = np.linalg.pinv(shifts, planes.SAME_DIRECTION) @ shifts
    if np.allclose(gradient @ span, gradient) and np.linalg.det(np.eye(3) + gradient) <= 0:
        names = " and ".join(link.name for link in restraints.links)
        raise InputError(f"the shears of {names} together turn the cell inside out")


def _check_mirrors(restraints: Restraints) -> None:
    """Refuse a wedge whose mirror images do not fit together around its edge."""
    for pair in combinations(restraints.mirrors, 2):
        count = math.pi / (angle := planes.wedge_angle(*pair))
        if not math.isclose(count, round(count), rel_tol=planes.SAME_DIRECTION):
            raise InputError(
                f"the symmetry planes {pair[0]} and {pair[1]} meet at {math.degrees(angle):.6g}°, "
                "which does not divide 180°, so their images make up no whole body. Mesh a sector "
                "of 180°/n, or hold the faces by rollers and get the totals of the sector alone"
            )
