"""This module states how solvent flows down the gradient of a pore pressure in one implicit step.

A front that is thinner than a cell would make the nodes ahead of it undershoot. So near a bath the
flux M g of the gradient g becomes M ĝ + E dg/dt. Here M is the mobility, the lagged gradient ĝ
obeys E dĝ/dt = M (g − ĝ), and the stabilisation E is about the storage of a cell. A sudden front is
then spread over one cell at once. At a time t after that, the flux is wrong only by (E/Mt)², the
fourth power of the cell size. Solvent is conserved for any E.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import ufl

from elastocap.forms.declarations import Field, Role, Space
from elastocap.forms.kinematics import Expr

# E is this multiple of the storage times the squared spacing of the nodes. A swelling front
# undershoots with less than 1, and more than 2 blurs a front that the cells resolve.
STABILISATION = 1.5
# E has its full value within this many cells of a bath. Each further cell multiplies it by FADING.
FULL_DEPTH, FADING = 2, 0.6
# E follows the swelling with a lag of this many diffusion times of a cell, so that it stays small
# against Mt.
STORAGE_LAG = 300.0
# Nothing flows after a step of this many diffusion times of the whole body. Rounding errors would
# dominate a longer step.
LONGEST_STEP = 1e9
# A bath's surface is this many times as permeable as the cell beneath it.
PERMEABILITY = 3000.0
# That surface is open for at least this many diffusion times of a cell, even in a step of no
# length. This determines the pressure of an enclosed gel.
LEAST_OPEN_TIME = 1e-12
# A relative change of volume below this one may be nothing but rounding.
LEAST_UPTAKE = 1e-7


class Medium(NamedTuple):
    """A Medium holds the transport properties of a gel, and the sizes of its cells.

    Attributes:
        mobility: The tensor M, which is the flux per gradient of the pore pressure.
        mobility_at_rest: The scalar mobility of the gel as meshed.
        storage: A function of the volume ratio that returns the volume gained per pore pressure.
        metric: The squared spacing of the nodes by direction, as in `Patch.metric`.
        extent: The size of the body, as in `Patch.extent`.
    """

    mobility: Expr
    mobility_at_rest: Expr
    storage: Callable[[Expr], Expr]
    metric: Expr
    extent: Expr

    def diffusion_time(self, squared_length: Expr, volume: Expr = 1) -> Expr:
        """Return the time in which solvent diffuses over a length, at the volume ratio `volume`."""
        return squared_length * self.storage(volume) / self.mobility_at_rest

    def cell_time(self, N: Expr) -> Expr:
        """Return the time in which solvent passes from node to node along `N`, in the gel as
        meshed.
        """
        return self.diffusion_time(ufl.dot(N, self.metric * N))

    def bounded_step(self, step: Expr) -> Expr:
        """Return the time `step`, smoothly limited to a time after which nothing flows."""
        return step / (1 + step / (LONGEST_STEP * self.diffusion_time(self.extent**2)))

    def permeance(self, N: Expr, step: Expr) -> Expr:
        """Return the volume that passes a bath's facets in a `step`, per area and pressure drop."""
        spacing = ufl.sqrt(ufl.dot(N, self.metric * N))
        time = self.bounded_step(step) + LEAST_OPEN_TIME * self.cell_time(N)
        return time * PERMEABILITY * ufl.dot(N, self.mobility * N) / spacing


