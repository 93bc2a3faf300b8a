"""This module locates the critical points of azimuthal, antisymmetric and Bloch modes.

The mesh cannot show these modes, so they do not change its count of unstable modes. Each family of
them instead has a stability margin, that of its softest mode, whose root is sought between two
equilibria.

The softest wavenumber changes on the way to the onset. The root of one wave is therefore located,
and the search over all waves is repeated there, until no other wave would precede it by more than
the resolution.
"""

from contextlib import suppress
from dataclasses import replace

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.indicators import perturbation_indicator
from elastocap.solvers.continuation.critical_points.locating import locate, resolution
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.stability.hidden import Family
from elastocap.solvers.system import Array

# At a root the tangent is singular. The mode is therefore computed a little towards the unstable
# end, at the first of these fractions of the way at which rounding lets the tangent be factorised.
BESIDE_ROOT = (1e-6, 1e-3)
# Each search over the waves doubles the digits of an onset, unless it meets a very different wave.
MAX_WAVES = 12
# Hidden modes whose roots differ by less than this share turn unstable together.
SAME_ROOT = 3e-5


def perturbed_crossings(branch: Branch, a: Point, b: Point, normal: Array | None) -> list[Critical]:
    """Return, in order, the points between a and b at which a perturbation changes stability."""
    criticals = []
    for key, family in branch.perturbations.items():
        if family.duplicates_system_modes:
            continue
        if branch.softest(a, key).margin * branch.softest(b, key).margin >= 0:
            continue
        critical = _crossing(branch, a, b, normal, key)
        wave = critical.softest and critical.softest.wave
        # A mode with the period of the mesh shows in the system's count of unstable modes.
        if not (key == 0 and wave and wave.is_periodic):
            criticals.append(critical)
    return sorted(criticals, key=lambda critical: branch.length(critical.point.z - a.z))


def first_hidden_crossing(branch: Branch, a: Point, b: Point) -> Critical | None:
    """Locate the first of the hidden modes to turn unstable between two states of a branch."""
    # Between arclength steps t need not be monotonic, so states are sought across the chord.
    turns = a.rate is not None and b.rate is not None and branch.dot(a.rate, b.rate) < 0
    normal = b.z - a.z if turns else None
    critical, end = None, b
    while (key := branch.hidden_verdict(end).unstable) and branch.softest(a, key).margin > 0:
        if critical and key == critical.family:
            break
        critical = replace(_crossing(branch, a, end, normal, key), after=b)
        if (earlier := _beside_root(branch, critical, a, normal)) is None:
            break
        end = earlier
    if critical and branch.hidden and _beside_root(branch, critical, b, normal):
        critical.further_modes = max(branch.hidden.unstable_count() - 1, 0)
    return critical


def _beside_root(branch: Branch, root: Critical, end: Point, normal: Array | None) -> Point | None:
    """Solve for the state just outside the uncertainty of a `root`, on the way to `end`."""
    chord = end.z - root.point.z
    gap = max(SAME_ROOT * abs(root.point.t), 3 * root.uncertainty)
    share = min(gap / max(abs(chord[-1]), 1e-300), 1.0)
    return branch.solve(root.point.z + share * chord, Task.near_critical_point(normal))


def _crossing(branch: Branch, a: Point, b: Point, normal: Array | None, key: Family) -> Critical:
    """Locate the critical point of the family `key` between a and b.

    The root of the wave that is softest on the unstable side is located, again and again, until no
    other wave precedes it.
    """
    destabilising = branch.softest(a, key).margin > 0
    stable, unstable = (a, b) if destabilising else (b, a)
    resolved_length = resolution(branch, a, b, normal) * branch.length(b.z - a.z)
    for _ in range(MAX_WAVES):
        followed = branch.softest(unstable, key)
        indicator = perturbation_indicator(branch, key, like=followed)
        root, uncertainty = locate(branch, stable, unstable, indicator, normal)
        beside = _beside(branch, root, unstable, key)
        softest = branch.softest(beside, key)
        # At the slope of the followed wave, the softest one has its root earlier by this vector.
        lead = (softest.margin - indicator(beside)) / followed.margin * (unstable.z - root.z)
        uncertainty, unstable = uncertainty + abs(lead[-1]), beside
        if softest.margin >= 0 or branch.length(lead) <= resolved_length:
            break
    uncertainty = min(uncertainty, abs(b.t - a.t))
    critical = Critical(root, b, "bifurcation", softest.mode[None], uncertainty)
    critical.family, critical.softest, critical.destabilising = key, softest, destabilising
    return critical


def _beside(branch: Branch, root: Point, end: Point, key: Family) -> Point:
    """Return a point next to the `root` where the family's modes can be computed, or else `end`."""
    for share in BESIDE_ROOT:
        with suppress(SolverError):
            branch.softest(point := branch.point(root.z + share * (end.z - root.z)), key)
            return point
    return end
