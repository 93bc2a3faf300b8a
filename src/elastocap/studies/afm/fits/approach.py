"""This module prepares an approach for a fit: it finds its signs, end, noise and contact.

The cantilever's deflection is taken from the force after smoothing by a spline with about ten knots
along the contact. The tilt of the baseline is removed from the deflection as well as from the
force.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.afm.cycles import Cycle, Rows
from elastocap.studies.afm.fits.contact_point import fit_hinge, jump_to_contact
from elastocap.studies.afm.fits.holds import end_of_loading
from elastocap.studies.afm.recording import NoFit, Recording
from elastocap.studies.afm.smoothing import (
    LEAST_ROWS,
    SPIKE_ROWS,
    despiked,
    row_noise,
    slope_of,
    smoothed,
)

# Both are multiples of the baseline's noise. The first is the least force that counts as an
# indentation. The second is the least that overrules the sign which an instrument's format defines.
LEAST_SIGNAL, CLEAR_SIGNAL = 8.0, 50.0
# If the cantilever takes up these fractions of the travel, a curve gets a warning or is rejected.
STIFF, RIGID = 0.8, 0.95
# A tip that moves less than this fraction of its travel while it presses has met a rigid surface.
RIGID_TIP_TRAVEL = 1e-3
# The force that bends the cantilever is smoothed over this fraction of the rows in contact.
SMOOTHING = 0.1
# Rounding alone leaves a noise of this fraction of the greatest force.
ROUNDING = 1e-7
# Noise may tilt a baseline by this many standard errors.
CHANCE_TILT = 3.5
# The tilt of the baseline is first taken from this fraction of the travel.
FIRST_TRAVEL = 0.25


class Orientation(NamedTuple):
    """An Orientation converts a file's numbers to a tip position and a force.

    Both rise as the tip presses in. The file's position and force are multiplied by `direction` and
    `sign`. The cantilever bends by its `compliance` per unit of force. Where it is straight, the
    file's force is `offset` plus `tilt` times the travel. Such a tilt comes from the detector's
    optics, and bends nothing.
    """

    direction: float
    sign: float
    offset: float
    tilt: float
    compliance: float

    def tip_and_force(self, recording: Recording, rows: Rows) -> tuple[Array, Array]:
        """Return the tip's position and the force in these rows of a recording."""
        travel = self.direction * recording.position[rows]
        force = self.sign * recording.force[rows] - self.offset - self.tilt * travel
        return travel - self.compliance * force, force


@dataclass(frozen=True)
class Approach:
    """An Approach holds the `travel` and the `force` in the `rows` that press the tip in.

    Attributes:
        travel: The position of the cantilever's base, or the tip's if the file holds only that.
        touch: The index of the first row in contact, approximately.
        jumps: Whether the force steps down at that very row, because the sample pulls the tip in.
        noise: The standard deviation of the force about its baseline.
        bending: The fraction of the travel that goes into the cantilever at the greatest forces.
    """

    travel: Array
    force: Array
    rows: Rows
    orientation: Orientation
    touch: int
    jumps: bool
    noise: float
    bending: float
    warnings: tuple[str, ...]

    @cached_property
    def smooth_force(self) -> Array:
        """Return the smoothed force. The kink or jump at the contact is kept."""
        width = int(SMOOTHING * (len(self.force) - self.touch))
        parts = np.split(self.force, [self.touch])
        return np.concatenate([smoothed(part, width) for part in parts])

    @cached_property
    def position(self) -> Array:
        """Return the tip's position.

        The cantilever's bending is taken from the smoothed force. If the same noise were in both
        the position and the force, a stiff sample would come out too soft.
        """
        compliance = self.orientation.compliance
        return self.travel - compliance * self.smooth_force if compliance else self.travel

    def first_rows(self, count: int) -> "Approach":
        """Return the approach cut off after `count` rows."""
        kept = slice(count)
        return replace(self, travel=self.travel[kept], force=self.force[kept], rows=self.rows[kept])

    def baseline(self, travel: Array) -> Array:
        """Return the force without contact at these values of the `travel`.

        The baseline tilts only if it was measured over at least the depth of the indentation.
        """
        free = slice(max(self.touch, 1))
        x, force = self.travel[free], self.force[free]
        if not self.has_long_baseline:
            return np.full(len(travel), force.mean())
        return np.asarray(np.polynomial.Polynomial.fit(x, force, 1)(travel))

    @property
    def has_long_baseline(self) -> bool:
        """Tell whether the travel before the contact is at least as long as the indentation."""
        x, tip = self.travel, self.position
        return self.touch > 2 and bool(x[self.touch - 1] - x[0] >= tip[-1] - tip[self.touch])


