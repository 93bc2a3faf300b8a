"""Whether a fitted curve deserves a number, and what its user should know."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from elastocap.base.errors import spelled
from elastocap.results.storage import Array
from elastocap.studies.afm.fits.regression import Curve, Solution
from elastocap.studies.afm.recording import NoFit

# Of the greatest force: the misfit beyond the noise, for a warning and for no number.
POOR_FIT, NO_FIT = 0.02, 0.1
# Of the depth: so far before the first row, a contact is an extrapolation.
UNSEEN = 0.1
# Forces are averaged over this share of the contact's rows, to tell their course from noise.
SMOOTHING = 0.05
# A fall of the force counts from this share of the greatest one, and from so many times the noise.
RUPTURE, DIP, ABOVE_NOISE = 0.15, 0.03, 4.0
# In pascals.
PLAUSIBLE_MODULI = (0.1, 1e9)


class Shape(NamedTuple):
    """Of a curve above its baseline. The `misfit` is a share of the greatest force."""

    pressing: Array
    fitted: Array
    misfit: float


def shape_of(solution: Solution, curve: Curve) -> Shape:
    fitted, misses = curve.pressing(solution.material, curve.contact), solution.misses(curve)
    touches = curve.touching(curve.contact)
    misfit = np.sqrt(np.mean((misses / curve.widening)[touches] ** 2)) / np.ptp(fitted)
    return Shape(fitted + misses, fitted, float(misfit))


def reviewed(solution: Solution, curve: Curve) -> list[str]:
    """Returns warnings, or refuses it."""
    approach, material = curve.approach, solution.material
    touches = curve.touching(curve.contact)
    if touches.sum() < 5:
        raise NoFit(f"no indentation: only {touches.sum()} row(s) are in contact")
    if approach.position[0] - curve.contact > UNSEEN * curve.depth:
        raise NoFit("no baseline: the tip touches from the start")
    shape, warnings = shape_of(solution, curve), list(approach.warnings)
    peak, width = np.ptp(shape.fitted), max(int(SMOOTHING * touches.sum()), 1)
    course = uniform_filter1d(
        shape.fitted + (shape.pressing - shape.fitted) / curve.widening**2, width
    )
    rising = course[touches][int(course[touches].argmin()) :]
    fall = (np.maximum.accumulate(rising) - rising).max()
    if fall > max(RUPTURE * peak, 2 * ABOVE_NOISE * approach.noise):
        raise NoFit(f"broken: the force drops by {fall / peak:.0%} while the tip presses")
    excess = np.sqrt(max(shape.misfit**2 - (approach.noise / peak) ** 2, 0))
    if excess > NO_FIT:
        raise NoFit(f"broken: the law misses it by {excess:.0%} of its force")
    if excess > POOR_FIT:
        warnings.append("the law misses the curve by over 2% of its force: look at its picture")
    if not PLAUSIBLE_MODULI[0] < material.E < PLAUSIBLE_MODULI[1]:
        warnings.append("E is that of no soft solid: check the units and the calibration")
    if not material.adhesion and -course.min() > max(DIP * peak, ABOVE_NOISE * approach.noise):
        warnings.append(f"the sample pulls on the tip: give {spelled('adhesion', 'fit')}")
    return warnings
