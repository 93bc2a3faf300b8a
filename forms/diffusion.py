"""Solvent that flows down the gradient of a pore pressure, over one implicit step.

A front that is thinner than a cell would make the nodes ahead of it undershoot. So near a bath the
flux M g of the gradient g becomes M ĝ + E dg/dt, where E dĝ/dt = M (g − ĝ) and E is about the
storage of a cell. A sudden front is then spread over one cell at once. At a time t after that, the
flux is wrong only by (E/Mt)², the fourth power of the cell size. Solvent is conserved for any E.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import ufl

from elastocap.forms.declarations import Field, Role, Space
from elastocap.forms.kinematics import Expr

# E per the storage times the squared spacing. A swelling front undershoots with less than 1, and
# more than 2 blurs one that the cells resolve.
SPREADING = 1.5
# Within so many cells of a bath E is full. With each further one it shrinks by the factor.
FULL_DEPTH, FADING = 2, 0.6
# E follows the swelling within so many of its own times, so that it stays small against Mt.
FOLLOWING = 300.0
# In the body's own times, a step after which nothing flows. Rounding would drown a longer one.
AT_REST = 1e9
# A bath's surface is so many times as permeable as the cell beneath it.
PERMEABILITY = 3000.0
# In a cell's times, the least for which that is open. It gives an enclosed gel its pressure.
LEAST_OPEN = 1e-12
# A smaller change of volume may be all rounding.
LEAST_UPTAKE = 1e-7


class Medium(NamedTuple):
    """The `mobility` is the flux per gradient, and the `storage` is by the ratio of volumes.

    `metric` and `extent` are those of the `Patch`.
    """

    mobility: Expr
    mobility_at_rest: Expr
    storage: Callable[[Expr], Expr]
    metric: Expr
    extent: Expr

    def time_across(self, squared_length: Expr, volume: Expr = 1) -> Expr:
        return squared_length * self.storage(volume) / self.mobility_at_rest

    def cell_time(self, N: Expr) -> Expr:
        """That in which solvent passes from node to node along `N`, in the gel as meshed."""
        return self.time_across(ufl.dot(N, self.metric * N))

    def bounded(self, step: Expr) -> Expr:
        return step / (1 + step / (AT_REST * self.time_across(self.extent**2)))

    def passage(self, N: Expr, step: Expr) -> Expr:
        """The volume that a `step` lets through a bath's surface, per area and drop in pressure."""
        spacing = ufl.sqrt(ufl.dot(N, self.metric * N))
        time = self.bounded(step) + LEAST_OPEN * self.cell_time(N)
        return time * PERMEABILITY * ufl.dot(N, self.mobility * N) / spacing


@dataclass
class Diffusion:
    """`volume` is the ratio to that of the mesh. `history` has the `FIELDS`.

    `depth` counts the cells from the nearest bath.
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
        return self.volume - 1 - self.history["gain"]

    @property
    def _spreading(self) -> Expr:
        share = SPREADING * FADING ** ufl.max_value(self.depth - FULL_DEPTH, 0)
        return share * self.medium.storage(1 + self.history["slow_gain"]) * self.medium.metric

    def _late_gradient(self, gradient: Expr) -> Expr:
        E, conduction = self._spreading, self.medium.bounded(self.step) * self.medium.mobility
        mixture = E * self.history["late_gradient"] + conduction * gradient
        return ufl.inv(E + conduction) * mixture

    def _flow(self, gradient: Expr) -> Expr:
        """Against the `gradient`, within the step. Without time there is none."""
        conducted = self.medium.mobility * self._late_gradient(gradient)
        spread = self._spreading * (gradient - self.history["gradient"])
        return self.medium.bounded(self.step) * conducted + self._takes_time * spread

    @property
    def _takes_time(self) -> Expr:
        return ufl.conditional(ufl.gt(self.step, 0), 1.0, 0.0)

    def potential(self) -> Expr:
        """Its derivative by the gradient is the flow, which is linear in that."""
        return -ufl.dot(self.gradient, self._flow(self.gradient / 2))

    def dissipation(self) -> Expr:
        return ufl.dot(self.gradient, self._flow(self.gradient))

    def blur(self) -> Expr:
        """Return the energy density of the flux's lag, which tells how far a front is spread."""
        lag = self.history["gradient"] - self.history["late_gradient"]
        return ufl.dot(lag, self._spreading * lag)

    def uptake_energies(self) -> tuple[Expr, Expr]:
        """Return the energy densities of all solvent that has come or gone, and of the recent."""
        gain, slow = self.history["gain"], self.history["slow_gain"]
        storage = self.medium.storage(1 + slow)
        return (gain**2 + LEAST_UPTAKE**2) / storage, (gain - slow) ** 2 / storage

    def spacing(self) -> Expr:
        """Return the spacing of the nodes along the gradient, or the least if there is none."""
        gradient, metric = self.history["gradient"], self.medium.metric
        squared = ufl.dot(gradient, gradient)
        along = ufl.dot(gradient, metric * gradient) / ufl.max_value(squared, 1e-300)
        return ufl.sqrt(ufl.max_value(along, 1 / ufl.tr(ufl.inv(metric))))

    def updates(self) -> dict[str, Expr]:
        slow, gain = self.history["slow_gain"], self.volume - 1
        finest = 1 / ufl.tr(ufl.inv(self.medium.metric))
        lag = FOLLOWING * self.medium.time_across(finest, 1 + slow)
        sudden = (1 - self._takes_time) * (self.gradient - self.history["gradient"])
        return {
            "gain": gain,
            "slow_gain": slow + self.step / (lag + self.step) * (gain - slow),
            "gradient": self.gradient,
            "late_gradient": self._late_gradient(self.gradient) + sudden,
        }
