"""This module defines viscoelastic solids, and the force of a tip on them by Ting's method.

The method is that of T. C. T. Ting, J. Appl. Mech. 33, 845 (1966).
"""

from typing import NamedTuple, Protocol

import numpy as np

from elastocap.results.storage import Array


class Relaxation(Protocol):
    """A Relaxation is a function E(t), the stress at the time t after a step of unit strain."""

    def integral(self, time: Array) -> Array:
        """Return the integral of E(t) from 0 to each time."""

    def creep(self, time: float) -> float:
        """Return the strain at this time after a step of stress, up to a constant factor."""


class StandardSolid(NamedTuple):
    """A StandardSolid is the standard linear solid, with E(t) = E + E_v exp(-t/tau)."""

    E: float
    E_v: float
    tau: float

    def integral(self, time: Array) -> Array:
        """Return the integral of E(t) from 0 to each time."""
        return np.asarray(self.E * time - self.E_v * self.tau * np.expm1(-time / self.tau))

    def creep(self, time: float) -> float:
        """Return the strain at this time after a step of stress, relative to its final value."""
        relaxed_share = self.E / (self.E + self.E_v)
        return float(1 - (1 - relaxed_share) * np.exp(-relaxed_share * time / self.tau))


class PowerLaw(NamedTuple):
    """A PowerLaw is the solid with E(t) = E (t / 1 s)^(-exponent)."""

    E: float
    exponent: float

    def integral(self, time: Array) -> Array:
        """Return the integral of E(t) from 0 to each time."""
        return np.asarray(self.E * time ** (1 - self.exponent) / (1 - self.exponent))

    def creep(self, time: float) -> float:
        """Return the strain at this time after a step of stress, up to a constant factor."""
        return float(time**self.exponent)


class Response(NamedTuple):
    """A Response holds the `force` at each time, and its `derivatives` with respect to each depth.

    The derivatives are indexed by (time of the force, time of the depth).
    """

    force: Array
    derivatives: Array


def ting_response(time: Array, depth: Array, stiffness: Array, solid: Relaxation) -> Response:
    """Return the force at each time, for a tip that is pressed in once and then withdrawn.

    Ting's solution (1966) equals that of a bed of independent viscoelastic springs which cannot
    pull. Each is compressed from the time at which the tip first reaches it, and together they have
    the elastic law's stiffness. In this form it needs no root for the shrinking contact radius.

    Args:
        time: Rising times, from before the tip touches.
        depth: The depth at each time. It varies linearly in between.
        stiffness: For each interval, the slope of the elastic law for E = 1 at the greatest depth
            that has been reached so far.
    """
    integrals = solid.integral((time[:, None] - time).clip(0))
    # The arrays are indexed by (time, interval). Each interval adds springs of stiffness `added`.
    moduli = (integrals[:, :-1] - integrals[:, 1:]) / np.diff(time)
    stresses = np.cumsum((moduli * np.diff(depth))[:, ::-1], axis=1)[:, ::-1]
    added = np.diff(stiffness, prepend=0)
    # The stress varies linearly from spring to spring, so part of an interval's may be pressed.
    following = np.pad(stresses[:, 1:], ((0, 0), (0, 1)))
    sizes = (np.abs(stresses) + np.abs(following)).clip(1e-300)
    pressed = (stresses.clip(0) + following.clip(0)) / sizes
    # A change of the depth strains the springs that touch, and makes further ones touch sooner.
    straining = -np.diff(moduli * np.cumsum(pressed * added, axis=1), prepend=0, append=0)
    touching = np.pad(moduli * pressed * added, ((0, 0), (0, 1)))
    return Response(stresses.clip(0) @ added, straining + touching)
