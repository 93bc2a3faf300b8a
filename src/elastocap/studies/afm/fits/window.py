"""This module fits the part of an approach that lies within a greatest depth and force.

The contact point is found from the rows within that window only.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from elastocap.studies.afm.fits.approach import LEAST_SIGNAL, Approach, with_contact
from elastocap.studies.afm.fits.elastic import ElasticFit, elastic_fit
from elastocap.studies.afm.laws.rig import Rig
from elastocap.studies.afm.recording import NoFit
from elastocap.studies.afm.request import Request
from elastocap.studies.afm.smoothing import despiked

MAX_ROUNDS = 8
# A window has settled once its end moves by less than this fraction of its depth.
SETTLED = 0.01


def fit_in_window(approach: Approach, rig: Rig, request: Request) -> ElasticFit:
    """Fit the rows of an approach up to the request's greatest depth and force.

    The depth counts from the contact point, which is itself fitted within the window. So the
    window is moved until the two agree: first with the quick law for small strain.
    """
    approach = with_contact(approach, rig.exponent, request.may_adhere)
    if request.max_force < math.inf:
        for _ in range(2):  # The baseline is better known once the deep rows are gone.
            force = despiked(approach.force - approach.baseline(approach.travel))
            beyond = np.flatnonzero(force[approach.touch :] > request.max_force)
            count = approach.touch + beyond[0] if len(beyond) else len(force)
            approach = _shortened(approach, count, rig, request)
    if request.max_depth == math.inf:
        return elastic_fit(approach, rig, request)

    reached = np.maximum.accumulate(approach.position)

    def settled(contact: float, fit_to: Callable[[Approach], ElasticFit]) -> ElasticFit:
        """Move the window and refit until the contact point settles, and return the last fit."""
        ends: list[int] = []
        while True:
            ends.append(int(np.searchsorted(reached, contact + request.max_depth, "right")))
            result = fit_to(_shortened(approach, ends[-1], rig, request))
            moved, contact = result.fit.contact - contact, result.fit.contact
            following = np.searchsorted(reached, contact + request.max_depth, "right")
            is_inside = following >= ends[-1]
            if is_inside and (moved < SETTLED * request.max_depth or following in ends):
                return result
            if len(ends) >= MAX_ROUNDS and is_inside:
                return result
            if len(ends) > 2 * MAX_ROUNDS:
                raise NoFit("no convergence: the contact point keeps moving with the window")

    rough = replace(request, large_strain=False)
    result = settled(approach.position[approach.touch], lambda part: elastic_fit(part, rig, rough))
    return settled(result.fit.contact, lambda part: elastic_fit(part, rig, request))


def _shortened(approach: Approach, count: int, rig: Rig, request: Request) -> Approach:
    """Return the first rows of an approach, with the contact point that they alone show."""
    if count >= len(approach.force):
        return approach
    part = with_contact(approach.first_rows(count), rig.exponent, request.may_adhere)
    if np.ptp(despiked(part.force[part.touch :])) < LEAST_SIGNAL * part.noise:
        raise NoFit("no indentation: within the window the force stays in the baseline's noise")
    return part
