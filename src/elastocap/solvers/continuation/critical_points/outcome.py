"""This module collects a step's critical points, and finds where the path leaves its branch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical, crossings
from elastocap.solvers.continuation.critical_points.leaving import Landing
from elastocap.solvers.continuation.critical_points.merging import Merge, merge_within
from elastocap.solvers.continuation.critical_points.perturbed import perturbed_crossings
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.segment import Segment
from elastocap.solvers.settings import SETTINGS


@dataclass
class StepOutcome:
    """A StepOutcome holds the critical points that a step meets, and tells how the step ends.

    Attributes:
        criticals: The critical points in order, up to the `exit` or else the end of the step.
        segment: The step along the branch, if there is one.
        exit: The critical point at which the path leaves its branch, if it does.
        depart: A function that returns the next state, if the way there is known already.
        is_doubtful: Whether a critical point could not be located, or the step turns back in t for
            no known reason.
    """

    criticals: list[Critical] = field(default_factory=list)
    segment: Segment | None = None
    exit: Critical | None = None
    depart: Callable[[], Landing] | None = None
    is_doubtful: bool = False


def outcome_of_step(
    segment: Segment,
    leaves_at: Callable[[list[Critical]], bool],
    limit: float | None = None,
    skips_cells: bool = False,
) -> StepOutcome:
    """Locate the critical points of a step that has passed its checks, and return its outcome.

    `leaves_at` receives the critical points so far, and tells whether the path leaves its branch at
    the last of them. A branch that the segment merges into is not followed past t = `limit`. If
    `skips_cells` is set, modes that are confined to one cell are not located.
    """
    branch, start = segment.branch, segment.a
    merge = merge_within(segment, limit) if segment.turns_without_crossing else None
    if merge and (limit is not None or leaves_at([merge.critical])):
        return _outcome_of_merge(merge, branch, start)
    outcome = StepOutcome(segment=segment)
    if segment.b.unstable == start.unstable:
        segment.b.cell_modes = start.cell_modes
    located = _crossings_of_body(segment) if skips_cells else crossings(segment)
    for critical in [merge.critical] if merge else located:
        outcome.criticals.append(critical)
        if leaves_at(outcome.criticals):
            outcome.exit = critical
            break
    is_unexplained = segment.turns_without_crossing and not merge
    outcome.is_doubtful = is_unexplained or any(
        critical.search_failed for critical in outcome.criticals
    )
    end = outcome.exit.point if outcome.exit else segment.b
    outcome.criticals += perturbed_crossings(branch, start, end, segment.normal)
    outcome.criticals.sort(key=lambda critical: branch.length(critical.point.z - start.z))
    return outcome


def _crossings_of_body(segment: Segment) -> Iterator[Critical]:
    """Yield the critical points of a step, except those whose modes are confined to one cell."""
    a, b = segment.a, segment.b
    if a.unstable is None or b.unstable is None or a.unstable == b.unstable:
        return
    # The solver usually still holds the tangent at b, so b comes first.
    cell_modes_at_b, cell_modes_at_a = (segment.branch.cell_modes(end).number for end in (b, a))
    if b.unstable - cell_modes_at_b != a.unstable - cell_modes_at_a:
        yield from (critical for critical in crossings(segment) if critical.cell is None)


def _outcome_of_merge(merge: Merge, branch: Branch, start: Point) -> StepOutcome:
    """Return the outcome of a step from `start`, through a merge, onto the parent branch."""
    critical, onward = merge
    criticals = [*perturbed_crossings(branch, start, critical.point, None), critical]
    criticals += perturbed_crossings(branch, critical.after, onward, None)
    offset = max(abs(onward.t - critical.point.t), SETTINGS.past_critical * branch.line.span)
    return StepOutcome(criticals, exit=critical, depart=lambda: Landing(onward, offset))
