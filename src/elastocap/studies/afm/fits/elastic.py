"""This module fits an approach by Hertz's or Sneddon's law, and at small and large strain."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import spelled
from elastocap.studies.afm.fits.approach import Approach
from elastocap.studies.afm.fits.regression import Fit, Regression, fit_law
from elastocap.studies.afm.laws.law import Law, Textbook, deepest
from elastocap.studies.afm.laws.rig import Material, Rig
from elastocap.studies.afm.recording import NoFit
from elastocap.studies.afm.request import Request
from elastocap.studies.least_squares.estimates import Estimates

# A law is made for this multiple of the depth from the previous fit, since the depth will change.
MARGIN = 1.05
# A law holds up to this factor beyond the depth that the finite elements have solved.
MAX_EXTRAPOLATION = 1.1
MAX_LAW_UPDATES = 4
# A fitted tension or adhesion starts at this fraction of the value that would double the force.
INITIAL_FRACTION = 0.1
# A contact does not lie at the jump if another one fits better by this many variances of the noise.
APART_FROM_JUMP = 30.0
# The law itself may be off by this fraction of the force.
LAW_ERROR = 4e-3
NO_STATE = "no law: the finite elements find no stable state at this depth"


class ElasticFit(NamedTuple):
    """An ElasticFit holds a `fit`, the names of its `free` properties, and their `sizes`."""

    fit: Fit
    free: list[str]
    sizes: Material

    def estimates(self) -> Estimates:
        """Return the fitted properties and the contact point, with their covariance."""
        return Regression(self.fit, self.free, self.sizes).estimates()


def first_guess(approach: Approach, rig: Rig) -> Fit:
    """Return Hertz's or Sneddon's law through the rough contact point and the greatest force."""
    x, touch, deepest_tip = approach.travel, approach.touch, approach.position.max()
    contact = float(x[touch - 1 : touch + 1].mean() if touch else x[0])
    if approach.jumps:  # The tip leaves where it has been, and lands further in.
        contact = float(x[touch - 1] + (x[touch - 1] - x[0]) / touch / 2)
    if contact >= deepest_tip:
        raise NoFit("no indentation: the force does not rise with the depth")
    per_modulus = rig.textbook_force(np.array(deepest_tip - contact), Material(1.0))
    young = float(np.ptp(approach.force[touch:]) / per_modulus)
    return Fit(approach, Textbook(rig), Material(young), contact, is_pinned=approach.jumps)


def textbook_fit(approach: Approach, rig: Rig, robust: bool) -> ElasticFit:
    """Fit Hertz's or Sneddon's law without adhesion, as other programs would."""
    start = first_guess(replace(approach, jumps=False) if approach.jumps else approach, rig)
    return ElasticFit(fit_law(start, ["E"], start.material, robust), ["E"], start.material)


def elastic_fit(approach: Approach, rig: Rig, request: Request) -> ElasticFit:
    """Fit the modulus, and the tension and adhesion where they are not given, to an approach."""
    fit = first_guess(approach, rig)
    sizes = _sizes(fit, rig)
    adhesion = request.adhesion
    if adhesion is None:
        adhesion = "fit" if approach.jumps else 0.0
    free, values = ["E"], {}
    for name, value in {"tension": request.tension, "adhesion": adhesion}.items():
        free += [name] * isinstance(value, str)
        values[name] = INITIAL_FRACTION * getattr(sizes, name) if isinstance(value, str) else value
    law = Law.for_depth(rig, MARGIN * fit.depth, large_strain=False)
    fit = replace(fit, law=law, material=fit.material._replace(**values))
    fit = _unpinned_if_better(fit_law(fit, free, sizes, robust=False), free, sizes)
    sizes = sizes._replace(E=fit.material.E)
    if not request.large_strain:
        return ElasticFit(fit, free, sizes)
    for _ in range(MAX_LAW_UPDATES):
        law = large_strain_law(rig, fit.depth)
        fit = fit_law(replace(fit, law=law), free, sizes, request.robust)
        if fit.depth <= MAX_EXTRAPOLATION * law.reach(fit.material):
            return ElasticFit(fit, free, sizes)
    raise NoFit(NO_STATE)


def large_strain_law(rig: Rig, depth: float) -> Law:
    """Return the law at large strain for a curve of this depth, or refuse one that is too deep."""
    if depth > MAX_EXTRAPOLATION * deepest(rig):
        raise NoFit(
            f"too deep: {depth:.3g} m, and the law ends at {deepest(rig):.3g} m: check the radius "
            f"of {rig.radius:.3g} m and the thickness, or give {spelled('max-depth', '')} or "
            f"{spelled('half-angle', '')}"
        )
    return Law.for_depth(rig, MARGIN * depth, large_strain=True)


def _sizes(fit: Fit, rig: Rig) -> Material:
    """Return the modulus, and the tension and adhesion that would each bear the whole force."""
    young, depth = fit.material.E, fit.depth
    radius = math.sqrt(rig.radius * depth) + rig.width_per_height * depth
    return Material(young, young * radius, young * depth**2 / radius / 4)


def _unpinned_if_better(fit: Fit, free: list[str], sizes: Material) -> Fit:
    """Free the contact from the tip's jump if the curve's shape clearly puts it elsewhere.

    A tip jumps in where it touches, unless forces of a long range draw it in sooner.
    """
    if not fit.is_pinned:
        return fit
    unpinned = fit_law(replace(fit, is_pinned=False), free, sizes, robust=False)
    variance = unpinned.cost / len(unpinned.weights)
    pressing = unpinned.weights * unpinned.fitted_force
    by_law = np.count_nonzero(pressing) * (LAW_ERROR * np.ptp(pressing)) ** 2
    return unpinned if fit.cost - unpinned.cost > APART_FROM_JUMP * variance + by_law else fit
