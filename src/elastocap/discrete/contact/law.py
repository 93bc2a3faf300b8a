"""This module gives the energy per reference area of a contact between two soft surfaces.

It is the law of an indenter, with the compliances of the two sides added. It has a penalty K g²/2
on a negative gap g, and the adhesion −W (1 − s)³ (1 + 3s), where s is g over its range, limited to
between 0 and 1. Two equal bodies therefore act like one body on a rigid plane, with half the work
of adhesion W.

In s the gap is multiplied by the surface's area ratio. Otherwise a wavy surface would come closer
to the other for free, and adhesion would wrinkle it on lengths below W/μ, for a modulus μ.

The energy is integrated over both surfaces, and each has a share of it. The finer surface has most
of the penalty, since its points sample the coarser one well.
"""

from typing import NamedTuple

import numpy as np

from elastocap.discrete.contact.jets import Jet
from elastocap.discrete.contact.search import Pairs
from elastocap.forms import contact
from elastocap.meshes.cells import Array

# Beyond the range of adhesion, a pair's weight fades out over this fraction of a cell.
FADING = 0.02
# The area ratio that multiplies the gap levels off at this value, which bounds the range.
LEAST_AREA_RATIO = 0.5


def scaled_gap(gap: Jet, area_ratio: Jet) -> Jet:
    """Return the gap times the area ratio, which is the gap's volume per reference area."""
    least, ratio = LEAST_AREA_RATIO, area_ratio.value
    s, is_small = np.clip(ratio / least - 0.5, 0, 1), ratio < 1.5 * least
    value = np.where(is_small, least * (1 + s**2 / 2), ratio)
    return gap * area_ratio.composed(value, s, (is_small & (s > 0)) / least)


class FacetProperties(NamedTuple):
    """A FacetProperties tuple holds what the law needs to know of each facet of the body.

    These are its smoothed `size`, the shear `modulus` beneath it, its surface `tension`, and the
    `extent` of the piece of the body to which it belongs.
    """

    size: Array
    modulus: Array
    tension: Array
    extent: Array

    def of(self, facets: Array) -> "FacetProperties":
        """Return the properties of these `facets`, which may belong to images."""
        return FacetProperties(*(values[facets % len(values)] for values in self))

    @property
    def stiffness(self) -> Array:
        """Return the penalty stiffness per area against a rigid body."""
        return np.asarray(contact.penalty_stiffness(self.size, self.modulus, self.tension))

    def compliance(self, work: Array, spreading: Array) -> Array:
        """Return the inverse stiffness at zero gap for an adhesion that these cells resolve."""
        least_size = contact.LEAST_CELL / (1 + spreading) * work / 2 / self.modulus
        largest = contact.LARGEST_LEAST_CELL * self.extent
        least_size *= 1 - spreading * (1 - (largest / np.maximum(least_size, largest)) ** 3)
        size = np.hypot(self.size, least_size)
        bulk = contact.BULK_COHESION * 4 * self.modulus / size
        return np.asarray(1 / (bulk + contact.SURFACE_COHESION * self.tension / size**2))


class Interaction(NamedTuple):
    """An Interaction gives the `work` of adhesion and the `friction` between two sets of facets.

    `on` and `against` are masks of the body's facets.
    """

    on: Array
    against: Array
    work: float
    friction: float

    def covers(self, pairs: Pairs) -> Array:
        """Tell which pairs have one facet in each of the two sets."""
        slave, master = pairs.slave, pairs.master % len(self.on)
        forwards = self.on[slave] & self.against[master]
        return np.asarray(forwards | (self.against[slave] & self.on[master]))


