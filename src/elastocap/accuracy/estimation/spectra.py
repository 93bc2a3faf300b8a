"""This module estimates the errors of frequencies and growth rates from the next degree.

Twice the change of a value is its error. The cells' shares of that error come mainly from the
interpolation error of its mode.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from elastocap.accuracy.estimation.error_estimate import ErrorEstimate
from elastocap.accuracy.estimation.indicators import ErrorIndicators, normalised
from elastocap.accuracy.estimation.measures import LEAST_SHARE, SAFETY, scales_of
from elastocap.meshes.cells import Array
from elastocap.solutions.discretisation import Solution
from elastocap.solutions.spectra import GROWTH_RATE, Spectrum, spectrum_of
from elastocap.solvers.evolution.schedule import Schedule
from elastocap.solvers.evolution.time_step import implicit_euler_branch
from elastocap.solvers.settings import SETTINGS

# In an implicit time step of this many growth times, the fastest mode has a negative stiffness.
UNSTABLE_STEP = 1.1
# The error of an eigenvalue comes mainly from that of its mode. This fraction is attributed to the
# state instead, since the state's stress enters the stiffness.
STATE_SHARE = 0.1


def spectral_errors(
    solution: Solution, spectrum: Spectrum, richer: Solution, earlier: Sequence[Mapping[str, Any]]
) -> list[ErrorEstimate]:
    """Return the errors of the `spectrum` of a `solution`, given the same state in a `richer`
    space.

    `earlier` holds the recorded states by column. The value of a mode that one of the two spaces
    lacks counts as zero there.
    """
    count = spectrum.frequencies_asked
    finer = spectrum_of(richer, count, spectrum.growth_rate is not None)
    values, finer_values = spectrum.values(), finer.values()
    scales = scales_of(finer_values | values, earlier)
    is_ramped = isinstance(solution.line, Schedule) and not solution.line.is_steady
    if GROWTH_RATE in scales and is_ramped and solution.is_intermediate:
        # A load that changes takes the rate through zero, where no mesh would fix its digits.
        scales[GROWTH_RATE] = max(scales[GROWTH_RATE], LEAST_SHARE / solution.line.span)
    richer.load()
    indicators = ErrorIndicators(richer.discretisation.model, solution.discretisation.model)
    state_shares = normalised(
        indicators.interpolation_errors(richer.branch.expanded(richer.point.z)) ** 2
    )
    estimates = []
    for name, scale in scales.items():
        error = SAFETY * abs(finer_values.get(name, 0.0) - values.get(name, 0.0))
        if vibration := finer.vibrations.get(name):
            mode_errors = indicators.interpolation_errors(vibration.unknowns, vibration.layout)
        else:
            mode_errors = _growing_mode_errors(
                indicators, richer, finer_values.get(name) or values[name]
            )
        products = (1 - STATE_SHARE) * normalised(mode_errors**2) + STATE_SHARE * state_shares
        scale = scale or error or 1.0
        shares = indicators.shares(products, error / scale)
        estimates.append(ErrorEstimate(name, error, scale, partial(np.asarray, shares)))
    return estimates


def _growing_mode_errors(indicators: ErrorIndicators, richer: Solution, rate: float) -> Array:
    """Return each cell's interpolation error for the mode that grows at this `rate`."""
    branch = implicit_euler_branch(richer.branch, UNSTABLE_STEP / rate)
    branch.linearise(richer.point.z)
    if not branch.newton.solver.inertia().negative:  # The mode is a wave that the mesh cannot show.
        for family in branch.perturbations.values():
            if (softest := family.softest()).margin < 0:
                return indicators.wave_interpolation_errors(family, softest.mode)
    mode = branch.stability.lowest(1, SETTINGS.growing_modes).vectors[0]
    return indicators.interpolation_errors(richer.system.prolonged(mode))
