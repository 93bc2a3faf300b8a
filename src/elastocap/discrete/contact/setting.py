"""This module collects what the model says about its contact: regions, coefficients and cells."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import InputError, concerning
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.contact.law import FacetProperties, Interaction, Law
from elastocap.discrete.contact.search import Pairs
from elastocap.discrete.contact.surface import Surface
from elastocap.discrete.integration.potential import PlacedTerm, Potential
from elastocap.forms import planes
from elastocap.forms.collisions import OTHER_SURFACES, Contact
from elastocap.forms.planes import Plane
from elastocap.meshes.cells import Array

# The sizes of facets are averaged over neighbours so many times, because the edge of a contact
# would catch on their steps.
SMOOTHING_PASSES = 10


class Region(NamedTuple):
    """A Region holds the two sides of one term's contact, as masks of the body's facets.

    The contact continues across the `mirrors`, which both sides meet. Pairs that belong to one of
    the `excluded` regions do not count.
    """

    on: Array
    against: Array
    mirrors: list[Plane]
    excluded: tuple["Region", ...] = ()

    def covers(self, pairs: Pairs) -> Array:
        """Tell which pairs belong to this region."""
        is_covered = Interaction(self.on, self.against, 0.0, 0.0).covers(pairs)
        for region in self.excluded:
            is_covered &= ~region.covers(pairs)
        return is_covered

    @property
    def copies(self) -> float:
        """Return how many mirror images make up the whole contact."""
        return planes.copies(self.mirrors)


class Setting:
    """A Setting gives the law of a model's contact at the loaded parameters.

    `regions` holds the region of each `Contact` by its name, and that of all `OTHER_SURFACES`.
    """

    def __init__(self, surface: Surface, state: LoadedState, potential: Potential) -> None:
        self._surface, self._state, self._constants = surface, state, potential.constants
        self._terms = potential.contacts
        self._given = [placed for placed in self._terms if isinstance(placed.term, Contact)]
        self.regions = {placed.name: self._region(placed) for placed in self._given}
        whole = np.ones(surface.count, dtype=bool)
        given = tuple(self.regions.values())
        self.regions[OTHER_SURFACES] = Region(whole, whole, self._mirrors(whole, whole), given)
        for placed in self._given:
            placed.refuse_varying_coefficients("a contact")
        for first, second in combinations(self._given, 2):
            a, b = self.regions[first.name], self.regions[second.name]
            for on, against in ((b.on, b.against), (b.against, b.on)):
                if (a.on & on).any() and (a.against & against).any():
                    raise InputError(
                        f"{first.name} and {second.name} both describe the contact of some facets: "
                        "give each pair of regions one contact"
                    )
        self._sizes, self._extents = self._smoothed_sizes(), self._piece_extents()
        self._properties: tuple[dict[str, float], FacetProperties] | None = None

    def _region(self, placed: PlacedTerm) -> Region:
        """Return the two sides of a term's contact."""
        surface, members = self._surface, placed.domain.members
        on = against = surface.gather(np.isin(surface.members, members))
        if isinstance(placed.term, Contact) and placed.term.against is not None:
            with concerning(placed.name):
                members = placed.patch.outer_facets(placed.term.against)
            against = surface.gather(np.isin(surface.members, members))
        return Region(on, against, self._mirrors(on, against))

    def _mirrors(self, on: Array, against: Array) -> list[Plane]:
        """Return independent mirror planes that both sides of a contact meet."""
        sides = [self._surface.rest[self._surface.corners[side]] for side in (on, against)]
        return planes.independent(
            [
                plane
                for plane in self._state.restraints.planes
                if all(plane.contains(corners).any() for corners in sides)
            ]
        )

    def _smoothed_sizes(self) -> Array:
        """Return the sizes of quadratic facets with the same spacing of nodes, smoothed."""
        surface = self._surface
        areas = surface.areas * (2 if surface.shape == "triangle" else 1)
        logarithms = np.log(areas ** (1 / (surface.dim - 1)) * 2 / surface.degree)
        for _ in range(SMOOTHING_PASSES):
            logarithms = surface.mean_at_vertices(logarithms).mean(axis=1)
        return np.asarray(np.exp(logarithms))

    def _piece_extents(self) -> Array:
        """Return for each facet the diagonal of the bounding box of its piece's surface."""
        surface, extents = self._surface, np.zeros(self._surface.count)
        for piece in np.unique(surface.pieces):
            corners = surface.rest[surface.corners[surface.pieces == piece]]
            extents[surface.pieces == piece] = np.linalg.norm(np.ptp(corners, axis=(0, 1)))
        return extents

    def _facet_properties(self) -> FacetProperties:
        """Return the facets' properties, which are found again whenever the parameters change."""
        surface, values = self._surface, self._constants.values
        if self._properties is None or self._properties[0] != values:
            patch = self._terms[0].patch
            moduli, tensions = (
                surface.gather(of_facets(surface.members))
                for of_facets in (patch.moduli_beneath, patch.tensions_on)
            )
            self._properties = (
                dict(values),
                FacetProperties(self._sizes, moduli, tensions, self._extents),
            )
        return self._properties[1]

    def law(self) -> Law:
        """Return the law at the loaded parameters. All ranks must call this."""
        interactions = [
            Interaction(
                *self.regions[placed.name][:2],
                max(float(placed.c["adhesion"]), 0.0),
                max(float(placed.c["friction"]), 0.0),
            )
            for placed in self._given
        ]
        return Law(self._facet_properties(), interactions, float(self._constants.load_factor))