class PairLaw(NamedTuple):
    """A PairLaw holds the constants of the law for each pair.

    Attributes:
        share: The slave's share of the penalty.
        stiffness: The penalty stiffness K times that share.
        work: The work of adhesion W.
        deformed_work: The slave's part of W that counts per deformed area.
        reference_work: The slave's part of W that counts per reference area.
        reach: The range of the adhesion.
        fading: The distance beyond that over which the pair ceases to count.
        size: The mean size of the two facets, in which the softer one counts more.
        friction: The coefficient of friction.
    """

    share: Array
    stiffness: Array
    work: Array
    deformed_work: Array
    reference_work: Array
    reach: Array
    fading: Array
    size: Array
    friction: Array

    def where(self, kept: Array) -> "PairLaw":
        """Return the rows that a mask or an array of indices selects."""
        return PairLaw(*(column[kept] for column in self))

    def is_closed(self, gap: Array) -> Array:
        """Tell where the penalty acts. Surfaces that just touch count, whatever the rounding."""
        return np.asarray(gap < contact.LEAST_OVERLAP * self.size)

    def is_active(self, gap: Array) -> Array:
        """Tell where the law has a stiffness."""
        return np.asarray(
            self.is_closed(gap) | ((LEAST_AREA_RATIO * gap < self.reach) & (self.work > 0))
        )

    def energy(self, gap: Jet, area_ratio: Jet, carried: float) -> Jet:
        """Return the slave's share of the energy per reference area.

        Only the fraction `carried` of an overlap counts in the penalty's value and slope. Far from
        equilibrium that keeps a vast pressure out of the geometric stiffness.
        """
        overlap = carried * np.minimum(gap.value, 0)
        penalty = gap.composed(overlap**2 / 2, overlap, 1.0 * self.is_closed(gap.value))
        scaled = scaled_gap(gap, area_ratio)
        s = np.clip(scaled.value / self.reach, 0, 1)
        curvature = 12 * (1 - s) * (1 - 3 * s) * (gap.value > 0) / self.reach**2
        closing = scaled.composed(
            -((1 - s) ** 3) * (1 + 3 * s), 12 * s * (1 - s) ** 2 / self.reach, curvature
        )
        work = area_ratio * self.deformed_work + self.reference_work
        return penalty * self.stiffness + closing * work


class Law(NamedTuple):
    """A Law holds the `facets`' properties and the `interactions` at one set of parameters.

    The work of adhesion grows with the `load_factor`, but its range does not.
    """

    facets: FacetProperties
    interactions: list[Interaction]
    load_factor: float

    def search_reach(self) -> Array:
        """Return a distance for each facet. No pair counts beyond the sum of its two distances."""
        work = np.zeros(len(self.facets.size))
        for interaction in self.interactions:
            is_member = interaction.on | interaction.against
            work[is_member] = np.maximum(work[is_member], interaction.work)
        spreading = np.minimum(self.facets.tension / np.maximum(work, 1e-300), 1)
        reach = np.sqrt(12 * work * self.facets.compliance(work, spreading))
        return np.asarray((reach + FADING * self.facets.size) / LEAST_AREA_RATIO)

    def of(self, pairs: Pairs) -> PairLaw:
        """Return the constants of these pairs."""
        work, friction = np.zeros((2, len(pairs.gap)))
        for interaction in self.interactions:
            is_covered = interaction.covers(pairs)
            work[is_covered], friction[is_covered] = interaction.work, interaction.friction
        slave, master = self.facets.of(pairs.slave), self.facets.of(pairs.master)
        share = master.size**2 / (slave.size**2 + master.size**2)
        stiffness = share / (1 / slave.stiffness + 1 / master.stiffness)
        # Adhesion lowers the tension of the interface. Below zero that would crumple it.
        tension = slave.tension + master.tension
        spread = np.minimum(work, tension)
        spreading = np.divide(spread, work, out=np.ones(len(work)), where=work > 0)
        deformed_work = np.divide(spread * slave.tension, tension, out=0 * work, where=tension > 0)
        compliance = slave.compliance(work, spreading) + master.compliance(work, spreading)
        size = slave.size * master.modulus + master.size * slave.modulus
        size /= slave.modulus + master.modulus
        reach = np.sqrt(12 * work * compliance + (contact.TOUCHING_GAP * size) ** 2)
        works = self.load_factor * deformed_work, self.load_factor * (work - spread) / 2
        fading = FADING * (slave.size + master.size)
        return PairLaw(share, stiffness, work, *works, reach, fading, size, friction)
