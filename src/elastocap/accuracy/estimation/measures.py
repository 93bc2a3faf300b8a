"""The errors of a state's measures, from its solution at the next degree."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from elastocap.accuracy.estimation.adjoints import Adjoints
from elastocap.accuracy.estimation.findings import Finding
from elastocap.accuracy.estimation.fronts import Front
from elastocap.accuracy.estimation.shares import Shares, normalised
from elastocap.discrete.assembly.totals import ENERGIES
from elastocap.discrete.transfer import Transfer
from elastocap.meshes.cells import Array
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.first_state import loaded_anew
from elastocap.solutions.measuring import numbers_of
from elastocap.solvers.evolution.stride import solve_long_step
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS

# At a crack or a punch's edge the next degree removes only 5/9 of the error.
SAFETY = 2.0
# A value counts as at least this share of its vector's length, and of its greatest size so far.
# Otherwise one that passes through zero would need a mesh without end.
LEAST_SHARE = 0.1
# What Newton's method and rounding may leave: a share of the state, and of a cell's size.
SOLVER_NOISE = 1e-11
ROUNDING_NOISE = 1e-14
# Of the body's extent: a state that moves less is what rounding makes of a flat, tense surface.
REST = 1e-12
# A value may err by so many times its noise.
NOISE_MARGIN = 4.0
# Where the next degree has no solution, this share of Newton's first step is extrapolated.
LINEAR_SHARE = 1e-3
# A value that is below so many times its error cannot be told from zero.
ZERO_WITHIN = 5.0
# So many generic loads show how large a measure would be, were it not zero by symmetry.
GENERIC_LOADS = 3


def scales_of(
    values: Mapping[str, float], earlier: Sequence[Mapping[str, Any]]
) -> dict[str, float]:
    """By measure, the size to which the tolerance refers."""
    scales = {}
    for name, value in values.items():
        akin = [abs(row.get(name) or 0.0) for row in earlier]
        if name.startswith(("reactions.", "probes.")):
            akin.append(float(np.linalg.norm([values.get(name[:-1] + axis, 0) for axis in "xyz"])))
        if name in ("energy", *ENERGIES):
            akin.append(abs(values.get("bulk_energy", 0.0)))
        scales[name] = max(abs(value), LEAST_SHARE * max(akin, default=0.0))
    return scales


def with_steepness(
    scales: Mapping[str, float], solution: Solution, values: Mapping[str, float]
) -> dict[str, float]:
    """Next to a critical point a measure is so steep that no mesh would fix it at its parameter."""
    system, point = solution.system, solution.point
    share = SETTINGS.mode_strain if system.is_smooth else SETTINGS.kink_difference_step
    step = share / max(1 / solution.line.span, system.strain(point.rate[:-1]))
    solution.branch.load(point.z + step * point.rate)
    ahead = numbers_of(solution.discretisation.measurer())
    reach = LEAST_SHARE * abs(point.t) / step
    return {k: max(v, reach * abs(ahead.get(k, values[k]) - values[k])) for k, v in scales.items()}


def front_findings(fronts: list[Front], values: Mapping[str, float]) -> list[Finding]:
    findings = []
    for front in fronts:
        for name in front.columns:
            scale = abs(values.get(name, 0.0)) or 1.0  # No quadrature point may have seen it yet.
            shares = partial(np.asarray, front.crossed_areas)
            findings.append(Finding(name, front.error * scale, scale, shares, is_front=True))
    return findings


def noise_of(solution: Solution, values: Mapping[str, float]) -> dict[str, float]:
    """Return by how much Newton's method and rounding may have moved each of the `values`."""
    solution.load()
    system = solution.system
    state, shape = system.loaded, system.generic_vector()
    sizes = ROUNDING_NOISE * system.rounding.noise_scale()
    with state.preserved():
        rough = system.prolonged(shape) + state.held
        state.put(state.unknowns * (1 + SOLVER_NOISE) + sizes * rough)
        disturbed = numbers_of(solution.discretisation.measurer())
    return {name: abs(disturbed.get(name, value) - value) for name, value in values.items()}


