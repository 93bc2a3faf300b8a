"""This module integrates a Maxwell branch at finite strain over one implicit step.

The branch stores μᵥ (C : Cᵥ⁻¹ − 3)/2, where C has no change of volume, and flows as dCᵥ/dt = (C −
(C : Cᵥ⁻¹) Cᵥ/3)/τ. The step has the closed form of Shutov, Landgraf and Ihlemann (2013).
"""

from typing import NamedTuple

import ufl

from elastocap.forms.declarations import Field, Role, Space
from elastocap.forms.kinematics import Expr, unimodular

VISCOUS_STRAIN = Field(Space.POINTS, role=Role.RELAXING, shape=(3, 3))
"""This history variable holds the viscous strain Cᵥ − I."""


class Branch(NamedTuple):
    """A Branch is a Maxwell element at the deformation `F`, a time `step` after it had `strain`.

    `strain` is the viscous strain Cᵥ − I, `modulus` is μᵥ, and `tau` is the relaxation time τ.
    """

    modulus: Expr
    tau: Expr
    strain: Expr
    F: Expr
    step: Expr

    @property
    def _old_Cv(self) -> Expr:
        """Return Cᵥ at the start of the step."""
        return unimodular(ufl.Identity(3) + self.strain)

    @property
    def _weights(self) -> tuple[Expr, Expr]:
        """Return the weights of the old Cᵥ and of C in the new Cᵥ."""
        return self.tau / (self.tau + self.step), self.step / (self.tau + self.step)

    @property
    def _C(self) -> Expr:
        """Return the isochoric part of the right Cauchy-Green tensor."""
        return unimodular(self.F.T * self.F)

    @property
    def _new_Cv(self) -> Expr:
        """Return Cᵥ at the end of the step."""
        old_weight, new_weight = self._weights
        return unimodular(old_weight * self._old_Cv + new_weight * self._C)

    def energy(self) -> Expr:
        """Return the incremental potential of the step, whose derivative is the stress.

        For a step of no length it is the stored energy. It equals 3μᵥ (∛D − 1)/(2w), where w is the
        weight of C in the new Cᵥ, and D is the determinant of the weighted sum that `_new_Cv`
        scales. In the form used here nothing cancels, however short or long the step is.
        """
        (old_weight, new_weight), F, old_Cv = self._weights, self.F, self._old_Cv
        J, cofactor = ufl.det(F), ufl.cofac(F)
        stretching = ufl.inner(F * ufl.cofac(old_Cv), F) * J ** (-2 / 3) - 3
        squeezing = ufl.inner(cofactor * old_Cv, cofactor) * J ** (-4 / 3) - 3
        mixed = old_weight * (old_weight * stretching + new_weight * squeezing)
        root = (1 + new_weight * mixed) ** (1 / 3)
        return 3 / 2 * self.modulus * mixed / (root**2 + root + 1)

    def next_strain(self) -> Expr:
        """Return the viscous strain Cᵥ − I at the end of the step."""
        return self._new_Cv - ufl.Identity(3)

    def dissipation(self) -> Expr:
        """Return the density of the energy that the branch dissipates in the step."""
        elastic = ufl.dev(self._C * ufl.cofac(self._new_Cv))
        return self.step * self.modulus / (2 * self.tau) * ufl.inner(elastic, elastic.T)
