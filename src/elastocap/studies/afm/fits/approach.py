"""Find in a recording the approach, its signs, its baseline, and about where the tip touches."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from elastocap.results.storage import Array
from elastocap.studies.afm.recording import NoFit, Recording

LEAST_ROWS = 10
# Contact is tried at so many rows, and in each round between the best one's neighbours.
TRIED_ROWS = 24
# In the baseline's noise: the least force that is an indentation, and the least that outweighs
# the sign of an instrument's format.
LEAST_SIGNAL, CLEAR_SIGNAL = 8.0, 50.0
# The rows run backwards if the misfit is smaller that way by this factor.
CLEARLY = 2.0
# Of the travel: the shares that go into bending the cantilever, for a warning and for no number.
STIFF, RIGID = 0.8, 0.95
# A median over so many rows removes a spike.
SPIKE_ROWS = 5
# Of the greatest force: noise that rounding would leave.
ROUNDING = 1e-7


class Approach(NamedTuple):
    """The tip's `position` rises into the sample, and the `force` as it presses.

    The tip touches at about the row `touch`, and `jumps` there if adhesion pulls it in. In the
    file, a position at which the cantilever is straight is `direction` times this one.
    """

    position: Array
    force: Array
    touch: int
    jumps: bool
    noise: float
    direction: float
    warnings: list[str]


class _Hinge(NamedTuple):
    """A line, and from the row `touch` on a power, which goes up by `rise` and starts at `step`."""

    misfit: float
    touch: int
    rise: float
    step: float


def _hinge(x: Array, y: Array, exponent: float, adheres: bool) -> _Hinge:
    line = np.linalg.qr(np.vander((x - x[0]) / np.ptp(x), 2))[0]
    left = y - line @ (line.T @ y)
    powers = np.array([exponent, 0, 0.75] if adheres else [exponent])

    def at(touch: int) -> _Hinge:
        depth = (x[touch:] - x[max(touch - adheres, 0)]).clip(0)
        basis = (depth[:, None] / (depth.max() or 1)) ** powers
        overlap, work = line[touch:].T @ basis, left[touch:] @ basis
        factors = np.linalg.lstsq(basis.T @ basis - overlap.T @ overlap, work, 1e-12)[0]
        rise = factors @ (1 - 0.25**powers) / (1 - 0.25**exponent)
        return _Hinge(left @ left - work @ factors, touch, rise, factors[1] if adheres else 0.0)

    rows = len(x) - np.geomspace(len(powers) + 2, len(x), 2 * TRIED_ROWS)
    while True:
        tried = np.unique(rows.round().astype(int)).tolist()
        best = min(map(at, tried))
        index = tried.index(best.touch)
        low, high = tried[max(index - 1, 0)], tried[min(index + 1, len(tried) - 1)]
        if high - low <= 2:
            return best
        rows = np.linspace(low, high, TRIED_ROWS)


def _legs(position: Array) -> list[slice]:
    """Up to the turning point, and back from it if the curve returns."""
    distance = np.abs(median_filter(position, SPIKE_ROWS, mode="nearest") - position[0])
    turn = int(distance.argmax())
    returns = distance[turn:].min() < distance[turn] / 2 and len(position) - turn > LEAST_ROWS
    return [slice(turn + 1), *[slice(turn, None)] * bool(returns)]


def _inwards(recording: Recording, exponent: float, adheres: bool) -> Approach:
    """The leg that presses, as the file has it but for the signs."""
    is_known = np.isfinite(recording.position) & np.isfinite(recording.force)
    position, force = recording.position[is_known], recording.force[is_known]
    legs, warnings = _legs(position) if len(position) else [slice(0)], list(recording.warnings)

    def of(x: Array, y: Array) -> tuple[_Hinge, Approach]:
        if len(x) < LEAST_ROWS or x[0] == x[-1]:
            raise NoFit(f"no approach: the position moves over only {len(x)} row(s)")
        direction = float(np.sign(x[-1] - x[0]))
        hinge = _hinge(direction * x, y, exponent, adheres)
        own = np.copysign(1, hinge.rise) * y
        return hinge, Approach(direction * x, own, hinge.touch, False, 0.0, direction, warnings)

    x, y = position[legs[0]], force[legs[0]]
    hinge, found = of(x, y)
    if not recording.segments and (back := of(x[::-1], y[::-1]))[0].misfit < (
        hinge.misfit / CLEARLY**2
    ):
        hinge, found = back if len(legs) == 1 else of(position[legs[1]], force[legs[1]])
        warnings += ["the rows run away from the sample, so they may be a retraction"] * (
            len(legs) == 1
        )
    noise = _noise(found)
    if not abs(hinge.rise) > LEAST_SIGNAL * noise:
        raise NoFit("no indentation: the force stays within the noise of its baseline")
    if recording.segments and hinge.rise < 0:
        if -hinge.rise < CLEAR_SIGNAL * noise:
            raise NoFit("no indentation: the force falls instead of rising")
        warnings.append("the force falls as the tip presses, so its sign is taken as reversed")
    return found._replace(noise=noise)


def _noise(approach: Approach) -> float:
    """About the baseline. Without one, from row to row."""
    x, y = approach.position[: approach.touch], approach.force[: approach.touch]
    if len(x) >= LEAST_ROWS and np.ptp(x):
        left = y - np.polynomial.Polynomial.fit(x, y, 1)(x)
        noise = np.quantile(np.abs(left), 0.95) / 2  # Spikes leave it alone.
    else:
        noise = np.median(np.abs(np.diff(approach.force, 2))) / 1.65
    return max(float(noise), ROUNDING * float(np.abs(approach.force).max()))


def _up_to_peak(approach: Approach) -> Approach:
    """What follows the greatest force is a pause, a rupture, or a detector at its limit."""
    smooth, touch = median_filter(approach.force, SPIKE_ROWS, mode="nearest"), approach.touch
    middle = touch + int(smooth[touch:].argmin())
    end = middle + int(smooth[middle:].argmax()) + 1
    if end - touch < LEAST_ROWS // 2:
        raise NoFit(f"no indentation: the force rises over only {end - touch} row(s)")
    if len(smooth) - end > max(SPIKE_ROWS, (end - touch) / 4):
        approach.warnings.append("the force stops rising before the end, and the rest is left out")
    return approach._replace(position=approach.position[:end], force=approach.force[:end])


def _of_tip(approach: Approach, stiffness: float) -> Approach:
    x, touch = approach.position, approach.touch
    free = approach.force[max(touch * 3 // 4 - 1, 0) : touch + 1]
    force = approach.force - np.median(free)
    upper = slice((touch + len(x)) // 2, None)
    bent = np.ptp(x[upper]) and np.polyfit(x[upper] - x[-1], force[upper], 1)[0] / stiffness
    if bent > RIGID:
        raise NoFit(f"too stiff for this cantilever: it takes up {bent:.0%} of the travel")
    if bent > STIFF:
        approach.warnings.append(
            f"the cantilever takes up {bent:.0%} of the travel, so an error in its calibration "
            f"counts {1 / (1 - bent):.0f} times"
        )
    return approach._replace(position=x - force / stiffness)


def approach_of(recording: Recording, exponent: float, adheres: bool) -> Approach:
    """The force rises about as the depth to this `exponent`."""
    approach = _up_to_peak(_inwards(recording, exponent, adheres))
    if recording.spring_constant:
        approach = _of_tip(approach, recording.spring_constant)
    hinge = _hinge(approach.position, approach.force, exponent, adheres)
    if not hinge.rise > 0 or approach.position[-1] <= approach.position[hinge.touch]:
        raise NoFit("no indentation: the force does not rise with the depth")
    jumps = hinge.touch > 0 and -hinge.step > 2 * approach.noise
    return approach._replace(touch=hinge.touch, jumps=jumps)
