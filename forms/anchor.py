"""This module defines the phase condition that keeps a pattern from sliding in a periodic cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl

from elastocap.forms.declarations import Field, Integral, Output, Role, Space, Unit
from elastocap.forms.loads import Load
from elastocap.forms.site import Site
from elastocap.forms.term import Place


@dataclass
class Anchor(Load):
    """An Anchor fixes the phase of a pattern with the `wavevector` k in a uniform periodic cell.

    A multiplier requires that one `entry` of the displacement gradient has no component along
    sin(k·x − `phase`). Any pattern with this wavevector meets that condition once it has slid, so
    the constraint exerts no force.
    """

    place = Place.CELLS
    is_external = False

    wavevector: Sequence[float]
    phase: float
    entry: Sequence[int]

    def fields(self) -> dict[str, Field]:
        return {"stress": Field(Space.SCALAR, Unit.STRESS, Role.MULTIPLIER)}

    def energy(self, site: Site) -> list[Integral]:
        constant = site.patch.constant
        wavevector = ufl.as_vector([constant(component) for component in self.wavevector])
        wave = ufl.sin(ufl.dot(wavevector, site.x) - constant(self.phase))
        # The entry is selected by constants, so that one compiled form serves all entries.
        selector = [[constant((i, j) == tuple(self.entry)) for j in range(3)] for i in range(3)]
        strain = ufl.inner(ufl.as_matrix(selector), site.motion.gradient)
        return [Integral(site.fields["stress"] * strain * wave)]

    def outputs(self, site: Site) -> dict[str, Output]:
        """Return the multiplier as a diagnostic, since only the mesh makes it differ from zero."""
        return {"stress": Output(site.fields["stress"], is_peak=True, is_diagnostic=True)}
