"""Families of modes that the mesh cannot show: around the axis, and from cell to cell."""

from dataclasses import dataclass, field, replace

import numpy as np

from elastocap.solvers.linear.base import LinearSolver
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.assessment import Stability
from elastocap.solvers.stability.zone import Zone
from elastocap.solvers.system import Array, Wave, WaveOperator

# A long wave of sound moves the cell rigidly, but for a share like its wavenumber squared.
RIGID = 0.9
# Of the least wavenumber of a search: such a wave is as stiff as one of the wavenumber zero.
ENDLESS = 1 / 32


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


class Perturbation:
    """The modes of the operator of `solver`. They are no news if it `repeats_system`."""

    def __init__(self, solver: LinearSolver, repeats_system: bool, copies: int = 1) -> None:
        self.solver, self.repeats_system = solver, repeats_system
        self._stability = Stability(solver, copies=copies)

    def _copies(self, mode: Array) -> Array:
        """As rows, those with the same eigenvalue."""
        return mode[None]

    def _lowest(self, tolerance: float) -> Softest:
        self.solver.update()
        modes = self._stability.lowest(1, tolerance)
        value = self.solver.comm.bcast(float(modes.values[0]))
        return Softest(
            value, value, self._stability.generic_direction(self._copies(modes.vectors[0]))
        )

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

    def _copies(self, mode: Array) -> Array:
        return np.array([mode, (1j * mode.view(complex)).view(float)])

    def _lowest_at(self, wavevector: Array) -> Softest:
        self.operator.wavevector = wavevector
        return self._lowest(SETTINGS.wave_modes)

    def _stiffness_of_sliding(self, wavevector: Array) -> float:
        """Return the eigenvalue with which the mesh pushes a whole pattern aside, or else zero."""
        endless = self._lowest_at(
            ENDLESS * self.zone.least * wavevector / np.linalg.norm(wavevector)
        )
        slides = endless.eigenvalue < 0 and self.operator.slides(endless.mode)
        self.operator.wavevector = wavevector
        # The error of an eigenvalue is the square of its vector's. It must not turn a sign.
        return endless.eigenvalue * (1 + (2 * SETTINGS.wave_modes) ** 2) if slides else 0.0

    def at(self, wavevector: Array) -> Softest:
        """Return the softest wave with this `wavevector`.

        The true body lets a pattern slide at no cost, so the cost on the mesh is left out.
        """
        found = self._lowest_at(wavevector)
        if found.eigenvalue < 0 and self.operator.slides(found.mode):
            found.eigenvalue -= self._stiffness_of_sliding(wavevector)
        within_cell = (1 - self.operator.rigid_share(found.mode)) / self.zone.size**2
        margin = found.eigenvalue / float(wavevector @ wavevector + within_cell)
        return replace(found, margin=margin, wavevector=wavevector)

    def softest(self, like: Softest | None = None) -> Softest:
        if like and like.wavevector is not None:
            return self.at(like.wavevector)
        best: dict[bool, Softest] = {}  # By whether it is long.
        tried: dict[float, float] = {}

        def margin_at(wavevector: Array) -> float:
            found, number = self.at(wavevector), float(np.float32(np.linalg.norm(wavevector)))
            tried[number] = min(found.eigenvalue, tried.get(number, np.inf))
            is_long = self.zone.is_long(wavevector)
            best[is_long] = min(best.get(is_long, found), found, key=_rank)
            return found.margin

        self.zone.search(margin_at)
        found = min(best.values(), key=_rank)
        return replace(found, wave=self._wave_of(found, best[True]), tried=tried)

    def _wave_of(self, found: Softest, long: Softest) -> Wave:
        """It counts as the limit of the `long` waves if only rounding tells them apart."""
        assert found.wavevector is not None
        self.operator.wavevector = found.wavevector
        doubt = 2 * self.operator.rounding / self.zone.least**2
        if long.margin - doubt <= found.margin and self.operator.rigid_share(found.mode) > RIGID:
            return Wave(np.zeros(3))
        return self.operator.wave_of(found.mode, is_periodic=found is long)


def _rank(softest: Softest) -> float:
    """Rounding, which varies with the ranks, must not choose among waves that are alike."""
    return float(np.float32(softest.margin))
