"""This module fits a relaxation function to the approach, hold and retraction together.

The force follows from Ting's solution, which is computed on blocks of averaged rows. A drag in
proportion to the speed is fitted along with the baseline.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from elastocap.base.errors import spelled
from elastocap.results.storage import Array
from elastocap.studies.afm.cycles import Cycle, Rows
from elastocap.studies.afm.fits.approach import Approach
from elastocap.studies.afm.fits.elastic import (
    MAX_EXTRAPOLATION,
    MAX_LAW_UPDATES,
    NO_STATE,
    large_strain_law,
)
from elastocap.studies.afm.fits.regression import LEAST_MODULUS, Fit, best_unknowns, noise_groups
from elastocap.studies.afm.laws.law import Law
from elastocap.studies.afm.laws.relaxation import PowerLaw, Relaxation, StandardSolid, ting_response
from elastocap.studies.afm.laws.rig import Material, Rig
from elastocap.studies.afm.recording import NoFit, Recording
from elastocap.studies.afm.smoothing import LEAST_ROWS, block_means, despiked, row_noise
from elastocap.studies.least_squares.covariance import covariance_from_residuals
from elastocap.studies.least_squares.estimates import Estimates
from elastocap.studies.least_squares.linear import projected_out
from elastocap.studies.least_squares.minimisation import forward_differences
from elastocap.studies.least_squares.robust import cauchy_fit

MODELS = {"standard": StandardSolid._fields, "power-law": PowerLaw._fields}
# Rows are averaged into about this many blocks in each part of a cycle.
BLOCKS = 50
# The relaxation time is sought from this fraction of the approach to this multiple of the contact.
SHORTEST_TAU, LONGEST_TAU = 1e-3, 30.0
GREATEST_EXPONENT = 0.95
# A curve shows relaxation if that fits better than an elastic law by this many variances of noise.
CLEAR_RELAXATION = 20.0
# An earlier cycle may leave a dent of this fraction of the depth.
GREATEST_DENT = 0.02


class History(NamedTuple):
    """A History holds a cycle in blocks of rows, with the mean time, position and force of each.

    `counts` holds the number of rows in each block. `velocity` is that of the cantilever, up to a
    factor. It is needed because the liquid's drag is proportional to it.
    """

    time: Array
    position: Array
    force: Array
    counts: Array
    velocity: Array


class ViscoelasticFit(NamedTuple):
    """A ViscoelasticFit holds the fitted `solid`, and its `estimates` with the contact point.

    `rows` are the fitted rows of the recording. `fitted_force` and `force_residuals` have one entry
    per block of the `history`. `duration` is the time in contact.
    """

    solid: Relaxation
    estimates: Estimates
    rows: Rows
    history: History
    fitted_force: Array
    force_residuals: Array
    misfit: float
    duration: float


class _Parametrisation(NamedTuple):
    """A _Parametrisation maps unknowns of order 1 to a `solid`.

    It also holds the bounds of the unknowns, and several `starts` from which the best is chosen.
    """

    solid: Callable[[Array], Relaxation]
    starts: list[list[float]]
    low: list[float]
    high: list[float]


def viscoelastic_fit(
    recording: Recording, cycle: Cycle, start: Fit, rig: Rig, model: str, robust: bool
) -> ViscoelasticFit:
    """Fit one of the `MODELS` to a cycle, beginning at the elastic fit `start` of its approach."""
    rows = _timed_rows(recording, cycle)
    history = _history(recording, rows, start.approach)
    in_contact = history.time[history.position > start.contact]
    if len(in_contact) < LEAST_ROWS:
        raise NoFit(f"no time: the contact has only {len(in_contact)} different times")
    is_loaded = history.position >= start.approach.position[-1] - start.depth / 20
    loading_time = max(history.time[is_loaded.argmax()], in_contact[1]) - in_contact[0]
    problem = _Problem(history, start, rig)
    parametrisation = _parametrisation(model, start.material.E, loading_time, in_contact)
    solution = problem.solve(parametrisation, robust)
    names = list(MODELS[model])
    if model == "standard" and not problem.relaxes(parametrisation, solution):
        # Then tau is arbitrary, and a long one would hide E in E_v. So it is fixed and left out.
        young, names = start.material.E, names[:2]
        parametrisation = _Parametrisation(
            lambda x: StandardSolid(young * x[0], young * x[1], loading_time),
            [[1, 0]],
            [0, 0],
            [np.inf, np.inf],
        )
        solution = problem.solve(parametrisation, robust)
    return problem.result(parametrisation, solution, names, rows, float(np.ptp(in_contact)))


def check_at_rest(fit: ViscoelasticFit, earlier: ViscoelasticFit) -> None:
    """Refuse a cycle that began before the sample had recovered from an `earlier` one."""
    touches = [
        np.flatnonzero(cycle_fit.fitted_force > cycle_fit.fitted_force.max() / 1000)
        for cycle_fit in (earlier, fit)
    ]
    pause = fit.history.time[touches[1][0]] - earlier.history.time[touches[0][-1]]
    creep, duration = earlier.solid.creep, earlier.duration
    dent = (creep(pause + duration) - creep(pause)) / creep(duration)
    if dent > GREATEST_DENT:
        raise NoFit(f"not at rest: the cycle before has left a dent of {dent:.0%} of its depth")


def _timed_rows(recording: Recording, cycle: Cycle) -> Rows:
    """Return the rows of a cycle that have a time, or raise NoFit if the recording has none."""
    if recording.time is None:
        raise NoFit(
            f"no time: {spelled('viscoelastic', '')} needs the time of each row, which in a table "
            "is a rising column headed 'time'"
        )
    return cycle.rows[np.isfinite(recording.time[cycle.rows])]


def _history(recording: Recording, rows: Rows, approach: Approach) -> History:
    """Average a cycle into blocks, which are short where the motion starts, stops or turns."""
    assert recording.time is not None
    time = recording.time[rows]
    position, force = approach.orientation.tip_and_force(recording, rows)
    smooth, surface = despiked(position), approach.position[approach.touch]
    touch, stop = (int(np.abs(rows - row).argmin()) for row in approach.rows[[approach.touch, -1]])
    near_deepest = smooth.max() - 3 * row_noise(position) - 0.002 * (smooth.max() - surface)
    turn = max(int(np.flatnonzero(smooth >= near_deepest)[-1]), stop)
    leave = max(int(np.flatnonzero(smooth >= surface)[-1]), turn)
    steps = np.geomspace(1, len(rows), BLOCKS)
    edges = np.concatenate(
        [
            np.linspace(0, touch, BLOCKS // 2),
            np.linspace(touch - (stop - touch) / 3, stop, 3 * BLOCKS // 2),
            *(stop - steps[steps < (stop - touch) / BLOCKS], stop + steps[steps < turn - stop]),
            np.linspace(stop, turn, BLOCKS // 2),
            *(
                turn - steps[steps < (turn - stop) / BLOCKS],
                turn + steps[steps < (leave - turn) / 10],
            ),
            np.linspace(turn, leave, BLOCKS),
            np.linspace(leave, len(rows), BLOCKS // 2),
            [np.diff(time).argmax() + 1],  # No block may span a pause that was not recorded.
        ]
    )
    # A clock that is coarser than the rows gives several of them the same time.
    edges = np.searchsorted(time, np.append(time, np.inf)[edges.clip(0).round().astype(int)])
    edges = np.unique(edges)
    velocity = np.zeros(len(rows))
    if len(rows) - leave >= LEAST_ROWS:  # Only a baseline on the way back tells the drag.
        for part in (slice(stop + 1), slice(turn, None)):
            x, t = smooth[part], time[part]
            velocity[part] = (x[-1] - x[0]) / max(t[-1] - t[0], 1e-300)
    means = [block_means(values, edges) for values in (time, position, force, velocity)]
    return History(means[0], means[1], means[2], np.diff(edges), means[3])


def _parametrisation(
    model: str, young: float, loading_time: float, in_contact: Array
) -> _Parametrisation:
    """Return a model's parametrisation for a curve with this apparent modulus and loading time."""
    if model == "power-law":
        return _Parametrisation(
            lambda x: PowerLaw(young * x[0] * loading_time ** x[1], x[1]),
            [[0.8, 0.15]],
            [LEAST_MODULUS, 0],
            [np.inf, GREATEST_EXPONENT],
        )
    longest = math.log(np.ptp(in_contact) / loading_time)
    return _Parametrisation(
        lambda x: StandardSolid(young * x[0], young * x[1], loading_time * math.exp(x[2])),
        [[0.6, 0.6, log] for log in np.linspace(-3, longest, 4)],
        [0, 0, math.log(SHORTEST_TAU)],
        [np.inf, np.inf, longest + math.log(LONGEST_TAU)],
    )