def approach_of(recording: Recording, cycle: Cycle, exponent: float) -> Approach:
    """Return the approach of a cycle up to any hold. Its force rises as the depth to `exponent`.

    The contact is only roughly known, until `with_contact` has looked for it.
    """
    rows, warnings = cycle.approach, list(recording.warnings)
    position, force = recording.position[rows], recording.force[rows]
    if not len(rows) and len(cycle.retraction):
        raise NoFit("no approach: the file says that all its rows are a retraction")
    if len(rows) < LEAST_ROWS or position[0] == position[-1]:
        raise NoFit(f"no approach: the position moves over only {len(np.unique(position))} row(s)")
    if cycle.is_reversed and recording.time is not None:
        raise NoFit("no approach: by its times, the tip only moves away from the sample")
    if cycle.is_reversed:
        warnings.append("the rows run away from the sample, so they may be a retraction")
    elif cycle.follows_leap and recording.time is None:
        warnings.append("the position leaps back before these rows, so they may be a retraction")
    direction = float(np.sign(position[-1] - position[0]))
    position = direction * position
    loading = slice(_rows_to_peak(position, force))
    touch, rise = fit_hinge(position[loading], force[loading], exponent, adheres=True)
    sign = float(np.copysign(1, rise))
    force = sign * force
    noise = _noise(position, force, touch)
    if not abs(rise) > LEAST_SIGNAL * noise:
        raise NoFit("no indentation: the force stays within the noise of its baseline")
    if recording.segments and recording.is_oriented and sign < 0:
        if -rise < CLEAR_SIGNAL * noise:
            raise NoFit("no indentation: the force falls instead of rising")
        warnings.append("the force falls as the tip presses, so its sign is taken as reversed")

    end = end_of_loading(position, force, touch, noise)
    if end - touch < LEAST_ROWS // 2:
        raise NoFit(f"no indentation: the force rises over only {end - touch} row(s)")
    if len(rows) - end > max(SPIKE_ROWS, (end - touch) / 4):
        warnings.append("the force stops rising before the end, and the rest is left out")
    stiffness = recording.spring_constant if recording.position_of == "base" else None
    travel, force, compliance = position[:end], force[:end], 1 / stiffness if stiffness else 0.0
    tilt = _tilt(travel, force, touch, compliance, noise)
    force = force - tilt * travel
    offset = float(np.median(force[max(touch * 3 // 4 - 1, 0) : touch + 1]))
    orientation = Orientation(direction, sign, offset, tilt, compliance)
    bending, force = _bending(travel, force, touch, stiffness), force - offset
    rows = rows[:end]
    return Approach(travel, force, rows, orientation, touch, False, noise, bending, tuple(warnings))


def _tilt(travel: Array, force: Array, touch: int, compliance: float, noise: float) -> float:
    """Return the slope of the baseline, if it is clear and the baseline is as long as the depth."""
    depth = travel[-1] - travel[touch] - compliance * (force[-1] - force[touch])
    free = slice(touch * 3 // 4)  # The contact may yet turn out to lie earlier.
    slope, error = slope_of(travel[free], force[free], noise)
    return slope if abs(slope) > CHANCE_TILT * error and travel[touch] - travel[0] > depth else 0.0


def checked_for_stiffness(approach: Approach) -> Approach:
    """Refuse an approach that shows little but the cantilever, and warn of one that nearly does."""
    bending = approach.bending
    if bending > RIGID:
        cause = f"too stiff for this cantilever: it takes up {bending:.0%} of the travel"
        raise NoFit(cause + ", so its sensitivity must be too high" * (bending > 2 - RIGID))
    if bending > STIFF:
        warning = (
            f"the cantilever takes up {bending:.0%} of the travel, so an error in its calibration "
            f"counts {1 / (1 - bending):.0f} times"
        )
        return replace(approach, warnings=(*approach.warnings, warning))
    return approach


def with_contact(approach: Approach, exponent: float, may_adhere: bool) -> Approach:
    """Return an approach with the row at which the tip touches, and with whether it jumps there."""
    force = approach.force
    # Smoothing would blur a jump that is yet to be found.
    position = approach.travel - approach.orientation.compliance * force
    if len(position) < LEAST_ROWS:
        raise NoFit(f"no indentation: only {len(position)} row(s) are left to fit")
    jump = None
    if may_adhere:
        touch, rise = fit_hinge(position, force, exponent, adheres=True)
        jump = jump_to_contact(position, force, touch)
    if jump is None:
        touch, rise = fit_hinge(position, force, exponent, adheres=False)
    else:
        touch = jump
    if not rise > 0 or position[-1] <= position[touch] or len(position) - touch < LEAST_ROWS // 2:
        raise NoFit("no indentation: the force does not rise with the depth")
    return replace(approach, touch=touch, jumps=jump is not None)


def _rows_to_peak(position: Array, force: Array) -> int:
    """Return the number of rows up to the peak of a force whose sign is not yet known.

    The tip sinks in further while the force relaxes in a hold, which would blur the contact.
    """
    first = position <= position[0] + FIRST_TRAVEL * np.ptp(position)
    if len(np.unique(position[first])) < LEAST_ROWS // 2:
        return len(force)
    line = np.polynomial.Polynomial.fit(position[first], force[first], 1)
    excess = despiked(force - line(position))
    return int(max(excess.argmax(), excess.argmin())) + 1


def _noise(position: Array, force: Array, touch: int) -> float:
    """Return the noise about the baseline, or the noise between rows if there is no baseline."""
    x, y = position[:touch], force[:touch]
    if len(x) >= LEAST_ROWS and np.ptp(x):
        residuals = y - np.polynomial.Polynomial.fit(x, y, 1)(x)
        noise = np.quantile(np.abs(residuals), 0.95) / 2  # Spikes leave this quantile alone.
    else:
        noise = row_noise(force)
    return max(float(noise), ROUNDING * float(np.abs(force).max()))


def _bending(position: Array, force: Array, touch: int, stiffness: float | None) -> float:
    """Return the fraction of the travel that bends the cantilever, above half of the force."""
    smooth = despiked(force[touch:])
    is_low = smooth < (smooth.min() + smooth[-1]) / 2
    upper = slice(touch + min(len(smooth) - int(is_low[::-1].argmax()), len(smooth) - 3), None)
    x, y = position[upper] - position[upper].mean(), force[upper] - force[upper].mean()
    if stiffness:
        return float(x @ y / (x @ x) / stiffness) if x.any() else 1.0
    return float(x @ y * np.ptp(y) <= RIGID_TIP_TRAVEL * np.ptp(position) * (y @ y))
