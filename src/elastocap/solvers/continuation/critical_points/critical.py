"""The critical points between two equilibria: their modes and their kind."""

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
from elastocap.solvers.stability.cell_modes import among_modes
from elastocap.solvers.stability.hidden import Family
from elastocap.solvers.stability.perturbations import Softest
from elastocap.solvers.system import Array


@dataclass
class Critical:
    """`after` is just past it on the same branch. A perturbation has the key of its `family`.

    It is `blurred` if an imperfection, such as an unsymmetric mesh, keeps the search from the
    root, and `lost` if the search failed, as when the step has left the branch. At a first
    touch no eigenvalue vanishes, but adhesion sets in. A bifurcation whose modes all live in
    single cells has the centre of one as its `cell`.
    """

    point: Point
    after: Point
    kind: str
    modes: Array
    uncertainty: float
    criticality: str | None = None
    family: Family | None = None
    softest: Softest | None = None
    unstable_before: int = 0
    blurred: bool = False
    lost: bool = False
    destabilising: bool = True
    is_first_touch: bool = False
    cell: Array | None = None
    further_modes: int = 0

    @property
    def multiplicity(self) -> int:
        """The number of its modes, with the `further_modes` that other families have there."""
        return len(self.modes) + self.further_modes


def crossings(step: Segment) -> Iterator[Critical]:
    """The critical points within a step, in order, as the count of unstable modes tells."""
    branch, a, b, normal = step.branch, step.a, step.b, step.normal
    chord = b.z - a.z
    while a.unstable is not None and a.unstable != b.unstable:
        point, uncertainty = locate_crossing(branch, a, b, normal)
        resolved = resolution(branch, a, b, normal) * abs(b.t - a.t) + 1e-300
        blurred, lost = uncertainty > 3 * resolved, uncertainty > 4e4 * resolved
        uncertainty = min(uncertainty, abs(b.t - a.t))
        after = _just_after(branch, point, a.unstable, b, normal, max(30, uncertainty / resolved))
        assert after.unstable is not None
        modes = _basis(branch.stability, abs(after.unstable - a.unstable))
        turned = branch.dot(a.rate, chord) * branch.dot(after.rate, chord) < 0
        kind = "fold" if turned and normal is not None else "bifurcation"
        if kind == "bifurcation" and abs(after.t - point.t) <= 40 * resolved:
            # Solves next to the root carry magnified noise along the mode; this one carries less.
            point = branch.point(after.z + (point.t - after.t) * after.rate)
        critical = Critical(point, after, kind, modes, uncertainty, unstable_before=a.unstable)
        critical.destabilising = after.unstable > a.unstable
        critical.blurred, critical.lost = blurred, lost
        if kind == "bifurcation" and not lost:
            confined = among_modes(branch.equilibrium.system, modes)
            critical.cell = confined.position if confined.number == len(modes) else None
            unstable_side = np.sign(b.t - a.t) * np.sign(after.unstable - a.unstable)
            _classify(branch, critical, unstable_side)
        yield critical
        a = after


def _just_after(
    branch: Branch, point: Point, before: int, end: Point, normal: Array | None, resolutions: float
) -> Point:
    """The nearest point with another count. Modes that cross before it count as repeated."""
    fraction = resolutions * resolution(branch, point, end, normal)
    while fraction < 0.5:
        guess = point.z + fraction * (end.z - point.z)
        after = branch.settle(guess, Task.near_root(normal))
        if after is not None and after.unstable != before:
            return after
        fraction *= 10
    return branch.revisit(end.z)


def _basis(stability: Stability, count: int) -> Array:
    """The critical modes in a basis that does not depend on rounding or on the ranks."""
    vectors = stability.critical_modes(count).vectors
    rows = np.array([stability.generic_direction(vectors, seed) for seed in range(len(vectors))])
    return orthonormal(stability.solver.comm, rows, stability.operator.mass)


def step_off(branch: Branch, critical: Critical, mode: Array, scale: float = 1.0) -> Array | None:
    """A nearby equilibrium on the branch that leaves the bifurcation along `mode`."""
    direction = np.append(mode * scale / branch.equilibrium.system.strain(mode), 0.0)
    for strain in SETTINGS.probe_strain * np.array([1, 0.2]) * (8 if critical.blurred else 1):
        guess = critical.point.z + strain * direction
        z = branch.newton.solve(guess, branch.step, Task.afresh(direction))
        if z is not None and abs(z[-1] - guess[-1]) < 0.5 * branch.line.span:
            return z
    return None


def _classify(branch: Branch, critical: Critical, unstable_side: float) -> None:
    """Whether the new branch lies where the old one is the more unstable, or the less."""
    for mode in critical.modes[:3]:
        shifts = []
        for sign in (1.0, -1.0):
            z = step_off(branch, critical, mode, sign)
            if z is None or abs(z[-1] - critical.point.t) <= 1.5 * critical.uncertainty:
                break
            shifts.append((z[-1] - critical.point.t) * unstable_side)
        else:
            ahead = sum(shift > 0 for shift in shifts)
            critical.criticality = ("subcritical", "transcritical", "supercritical")[ahead]
            return
