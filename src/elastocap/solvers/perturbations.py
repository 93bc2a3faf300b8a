"""Families of modes that the mesh cannot show: around the axis, and from cell to cell."""

from dataclasses import dataclass, field, replace

import numpy as np

from elastocap.solvers.linear import LinearSolver
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability import Stability
from elastocap.solvers.system import Array, Wave, WaveOperator
from elastocap.solvers.zone import Zone


@dataclass
class Softest:
    """The `mode` of a family that is nearest to instability. `margin` has its eigenvalue's sign.

    A Bloch wave has the `wavevector` within the zone, and shows as `wave`. `tried` holds the least
    eigenvalue by each wavenumber of the search.
    """

    margin: float
    eigenvalue: float
    mode: Array
    wavevector: Array | None = None
    wave: Wave | None = None
    tried: dict[float, float] = field(default_factory=dict)

    def is_same_wave(self, other: "Softest") -> bool:
        if self.wavevector is None or other.wavevector is None:
            return True
        size, gap = (np.linalg.norm(self.wavevector - own) for own in (0, other.wavevector))
        return bool(gap <= 2 * SETTINGS.wave_resolution * size)


class Perturbation:
    """The modes of the operator of `solver`. They are no news if it `repeats_system`."""

    def __init__(self, solver: LinearSolver, repeats_system: bool, copies: int = 1) -> None:
        self.solver, self.repeats_system = solver, repeats_system
        self._stability = Stability(solver, copies=copies)

    def _lowest(self, tolerance: float) -> Softest:
        self.solver.update()
        modes = self._stability.lowest(1, tolerance)
        value = self.solver.comm.bcast(float(modes.values[0]))
        return Softest(value, value, self._stability.generic_direction(modes.vectors))

    def softest(self, like: Softest | None = None) -> Softest:
        """In the loaded state. To be `like` another it must have the same wavevector."""
        return self._lowest(SETTINGS.exact_modes)


class BlochWaves(Perturbation):
    """Those of the `operator` at all wavevectors of the `zone`.

    Long waves of a free cell have eigenvalues that vanish as the wavenumber squared, however
    stable they are. So the margin is per about the square of the mode's strain.
    """

    def __init__(self, solver: LinearSolver, operator: WaveOperator, zone: Zone) -> None:
        super().__init__(solver, repeats_system=False, copies=2)
        self.operator, self.zone = operator, zone

    def at(self, wavevector: Array) -> Softest:
        self.operator.wavevector = wavevector
        found = self._lowest(SETTINGS.wave_modes)
        within_cell = (1 - self.operator.rigid_share(found.mode)) / self.zone.size**2
        margin = found.eigenvalue / float(wavevector @ wavevector + within_cell)
        return replace(found, margin=margin, wavevector=wavevector)

    def softest(self, like: Softest | None = None) -> Softest:
        if like and like.wavevector is not None:
            return self.at(like.wavevector)
        best: list[Softest] = []
        tried: dict[float, float] = {}

        def margin_at(wavevector: Array) -> float:
            found, number = self.at(wavevector), float(np.float32(np.linalg.norm(wavevector)))
            tried[number] = min(found.eigenvalue, tried.get(number, np.inf))
            best[:] = [min([*best, found], key=lambda own: np.float32(own.margin))]
            return found.margin

        self.zone.search(margin_at)
        (found,) = best
        assert found.wavevector is not None
        self.operator.wavevector = found.wavevector
        return replace(found, wave=self.operator.wave_of(found.mode), tried=tried)
