"""When to give up on a quantity whose error does not fall as the mesh is refined for it."""

from typing import NamedTuple

from elastocap.accuracy.estimation.findings import STABILITY, Finding

# An error must halve while its cells shrink so much. A ridge looks like a singular point until
# they are below the elastocapillary length, which may be three decades down.
MOST_SHRINKING = 4096.0
# Or while the unknowns grow by this factor and this number, as they do along an edge in 3D.
MOST_GROWTH = 4.0
MOST_UNKNOWNS = 20_000
# Or within so many meshes, whatever they are like.
MOST_MESHES = 12


class Effort(NamedTuple):
    """The `size` of the cell with the largest share in an error, and the mesh's `unknowns`."""

    size: float
    unknowns: int


class _Best(NamedTuple):
    error: float
    relative: float
    effort: Effort
    meshes: int = 0


class Patience:
    """For the meshes of one state or critical point."""

    def __init__(self) -> None:
        self._best: dict[str, _Best] = {}

    def is_spent(self, finding: Finding, effort: Effort) -> bool:
        if finding.name == STABILITY:  # Its error is only a token.
            return False
        best = self._best.get(finding.name)
        if best is None or (
            finding.relative < best.relative / 2 and finding.error < best.error / 2
        ):
            self._best[finding.name] = _Best(finding.error, finding.relative, effort)
            return False
        # On a mesh that hardly sees a contact the error is large, though the value is nothing.
        self._best[finding.name] = best._replace(
            meshes=best.meshes + 1, error=max(best.error, finding.error)
        )
        allowed = max(MOST_GROWTH * best.effort.unknowns, best.effort.unknowns + MOST_UNKNOWNS)
        return (
            best.effort.size > MOST_SHRINKING * effort.size
            or effort.unknowns > allowed
            or best.meshes >= MOST_MESHES
        )
