"""This module keeps a step from carrying one surface through another.

As in incremental potential contact (Li et al. 2020), continuous collision detection limits each
move. The IPC Toolkit does this for the inner surface, which lies a little within the material. The
true surfaces may therefore touch, and overlap by the little that their penalty allows.

The toolkit's barrier does not bear the load. On meshes that do not match its pressure is uneven by
a third or more, and its Hessian has negative eigenvalues wherever a vertex faces another vertex.
"""

import ipctk
import numpy as np

from elastocap.discrete.contact.surface import Deformation, Surface
from elastocap.meshes import cells
from elastocap.meshes.cells import Array


class Barrier:
    """A Barrier detects collisions of the inner surface, cut into flat tiles between its nodes."""

    def __init__(self, surface: Surface) -> None:
        ipctk.set_num_threads(1)  # The other cores belong to the other ranks.
        ipctk.set_logger_level(ipctk.LoggerLevel.off)
        tiles = cells.flat_tiles(surface.shape, surface.degree)
        nodes = surface.facets[:, tiles].reshape(-1, surface.dim)
        self._used, numbers = np.unique(nodes, return_inverse=True)
        tiles = numbers.reshape(nodes.shape).astype(np.int32)
        # The toolkit has absolute tolerances, which suit a body of about unit size.
        self._rest, self._length = surface.rest, float(np.ptp(surface.nodes.rest, axis=0).max())
        topology = [tiles] if surface.dim == 2 else [ipctk.edges(tiles), tiles]
        self._mesh = ipctk.CollisionMesh(self._rest[self._used] / self._length, *topology)
        # The default method can take unlimited time for surfaces that slide along each other.
        self._detection = ipctk.AdditiveCCD()

    def _vertices(self, deformation: Deformation) -> Array:
        inner = self._rest + deformation.displacement + deformation.inset
        return np.asarray(inner[self._used] / self._length)

    def max_step(self, start: Deformation, end: Deformation) -> float:
        """Return the fraction, at most 1, of the straight move that is free of collisions."""
        first, last = self._vertices(start), self._vertices(end)
        if not np.isfinite(last).all():
            return 0.0
        share = ipctk.compute_collision_free_stepsize(
            self._mesh, first, last, narrow_phase_ccd=self._detection
        )
        return float(share)
