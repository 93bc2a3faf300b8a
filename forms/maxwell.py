"""A Maxwell branch at finite strain, over one implicit step.

It stores μᵥ (C : Cᵥ⁻¹ − 3)/2, where C has no change of volume, and flows as
dCᵥ/dt = (C − (C : Cᵥ⁻¹) Cᵥ/3)/τ. The step has the closed form of Shutov, Landgraf and Ihlemann
(2013).
"""

from typing import NamedTuple

import ufl

from elastocap.forms.declarations import Field, Role, Space
from elastocap.forms.kinematics import Expr, unimodular

VISCOUS_STRAIN = Field(Space.POINTS, role=Role.RELAXING, shape=(3, 3))
"""Cᵥ − I."""


class Branch(NamedTuple):
    """At the deformation `F`, a time `step` after it had the viscous `strain`."""

    modulus: Expr
    tau: Expr
    strain: Expr
    F: Expr
    step: Expr

    @property
    def _before(self) -> Expr:
        return unimodular(ufl.Identity(3) + self.strain)

    @property
    def _shares(self) -> tuple[Expr, Expr]:
        """Those of the old Cᵥ and of C in the new Cᵥ."""
        return self.tau / (self.tau + self.step), self.step / (self.tau + self.step)

    @property
    def _C(self) -> Expr:
        return unimodular(self.F.T * self.F)

    @property
    def _after(self) -> Expr:
        kept, flown = self._shares
        return unimodular(kept * self._before + flown * self._C)

    def energy(self) -> Expr:
        """That of the step, whose derivative is the stress. For no step it is the stored one.

        It is 3μᵥ (∛D − 1)/(2 flown), with D the determinant of the mixture that `_after` scales.
        Written like this nothing cancels, however short or long the step is.
        """
        (kept, flown), F, before = self._shares, self.F, self._before
        J, cofactor = ufl.det(F), ufl.cofac(F)
        stretching = ufl.inner(F * ufl.cofac(before), F) * J ** (-2 / 3) - 3
        squeezing = ufl.inner(cofactor * before, cofactor) * J ** (-4 / 3) - 3
        mixed = kept * (kept * stretching + flown * squeezing)
        root = (1 + flown * mixed) ** (1 / 3)
        return 3 / 2 * self.modulus * mixed / (root**2 + root + 1)

    def next_strain(self) -> Expr:
        return self._after - ufl.Identity(3)

    def dissipation(self) -> Expr:
        elastic = ufl.dev(self._C * ufl.cofac(self._after))
        return self.step * self.modulus / (2 * self.tau) * ufl.inner(elastic, elastic.T)
