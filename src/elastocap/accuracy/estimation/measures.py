"""This module estimates the errors of a state's measures by solving again at the next degree.

The state is interpolated into the richer space, whose polynomial degree is higher by one, and is
solved there. Twice the change of a measure is its error. If the richer space has no equilibrium
nearby, the change is extrapolated along the first step of Newton's method.

The tolerance is relative to a scale, which is normally the size of the measure. The scale is raised
where a relative error has no meaning: for a value that passes through zero, one that is only
rounding noise, and one that may be zero by symmetry. A value below five times its error may be of
that last kind. Its error is then compared with a tenth of the size that it has under generic loads
which store the same energy.

The cells' shares of an error come from the adjoint of the measure, as in the dual-weighted residual
method: see `indicators` and `adjoints`. The vector z holds the free unknowns, followed by the
position t on the line in parameter space.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from elastocap.accuracy.estimation.adjoints import Adjoints
from elastocap.accuracy.estimation.error_estimate import ErrorEstimate
from elastocap.accuracy.estimation.fronts import Front
from elastocap.accuracy.estimation.higher_degree import (
    hidden_from_measures,
    interpolated_in,
    solved_near,
)
from elastocap.accuracy.estimation.indicators import ErrorIndicators, normalised
from elastocap.discrete.assembly.totals import ENERGIES
from elastocap.meshes.cells import Array
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.first_state import reloaded_from_rest
from elastocap.solutions.measuring import numbers_of
from elastocap.solvers.evolution.time_step import solve_long_step
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.settings import SETTINGS

# The change is multiplied by this, since at a crack or a punch's edge the next degree removes only
# 5/9 of the error.
SAFETY = 2.0
# A scale is at least this fraction of the length of the value's vector, and of its greatest size so
# far. Otherwise a value that passes through zero would need an infinitely fine mesh.
LEAST_SHARE = 0.1
# Newton's method may leave an error of this fraction of the state.
SOLVER_NOISE = 1e-11
# Rounding may leave an error of this fraction of a cell's size.
ROUNDING_NOISE = 1e-14
# A body is at rest if it moves by less than this fraction of its extent. Rounding moves a flat
# surface under tension by about so much.
REST = 1e-12
# An error of up to so many times the noise of a value is always accepted.
NOISE_MARGIN = 4.0
# Finite differences take this fraction of a step, such as the first step of Newton's method.
LINEAR_SHARE = 1e-3
# A value that is below so many times its error cannot be told from zero.
ZERO_WITHIN = 5.0
# So many generic loads show how large a measure would be, were it not zero by symmetry.
GENERIC_LOADS = 3


def scales_of(
    values: Mapping[str, float], earlier: Sequence[Mapping[str, Any]]
) -> dict[str, float]:
    """Return for each measure the size to which the relative tolerance refers.

    This is the size of its value, but at least a tenth of any related size. These are its sizes in
    the `earlier` states, the length of the vector of which it is a component, for a shear force the
    normal force, and for an energy the bulk energy.
    """
    scales = {}
    for name, value in values.items():
        related_sizes = [abs(row.get(name) or 0.0) for row in earlier]
        if name.startswith(("reactions.", "probes.")):
            related_sizes.append(
                float(np.linalg.norm([values.get(name[:-1] + axis, 0) for axis in "xyz"]))
            )
        if name.endswith(".shear_force"):
            normal = name.removesuffix("shear_force") + "force"
            related_sizes += [abs(row.get(normal) or 0.0) for row in (*earlier, values)]
        if name in ("energy", *ENERGIES):
            related_sizes.append(abs(values.get("bulk_energy", 0.0)))
        scales[name] = max(abs(value), LEAST_SHARE * max(related_sizes, default=0.0))
    return scales


def scales_for_steep_measures(
    scales: Mapping[str, float], solution: Solution, values: Mapping[str, float]
) -> dict[str, float]:
    """Return the `scales`, raised for the measures that change steeply along the branch.

    Next to a critical point a measure is so steep that no mesh would fix its value at a given
    parameter. Each scale is therefore at least the linearised change of the measure over a tenth of
    t.
    """
    system, point = solution.system, solution.point
    relative_step = system.difference_step(SETTINGS.mode_strain)
    step = relative_step / max(1 / solution.line.span, system.strain(point.rate[:-1]))
    solution.branch.load(point.z + step * point.rate)
    ahead = numbers_of(solution.discretisation.measurer())
    reach = LEAST_SHARE * abs(point.t) / step
    return {
        name: max(scale, reach * abs(ahead.get(name, values[name]) - values[name]))
        for name, scale in scales.items()
    }


def front_errors(fronts: list[Front], values: Mapping[str, float]) -> list[ErrorEstimate]:
    """Return an error estimate for each report that one of the `fronts` decides."""
    estimates = []
    for front in fronts:
        for name in front.columns:
            scale = abs(values.get(name, 0.0)) or 1.0  # No quadrature point may have seen it yet.
            shares = partial(np.asarray, front.crossed_areas)
            estimates.append(ErrorEstimate(name, front.error * scale, scale, shares, is_front=True))
    return estimates


def noise_of(solution: Solution, values: Mapping[str, float]) -> dict[str, float]:
    """Return by how much Newton's method and rounding may have moved each of the `values`."""
    solution.load()
    system = solution.system
    state, shape = system.loaded, system.generic_vector()
    sizes = ROUNDING_NOISE * system.rounding.noise_scale()
    with state.preserved():
        rough = system.prolonged(shape) + state.held
        state.set_unknowns(state.unknowns * (1 + SOLVER_NOISE) + sizes * rough)
        disturbed = numbers_of(solution.discretisation.measurer())
    return {name: abs(disturbed.get(name, value) - value) for name, value in values.items()}