class StateComparison:
    """Of `solution`, whose measures have the `values`, with the same state in `richer`."""

    def __init__(
        self, solution: Solution, values: Mapping[str, float], richer: Discretisation
    ) -> None:
        self._solution, self._values, self._richer = solution, values, richer
        guess = Transfer(solution.system, richer.system).state(solution.state)
        self._branch = richer.solvers.branch(solution.line, guess.history)
        self._guess = np.append(guess.x, solution.point.t)
        # No stability is wanted, so the tangent may lag.
        task = Task(lag=1.0, fresh=True, downhill=not solution.point.unstable)
        self._richer_point = self._branch.solve(self._guess, task)
        if self._richer_point is None and solution.line.takes_time:
            self._richer_point = solve_long_step(self._branch, self._guess)
        if self._richer_point is None and (anew := loaded_anew(solution, richer)):
            self._richer_point = anew.point
        self._z = self._richer_point.z if self._richer_point else self._guess
        self._step = self._z - self._guess if self._richer_point else self._newton_step()

    def _newton_step(self) -> Array | None:
        equilibrium = self._branch.equilibrium
        if (forces := self._branch.residual(self._guess)) is None:
            return None
        try:
            self._branch.linearise(self._guess)
            return np.append(-equilibrium.solver.solve(forces), 0.0)
        except LinearSolveFailed:
            return None

    def _measured(self, z: Array) -> dict[str, float]:
        """A measure that looks past its argument at the other model gets no value."""
        state = self._solution.system.loaded
        with state.preserved():
            state.put(state.unknowns * np.nan)
            self._branch.load(z)
            return numbers_of(self._richer.measurer())

    def _richer_values(self) -> dict[str, float]:
        here = self._measured(self._z)
        if self._richer_point or self._step is None:
            return here
        ahead = self._measured(self._guess + LINEAR_SHARE * self._step)
        return {k: v + (ahead[k] - v) / LINEAR_SHARE for k, v in here.items() if k in ahead}

    def findings(
        self, scales: Mapping[str, float], fronts: list[Finding], tolerance: float
    ) -> list[Finding] | None:
        """For the measures in `scales`. None if the richer space cannot take up the state."""
        if self._step is None:
            return None
        richer, noise, is_noise = (
            self._richer_values(),
            noise_of(self._solution, self._values),
            self._is_at_rest(),
        )
        found = {own.name: own for own in fronts}
        for name in (name for name in scales if name in richer and name not in found):
            error = SAFETY * abs(richer[name] - self._values[name])
            # What is all noise, as a force that is zero, has no relative error to speak of.
            floor = NOISE_MARGIN * (error if is_noise else noise[name]) / tolerance
            scale = max(scales[name], floor) or error
            if error > tolerance * scale:
                scale = max(scale, self._scale_of_zero(name, richer[name], error, tolerance))
            found[name] = Finding(name, error, scale, partial(self._shares, name, error, scale))
        for name in self._richer.measurer.names:
            # A user's measure that only repeats a report has that one's error.
            pair = self._values.get(name), richer.get(name)
            for report in (own for own in list(found) if own.startswith("reports.")):
                if pair[0] and pair == (self._values.get(report), richer.get(report)):
                    found[name] = replace(found[report], name=name)
        return list(found.values())

    def _scale_of_zero(self, name: str, value: float, error: float, tolerance: float) -> float:
        """Return the size against which a `value` counts if it cannot be told from zero, else 0.

        On an unsymmetric mesh a value that is zero by symmetry is all error, at any cell size.
        The net force on a faceted ring even converges, but to a trace of the forces in it.
        """
        is_all_error = abs(value) < ZERO_WITHIN * error
        if not (is_all_error or name.startswith(("reactions.", "reports."))):
            return 0.0
        scale = LEAST_SHARE * self._natural_sizes.get(name, 0.0)
        return scale if is_all_error or abs(value) < tolerance * scale else 0.0

    @cached_property
    def _natural_sizes(self) -> dict[str, float]:
        """By measure, its size under loads without symmetry that store the state's energy."""
        system, here = self._richer.system, self._measured(self._z)
        energy, sizes = abs(here["bulk_energy"]) / system.energy_unit, dict.fromkeys(here, 0.0)
        solver = self._branch.newton.solver
        try:
            self._adopt()
            loads = [system.mass * system.generic_vector(seed) for seed in range(GENERIC_LOADS)]
            loads = [solver.balanced(load) for load in loads]
            motions = [solver.solve(load) for load in loads]
        except LinearSolveFailed:
            return {}
        for load, motion in zip(loads, motions, strict=True):
            work = abs(system.comm.allreduce(float(load @ motion)))
            size = np.sqrt(2 * energy / work) if work else 0.0
            moved = self._measured(self._z + LINEAR_SHARE * size * np.append(motion, 0.0))
            for name in sizes.keys() & moved.keys():
                sizes[name] = max(sizes[name], abs(moved[name] - here[name]) / LINEAR_SHARE)
        # A slender body would bend far more under such loads than it moves.
        motion_like = [name for name in sizes if name.startswith(("probes.", "max_displacement"))]
        return sizes | {name: min(sizes[name], here["max_displacement"]) for name in motion_like}

    @property
    def richer_state(self) -> Solution | None:
        """The equilibrium at the next degree, if one was found."""
        if self._richer_point is None:
            return None
        return self._solution._replace(discretisation=self._richer, point=self._richer_point)

    def _is_at_rest(self) -> bool:
        """In both spaces. A body that rests in one alone has a load that its cells miss."""
        system, mesh = self._richer.system, self._richer.model.mesh
        states = [self._branch.expanded(z) for z in (self._guess, self._guess + self._step)]
        moved = max(system.loaded.largest(system.layout.at_nodes(own)) for own in states)
        return bool(moved * system.loaded.length < REST * np.ptp(mesh.bounds, axis=0).max())

    def _adopt(self) -> None:
        self._branch.linearise(self._z)

    @cached_property
    def _cells(self) -> Shares:
        self._adopt()
        return Shares(self._richer.model, self._solution.discretisation.model)

    @cached_property
    def _missed(self) -> Array:
        assert self._step is not None
        return self._cells.missed(self._branch.expanded(self._guess + self._step))

    @cached_property
    def _adjoints(self) -> Adjoints:
        assert self._step is not None
        self._adopt()
        return Adjoints(self._richer, self._richer.system.prolonged(self._step[:-1]))

    def _shares(self, name: str, error: float, scale: float) -> Array:
        products = normalised(self._missed**2)
        try:
            adjoint = self._adjoints.of(name)
        except LinearSolveFailed:
            adjoint = None
        if adjoint:
            own = normalised(self._missed * self._cells.missed(adjoint.unknowns))
            products = adjoint.share * own + (1 - adjoint.share) * products
        return self._cells.of(products, error / scale)

    def hidden_mode(self) -> Array | None:
        """The cells' shares in a mode that only the richer space finds unstable, if any."""
        if not self._richer_point or self._solution.point.unstable is None:
            return None
        try:
            missed = self._hidden_in_section(self._solution.point.unstable)
            missed = self._hidden_in_waves() if missed is None else missed
            missed = self._hidden_by_symmetry() if missed is None else missed
        except LinearSolveFailed:
            return None
        return None if missed is None else normalised(missed**2)

    def _hidden_in_section(self, known: int) -> Array | None:
        branch = self._branch
        if branch.newton.solver.inertia().negative <= known:
            return None
        self._adopt()
        branch.assess(richer := self._branch.point(self._z), thorough=False)
        if (richer.unstable or 0) <= known:
            return None
        mode = branch.stability.lowest(known + 1, LINEAR_SHARE).vectors[-1]
        return self._cells.missed(self._richer.system.prolonged(mode))

    def _hidden_in_waves(self) -> Array | None:
        solution, richer = self._solution, self._branch.point(self._z)
        for key, family in self._branch.perturbations.items():
            own, finer = (
                solution.branch.softest(solution.point, key),
                self._branch.softest(richer, key),
            )
            if finer.margin < 0 < own.margin:
                return self._cells.missed_of_wave(family, finer.mode)
        return None

    def _hidden_by_symmetry(self) -> Array | None:
        """Look among the modes that break the mesh's symmetry, in states that were asked for."""
        solution, richer = self._solution, self._branch.point(self._z)
        if solution.is_intermediate or solution.point.unstable or not solution.is_relaxed:
            return None
        if solution.branch.hidden_verdict(solution.point).unstable:
            return None
        if (symmetry := self._branch.hidden_verdict(richer).unstable) is None:
            return None
        mode = self._branch.softest(richer, symmetry).mode
        return self._cells.missed_of_wave(self._branch.family(symmetry), mode)
