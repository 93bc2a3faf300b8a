"""This module describes modes for the records, the log and the pictures.

It converts the wavenumbers and eigenvalues of the solvers to the user's units, and turns
eigenvectors into shapes that can be drawn. The symbol m is the azimuthal wavenumber.

A Bloch wave is drawn over several unit cells. The limit of long waves is drawn with a wavelength of
eight times the unit cell's greatest extent. An antisymmetric mode is drawn on the mesh alone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from elastocap.discrete.modes.waves import dominant_wave
from elastocap.results.mode_shapes import ModeShapes
from elastocap.solutions.discretisation import Discretisation
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.stability.hidden import symmetry_of
from elastocap.solvers.stability.perturbations import BlochWaves, SoftestMode
from elastocap.solvers.system import Wave

# The limit of long waves is drawn with a wavelength of so many times the size of the unit cell.
DRAWN_LONG_WAVE = 8


class ModeDescription(NamedTuple):
    """A ModeDescription holds the `entries` for a record, and the `text` for the log."""

    entries: dict[str, Any]
    text: str


class ModeReport:
    """A ModeReport describes the modes of the states and critical points of one discretisation.

    The `azimuthal` wavenumbers are those that the user has asked for. The `eigenvalue_unit`
    converts the solvers' eigenvalues to the user's units.
    """

    def __init__(self, discretisation: Discretisation, azimuthal: Sequence[int]) -> None:
        self._system = discretisation.system
        self._state = discretisation.system.loaded
        self._azimuthal = azimuthal
        self._is_revolved = discretisation.model.geometry == "axisymmetric"
        self._waves = {
            m: family
            for m, family in discretisation.solvers.perturbations.items()
            if isinstance(family, BlochWaves)
        }
        self.eigenvalue_unit = self._state.modulus / self._state.length**2

    def _wavenumber(self, wave: Wave | None) -> float:
        """Return the wavenumber of a wave in the user's units."""
        assert wave is not None
        return float(np.linalg.norm(wave.wavevector)) / self._state.length

    def _dispersion(self, by_family: dict[int, SoftestMode]) -> dict[str, Any]:
        """Return the record's entry with each family's eigenvalues at all wavenumbers tried."""
        curves = {}
        for m, softest in by_family.items():
            wavenumbers, eigenvalues = np.array(sorted(softest.eigenvalue_by_wavenumber.items())).T
            curves[str(m)] = {
                "wavenumber": (wavenumbers / self._state.length).tolist(),
                "eigenvalue": (eigenvalues * self.eigenvalue_unit).tolist(),
            }
        return {"dispersion": curves}

    def of_state(self, branch: Branch, point: Point) -> ModeDescription:
        """Describe the softest azimuthal modes and the softest Bloch wave of a state."""
        softest_modes = {m: branch.softest(point, m) for m in branch.perturbations}
        entries: dict[str, Any] = {}
        eigenvalues = {
            m: mode.eigenvalue for m, mode in softest_modes.items() if m in self._azimuthal
        }
        words = "".join(f" m={m}" for m, value in eigenvalues.items() if value < 0)
        if eigenvalues:
            entries["azimuthal"] = {
                str(m): value * self.eigenvalue_unit for m, value in eigenvalues.items()
            }
        if self._waves:
            softest = min(softest_modes.values(), key=lambda mode: mode.margin)
            eigenvalue = softest.eigenvalue * self.eigenvalue_unit
            wavenumber = self._wavenumber(softest.wave)
            entries["bloch"] = {"eigenvalue": eigenvalue, "wavenumber": wavenumber}
            entries |= self._dispersion(softest_modes)
            words += f" at the wavenumber {wavenumber:.4g}" * (eigenvalue < 0)
        return ModeDescription(entries, words)

    def of_outlook(self, branch: Branch, point: Point) -> ModeDescription:
        """Describe whether a state in time will be stable once relaxed, and how fast a mode grows.

        The description is empty for a state that has relaxed already.
        """
        if branch.line.is_relaxed:
            return ModeDescription({}, "")
        is_stable, rate = branch.outlook(point)
        words = {True: "", False: ", unstable once relaxed", None: ", unchecked once relaxed"}
        growing = f", a mode grows at the rate {rate:.4g}" * (0 < rate < np.inf)
        entries = {"stable_relaxed": is_stable, "growth_rate": rate if growing else None}
        return ModeDescription(entries, words[is_stable] + growing)

    def _wave_of(self, critical: Critical) -> Wave:
        """Return the Bloch wave of a critical point, or the wave that its periodic modes show."""
        if critical.softest and critical.softest.wave:
            return critical.softest.wave
        modes = [self._system.amplitudes(mode) for mode in critical.modes]
        return dominant_wave(self._system.layout.nodes, self._waves[0].zone, modes, np.zeros(3))

    def of_critical(self, branch: Branch, critical: Critical) -> ModeDescription:
        """Describe the symmetry and the wavenumber of the mode of a critical point."""
        symmetry = symmetry_of(critical.family)
        m = symmetry.azimuthal if self._is_revolved else None
        words = [str(symmetry)] if str(symmetry) else []
        entries: dict[str, Any] = {"antisymmetric_about": list(symmetry.antisymmetric_about)}
        if not self._waves:
            return ModeDescription(entries | {"wavenumber": m}, "".join(words))
        wave = self._wave_of(critical)
        wavenumber = self._wavenumber(wave)
        entries |= {
            "wavenumber": wavenumber,
            "wavevector": (wave.wavevector / self._state.length + 0.0).tolist(),
            "azimuthal": m,
            "flat_crest": wave.has_flat_crest,
        }
        if critical.softest:
            entries |= self._dispersion({symmetry.azimuthal: critical.softest})
        length = f"wavelength {2 * np.pi / wavenumber:.5g}" if wavenumber else "long waves"
        return ModeDescription(
            entries, ", ".join([*words, f"wavenumber {wavenumber:.5g} ({length})"])
        )

    def mode_shapes(self, branch: Branch, critical: Critical) -> ModeShapes:
        """Return the mode shapes of a critical point, whose state must be loaded."""
        operator: Any = self._system
        modes, wavevector = critical.modes, np.zeros(3)
        if critical.family is not None:
            operator = branch.family(critical.family).solver.operator
        if self._waves:
            wavevector = self._wave_of(critical).wavevector
        if self._waves and critical.softest:
            family, softest = branch.family(critical.family or 0), critical.softest
            assert isinstance(family, BlochWaves) and softest.wavevector is not None
            if not wavevector.any():
                direction = softest.wavevector / np.linalg.norm(softest.wavevector)
                wavevector = 2 * np.pi / (DRAWN_LONG_WAVE * family.zone.size) * direction
                modes = family.at(wavevector).mode[None]
            operator.wavevector = wavevector
        m = symmetry_of(critical.family).azimuthal
        shapes = ModeShapes.of(
            self._state, [operator.amplitudes(mode) for mode in modes], linear=m > 0
        )
        if self._waves:
            shapes = shapes.repeated(self._state, wavevector / self._state.length)
        return shapes.revolved(m) if m else shapes
