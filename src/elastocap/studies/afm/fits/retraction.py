"""This module measures adhesion in a retraction.

It finds the pull-off force, the work of separation, and the work of adhesion W.

A retraction has its own baseline, because drag and drift shift it. The law with adhesion is fitted
from the greatest pull up to a load of twice that size, with E and the contact point free again.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from elastocap.results.storage import Array
from elastocap.studies.afm.cycles import Cycle
from elastocap.studies.afm.fits.approach import Approach
from elastocap.studies.afm.fits.regression import Fit, Regression, fit_law
from elastocap.studies.afm.laws.law import Law
from elastocap.studies.afm.laws.rig import Material, Rig
from elastocap.studies.afm.recording import NoFit, Recording
from elastocap.studies.afm.smoothing import LEAST_ROWS, despiked, row_noise
from elastocap.studies.least_squares.estimates import Estimates

# A pull counts if it exceeds this many times the noise of the baseline.
CLEAR_PULL = 4.0
# These fractions of the way back from the contact point, at its far end, give the baseline of a
# free tip: the longer one if the force is straight there, and otherwise the shorter.
LONG_TAIL, SHORT_TAIL = 0.5, 0.2
# A force is straight if it leaves its line by less than this many times the noise.
STRAIGHT = 1.5
# A long baseline tilts against the approach's if its slope has this many standard errors.
CLEAR_TILT = 5.0
# Drag and drift may lower the baseline of a free tip by this fraction of the pull, or of the load.
OFFSET_PER_PULL, OFFSET_PER_LOAD = 0.25, 0.05
# The law is fitted up to a load of this many times the pull-off force, where adhesion counts most.
FITTED_LOAD = 2.0
# The law describes a retraction if it misses by less than this fraction of the pull-off force, and
# needs a modulus within this factor of the approach's.
GREATEST_MISFIT, GREATEST_STIFFENING = 0.1, 4.0


class Retraction(NamedTuple):
    """A Retraction holds the tip's `position` and the `force` above the baseline as it withdraws.

    The pull is greatest at the row `lowest`. `free` is the row from which on the tip is free, or
    None if it never comes free. `baseline_error` is the standard error of the baseline where the
    tip pulls.
    """

    position: Array
    force: Array
    noise: float
    lowest: int
    free: int | None
    baseline_error: float

    @property
    def least_pull(self) -> float:
        """Return the least pull that stands out clearly from the noise."""
        return CLEAR_PULL * math.hypot(self.noise, self.baseline_error)

    @property
    def pulls(self) -> bool:
        """Tell whether the sample clearly pulls on the tip."""
        return bool(-despiked(self.force)[self.lowest] > self.least_pull)


def retraction_of(recording: Recording, cycle: Cycle, approach: Approach) -> Retraction | None:
    """Return the retraction of a cycle, or None if there is none that unloads the tip."""
    if len(cycle.retraction) < LEAST_ROWS:
        return None
    position, force = approach.orientation.tip_and_force(recording, cycle.retraction)
    travel = position + approach.orientation.compliance * force
    force = force - approach.baseline(travel)
    smooth, noise = despiked(force), approach.noise
    pull, load = -smooth.min(), smooth.max()
    if -pull > max(CLEAR_PULL * noise, OFFSET_PER_LOAD * load):
        return None
    allowed = CLEAR_PULL * noise + max(OFFSET_PER_PULL * pull, OFFSET_PER_LOAD * load)
    free_baseline = _free_baseline(travel, force, approach)
    if free_baseline is None or np.abs(free_baseline[0]).max() > allowed:
        error = noise / math.sqrt(max(approach.touch, 1))
        return Retraction(position, force, noise, int(smooth.argmin()), None, error)
    baseline, error = free_baseline
    smooth = smooth - baseline
    lowest = int(smooth.argmin())
    is_free = uniform_filter1d(smooth[lowest:], LEAST_ROWS // 2) >= -error
    free = lowest + int(is_free.argmax()) if is_free.any() else len(force) - 1
    return Retraction(position, force - baseline, noise, lowest, free, error)


def _free_baseline(travel: Array, force: Array, approach: Approach) -> tuple[Array, float] | None:
    """Return the force of the free tip in each row, and its standard error at the contact point.

    Drag and drift set it apart from the approach's baseline. The result is None if the force at
    the far end is not that of a free tip, because it still changes.
    """
    way_back, noise = approach.travel[approach.touch] - travel.min(), approach.noise
    if way_back <= 0:
        return None
    distance = ((travel - travel.min()) / way_back).clip(max=1.0)
    for share in (LONG_TAIL, SHORT_TAIL):
        x, y = distance[distance < share], force[distance < share]
        if len(x) < LEAST_ROWS // 2 or not np.ptp(x):
            return None
        centre, spread = x.mean(), np.sum((x - x.mean()) ** 2)
        slope = (x - centre) @ y / spread
        is_tilted = share == LONG_TAIL and abs(slope) * math.sqrt(spread) > CLEAR_TILT * noise
        force_residuals = y - y.mean() - is_tilted * slope * (x - centre)
        if np.std(force_residuals) < STRAIGHT * max(noise, row_noise(y)):
            # A tilt that is not fitted here is the approach's, and has the error of that.
            by_approach = approach.has_long_baseline * 12 / max(approach.touch, 1)
            slope_variance = 1 / spread if is_tilted else by_approach
            error = noise * math.sqrt(1 / len(x) + (1 - centre) ** 2 * slope_variance)
            return y.mean() + is_tilted * slope * (distance - centre), error
    return None


def count_at_full_depth(retraction: Retraction) -> int:
    """Return how many of a retraction's first rows still belong to a hold before it."""
    smooth = despiked(retraction.position)
    return int(np.flatnonzero(smooth >= smooth.max() - 3 * row_noise(retraction.position))[-1])


