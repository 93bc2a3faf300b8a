"""From approaches to a material: by the textbook's law, at small strain, and then in full."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import spelled
from elastocap.results.storage import Array
from elastocap.studies.afm.fits.approach import Approach
from elastocap.studies.afm.fits.regression import Curve, Regression, Solution, fitted
from elastocap.studies.afm.laws.law import Law, Textbook, deepest
from elastocap.studies.afm.laws.rig import Material, Rig
from elastocap.studies.afm.recording import NoFit

# A law is made for so many times the depth that the fit before has found, since that will move.
MARGIN = 1.05
# Beyond the depth that was solved, the law holds up to this factor.
OVERHANG = 1.1
MAX_RENEWALS = 4
# Of the sizes at which each would double the force: where a fitted Υ and W start.
FIRST_SHARE = 0.1
# In the noise's variance: a contact that fits better by this much does not lie at the jump.
APART_FROM_JUMP = 30.0
# Of the force: the law itself may be off by this much.
LAW_ERROR = 4e-3


class Wish(NamedTuple):
    """The material's `given` values, and those that are `free`."""

    given: Material
    free: list[str]
    robust: bool

    @property
    def adheres(self) -> bool:
        return "adhesion" in self.free or self.given.adhesion > 0


class Findings(NamedTuple):
    """The `covariance` is that of the free values, and then the curves' contacts."""

    solution: Solution
    covariance: Array


def _first(approach: Approach, rig: Rig) -> Solution:
    x, touch = approach.position, approach.touch
    curve = Curve(
        approach, Textbook(rig), float(x[touch - 1 : touch + 1].mean() if touch else x[0])
    )
    if approach.jumps:  # The tip leaves where it has been, and lands further in.
        curve.contact = float(x[touch - 1] + (x[touch - 1] - x[0]) / touch / 2)
    per_modulus = rig.textbook_force(np.array(curve.depth), Material(1.0))
    return Solution(
        Material(float(np.ptp(approach.force[touch:]) / per_modulus)), [curve], math.inf
    )


def textbook(approach: Approach, rig: Rig, robust: bool) -> Findings:
    """As other programs would fit it."""
    start = _first(approach._replace(jumps=False), rig)
    solution = fitted(start, ["E"], start.material, robust)
    return Findings(solution, Regression(solution, ["E"], solution.material).covariance())


def _sizes(starts: Sequence[Solution], rigs: Sequence[Rig]) -> Material:
    """Those at which Υ and W would each bear about the whole force of the smallest contact."""
    young = float(np.exp(np.mean([np.log(own.material.E) for own in starts])))
    depths = [own.curves[0].depth for own in starts]
    radii = [
        math.sqrt(r.radius * d) + r.width_per_height * d for r, d in zip(rigs, depths, strict=True)
    ]
    least = int(np.argmin(radii))
    return Material(young, young * radii[least], young * depths[least] ** 2 / radii[least] / 4)


def _renewed(solution: Solution, rigs: Sequence[Rig], is_finite: bool) -> Solution:
    curves = []
    for curve, rig in zip(solution.curves, rigs, strict=True):
        depth = curve.depth
        if is_finite and depth > OVERHANG * deepest(rig):
            advice = f"check the radius and the thickness, or give {spelled('half-angle', '')}"
            raise NoFit(
                f"too deep: {depth:.3g} m, and the law ends at {deepest(rig):.3g} m: {advice}"
            )
        curves.append(replace(curve, law=Law.reaching(rig, MARGIN * depth, is_finite)))
    return solution._replace(curves=curves)


def _is_within(solution: Solution, curve: Curve) -> bool:
    assert isinstance(curve.law, Law)
    return curve.depth <= OVERHANG * curve.law.reach(solution.material)


def estimated(approaches: Sequence[Approach], rigs: Sequence[Rig], wish: Wish) -> Findings:
    starts = [_first(own, rig) for own, rig in zip(approaches, rigs, strict=True)]
    sizes = _sizes(starts, rigs)
    guesses = {key: FIRST_SHARE * getattr(sizes, key) for key in wish.free} | {"E": sizes.E}
    curves = [replace(own.curves[0], is_pinned=own.curves[0].approach.jumps) for own in starts]
    solution = Solution(wish.given._replace(**guesses), curves, math.inf)
    solution = fitted(_renewed(solution, rigs, is_finite=False), wish.free, sizes, robust=False)
    sizes = sizes._replace(E=solution.material.E)
    for _ in range(MAX_RENEWALS):
        solution = fitted(_renewed(solution, rigs, is_finite=True), wish.free, sizes, wish.robust)
        if all(_is_within(solution, curve) for curve in solution.curves):
            solution = _unpinned_if_better(solution, sizes, wish)
            return Findings(solution, Regression(solution, wish.free, sizes).covariance())
    raise NoFit("no law: the finite elements find no stable state at this depth")


def _unpinned_if_better(solution: Solution, sizes: Material, wish: Wish) -> Solution:
    """A tip jumps in where it touches, unless forces of a long range draw it in sooner."""
    if not (count := sum(curve.is_pinned for curve in solution.curves)):
        return solution
    curves = [replace(curve, is_pinned=False) for curve in solution.curves]
    free = fitted(solution._replace(curves=curves), wish.free, sizes, robust=False)
    variance = free.cost / sum(len(curve.weights) for curve in curves)
    pressing = [own.weights * own.pressing(free.material, own.contact) for own in free.curves]
    by_law = sum(np.count_nonzero(own) * (LAW_ERROR * np.ptp(own)) ** 2 for own in pressing)
    is_better = solution.cost - free.cost > APART_FROM_JUMP * count * variance + by_law
    return free if is_better and all(_is_within(free, own) for own in free.curves) else solution
