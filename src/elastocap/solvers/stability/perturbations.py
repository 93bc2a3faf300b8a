"""This module finds the softest mode in a family of modes that the mesh cannot represent.

A family has a tangent of its own, such as that for one wavenumber around the axis. The Bloch waves
of a periodic cell have a tangent for each wavevector k, and `zone.py` searches among these.

A unit cell that can move rigidly has eigenvalues λ that vanish as k², however stable it is. Waves
are therefore compared by the margin λ/(k² + s/D²), where D is the greatest extent of the cell and s
is the share of the mode that is not rigid. The denominator is about the mode's squared strain. The
wavevector 0 is never tried. The longest wave of the search stands for it, as does any long wave
that differs from it only by rounding. This puts a cylinder's onset too high by 2.5·10⁻⁵.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from elastocap.solvers.linear.base import LinearSolver
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.assessment import Stability
from elastocap.solvers.stability.zone import Zone
from elastocap.solvers.system import Array, Wave, WaveOperator

# A mode whose rigid share exceeds this is a long acoustic wave. Such a wave moves the cell rigidly,
# except for a share of the order of its wavenumber squared.
ACOUSTIC_RIGID_SHARE = 0.9
# A wave with this fraction of the search's least wavenumber is as stiff as one of wavenumber zero.
NEAR_ZERO_WAVENUMBER = 1 / 32


@dataclass
class SoftestMode:
    """A SoftestMode holds the mode of a family that is nearest to instability.

    Attributes:
        margin: The measure by which modes are compared. It has the sign of the eigenvalue.
        eigenvalue: The eigenvalue of the mode.
        mode: The eigenvector.
        wavevector: For a Bloch wave, its wavevector within the Brillouin zone.
        wave: For a Bloch wave, the wave that it shows in the body.
        eigenvalue_by_wavenumber: For a Bloch wave, the least eigenvalue at each wavenumber of the
            search.
    """

    margin: float
    eigenvalue: float
    mode: Array
    wavevector: Array | None = None
    wave: Wave | None = None
    eigenvalue_by_wavenumber: dict[float, float] = field(default_factory=dict)


class Perturbation:
    """A Perturbation is the family of modes of the operator with which `solver` solves.

    `duplicates_system_modes` says that these are the modes of the mesh itself, as for the azimuthal
    wavenumber 0, so that they add no information. `copies` is the multiplicity of every eigenvalue.
    """

    def __init__(
        self, solver: LinearSolver, duplicates_system_modes: bool, copies: int = 1
    ) -> None:
        self.solver, self.duplicates_system_modes = solver, duplicates_system_modes
        self._stability = Stability(solver, copies=copies)

    def _copies(self, mode: Array) -> Array:
        """Return as rows a mode and its copies, which have the same eigenvalue."""
        return mode[None]

    def _lowest(self, tolerance: float) -> SoftestMode:
        """Assemble the tangent at the loaded state, and return its lowest mode."""
        self.solver.update()
        modes = self._stability.lowest(1, tolerance)
        value = self.solver.comm.bcast(float(modes.values[0]))
        return SoftestMode(
            value, value, self._stability.generic_direction(self._copies(modes.vectors[0]))
        )

    def softest(self, like: SoftestMode | None = None) -> SoftestMode:
        """Return the softest mode of the loaded state.

        For Bloch waves, an earlier result `like` replaces the search by that result's wavevector.
        """
        return self._lowest(SETTINGS.exact_modes)


class BlochWaves(Perturbation):
    """A BlochWaves is the family of modes of `operator` at all wavevectors of the `zone`.

    The modes are complex and stored as pairs of reals, so each has a copy that is i times itself.
    """

    def __init__(self, solver: LinearSolver, operator: WaveOperator, zone: Zone) -> None:
        super().__init__(solver, duplicates_system_modes=False, copies=2)
        self.operator, self.zone = operator, zone

    def _copies(self, mode: Array) -> Array:
        return np.array([mode, (1j * mode.view(complex)).view(float)])

    def _lowest_at(self, wavevector: Array) -> SoftestMode:
        """Return the lowest mode with this `wavevector`, with its eigenvalue as its margin."""
        self.operator.wavevector = wavevector
        return self._lowest(SETTINGS.wave_modes)

    def _stiffness_of_sliding(self, wavevector: Array) -> float:
        """Return the eigenvalue with which the mesh pushes a whole pattern aside, or else zero."""
        long_wave = self._lowest_at(
            NEAR_ZERO_WAVENUMBER
            * self.zone.min_wavenumber
            * wavevector
            / np.linalg.norm(wavevector)
        )
        slides = long_wave.eigenvalue < 0 and self.operator.slides(long_wave.mode)
        self.operator.wavevector = wavevector
        # The error of an eigenvalue is the square of its vector's. It must not turn a sign.
        return long_wave.eigenvalue * (1 + (2 * SETTINGS.wave_modes) ** 2) if slides else 0.0

    def at(self, wavevector: Array) -> SoftestMode:
        """Return the softest wave with this `wavevector`.

        The true body lets a pattern slide at no cost, so the cost on the mesh is left out.
        """
        softest = self._lowest_at(wavevector)
        if softest.eigenvalue < 0 and self.operator.slides(softest.mode):
            softest.eigenvalue -= self._stiffness_of_sliding(wavevector)
        within_cell = (1 - self.operator.rigid_share(softest.mode)) / self.zone.size**2
        margin = softest.eigenvalue / float(wavevector @ wavevector + within_cell)
        return replace(softest, margin=margin, wavevector=wavevector)

    def softest(self, like: SoftestMode | None = None) -> SoftestMode:
        """Search the Brillouin zone for the wave with the least margin, and return its mode.

        The result also holds the least eigenvalue at each wavenumber that was tried. If an earlier
        result `like` has a wavevector, only that wavevector is evaluated.
        """
        if like and like.wavevector is not None:
            return self.at(like.wavevector)
        best: dict[bool, SoftestMode] = {}  # The key tells whether the wave is long.
        tried: dict[float, float] = {}

        def margin_at(wavevector: Array) -> float:
            softest, wavenumber = self.at(wavevector), float(np.float32(np.linalg.norm(wavevector)))
            tried[wavenumber] = min(softest.eigenvalue, tried.get(wavenumber, np.inf))
            is_long = self.zone.is_long(wavevector)
            best[is_long] = min(best.get(is_long, softest), softest, key=_rounded_margin)
            return softest.margin

        self.zone.search(margin_at)
        softest = min(best.values(), key=_rounded_margin)
        return replace(
            softest, wave=self._wave_of(softest, best[True]), eigenvalue_by_wavenumber=tried
        )

    def _wave_of(self, softest: SoftestMode, softest_long: SoftestMode) -> Wave:
        """Return the wave that the `softest` mode shows in the body.

        It counts as the limit of long waves if it moves the cell almost rigidly, and only rounding
        tells its margin from that of the `softest_long` wave.
        """
        assert softest.wavevector is not None
        self.operator.wavevector = softest.wavevector
        rounding_error = 2 * self.operator.rounding / self.zone.min_wavenumber**2
        if (
            softest_long.margin - rounding_error <= softest.margin
            and self.operator.rigid_share(softest.mode) > ACOUSTIC_RIGID_SHARE
        ):
            return Wave(np.zeros(3))
        return self.operator.wave_of(softest.mode, is_periodic=softest is softest_long)


def _rounded_margin(softest: SoftestMode) -> float:
    """Return the margin in single precision, as a key by which to compare waves.

    Rounding errors vary with the number of ranks, and must not choose among equivalent waves.
    """
    return float(np.float32(softest.margin))
