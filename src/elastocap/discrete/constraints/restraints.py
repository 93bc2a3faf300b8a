"""This module combines all supports, and gives their prescribed displacement and reactions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from elastocap.discrete.constraints.frames import Frames
from elastocap.discrete.constraints.holds import (
    ANGLE,
    Condition,
    Images,
    NodalSupport,
    Prescription,
    Values,
)
from elastocap.discrete.constraints.ties import Ties
from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms import planes
from elastocap.meshes.cells import Array


class BoundaryConditions:
    """A BoundaryConditions object combines the boundary conditions of all supports of a body.

    Attributes:
        holds: The condition on the `axis` of an axisymmetric body, followed by the `supports`.
        planes: All mirror planes.
        mirrors: The independent mirror planes, whose images make the whole body of `copies` parts.
        mirror_conditions: The conditions on the mirror planes, which every vector field must meet.
        cut_facets: The facets on the axis, on mirror planes and on periodic faces.
        unknowns: The names of the supports' scalar unknowns, such as the motions of a grip.
        angle_unknowns: The names of the unknowns that are angles, in radians.
        drifts: The projector on the directions in which nothing holds a periodic cell.
    """

    def __init__(self, nodes: Nodes, supports: list[NodalSupport]) -> None:
        self._nodes, self.supports, mesh = nodes, supports, nodes.mesh
        self.axis = NodalSupport("the axis", mesh.boundary[:0], mesh.boundary[:0])
        if nodes.geometry == "axisymmetric":
            radii = mesh.corners(mesh.boundary, "facets")[..., 0]
            self.axis.facets = mesh.boundary[(radii <= mesh.tolerance).all(axis=1)]
            self.axis.nodes = np.flatnonzero(nodes.x[:, 0] <= mesh.tolerance)
            self.axis.conditions.append(Condition(self.axis.nodes, np.eye(3)[0]))
        self.holds = [self.axis, *supports]
        self._conditions = [condition for hold in self.holds for condition in hold.conditions]
        self.links = [hold.link for hold in supports if hold.link]
        self.ties = Ties(nodes, self.links)
        self.frames = Frames(len(nodes.x), mesh.dim, self._conditions, self.ties)
        self.mirror_conditions = [
            condition for hold in supports if hold.mirror for condition in hold.conditions
        ]
        cuts = [hold.facets for hold in supports if hold.mirror or hold.link]
        self.cut_facets = np.concatenate([self.axis.facets, *cuts])
        self.planes = [hold.mirror for hold in supports if hold.mirror]
        self.mirrors = planes.independent(self.planes)
        self.copies = planes.copies(self.mirrors)
        self.prescriptions = [condition.value for condition in self._conditions]
        self.prescriptions += [value for link in self.links for value in (link.strain, link.shear)]
        self.parameters = {name for value in self.prescriptions for name in value.parameters}
        self.unknowns = list(dict.fromkeys(name for hold in supports for name in hold.unknowns))
        held = [condition.direction for condition in self._conditions]
        self.drifts = planes.across(held)[: mesh.dim, : mesh.dim] * bool(self.links)
        self.angle_unknowns = [name for name in self.unknowns if name[1] == ANGLE]
        self._shifts = np.reshape([link.shift for link in self.links], (-1, 3))
        self._from_leader = (nodes.x - self.ties.values_at_leaders(nodes.x))[self.ties.tied]
        self._images = [self.images(hold.nodes, hold.facets) for hold in supports]

    def images(self, touched: Array, facets: Array) -> Images:
        """Return the mirror images that continue a region with these nodes and facets."""
        return Images.of(self._nodes, touched, bool(self._nodes.mesh.count(facets)), self.mirrors)

    def displacement(self, values: Values) -> Array:
        """Return the prescribed displacement by node.

        It is zero in the free directions, except that a periodic node has the jump from its leader.
        """
        return self.by_node(lambda prescription: prescription.evaluate(values))

    def derivative(self, values: Values, unknown: FieldName, order: int) -> Array:
        """Return the derivative of `displacement` of this `order` by an unknown of a support."""
        return self.by_node(lambda prescription: prescription.slope(values, unknown, order))

    def cell_gradient(self, value_of: Callable[[Prescription], Any]) -> Array:
        """Return the mean displacement gradient G of a periodic cell, as a 3×3 matrix.

        The displacement jumps by a·G between two periodic faces that lie a shift a apart.
        """
        jumps = np.reshape([link.jump(value_of) for link in self.links], (-1, 3))
        return np.asarray(np.linalg.pinv(self._shifts, planes.SAME_DIRECTION) @ jumps)

    def by_node(self, value_of: Callable[[Prescription], Any]) -> Array:
        """Return the displacement by node when `value_of` evaluates the prescriptions."""
        u, jumps = np.zeros((2, *self.frames.held.shape))
        dim = u.shape[1]
        if self.links:
            jumps[self.ties.tied] = (self._from_leader @ self.cell_gradient(value_of))[:, :dim]
        for (nodes, direction, value), weights in zip(
            self._conditions, self.frames.weights, strict=True
        ):
            remainder = value_of(value) - jumps[nodes] @ direction[:dim]
            # A value that is not finite must spoil only the components that it prescribes.
            u[nodes] += weights * np.where(weights != 0, remainder[:, None], 0)
        return np.asarray(self.ties.sum_over_groups(u) + jumps)

    def _forces_by_hold(self, forces: Array) -> list[Array]:
        """Split the nodal `forces` into those that each of the `holds` puts on its owned nodes.

        A periodic support gets, at the nodes of its image face, what the conditions do not bear.
        """
        nodes, pooled, weights = (
            self._nodes,
            self.ties.sum_over_groups(forces),
            iter(self.frames.weights),
        )
        shares = np.zeros((len(self.holds), len(forces), 3))
        for hold, share in zip(self.holds, shares, strict=True):
            for condition in hold.conditions:
                amounts = (next(weights) * pooled[condition.nodes]).sum(axis=1)
                share[condition.nodes] += np.outer(amounts, condition.direction)
        if self.links:
            members = self.ties.sum_over_groups(np.ones((len(forces), 1)))
            remainder = -self.ties.sum_over_groups(shares.sum(axis=0)) / members
            remainder[:, : forces.shape[1]] += forces
            shares[[bool(hold.link) for hold in self.holds]] = remainder
        owned = [hold.nodes[hold.nodes < nodes.owned] for hold in self.holds]
        return [share[owned_nodes] for share, owned_nodes in zip(shares, owned, strict=True)]

    def reactions(self, forces: Array) -> dict[str, list[float]]:
        """Return the net force of each support on the body, from the nodal `forces`.

        A support that meets a mirror plane is counted together with its image there.
        """
        comm, result = self._nodes.mesh.comm, {}
        by_support = self._forces_by_hold(forces)[1:]
        for hold, images, nodal_forces in zip(self.supports, self._images, by_support, strict=True):
            force = images.total(comm.allreduce(nodal_forces.sum(axis=0)))
            if self._nodes.geometry == "axisymmetric":
                force[0] = 0
            # The forces on two linked faces cancel.
            result[hold.name] = [0.0 if hold.link else float(value) + 0.0 for value in force]
        return result

    def reports(self, values: Values, forces: Callable[[], Array]) -> dict[str, dict[str, Any]]:
        """Return the outputs of the supports that have some, by the support's name.

        `forces` returns the nodal forces, and is called only if they are needed.
        """
        if not any(hold.report for hold in self.holds):
            return {}
        by_hold = zip(self.holds, self._forces_by_hold(forces()), strict=True)
        return {
            hold.name: hold.report(values, nodal_forces)
            for hold, nodal_forces in by_hold
            if hold.report
        }
