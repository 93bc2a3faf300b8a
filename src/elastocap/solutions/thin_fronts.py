"""This module tells whether the cells of a gel resolve the diffusion fronts of its solvent.

After a sudden change a front is thinner than any cell, and a whole cell swells in its place. Fronts
start at baths, and at time 0 where gels of different chemical potential touch.

The cells spread a front artificially, and the lag of the filtered flux measures by how much. The
energy of that lag is called the blur. A front under a bath counts as resolved if the blur is below
0.1% of the energy of the solvent uptake. A front between two gels counts as resolved once its age
is ten times the diffusion time h²/D, where h is the spacing of the nodes and D the diffusivity.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import ufl

from elastocap.forms.gel import Bath, FrontDensities, Gel
from elastocap.meshes.cells import Array
from elastocap.model.model import Model

# After so many diffusion times of a cell, the uptake is right to about 1%.
RESOLVED_TIMES = 10.0
# At about that time, the blur is this fraction of the energy of the uptake.
RESOLVED_BLUR = 1e-3
# The blur may also be at most this fraction of the energy of the recent uptake, so that a small
# change after a large one is resolved too. This corresponds to an error of about 4%.
RECENT_BLUR = 0.02
# The recent uptake counts as at least this fraction of the whole uptake.
LEAST_RECENT = 1e-6
# The age of a front can be inferred from its blur while that is below so many times its limit.
MILD_EXCESS = 20.0
# The cells that are marked for refinement hold this fraction of the blur.
MARKED_SHARE = 0.9
# The exchange of solvent between gels at time 0 is ignored if the displacement that it causes is
# below this fraction of the greatest displacement.
NEGLIGIBLE_EXCHANGE = 1e-3


class ThinFront(NamedTuple):
    """A ThinFront lists the `cells` of the whole mesh that are too coarse for a diffusion front.

    For each cell it holds the `volume` in the mesh's dimension, the `spacing` of the nodes across
    the front, and the `diffusivity` with which the front spreads. The time since the front started
    is known to be at least `least_age`.
    """

    cells: Array
    volume: Array
    spacing: Array
    diffusivity: Array
    least_age: float

    def spacing_for(self, age: float) -> Array:
        """Return the node spacing that resolves the front at the time `age` after its start."""
        return np.asarray(np.sqrt(self.diffusivity * max(age, self.least_age) / RESOLVED_TIMES))


def has_fronts(model: Model) -> bool:
    """Tell whether solvent can enter a gel of the model from a bath or from another gel."""
    return sum(isinstance(term, Gel | Bath) for term in model.terms.values()) > 1


class ThinFrontDetector:
    """A ThinFrontDetector finds the fronts of solvent that are too thin for a model's cells."""

    def __init__(self, model: Model) -> None:
        self._model, potential = model, model.system.potential
        self._gels = [
            material for material in potential.materials if isinstance(material.term, Gel)
        ]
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
            is_coarse |= self._coarse_between_gels(densities, time_in_touch)
        if not len(cells := np.flatnonzero(is_coarse)):
            return None
        spacing, diffusivity = densities.spacing[cells], densities.diffusivity[cells]
        least_age = 0.0
        if slack < excess < MILD_EXCESS:  # The blur falls as the cube of the age.
            least_age = RESOLVED_TIMES * (spacing**2 / diffusivity).min() / excess ** (1 / 3)
        return ThinFront(cells, volumes[cells], spacing, diffusivity, least_age)

    def _coarse_between_gels(self, densities: FrontDensities, age: float) -> Array:
        """Mark the cells between gels of different potential that are too coarse at this `age`."""
        model, nodes = self._model, self._model.nodes
        max_displacement = model.system.loaded.largest(
            np.linalg.norm(model.system.loaded.displacement(), axis=1)
        )
        is_early = RESOLVED_TIMES * densities.spacing**2 > age * densities.diffusivity
        is_coarse = np.zeros(len(is_early), dtype=bool)
        for pair in combinations(self._gels, 2):
            first, second = (nodes.touching(gel.domain.members, "cells") for gel in pair)
            shared = np.intersect1d(first, second)
            touches = np.isin(nodes.of_cell[: len(model.mesh.original)], shared).any(axis=1)
            cells = np.arange(len(touches))
            in_first, in_second = (
                model.mesh.whole(touches & np.isin(cells, gel.domain.members)) for gel in pair
            )
            if in_first.any():
                pressure_drop = abs(
                    densities.pressure[in_first].mean() - densities.pressure[in_second].mean()
                )
                is_noticeable = (
                    pressure_drop * densities.storage * densities.spacing
                    > NEGLIGIBLE_EXCHANGE * max_displacement
                )
                is_coarse |= (in_first | in_second) & is_early & is_noticeable
        return is_coarse


def _most_blurred(density: Array, volumes: Array) -> Array:
    """Mark the cells that hold most of the blur, and any whose density is nearly as high.

    The margin keeps rounding from choosing among cells that are alike by symmetry.
    """
    order = np.argsort(-density)
    sums = (density * volumes)[order].cumsum()
    return np.asarray(
        density >= 0.99 * density[order[np.searchsorted(sums, MARKED_SHARE * sums[-1])]]
    )