class StateComparison:
    """A StateComparison solves a state again at the next degree, and compares the two.

    The `values` are the measures of the `solution`, and `richer` is the discretisation of the next
    degree. The solve takes place on construction. The adjoints and the cells' shares of the errors
    are computed only when they are asked for.
    """

    def __init__(
        self, solution: Solution, values: Mapping[str, float], richer: Discretisation
    ) -> None:
        self._solution, self._values, self._richer = solution, values, richer
        guess = interpolated_in(richer, solution)
        self._branch, self._guess = guess.branch, guess.point.z
        solved = solved_near(guess, is_stable=not solution.point.unstable)
        self._richer_point = solved.point if solved else None
        if self._richer_point is None and solution.line.takes_time:
            self._richer_point = solve_long_step(self._branch, self._guess)
        if self._richer_point is None and (reloaded := reloaded_from_rest(solution, richer)):
            self._richer_point = reloaded.point
        self._z = self._richer_point.z if self._richer_point else self._guess
        self._step = self._z - self._guess if self._richer_point else self._newton_step()

    def _newton_step(self) -> Array | None:
        """Return the first step of Newton's method from the interpolated state, or None if it
        fails.

        It is None too on the way to a crease's fold. The ramp comes so close to that fold that the
        step has no bound, and the fold's own error decides the mesh there.
        """
        equilibrium = self._branch.equilibrium
        if self._richer.system.touches_itself and self._solution.is_intermediate:
            return None
        if (forces := self._branch.residual(self._guess)) is None:
            return None
        try:
            self._branch.linearise(self._guess)
            return np.append(-equilibrium.solver.solve_with_remainder(forces), 0.0)
        except LinearSolveFailed:
            return None

    def _measured(self, z: Array) -> dict[str, float]:
        """Return the measures of the richer model at z."""
        with hidden_from_measures(self._solution.system):
            self._branch.load(z)
            return numbers_of(self._richer.measurer())

    def _richer_values(self) -> dict[str, float]:
        """Return the measures at the next degree, extrapolated if that has no equilibrium."""
        values = self._measured(self._z)
        if self._richer_point or self._step is None:
            return values
        ahead = self._measured(self._guess + LINEAR_SHARE * self._step)
        return {
            name: value + (ahead[name] - value) / LINEAR_SHARE
            for name, value in values.items()
            if name in ahead
        }

    def estimates(
        self, scales: Mapping[str, float], fronts: list[ErrorEstimate], tolerance: float
    ) -> list[ErrorEstimate] | None:
        """Return the errors of the measures that have `scales`.

        The errors of the `fronts` are known already, and are passed on. The result is None if not
        even one step of Newton's method is possible in the richer space.
        """
        if self._step is None:
            return None
        richer = self._richer_values()
        noise = noise_of(self._solution, self._values)
        is_noise = self._is_at_rest()
        by_name = {front.name: front for front in fronts}
        for name in (name for name in scales if name in richer and name not in by_name):
            error = SAFETY * abs(richer[name] - self._values[name])
            # A value that is all noise, such as a vanishing force, has no useful relative error.
            floor = NOISE_MARGIN * (error if is_noise else noise[name]) / tolerance
            scale = max(scales[name], floor) or error
            if error > tolerance * scale:
                scale = max(scale, self._scale_of_zero(name, richer[name], error, tolerance))
            by_name[name] = ErrorEstimate(
                name, error, scale, partial(self._shares, name, error, scale)
            )
        for name in self._richer.measurer.names:
            # A user's measure that only repeats a report has that one's error.
            pair = self._values.get(name), richer.get(name)
            for report in (column for column in list(by_name) if column.startswith("reports.")):
                if pair[0] and pair == (self._values.get(report), richer.get(report)):
                    by_name[name] = replace(by_name[report], name=name)
        return list(by_name.values())

    def _scale_of_zero(self, name: str, value: float, error: float, tolerance: float) -> float:
        """Return the scale for a `value` that cannot be told from zero, or 0 for any other value.

        On an unsymmetric mesh, a value that is zero by symmetry is all error, at any cell size. The
        net force on a faceted ring even converges, but to a tiny fraction of the forces in the
        ring.
        """
        is_all_error = abs(value) < ZERO_WITHIN * error
        if not (is_all_error or name.startswith(("reactions.", "reports."))):
            return 0.0
        scale = LEAST_SHARE * self._natural_sizes.get(name, 0.0)
        return scale if is_all_error or abs(value) < tolerance * scale else 0.0

    @cached_property
    def _natural_sizes(self) -> dict[str, float]:
        """Return the size of each measure under unsymmetric loads that store the state's energy."""
        system, values = self._richer.system, self._measured(self._z)
        energy, sizes = abs(values["bulk_energy"]) / system.energy_unit, dict.fromkeys(values, 0.0)
        solver = self._branch.newton.solver
        try:
            self._linearise()
            loads = [system.mass * system.generic_vector(seed) for seed in range(GENERIC_LOADS)]
            loads = [solver.balanced(load) for load in loads]
            motions = [solver.solve(load) for load in loads]
        except LinearSolveFailed:
            return {}
        for load, motion in zip(loads, motions, strict=True):
            work = abs(system.comm.allreduce(float(load @ motion)))
            amplitude = np.sqrt(2 * energy / work) if work else 0.0
            moved = self._measured(self._z + LINEAR_SHARE * amplitude * np.append(motion, 0.0))
            for name in sizes.keys() & moved.keys():
                sizes[name] = max(sizes[name], abs(moved[name] - values[name]) / LINEAR_SHARE)
        # A slender body would bend far more under such loads than it really moves.
        displacements = [name for name in sizes if name.startswith(("probes.", "max_displacement"))]
        return sizes | {
            name: min(sizes[name], values["max_displacement"]) for name in displacements
        }

    @property
    def richer_state(self) -> Solution | None:
        """Return the equilibrium at the next degree, or None if none was found."""
        if self._richer_point is None:
            return None
        return self._solution._replace(discretisation=self._richer, point=self._richer_point)

    def _is_at_rest(self) -> bool:
        """Tell whether the body is at rest in both spaces, apart from rounding.

        A body that is at rest in only one of them has a load that its cells miss.
        """
        system, mesh = self._richer.system, self._richer.model.mesh
        states = [self._branch.expanded(z) for z in (self._guess, self._guess + self._step)]
        max_displacement = max(
            system.loaded.largest(system.layout.at_nodes(unknowns)) for unknowns in states
        )
        return bool(
            max_displacement * system.loaded.length < REST * np.ptp(mesh.bounds, axis=0).max()
        )

    def _linearise(self) -> None:
        """Load the richer state, and give the linear solver its tangent."""
        self._branch.linearise(self._z)

    @cached_property
    def _indicators(self) -> ErrorIndicators:
        """Return the error indicators of the cells, for the richer state."""
        self._linearise()
        return ErrorIndicators(self._richer.model, self._solution.discretisation.model)

    @cached_property
    def _state_errors(self) -> Array:
        """Return for each cell the energy norm of the interpolation error of the richer state."""
        assert self._step is not None
        return self._indicators.interpolation_errors(
            self._branch.expanded(self._guess + self._step)
        )

    @cached_property
    def _adjoints(self) -> Adjoints:
        """Return the solver of the adjoint problems in the richer space."""
        assert self._step is not None
        self._linearise()
        return Adjoints(self._richer, self._richer.system.prolonged(self._step[:-1]))

    def _shares(self, name: str, error: float, scale: float) -> Array:
        """Return each cell's share of the error of the measure `name`.

        As far as no adjoint accounts for the measure, the cells count by their error in the energy.
        """
        products = normalised(self._state_errors**2)
        try:
            adjoint = self._adjoints.of(name)
        except LinearSolveFailed:
            adjoint = None
        if adjoint:
            weighted = normalised(
                self._state_errors * self._indicators.interpolation_errors(adjoint.unknowns)
            )
            products = adjoint.share * weighted + (1 - adjoint.share) * products
        return self._indicators.shares(products, error / scale)

    def new_unstable_mode(self) -> Array | None:
        """Return the cells' shares of the error of a mode that is unstable only at the next degree.

        The result is None if there is no such mode.
        """
        if not self._richer_point or self._solution.point.unstable is None:
            return None
        try:
            mode_errors = self._new_unstable_mesh_mode(self._solution.point.unstable)
            mode_errors = self._new_unstable_wave() if mode_errors is None else mode_errors
            mode_errors = self._new_unstable_hidden_mode() if mode_errors is None else mode_errors
        except LinearSolveFailed:
            return None
        return None if mode_errors is None else normalised(mode_errors**2)

    def _new_unstable_mesh_mode(self, known: int) -> Array | None:
        """Return the cells' errors in an unstable mode beyond the `known` ones, if any."""
        branch = self._branch
        if branch.newton.solver.inertia().negative <= known:
            return None
        self._linearise()
        branch.assess(richer := self._branch.point(self._z), thorough=False)
        if (richer.unstable or 0) <= known:
            return None
        mode = branch.stability.lowest(known + 1, LINEAR_SHARE).vectors[-1]
        return self._indicators.interpolation_errors(self._richer.system.prolonged(mode))

    def _new_unstable_wave(self) -> Array | None:
        """Return the cells' errors in an azimuthal mode or Bloch wave that has turned unstable."""
        solution, richer = self._solution, self._branch.point(self._z)
        for key, family in self._branch.perturbations.items():
            original = solution.branch.softest(solution.point, key)
            finer = self._branch.softest(richer, key)
            if finer.margin < 0 < original.margin:
                return self._indicators.wave_interpolation_errors(family, finer.mode)
        return None

    def _new_unstable_hidden_mode(self) -> Array | None:
        """Return the cells' errors in a mode that breaks the symmetry and has turned unstable.

        Only stable, relaxed states that the user has asked for are checked.
        """
        solution, richer = self._solution, self._branch.point(self._z)
        if solution.is_intermediate or solution.point.unstable or not solution.is_relaxed:
            return None
        if solution.branch.hidden_verdict(solution.point).unstable:
            return None
        if (symmetry := self._branch.hidden_verdict(richer).unstable) is None:
            return None
        mode = self._branch.softest(richer, symmetry).mode
        return self._indicators.wave_interpolation_errors(self._branch.family(symmetry), mode)
