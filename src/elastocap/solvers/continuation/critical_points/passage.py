"""What a path meets within one sound step, and whether it leaves its branch there."""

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
class Passage:
    """The `criticals` in order, up to the `exit` from the branch or else the end of the `segment`.

    `depart` finds the state on the next branch, where the way there is known already.
    """

    criticals: list[Critical] = field(default_factory=list)
    segment: Segment | None = None
    exit: Critical | None = None
    depart: Callable[[], Landing] | None = None
    is_doubtful: bool = False


def passage_over(
    segment: Segment,
    leaves_at: Callable[[list[Critical]], bool],
    limit: float | None = None,
    skips_cells: bool = False,
) -> Passage:
    """A branch that the segment merges into is not followed past t = `limit`.

    If it `skips_cells`, modes that live in one cell are not located.
    """
    branch, start = segment.branch, segment.a
    merge = merge_within(segment, limit) if segment.turns_without_crossing else None
    if merge and (limit is not None or leaves_at([merge.critical])):
        return _passage_into(merge, branch, start)
    passage = Passage(segment=segment)
    if segment.b.unstable == start.unstable:
        segment.b.cell_modes = start.cell_modes
    found = _crossings_of_body(segment) if skips_cells else crossings(segment)
    for critical in [merge.critical] if merge else found:
        passage.criticals.append(critical)
        if leaves_at(passage.criticals):
            passage.exit = critical
            break
    is_unexplained = segment.turns_without_crossing and not merge
    passage.is_doubtful = is_unexplained or any(critical.lost for critical in passage.criticals)
    end = passage.exit.point if passage.exit else segment.b
    passage.criticals += perturbed_crossings(branch, start, end, segment.normal)
    passage.criticals.sort(key=lambda critical: branch.length(critical.point.z - start.z))
    return passage


def _crossings_of_body(segment: Segment) -> Iterator[Critical]:
    a, b = segment.a, segment.b
    if a.unstable is None or b.unstable is None or a.unstable == b.unstable:
        return
    # The solver is usually still at b.
    at_b, at_a = (segment.branch.cell_modes(end).number for end in (b, a))
    if b.unstable - at_b != a.unstable - at_a:
        yield from (critical for critical in crossings(segment) if critical.cell is None)


def _passage_into(merge: Merge, branch: Branch, start: Point) -> Passage:
    """From `start`, through the bifurcation at which its branch ends, onto the parent branch."""
    critical, onward = merge
    criticals = [*perturbed_crossings(branch, start, critical.point, None), critical]
    criticals += perturbed_crossings(branch, critical.after, onward, None)
    offset = max(abs(onward.t - critical.point.t), SETTINGS.past_critical * branch.line.span)
    return Passage(criticals, exit=critical, depart=lambda: Landing(onward, offset))
