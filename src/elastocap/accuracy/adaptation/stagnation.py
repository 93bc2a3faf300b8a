"""This module detects a quantity whose error does not fall as the mesh is refined for it.

A quantity does not converge if its error fails to halve while its cells shrink by a factor of 4096,
while the unknowns grow fourfold and by 20,000, or within 12 meshes.
"""

from typing import NamedTuple

from elastocap.accuracy.estimation.error_estimate import STABILITY, ErrorEstimate

# An error must halve before its cells have shrunk by this factor. A wetting ridge looks like a
# singular point until they are below the elastocapillary length, which may be three decades down.
MOST_SHRINKING = 4096.0
# It must also halve before the unknowns have grown by both this factor and this number. This limit
# is reached first along an edge in 3D.
MOST_GROWTH = 4.0
MOST_UNKNOWNS = 20_000
# In any case it must halve within so many meshes.
MOST_MESHES = 12


class Resolution(NamedTuple):
    """A Resolution says how fine a mesh is for one quantity.

    It holds the typical `size` of the cells with the largest shares of the error, and the number of
    `unknowns` of the whole mesh.
    """

    size: float
    unknowns: int


class _Best(NamedTuple):
    """A _Best holds a quantity's error when it last halved, and the number of `meshes` since."""

    error: float
    relative: float
    resolution: Resolution
    meshes: int = 0


class StagnationDetector:
    """A StagnationDetector follows the errors over the meshes of one state or critical point."""

    def __init__(self) -> None:
        self._best: dict[str, _Best] = {}

    def has_stagnated(self, estimate: ErrorEstimate, resolution: Resolution) -> bool:
        """Note the error of a quantity on a new mesh, and tell whether it has stagnated."""
        if estimate.name == STABILITY:  # Its error is a fixed number that only forces refinement.
            return False
        best = self._best.get(estimate.name)
        if best is None or (
            estimate.relative < best.relative / 2 and estimate.error < best.error / 2
        ):
            self._best[estimate.name] = _Best(estimate.error, estimate.relative, resolution)
            return False
        # On a mesh that hardly sees a contact the error is large, though the value is nothing.
        self._best[estimate.name] = best._replace(
            meshes=best.meshes + 1, error=max(best.error, estimate.error)
        )
        max_unknowns = max(
            MOST_GROWTH * best.resolution.unknowns, best.resolution.unknowns + MOST_UNKNOWNS
        )
        return (
            best.resolution.size > MOST_SHRINKING * resolution.size
            or resolution.unknowns > max_unknowns
            or best.meshes >= MOST_MESHES
        )
