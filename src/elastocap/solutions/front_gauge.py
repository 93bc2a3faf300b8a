"""Tell whether the cells of a gel resolve the fronts of its solvent.

After a sudden change a front is thinner than any cell, and a whole cell swells in its place. Fronts
start at baths, and at time 0 where gels of different potential touch.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import ufl

from elastocap.forms.gel import Bath, FrontDensities, Gel
from elastocap.meshes.cells import Array
from elastocap.model.model import Model

# After so many times the time that solvent takes through a cell, the uptake is right to about 1%.
RESOLVED_TIMES = 10.0
# The energy of a front's blur at about that time, as a share of the energy of the uptake.
RESOLVED_BLUR = 1e-3
# A small change after a large one counts against the recent uptake. This share means about 4%.
RECENT_BLUR = 0.02
# The recent uptake counts as at least this share of the whole.
LEAST_RECENT = 1e-6
# Up to so many times its limit, the blur tells a front's age.
MILD_EXCESS = 20.0
# The cells that must shrink hold this share of the blur.
MARKED_SHARE = 0.9
# As a share of the greatest displacement, the exchange between gels at time 0 that does not count.
NEGLIGIBLE_EXCHANGE = 1e-3


class ThinFront(NamedTuple):
    """The `cells` of the whole mesh that are too coarse for a front.

    For each there is its `volume` in the mesh's dimension, the `spacing` of its nodes across the
    front, and the `diffusivity` with which the front spreads. It has `least_age` at least.
    """

    cells: Array
    volume: Array
    spacing: Array
    diffusivity: Array
    least_age: float

    def spacing_for(self, age: float) -> Array:
        """Return the spacing that resolves the front at this time after the change."""
        return np.asarray(np.sqrt(self.diffusivity * max(age, self.least_age) / RESOLVED_TIMES))


def has_fronts(model: Model) -> bool:
    """Tell whether solvent can enter a gel of the model from a bath or from another gel."""
    return sum(isinstance(term, Gel | Bath) for term in model.terms.values()) > 1


class FrontGauge:
    """The gauge finds the fronts of solvent that are too thin for the cells of one model."""

    def __init__(self, model: Model) -> None:
        self._model, potential = model, model.system.potential
        self._gels = [own for own in potential.materials if isinstance(own.term, Gel)]
        self._samplers = []
        for gel in self._gels:
            assert isinstance(gel.term, Gel)
            densities = gel.term.front(potential.site(gel, model.system.loaded.configuration))
            self._samplers.append(gel.domain.sampler(ufl.as_vector(list(densities))))
        self._has_bath = any(isinstance(term, Bath) for term in model.terms.values())

    def _by_cell(self) -> tuple[FrontDensities, Array]:
        """Return the mean densities and the volumes of all cells of the whole mesh."""
        mesh = self._model.mesh
        columns = np.zeros((len(mesh.original), len(FrontDensities._fields) + 1))
        for gel, sample in zip(self._gels, self._samplers, strict=True):
            columns[gel.domain.members] = np.column_stack(
                [sample().mean(axis=1), gel.domain.sizes()]
            )
        *densities, volumes = mesh.whole(columns).T
        return FrontDensities(*densities), volumes

    def thin_front(self, time_in_touch: float | None, slack: float) -> ThinFront | None:
        """Return the front that the cells do not resolve, if there is one.

        Args:
            time_in_touch: The time since the gels were put together as meshed, if they were.
            slack: The factor by which the blur under the baths may exceed its usual limit.
        """
        densities, volumes = self._by_cell()
        weights = self._model.mesh.whole(self._model.nodes.local_volume)
        uptake, recent = weights @ densities.uptake, weights @ densities.recent_uptake
        allowed = min(RESOLVED_BLUR * uptake, RECENT_BLUR * (recent + LEAST_RECENT * uptake))
        excess = float(weights @ densities.blur / allowed) if self._has_bath else 0.0
        is_coarse = np.zeros(len(volumes), dtype=bool)
        if excess > slack:
            is_coarse |= _most_blurred(densities.blur, weights)
        if time_in_touch is not None:
            is_coarse |= self._exchanging(densities, time_in_touch)
        if not len(cells := np.flatnonzero(is_coarse)):
            return None
        spacing, diffusivity = densities.spacing[cells], densities.diffusivity[cells]
        least_age = 0.0
        if slack < excess < MILD_EXCESS:  # The blur falls as the cube of the age.
            least_age = RESOLVED_TIMES * (spacing**2 / diffusivity).min() / excess ** (1 / 3)
        return ThinFront(cells, volumes[cells], spacing, diffusivity, least_age)

    def _exchanging(self, densities: FrontDensities, age: float) -> Array:
        """Mark the cells between gels of different potential that are too coarse at this age."""
        model, nodes = self._model, self._model.nodes
        motion = model.system.loaded.largest(
            np.linalg.norm(model.system.loaded.displacement(), axis=1)
        )
        is_early = RESOLVED_TIMES * densities.spacing**2 > age * densities.diffusivity
        is_coarse = np.zeros(len(is_early), dtype=bool)
        for pair in combinations(self._gels, 2):
            first, second = (nodes.touching(gel.domain.members, "cells") for gel in pair)
            shared = np.intersect1d(first, second)
            touches = np.isin(nodes.of_cell[: len(model.mesh.original)], shared).any(axis=1)
            cells = np.arange(len(touches))
            a, b = (model.mesh.whole(touches & np.isin(cells, own.domain.members)) for own in pair)
            if a.any():
                drop = abs(densities.pressure[a].mean() - densities.pressure[b].mean())
                counts = drop * densities.storage * densities.spacing > NEGLIGIBLE_EXCHANGE * motion
                is_coarse |= (a | b) & is_early & counts
        return is_coarse


def _most_blurred(density: Array, volumes: Array) -> Array:
    """Mark the cells that hold most of the blur, with all that are alike but for rounding."""
    order = np.argsort(-density)
    sums = (density * volumes)[order].cumsum()
    return np.asarray(
        density >= 0.99 * density[order[np.searchsorted(sums, MARKED_SHARE * sums[-1])]]
    )
