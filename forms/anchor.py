"""What keeps a pattern from sliding along a uniform periodic cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl

from elastocap.forms.declarations import Field, Integral, Output, Role, Space, Unit
from elastocap.forms.loads import Load
from elastocap.forms.site import Site
from elastocap.forms.term import Place


@dataclass
class Anchor(Load):
    """One `entry` of the displacement's gradient has no part like sin(k·x − `phase`).

    Any pattern with the `wavevector` k meets that once it has slid, so it takes no force.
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
        wavevector = ufl.as_vector([constant(own) for own in self.wavevector])
        wave = ufl.sin(ufl.dot(wavevector, site.x) - constant(self.phase))
        # As numbers, so that one compiled form serves all entries.
        chosen = [[constant((i, j) == tuple(self.entry)) for j in range(3)] for i in range(3)]
        strain = ufl.inner(ufl.as_matrix(chosen), site.motion.gradient)
        return [Integral(site.fields["stress"] * strain * wave)]

    def outputs(self, site: Site) -> dict[str, Output]:
        """Only the mesh makes it differ from zero."""
        return {"stress": Output(site.fields["stress"], is_peak=True, is_diagnostic=True)}
