"""This module finds and classifies the critical points within a step.

A critical point lies wherever the number of unstable modes changes. Modes that cross within a
relative distance of 3·10⁻⁵ count as one repeated eigenvalue. The point is a fold if the parameter
turns back, and otherwise a bifurcation. For a bifurcation, two solves at a fixed positive and
negative amplitude of the mode show on which side the new branch lies.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.locating import locate_crossing, resolution
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.segment import Segment
from elastocap.solvers.linear.base import orthonormal
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.assessment import Stability
from elastocap.solvers.stability.cell_modes import find_cell_modes
from elastocap.solvers.stability.hidden import Family
from elastocap.solvers.stability.perturbations import SoftestMode
from elastocap.solvers.system import Array


@dataclass
class Critical:
    """A Critical describes a fold or a bifurcation that has been located.

    Attributes:
        point: The critical state.
        after: A state past it on the same branch.
        kind: Either "fold" or "bifurcation".
        modes: The critical modes, as rows.
        uncertainty: A bound on the error of its t.
        criticality: "subcritical", "transcritical" or "supercritical", or None if unknown.
        family: The key of the family of its mode, if the mesh cannot show that mode.
        softest: The softest mode of that family.
        unstable_before: The number of unstable modes before it.
        is_imperfect: Whether an imperfection, such as an unsymmetric mesh, kept the search from the
            root.
        search_failed: Whether the search failed, as it does when the step has left the branch.
        destabilising: Whether modes turn unstable here, rather than stable.
        cell: If all modes of a bifurcation are confined to single cells, the centre of one.
        further_modes: The number of modes of other families that turn unstable here too.
        heading: The sign of the change of t with which a ramp has met a fold with contact, or 0.
    """

    point: Point
    after: Point
    kind: str
    modes: Array
    uncertainty: float
    criticality: str | None = None
    family: Family | None = None
    softest: SoftestMode | None = None
    unstable_before: int = 0
    is_imperfect: bool = False
    search_failed: bool = False
    destabilising: bool = True
    cell: Array | None = None
    further_modes: int = 0
    heading: float = 0.0

    @property
    def multiplicity(self) -> int:
        """Return the number of critical modes, including those of other families."""
        return len(self.modes) + self.further_modes


def crossings(step: Segment) -> Iterator[Critical]:
    """Yield, in order, the points within a step at which the number of unstable modes changes."""
    branch, a, b, normal = step.branch, step.a, step.b, step.normal
    chord = b.z - a.z
    while a.unstable is not None and a.unstable != b.unstable:
        point, uncertainty = locate_crossing(branch, a, b, normal)
        t_resolution = resolution(branch, a, b, normal) * abs(b.t - a.t) + 1e-300
        blurred, lost = uncertainty > 3 * t_resolution, uncertainty > 4e4 * t_resolution
        uncertainty = min(uncertainty, abs(b.t - a.t))
        after = _just_after(
            branch, point, a.unstable, b, normal, max(30, uncertainty / t_resolution)
        )
        assert after.unstable is not None
        modes = _basis(branch.stability, abs(after.unstable - a.unstable))
        has_turned = branch.dot(a.rate, chord) * branch.dot(after.rate, chord) < 0
        kind = "fold" if has_turned and normal is not None else "bifurcation"
        if kind == "bifurcation" and abs(after.t - point.t) <= 40 * t_resolution:
            # Solves next to the root carry magnified noise along the mode; this one carries less.
            point = branch.point(after.z + (point.t - after.t) * after.rate)
        critical = Critical(point, after, kind, modes, uncertainty, unstable_before=a.unstable)
        critical.destabilising = after.unstable > a.unstable
        critical.is_imperfect, critical.search_failed = blurred, lost
        if kind == "bifurcation" and not lost:
            confined = find_cell_modes(branch.equilibrium.system, modes)
            critical.cell = confined.position if confined.number == len(modes) else None
            unstable_side = np.sign(b.t - a.t) * np.sign(after.unstable - a.unstable)
            _classify(branch, critical, unstable_side)
        yield critical
        a = after


def _just_after(
    branch: Branch,
    point: Point,
    unstable_before: int,
    end: Point,
    normal: Array | None,
    resolutions: float,
) -> Point:
    """Return a state just past a critical `point`, whose number of unstable modes has changed.

    The first trial lies `resolutions` times the resolution towards the step's `end`, and each
    further one ten times as far. All modes that cross before the result count as one repeated
    eigenvalue.
    """
    fraction = resolutions * resolution(branch, point, end, normal)
    while fraction < 0.5:
        guess = point.z + fraction * (end.z - point.z)
        after = branch.solve_and_assess(guess, Task.near_critical_point(normal))
        if after is not None and after.unstable != unstable_before:
            return after
        fraction *= 10
    return branch.assessed_point(end.z)


def _basis(stability: Stability, count: int) -> Array:
    """Return an orthonormal basis of the critical modes that rounding and ranks do not affect."""
    vectors = stability.critical_modes(count).vectors
    rows = np.array([stability.generic_direction(vectors, seed) for seed in range(len(vectors))])
    return orthonormal(stability.solver.comm, rows, stability.operator.mass)


def solve_on_new_branch(
    branch: Branch, critical: Critical, mode: Array, scale: float = 1.0
) -> Array | None:
    """Return the z of a nearby equilibrium on the branch that bifurcates along `mode`, or None.

    The amplitude of the mode is fixed, and t is free. `scale` multiplies the usual amplitude, and
    its sign chooses the half of the new branch.
    """
    direction = np.append(mode * scale / branch.equilibrium.system.strain(mode), 0.0)
    for strain in SETTINGS.probe_strain * np.array([1, 0.2]) * (8 if critical.is_imperfect else 1):
        guess = critical.point.z + strain * direction
        z = branch.newton.solve(guess, branch.step, Task.for_distant_state(direction))
        if z is not None and abs(z[-1] - guess[-1]) < 0.5 * branch.line.span:
            return z
    return None


def _classify(branch: Branch, critical: Critical, unstable_side: float) -> None:
    """Set the `criticality` of a bifurcation from the side on which the new branch lies.

    `unstable_side` is the direction in t in which the old branch is the more unstable. The
    bifurcation is supercritical if both halves of the new branch lie on that side, subcritical if
    neither does, and otherwise transcritical. It stays unclassified if none of its first three
    modes gives a shift of t that exceeds the uncertainty.
    """
    for mode in critical.modes[:3]:
        shifts = []
        for sign in (1.0, -1.0):
            z = solve_on_new_branch(branch, critical, mode, sign)
            if z is None or abs(z[-1] - critical.point.t) <= 1.5 * critical.uncertainty:
                break
            shifts.append((z[-1] - critical.point.t) * unstable_side)
        else:
            on_unstable_side = sum(shift > 0 for shift in shifts)
            critical.criticality = ("subcritical", "transcritical", "supercritical")[
                on_unstable_side
            ]
            return
