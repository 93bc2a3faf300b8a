"""The errors of a state's frequencies and growth rate, from their values at the next degree."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from elastocap.accuracy.estimation.findings import Finding
from elastocap.accuracy.estimation.measures import LEAST_SHARE, SAFETY, scales_of
from elastocap.accuracy.estimation.shares import Shares, normalised
from elastocap.meshes.cells import Array
from elastocap.solutions.discretisation import Solution
from elastocap.solutions.spectra import GROWTH_RATE, Spectrum, spectrum_of
from elastocap.solvers.evolution.schedule import Schedule
from elastocap.solvers.evolution.stride import stepping
from elastocap.solvers.settings import SETTINGS

# An implicit step of this many growth times is unstable against the mode that grows fastest.
UNSTABLE_STEP = 1.1
# The eigenvalue errs by what the cells miss of its mode. This share goes to the state instead,
# whose stress the mode feels.
STATE_SHARE = 0.1


def spectral_findings(
    solution: Solution, spectrum: Spectrum, richer: Solution, earlier: Sequence[Mapping[str, Any]]
) -> list[Finding]:
    """Compare the `spectrum` of `solution` with that of the same state in a `richer` space.

    `earlier` holds the recorded states by column. A mode that one space lacks is off by all of
    its value.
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
    cells = Shares(richer.discretisation.model, solution.discretisation.model)
    of_state = normalised(cells.missed(richer.branch.expanded(richer.point.z)) ** 2)
    findings = []
    for name, scale in scales.items():
        error = SAFETY * abs(finer_values.get(name, 0.0) - values.get(name, 0.0))
        if vibration := finer.vibrations.get(name):
            missed = cells.missed(vibration.unknowns, vibration.layout)
        else:
            missed = _missed_of_growth(cells, richer, finer_values.get(name) or values[name])
        products = (1 - STATE_SHARE) * normalised(missed**2) + STATE_SHARE * of_state
        scale = scale or error or 1.0
        shares = cells.of(products, error / scale)
        findings.append(Finding(name, error, scale, partial(np.asarray, shares)))
    return findings


def _missed_of_growth(cells: Shares, richer: Solution, rate: float) -> Array:
    """Return by cell what the lower degree misses of the mode that grows at this `rate`."""
    branch = stepping(richer.branch, UNSTABLE_STEP / rate)
    branch.linearise(richer.point.z)
    if not branch.newton.solver.inertia().negative:  # The mode varies from cell to cell.
        for family in branch.perturbations.values():
            if (softest := family.softest()).margin < 0:
                return cells.missed_of_wave(family, softest.mode)
    mode = branch.stability.lowest(1, SETTINGS.growing_modes).vectors[0]
    return cells.missed(richer.system.prolonged(mode))
