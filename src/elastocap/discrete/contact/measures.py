"""This module measures a contact between soft surfaces: its forces, its size and its edges."""

from typing import NamedTuple

import numpy as np

from elastocap.discrete.contact.energy import ContactEnergy
from elastocap.discrete.contact.friction import Friction
from elastocap.discrete.contact.kinematics import AREA
from elastocap.discrete.contact.setting import Region
from elastocap.discrete.contact.surface import SHARP_KINK, Surface
from elastocap.forms import contact, planes
from elastocap.forms.collisions import WRAPS_PARTLY
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# A gap below this multiple of the mean overlap is closed. Where the meshes do not match, single
# points lift off by about so much.
CLOSED_GAP = 3.0
# A facet lies at the edge of a contact unless it touches, or is free, to within this fraction.
PARTLY = 0.02
# The smallest patches of a contact may be unresolved, if they carry this fraction of its force.
MINOR_FORCE = 0.2


class ContactEdge(NamedTuple):
    """A ContactEdge holds by facet the `crossed_areas` at the edge of a contact, and else zero.

    Like the `enclosed_area`, they are areas at rest, and count both sides of the contact.
    """

    crossed_areas: Array
    enclosed_area: float


class ContactMeasures:
    """A ContactMeasures object measures the contact whose `energy` has been evaluated."""

    def __init__(
        self,
        surface: Surface,
        energy: ContactEnergy,
        friction: Friction | None,
    ) -> None:
        self._surface, self._energy = surface, energy
        self._pairs, self._friction = energy.pairs, friction
        self._normal_forces = energy.normal_forces
        self._area_ratios = np.exp(energy.kinematics.variables[:, AREA])

    def _multiplicities(self, region: Region) -> Array:
        """Return how often each pair counts in the whole contact of a `region`.

        That is once for each of the region's copies. If the body touches an image of itself that is
        no such copy, only one of the two faces is meshed, so these pairs count twice as often.
        """
        surface, pairs = self._surface, self._pairs
        counted = set(map(str, region.mirrors))
        is_other = [
            bool(image.mirror) and str(image.mirror) not in counted for image in surface.images
        ]
        is_covered = region.covers(pairs)
        return np.asarray(
            region.copies * is_covered * (1 + np.array(is_other)[pairs.master // surface.count])
        )

    def _whole(self, region: Region, vectors: Array) -> Array:
        """Return the sum of the pairs' `vectors`, less what their mirror images cancel."""
        dim = self._surface.dim
        kept = planes.across([mirror.normal for mirror in region.mirrors])[:dim, :dim]
        total = kept @ vectors.sum(axis=0)
        return np.asarray(total * [0, 1] if self._surface.is_axisymmetric else total)

    def _forces(self, region: Region, counts: Array) -> dict[str, float]:
        """Return the forces between the two sides of a `region`, and its mean normal's length.

        The forces are the components of the resultant along and across the mean normal. If the
        contact wraps around, they are the integrals of the pressure and of the shear's size.
        """
        energy, pairs = self._energy, self._pairs
        master = pairs.master % self._surface.count
        forwards = region.on[pairs.slave] & region.against[master]
        backwards = region.against[pairs.slave] & region.on[master]
        sides = (counts * (1.0 * forwards - backwards))[:, None]
        normals, weights = energy.kinematics.master.normal, np.abs(self._normal_forces)
        shear = -energy.areas[:, None] * self._friction.tractions if self._friction else 0 * normals
        direction = self._whole(region, sides * weights[:, None] * normals)
        length, pressure = np.linalg.norm(direction), counts @ self._normal_forces
        mean_normal = length / max(float(counts @ weights), 1e-300)
        force, across = pressure, counts @ np.linalg.norm(shear, axis=1)
        if mean_normal > WRAPS_PARTLY[0]:
            resultant = self._whole(
                region, sides * (self._normal_forces[:, None] * normals + shear)
            )
            force = resultant @ direction / length
            across = np.linalg.norm(resultant - force * direction / length) if across else 0.0
        return {
            "force": force,
            "shear_force": across,
            "pressure_integral": pressure,
            "mean_normal": mean_normal,
        }

    def _touches(self, counts: Array) -> Array:
        """Tell which of the pairs with nonzero `counts` have a gap that counts as closed."""
        law, gap = self._energy.law, self._pairs.gap
        pressing = counts * np.maximum(self._normal_forces, 0)
        overlap = -(pressing @ gap) / max(pressing.sum(), 1e-300)
        adhering = np.minimum(law.reach / 3, contact.WIDEST_CLOSED_GAP * law.size)
        return np.asarray((counts > 0) & (gap < np.maximum(adhering, CLOSED_GAP * overlap)))

    def _sticks(self) -> Array:
        """Return for each pair the fraction that sticks, of the contact on its slave facet."""
        if self._friction is None:
            return np.zeros(len(self._pairs.slave))
        is_rough = self._energy.law.friction > 0
        return np.asarray(is_rough * self._friction.sticking_fractions()[self._pairs.slave])

    def sticking(self) -> Array:
        """Return the fraction of each facet that touches and sticks."""
        return self._by_facet(self._touches(np.ones(len(self._pairs.slave))) * self._sticks())

    def halting(self, stuck_before: Array) -> tuple[float, float]:
        """Count the cells that stick throughout a step, and those that come to stick or turn.

        `assembly.pacing` explains how these counts limit the length of the step.
        `stuck_before` is what `sticking` has given at the start of the step. A cell that comes to
        stick without noticeable shear has hardly slipped, and counts less.
        """
        assert self._friction is not None
        slave, now = self._pairs.slave, self.sticking()
        paired = self._by_facet(np.ones(len(slave)))
        in_cells = np.bincount(slave, self._cells_of_pairs(), len(now)) / np.maximum(paired, 1e-300)
        stuck = np.minimum(now, stuck_before)
        halted = (now - stuck) * self._friction.shear_loading()
        halted += self._by_facet(self._friction.turns())
        return float(in_cells @ stuck), float(in_cells @ halted)

    def edges(self, region: Region) -> dict[str, ContactEdge]:
        """Return the edges of the contact and of its sticking zone, by the key of their area."""
        touches, areas = (
            self._touches(self._multiplicities(region)),
            self._surface.weights.sum(axis=1),
        )
        edges = {}
        for key, shares in (("contact_area", touches), ("stick_area", touches * self._sticks())):
            covered = self._by_facet(shares)
            is_crossed = (covered > PARTLY) & (covered < 1 - PARTLY)
            edges[key] = ContactEdge(areas * is_crossed, float(areas @ covered))
        return edges

    def of(self, region: Region) -> dict[str, float]:
        """Return the reports of the contact in a `region`, with its mirror images."""
        energy, law, gap = self._energy, self._energy.law, self._pairs.gap
        counts = self._multiplicities(region)
        areas = counts * law.share * energy.areas * self._area_ratios
        touches = self._touches(counts)
        attracts = (np.abs(gap / law.reach - 0.4) < 0.3) & (law.work > 0)
        reports = self._forces(region, counts) | {
            "contact_area": areas @ touches,
            "stick_area": areas @ (touches * self._sticks()),
            "contact_cells": self._patch_cells(region, touches),
            "edge_cells": self._edge_cells(touches),
            "penetration": self._by_facet(np.maximum(-gap, 0) * (counts > 0)).max(),
            "cohesive_area": areas @ attracts,
            "range": (law.reach * touches * (areas > 0)).max(initial=0.0),
            "edge_range": (law.reach * attracts * (areas > 0)).max(initial=0.0),
        }
        return {key: float(value) + 0.0 for key, value in reports.items()}

    def _edge_cells(self, touches: Array) -> int:
        """Count the facets that touch in part, or border on a free one of the same face."""
        covered, surface = self._by_facet(touches), self._surface
        is_beside_free = (covered[surface.neighbours] <= PARTLY) & (
            np.abs(surface.kinks) < SHARP_KINK
        )
        is_at_edge = (covered < 1 - PARTLY) | is_beside_free.any(axis=1)
        return int(np.count_nonzero((covered > PARTLY) & is_at_edge))

    def _patch_cells(self, region: Region, touches: Array) -> float:
        """Return the number of cells in the smallest connected patch of a contact that matters.

        A patch includes its images in the mirror planes that it reaches.
        """
        surface, pairs = self._surface, self._pairs.where(touches)
        if not touches.any():
            return 0.0
        corners = np.hstack(
            [surface.corners[pairs.slave], surface.corners[pairs.master % surface.count]]
        )
        patch = np.unique(cells.components(corners), return_inverse=True)[1]
        is_mirrored = np.array([bool(image.mirror) for image in surface.images])[
            pairs.master // surface.count
        ]
        sizes = np.bincount(patch, self._cells_of_pairs()[touches] * (1 + is_mirrored))
        for mirror in region.mirrors:
            reaches = mirror.contains(surface.rest[corners]).any(axis=1) & ~is_mirrored
            sizes[np.unique(patch[reaches])] *= 2
        order = np.argsort(sizes)
        forces = np.abs(np.bincount(patch, self._normal_forces[touches]))[order].cumsum()
        return float(sizes[order[np.searchsorted(forces, MINOR_FORCE * forces[-1])]])

    def _by_facet(self, values: Array) -> Array:
        """Return the mean over each facet of the pairs' `values`, which are zero without a pair."""
        integrals = np.bincount(self._pairs.slave, self._energy.areas * values, self._surface.count)
        return np.asarray(integrals / self._surface.weights.sum(axis=1))

    def _cells_of_pairs(self) -> Array:
        """Return the fraction of a cell of the contact for which each pair stands."""
        surface, energy, slave = self._surface, self._energy, self._pairs.slave
        fractions = energy.areas / surface.weights.sum(axis=1)[slave]
        in_cells = surface.areas[slave] / energy.law.size ** (surface.dim - 1)
        return np.asarray(energy.law.share * fractions * in_cells)