@dataclass
class Diffusion:
    """A Diffusion gives the flow of solvent through a medium in one time step.

    The history variables in `FIELDS` hold values at the start of the step. "gain" is the volume
    ratio minus 1, and "slow_gain" follows it with a lag. "gradient" is g, and "late_gradient" is
    the lagged gradient ĝ.

    Attributes:
        medium: The transport properties.
        history: The history variables, by their keys in `FIELDS`.
        gradient: The gradient g of the pore pressure.
        volume: The ratio of the current volume to that in the mesh.
        step: The length of the time step.
        depth: The number of cells from the nearest bath.
    """

    FIELDS: ClassVar[dict[str, Field]] = {
        "gain": Field(Space.POINTS, role=Role.RELAXING),
        "slow_gain": Field(Space.POINTS, role=Role.RELAXING),
        "gradient": Field(Space.POINTS, role=Role.RELAXING, shape=(3,)),
        "late_gradient": Field(Space.POINTS, role=Role.RELAXING, shape=(3,)),
    }

    medium: Medium
    history: dict[str, Expr]
    gradient: Expr
    volume: Expr
    step: Expr
    depth: Expr

    @property
    def uptake(self) -> Expr:
        """Return the volume of solvent that is gained in the step, per volume in the mesh."""
        return self.volume - 1 - self.history["gain"]

    @property
    def _stabilisation(self) -> Expr:
        """Return the stabilisation tensor E, which fades with the distance from a bath."""
        share = STABILISATION * FADING ** ufl.max_value(self.depth - FULL_DEPTH, 0)
        return share * self.medium.storage(1 + self.history["slow_gain"]) * self.medium.metric

    def _lagged_gradient(self, gradient: Expr) -> Expr:
        """Return the lagged gradient ĝ at the end of the step, by the implicit Euler method."""
        E, conduction = (
            self._stabilisation,
            self.medium.bounded_step(self.step) * self.medium.mobility,
        )
        mixture = E * self.history["late_gradient"] + conduction * gradient
        return ufl.inv(E + conduction) * mixture

    def _updates(self, gradient: Expr) -> Expr:
        """Return the volume per area that flows against `gradient` within the step.

        Nothing flows in a step of no length.
        """
        conducted = self.medium.mobility * self._lagged_gradient(gradient)
        spread = self._stabilisation * (gradient - self.history["gradient"])
        return self.medium.bounded_step(self.step) * conducted + self._takes_time * spread

    @property
    def _takes_time(self) -> Expr:
        """Return 1 if the step has a positive length, and 0 for a sudden change."""
        return ufl.conditional(ufl.gt(self.step, 0), 1.0, 0.0)

    def potential(self) -> Expr:
        """Return the potential whose derivative by the gradient is minus `_updates`.

        The flow is an affine function of the gradient, so its value at half the gradient gives the
        integral exactly.
        """
        return -ufl.dot(self.gradient, self._updates(self.gradient / 2))

    def dissipation(self) -> Expr:
        """Return the density of the energy that the flow dissipates in the step."""
        return ufl.dot(self.gradient, self._updates(self.gradient))

    def blur(self) -> Expr:
        """Return the energy density of the flux's lag, which tells how far a front is spread."""
        lag = self.history["gradient"] - self.history["late_gradient"]
        return ufl.dot(lag, self._stabilisation * lag)

    def uptake_energies(self) -> tuple[Expr, Expr]:
        """Return the energy densities of all solvent that has entered or left, and of the recent
        part.
        """
        gain, slow = self.history["gain"], self.history["slow_gain"]
        storage = self.medium.storage(1 + slow)
        return (gain**2 + LEAST_UPTAKE**2) / storage, (gain - slow) ** 2 / storage

    def spacing(self) -> Expr:
        """Return the spacing of the nodes along the gradient, or the least if that is zero."""
        gradient, metric = self.history["gradient"], self.medium.metric
        squared = ufl.dot(gradient, gradient)
        along = ufl.dot(gradient, metric * gradient) / ufl.max_value(squared, 1e-300)
        return ufl.sqrt(ufl.max_value(along, 1 / ufl.tr(ufl.inv(metric))))

    def updates(self) -> dict[str, Expr]:
        """Return the values of the history variables at the end of the step."""
        slow, gain = self.history["slow_gain"], self.volume - 1
        finest = 1 / ufl.tr(ufl.inv(self.medium.metric))
        lag = STORAGE_LAG * self.medium.diffusion_time(finest, 1 + slow)
        sudden = (1 - self._takes_time) * (self.gradient - self.history["gradient"])
        return {
            "gain": gain,
            "slow_gain": slow + self.step / (lag + self.step) * (gain - slow),
            "gradient": self.gradient,
            "late_gradient": self._lagged_gradient(self.gradient) + sudden,
        }
