"""This module decides whether the fit of a curve can be trusted, and words the warnings."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from elastocap.studies.afm.fits.regression import Fit
from elastocap.studies.afm.recording import NoFit

# If the misfit beyond the noise exceeds these fractions, a curve gets a warning or is rejected.
POOR_FIT, NO_FIT = 0.02, 0.1
# The noise is itself estimated, so it may be this many times greater.
NOISE_MARGIN = 1.2
# A contact that lies this fraction of the depth before the first row is an extrapolation.
UNSEEN = 0.1
# Forces are averaged over this fraction of the contact's rows, to tell their trend from noise.
SMOOTHING = 0.05
# A fall of the force is a rupture if it exceeds both RUPTURE times the greatest force and
# ABOVE_NOISE times the noise.
RUPTURE, ABOVE_NOISE = 0.15, 8.0
# If the noise of the cantilever's bending exceeds this fraction of the depth, E is over 4% too low.
JITTER = 0.06
# The moduli of soft solids lie between these, in pascals.
PLAUSIBLE_MODULI = (0.1, 1e9)


def check_fit(fit: Fit) -> list[str]:
    """Return the warnings for the fit of an approach, or raise NoFit if it cannot be trusted."""
    approach, touches = fit.approach, fit.touching(fit.contact)
    if touches.sum() < 5:
        raise NoFit(f"no indentation: only {touches.sum()} row(s) are in contact")
    if approach.position[0] - fit.contact > UNSEEN * fit.depth:
        raise NoFit("no baseline: the tip touches from the start")
    if (jitter := approach.orientation.compliance * approach.noise / fit.depth) > JITTER:
        raise NoFit(f"too stiff for this cantilever: its noise is {jitter:.0%} of the depth")
    peak, width = np.ptp(fit.fitted_force), max(int(SMOOTHING * touches.sum()), 1)
    trend = uniform_filter1d(
        fit.fitted_force + fit.force_residuals / fit.noise_inflation**2, width
    )[touches]
    rising = trend[int(trend.argmin()) :]
    fall = (np.maximum.accumulate(rising) - rising).max()
    if fall > max(RUPTURE * peak, ABOVE_NOISE * approach.noise):
        raise NoFit(f"broken: the force drops by {fall / peak:.0%} while the tip presses")
    warnings = [*approach.warnings, *check_misfit(fit.misfit, approach.noise / peak)]
    if not PLAUSIBLE_MODULI[0] < fit.material.E < PLAUSIBLE_MODULI[1]:
        warnings.append("E is that of no soft solid: check the units and the calibration")
    return warnings


def check_misfit(misfit: float, noise: float) -> list[str]:
    """Return a warning if the misfit exceeds the noise, or raise NoFit if it does so by far.

    Both arguments are fractions of the greatest force.
    """
    excess = np.sqrt(max(misfit**2 - (NOISE_MARGIN * noise) ** 2, 0))
    if excess > NO_FIT:
        raise NoFit(f"broken: the law misses it by {excess:.0%} of its force")
    if excess > POOR_FIT:
        return ["the law misses the curve by over 2% of its force, so E is only an apparent one"]
    return []