def pull_off(retraction: Retraction) -> Estimates | None:
    """Return the greatest pull as a positive force, unless the pull still grows at the end."""
    force, noise, lowest = retraction.force, retraction.noise, retraction.lowest
    if not retraction.pulls:  # Two errors then reach up to the least pull that would be seen.
        unseen = Estimates.single("pull_off", 0.0, retraction.least_pull / 2)
        return None if retraction.free is None else unseen
    smooth = despiked(force)
    if retraction.free is None and smooth[-1] < smooth[lowest] + 2 * CLEAR_PULL * noise:
        return None
    # The lowest row would be biased by the noise, so a cubic is laid through those near it.
    outside = np.flatnonzero(smooth > smooth[lowest] + min(6 * noise, -smooth[lowest] / 3))
    first = outside[outside < lowest].max(initial=-1) + 1
    last = outside[outside > lowest].min(initial=len(force))
    baseline_variance = retraction.baseline_error**2
    if last - first < LEAST_ROWS:
        least = force[max(first - 1, 0) : last + 1].min()
        return Estimates.single("pull_off", -least, math.sqrt(noise**2 + baseline_variance))
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, last - first), 4))[0]
    cubic = basis @ (force[first:last] @ basis)
    variance = noise**2 * np.sum(basis[cubic.argmin()] ** 2) + baseline_variance
    return Estimates.single("pull_off", -cubic.min(), math.sqrt(variance))


def separation_work(retraction: Retraction) -> Estimates | None:
    """Return the work of pulling the tip from zero force until it is free, if it comes free."""
    position, force, noise, lowest, free, baseline_error = retraction
    if free is None:
        return None
    if not retraction.pulls:  # An unseen pull would hardly act over more than the contact's length.
        length = np.ptp(position[: int(np.argmax(despiked(force) < noise)) + 1])
        return Estimates.single("separation_work", 0.0, retraction.least_pull * length / 2)
    rows = slice(np.flatnonzero(despiked(force[:lowest]) >= 0).max(initial=0), free + 1)
    work, length = np.trapezoid(force[rows], position[rows]), np.ptp(position[rows])
    count = len(force[rows])
    # The tip lets go anywhere between two rows, which matters where they are far apart.
    letting_go = np.abs(np.diff(force[rows])).max(initial=0) * length / count
    variance = length**2 * (noise**2 / count + baseline_error**2) + letting_go**2 / 12
    return Estimates.single("separation_work", float(work), math.sqrt(variance))


class JKRFit(NamedTuple):
    """A JKRFit holds the `fit` of a retraction, and the work of `adhesion` estimated from it."""

    fit: Fit
    adhesion: Estimates


