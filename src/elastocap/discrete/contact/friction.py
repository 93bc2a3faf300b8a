"""This module computes Coulomb's friction between soft surfaces.

The law is that of `forms.friction`. A point that sticks is held by a stiff spring. The traction
that it would have if it stuck is cut back to the coefficient of friction times the pressure, which
is called a return mapping. The slip in a step is the displacement of the slave's point, less that
of the master's material on which the point ends. Tractions are per reference area.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from elastocap.discrete.contact.energy import ContactEnergy
from elastocap.discrete.contact.kinematics import varied
from elastocap.discrete.contact.surface import Deformation, Surface, dot
from elastocap.forms.friction import BEYOND_LIMIT, NOTICEABLE_SHEAR, REVERSED, STICKING_STIFFNESS
from elastocap.meshes.cells import Array


class FrictionHistory(NamedTuple):
    """A FrictionHistory holds what the surface remembers, by (facet, point, component).

    Attributes:
        displacement: The displacement at the start of the step.
        traction: The point's share of the traction that has resisted its slip.
        sticking: The fraction of the point's facet that has stuck.
        direction: The direction of slip that Newton's method has noted, or zero.
    """

    displacement: Array
    traction: Array
    sticking: Array
    direction: Array


def _outer(a: Array, b: Array) -> Array:
    """Return the outer product of two vectors for each pair."""
    return np.asarray(a[:, :, None] * b[:, None])


class Friction:
    """A Friction object evaluates the friction on the pairs of a `contact` in one step.

    Its derivatives are by the same unknowns as those of the contact's energy.

    Attributes:
        tractions: The traction that resists the slip of each pair's point.
        is_pressed: Whether a pair has a limit of friction above zero.
        sticks: Whether it has one and sticks.
    """

    def __init__(
        self,
        surface: Surface,
        deformation: Deformation,
        contact: ContactEnergy,
        history: FrictionHistory,
    ) -> None:
        self._surface, self._deformation, self._contact = surface, deformation, contact
        pairs, law, geometry = contact.pairs, contact.law, contact.kinematics
        self._old = old = FrictionHistory(*(part[pairs.slave, pairs.point] for part in history))
        moved = deformation.displacement - surface.from_points(history.displacement)
        self._moved = moved[geometry.nodes]
        self._spring = STICKING_STIFFNESS[surface.dim] * law.stiffness
        slip = (geometry.offset_basis[:, None] @ self._moved)[:, 0]
        self._if_stuck = old.traction + self._spring[:, None] * slip
        self._plane = np.eye(surface.dim) - _outer(geometry.master.normal, geometry.master.normal)
        trial = dot(self._plane, self._if_stuck[:, None])
        self._size = np.linalg.norm(trial, axis=1)
        self._direction = trial / np.maximum(self._size, 1e-300)[:, None]
        self._limit = law.friction * law.stiffness * np.maximum(-pairs.gap, 0)
        self.is_pressed = self._limit > 0
        is_reversed = dot(old.direction, trial) < -REVERSED * self._size
        self.sticks = self.is_pressed & ((self._size < self._limit) | is_reversed)
        self._slips = self.is_pressed & ~self.sticks
        self._cut = np.divide(self._limit, self._size, out=1.0 * self.sticks, where=self._slips)
        self.tractions = self._cut[:, None] * trial

    def value(self) -> float:
        """Return the energy of the step, whose derivative is the traction at frozen limits."""
        slipping = self._limit * (self._size - self._limit / 2)
        densities = np.where(self.sticks, self._size**2 / 2, slipping) / self._spring
        return float(self._contact.areas @ densities)

    def _forces_per_area(self) -> Array:
        """Return the forces by (pair, unknown) that the tractions need, per reference area."""
        return varied(self.tractions, self._contact.kinematics.offset_basis)

    def gradient(self) -> Array:
        """Return the nodal forces that balance the friction."""
        contact = self._contact
        return contact.assembled_vector(contact.areas[:, None] * self._forces_per_area())

    def _offset_variation(self) -> Array:
        """Return the variation of x − y at fixed ξ, by (pair, axis, unknown)."""
        return varied(np.eye(self._surface.dim), self._contact.kinematics.offset_basis[:, None])

    def _return_mapping(self) -> Array:
        """Return the derivative of the traction by that which the point would have if it stuck."""
        along_slip = self._slips[:, None, None] * _outer(self._direction, self._direction)
        return np.asarray(self._cut[:, None, None] * (np.eye(self._surface.dim) - along_slip))

    def hessian(self) -> Any:
        """Return the symmetric stiffness with the limits and the geometry held fixed."""
        offset, contact = self._offset_variation(), self._contact
        stiffness = self._return_mapping() @ self._plane
        stiffness *= (contact.areas * self._spring)[:, None, None]
        return contact.assembled_matrix(offset.mT @ stiffness @ offset)

    def _traction_variation(self) -> Array:
        """Return the whole variation of the tractions, by (pair, axis, unknown)."""
        contact, geometry = self._contact, self._contact.kinematics
        master, z = geometry.master, self._if_stuck
        slip = self._offset_variation()
        slip -= (master.slopes @ self._moved).mT @ geometry.position_variation
        turn = -master.duals.mT @ geometry.master_tilts
        trial = self._spring[:, None, None] * self._plane @ slip
        trial -= dot(master.normal, z)[:, None, None] * turn
        trial -= _outer(master.normal, (z[:, None] @ turn)[:, 0])
        by_gap = -(self._slips * contact.law.friction * contact.law.stiffness)[:, None]
        with_limit = _outer(by_gap * self._direction, geometry.gap_variation)
        return np.asarray(self._return_mapping() @ trial + with_limit)

    def jacobian(self) -> Any:
        """Return the exact derivative of the `gradient`, as a sparse matrix."""
        contact, geometry = self._contact, self._contact.kinematics
        forces, weight = self._forces_per_area(), contact.variation(contact.weight)
        matrices = self._offset_variation().mT @ self._traction_variation()
        along_master = varied(self.tractions[:, None], geometry.master.slopes)
        matrices -= along_master.mT @ geometry.position_variation
        matrices *= contact.areas[:, None, None]
        matrices += _outer(contact.scale.value[contact.point_of_pair, None] * forces, weight)
        by_point = contact.rows_by_point(contact.weight.value[:, None] * forces)
        rescaling = sparse.diags_array(contact.scale.gradient[:, 0]) @ contact.rows_by_point(weight)
        return contact.assembled_matrix(matrices) + by_point.T @ rescaling

    def _at_points(self, vectors: Array) -> Array:
        """Return by (facet, point, axis) the mean over each point's pairs of their `vectors`."""
        contact, weights = self._contact, self._surface.weights
        totals = np.zeros((*weights.shape, self._surface.dim))
        np.add.at(
            totals, (contact.pairs.slave, contact.pairs.point), contact.areas[:, None] * vectors
        )
        return np.asarray(totals / weights[..., None])

    def slip_directions(self) -> Array:
        """Return by (facet, point, axis) the direction in which a point slips, or else zero."""
        return self._at_points(self._slips[:, None] * self._direction)

    def sticking_fractions(self) -> Array:
        """Return for each facet the fraction of its pressed area that sticks, or else zero."""
        contact, count = self._contact, self._surface.count
        stuck, pressed = (
            np.bincount(contact.pairs.slave, contact.areas * mask, count)
            for mask in (self.sticks, self.is_pressed)
        )
        return np.asarray(stuck / np.maximum(pressed, 1e-300))

    def shear_loading(self) -> Array:
        """Return for each facet how noticeable the shear on its sticking points is, from 0 to 1."""
        contact, count = self._contact, self._surface.count
        noticeable = NOTICEABLE_SHEAR * self._limit / np.maximum(contact.law.friction, 1)
        shear, scale = (
            np.bincount(contact.pairs.slave, contact.areas * self.sticks * values, count)
            for values in (self._size, noticeable)
        )
        return np.minimum(shear / np.maximum(scale, 1e-300), 1)

    def turns(self) -> Array:
        """Return for each pair 1 − cos of the angle by which a slip has turned in the step."""
        old = self._old.traction
        size = np.linalg.norm(old, axis=1)
        has_slipped = self._slips & (size > 0) & (self._old.sticking[:, 0] == 0)
        return np.asarray(has_slipped * (1 - dot(old, self._direction) / np.maximum(size, 1e-300)))

    def history(self, sticking: Array) -> FrictionHistory:
        """Return the history after the step, given the `sticking` fraction of each facet."""
        surface = self._surface
        displacement = (
            surface.basis[0] @ self._deformation.displacement[surface.facets[: surface.count]]
        )
        tractions = self._at_points((1 + BEYOND_LIMIT * self._slips[:, None]) * self.tractions)
        fractions = np.broadcast_to(sticking[:, None, None], (*surface.weights.shape, 1))
        return FrictionHistory(displacement, tractions, fractions, 0 * tractions)