class _Problem:
    """A _Problem is the least-squares fit of one history. Its last unknown shifts the contact."""

    def __init__(self, history: History, start: Fit, rig: Rig) -> None:
        self._history, self._start, self._rig = history, start, rig
        self._law: Law = large_strain_law(rig, history.position.max() - start.contact)
        self._set_weights(1.0)

    def _set_weights(self, noise_inflation: Array | float) -> None:
        """Set the weights of the blocks, and the orthonormal basis of the weighted baselines."""
        history, approach = self._history, self._start.approach
        self._weights = np.sqrt(history.counts) / approach.noise / noise_inflation
        terms = [np.ones(len(history.time))]
        travel = history.position + approach.orientation.compliance * history.force
        terms += [travel - travel[0]] * approach.has_long_baseline
        terms += [history.velocity] * bool(history.velocity.any())
        self._baselines = np.linalg.qr(self._weights[:, None] * np.column_stack(terms))[0]

    def _contact(self, x: Array) -> float:
        """Return the contact point for the unknowns `x`."""
        return float(self._start.contact + x[-1] * self._start.depth)

    def _force(self, parametrisation: _Parametrisation, x: Array) -> Array:
        """Return the force that the solid would give with the cantilever's base as it has moved.

        The tip's position carries the noise of the force, which would bias the fit. One step of
        Newton's method leads from that position to the one which the solid itself would give.
        """
        depth = self._history.position - self._contact(x)
        # The slight rise gives the secants a limit where the tip goes no deeper.
        reached = np.maximum.accumulate(depth) + 1e-8 * self._start.depth * np.arange(len(depth))
        elastic = np.where(reached > 0, self._law.force(reached, Material(1.0)), 0.0)
        stiffness = np.diff(elastic) / np.diff(reached)
        force, derivatives = ting_response(
            self._history.time, depth, stiffness, parametrisation.solid(x[:-1])
        )
        derivatives = derivatives * self._start.approach.orientation.compliance
        in_series = np.eye(len(force)) + derivatives
        return np.asarray(
            solve_triangular(in_series, force + derivatives @ self._history.force, lower=True)
        )

    def residuals(self, parametrisation: _Parametrisation, x: Array) -> Array:
        """Return the weighted residuals about the baseline that fits best."""
        weighted = self._weights * (self._history.force - self._force(parametrisation, x))
        return projected_out(weighted, self._baselines)

    def solve(self, parametrisation: _Parametrisation, robust: bool) -> Array:
        """Return the unknowns that fit best, with a law that reaches the depth which they give."""

        def minimise(start: Array) -> Array:
            low, high = [*parametrisation.low, -np.inf], [*parametrisation.high, 0.9]
            return best_unknowns(lambda x: self.residuals(parametrisation, x), start, low, high)

        def cost(x: Array) -> float:
            return float(np.sum(self.residuals(parametrisation, x) ** 2))

        def plain_residuals(x: Array) -> Array:
            self._set_weights(1.0)
            return self.residuals(parametrisation, x)

        def refit(x: Array, noise_inflation: Array) -> Array:
            self._set_weights(noise_inflation)
            return minimise(x)

        solution = minimise(
            min((np.append(start, 0.0) for start in parametrisation.starts), key=cost)
        )
        if robust:
            solution = cauchy_fit(solution, plain_residuals, refit, least_noise=1.0)
        for _ in range(MAX_LAW_UPDATES):
            depth = self._history.position.max() - self._contact(solution)
            if depth <= MAX_EXTRAPOLATION * self._law.reach(Material(1.0)):
                return solution
            self._law = large_strain_law(self._rig, depth)
            solution = minimise(solution)
        raise NoFit(NO_STATE)

    def relaxes(self, parametrisation: _Parametrisation, x: Array) -> bool:
        """Tell whether the solid at the unknowns `x` fits clearly better than any elastic one."""
        young = self._start.material.E
        elastic = _Parametrisation(lambda y: PowerLaw(young * y[0], 0.0), [[1]], [0], [np.inf])
        cost = np.sum(self.residuals(parametrisation, x) ** 2)
        gain = np.sum(self.residuals(elastic, self.solve(elastic, robust=False)) ** 2) - cost
        return bool(gain > CLEAR_RELAXATION * cost / len(self._weights))

    def result(
        self,
        parametrisation: _Parametrisation,
        x: Array,
        names: list[str],
        rows: Rows,
        duration: float,
    ) -> ViscoelasticFit:
        """Return the fit at the unknowns `x`, with estimates of the values with these `names`."""

        def values(y: Array) -> Array:
            solid = parametrisation.solid(y[:-1])
            return np.array([*(getattr(solid, name) for name in names), self._contact(y)])

        history, force, residuals = (
            self._history,
            self._force(parametrisation, x),
            self.residuals(parametrisation, x),
        )
        touches = history.position > self._contact(x)
        if touches[0]:
            raise NoFit("no baseline: the tip touches from the start")
        derivatives = forward_differences(lambda y: self.residuals(parametrisation, y), x)
        value_derivatives = forward_differences(values, x)
        of_unknowns = covariance_from_residuals(
            derivatives, residuals, self._baselines, noise_groups(touches)
        )
        covariance = value_derivatives @ of_unknowns @ value_derivatives.T
        estimates = Estimates(
            dict(zip([*names, "contact"], values(x).tolist(), strict=True)), covariance
        )
        force_residuals = residuals / self._weights
        misfit = float(np.sqrt(np.mean(force_residuals[touches] ** 2)) / force.max())
        solid = parametrisation.solid(x[:-1])
        return ViscoelasticFit(
            solid, estimates, rows, history, force, force_residuals, misfit, duration
        )