def jkr_fit(retraction: Retraction, loading: Fit, depth: float, rig: Rig) -> JKRFit:
    """Fit Johnson, Kendall and Roberts's law to a retraction.

    The law allows for the tension and the thickness, and in the last step for large strain.
    The modulus and the contact point are fitted again, so that what the sample has done under load
    does not bias W. Adhesion is usually stronger here than on the approach, whose fit is `loading`.
    The contact line then stays where it was at the greatest `depth` for a while, and only the rows
    after it has set off are fitted.

    Raises:
        NoFit: If the retraction does not follow the law.
    """
    smooth = despiked(retraction.force)
    pull = -smooth[retraction.lowest]
    # This is the depth at which the load would equal the pull-off force.
    scale = (pull / rig.textbook_force(np.ones(1), loading.material)[0]) ** (1 / rig.exponent)
    law = Law.for_depth(rig, scale, large_strain=False)
    material = _with_pull_off(law, loading.material, pull)
    widest = Law.for_depth(rig, depth, large_strain=False).contact_radius(depth, loading.material)
    receding = law.force_at_radius(widest, material)

    inward = np.arange(retraction.lowest, -1, -1)
    reached = np.maximum.accumulate(smooth[inward])
    count = max(np.searchsorted(reached, FITTED_LOAD * pull), 3 * LEAST_ROWS)
    if len(inward) < LEAST_ROWS:
        raise NoFit("too few of its rows lie between the full load and the pull-off")
    inward = inward[: min(count, np.searchsorted(reached, receding))]
    if len(inward) < LEAST_ROWS:
        raise NoFit("the tip sticks so well that the contact hardly shrinks before the pull-off")
    if retraction.free is None:  # The baseline of the approach has to serve.
        approach, free_rows = loading.approach, slice(loading.approach.touch)
        level = approach.force - approach.baseline(approach.travel)
        baseline = approach.position[free_rows], level[free_rows]
    else:
        baseline = (
            retraction.position[retraction.free :][::-1],
            retraction.force[retraction.free :][::-1],
        )
    position = np.append(baseline[0], retraction.position[inward])
    force = np.append(baseline[1], retraction.force[inward])
    rows = replace(
        loading.approach,
        travel=position + loading.approach.orientation.compliance * force,
        force=force,
        touch=len(baseline[0]),
        jumps=True,
        noise=retraction.noise,
    )
    if not rows.touch or rows.position[-1] <= rows.position[rows.touch]:
        raise NoFit("the tip does not move while the sample pulls")
    law = Law.for_depth(
        rig, max(scale, np.ptp(rows.position[rows.touch :]) / 2), large_strain=False
    )
    contact = rows.position[rows.touch] - law.pull_off(material)[0]
    free = ["E", "adhesion"]
    fit = fit_law(Fit(rows, law, material, contact), free, material, robust=False)
    force_residuals = fit.force_residuals[rows.touch :]
    is_near = np.mean(force_residuals**2) < (GREATEST_MISFIT * pull) ** 2 + 2 * retraction.noise**2
    is_near &= abs(law.pull_off(fit.material)[1] - pull) < 2 * (
        GREATEST_MISFIT * pull + retraction.noise
    )
    if not is_near or abs(math.log(fit.material.E / material.E)) > math.log(GREATEST_STIFFENING):
        raise NoFit("it does not follow the JKR law")
    law = Law.for_depth(rig, max(depth, fit.depth), large_strain=True)
    fit = fit_law(replace(fit, law=law), free, material, robust=False)
    adhesion = Regression(fit, free, material).estimates().only(["adhesion"])
    # The baseline has been removed before, so the fit has seen only part of its error.
    by_baseline = fit.material.adhesion * retraction.baseline_error / pull
    return JKRFit(fit, adhesion._replace(covariance=adhesion.covariance + by_baseline**2))


def _with_pull_off(law: Law, material: Material, pull: float) -> Material:
    """Return the material with about the work of adhesion that gives this pull-off force."""
    rig = law.rig
    # The pull-off force of a sphere grows as W, and that of a cone as its square.
    power = 1 if rig.half_angle is None else 2
    adhesion = pull / (1.5 * math.pi * (rig.radius + law.unit * rig.width_per_height**2))
    for _ in range(1 + power):
        predicted = law.pull_off(material._replace(adhesion=adhesion))[1]
        if not predicted > 0:
            raise NoFit("the law has no pull-off force for this tip")
        adhesion *= (pull / predicted) ** (1 / power)
    return material._replace(adhesion=adhesion)
