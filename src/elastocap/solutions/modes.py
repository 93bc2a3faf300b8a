"""What is recorded, said and drawn of modes: their wavenumbers, eigenvalues and shapes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from elastocap.discrete.modes.waves import shown_wave
from elastocap.results.mode_shapes import ModeShapes
from elastocap.solutions.discretisation import Discretisation
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.stability.hidden import symmetry_of
from elastocap.solvers.stability.perturbations import BlochWaves, Softest
from elastocap.solvers.system import Wave

# The limit of long waves is drawn so many times as long as the cell is large.
DRAWN_LONG_WAVE = 8


class Account(NamedTuple):
    """The `entries` for a record, and the `words` for the log."""

    entries: dict[str, Any]
    words: str


class ModeReport:
    """For one discretisation, whose user has asked for the `azimuthal` wavenumbers."""

    def __init__(self, discretisation: Discretisation, azimuthal: Sequence[int]) -> None:
        self._system, self._state, self._azimuthal = (
            discretisation.system,
            discretisation.system.loaded,
            azimuthal,
        )
        self._is_revolved = discretisation.model.geometry == "axisymmetric"
        self._waves = {
            m: own
            for m, own in discretisation.solvers.perturbations.items()
            if isinstance(own, BlochWaves)
        }
        self.eigenvalue_unit = self._state.modulus / self._state.length**2

    def _number(self, wave: Wave | None) -> float:
        assert wave is not None
        return float(np.linalg.norm(wave.wavevector)) / self._state.length

    def _dispersion(self, by_family: dict[int, Softest]) -> dict[str, Any]:
        curves = {}
        for m, softest in by_family.items():
            numbers, eigenvalues = np.array(sorted(softest.tried.items())).T
            curves[str(m)] = {
                "wavenumber": (numbers / self._state.length).tolist(),
                "eigenvalue": (eigenvalues * self.eigenvalue_unit).tolist(),
            }
        return {"dispersion": curves}

    def of_state(self, branch: Branch, point: Point) -> Account:
        found = {m: branch.softest(point, m) for m in branch.perturbations}
        entries: dict[str, Any] = {}
        around = {m: own.eigenvalue for m, own in found.items() if m in self._azimuthal}
        words = "".join(f" m={m}" for m, value in around.items() if value < 0)
        if around:
            entries["azimuthal"] = {str(m): own * self.eigenvalue_unit for m, own in around.items()}
        if self._waves:
            softest = min(found.values(), key=lambda own: own.margin)
            eigenvalue, number = (
                softest.eigenvalue * self.eigenvalue_unit,
                self._number(softest.wave),
            )
            entries["bloch"] = {"eigenvalue": eigenvalue, "wavenumber": number}
            entries |= self._dispersion(found)
            words += f" at the wavenumber {number:.4g}" * (eigenvalue < 0)
        return Account(entries, words)

    def of_outlook(self, branch: Branch, point: Point) -> Account:
        """Report what will become of a state in time. A relaxed state has nothing to report."""
        if branch.line.is_relaxed:
            return Account({}, "")
        is_stable, rate = branch.outlook(point)
        words = {True: "", False: ", unstable once relaxed", None: ", unchecked once relaxed"}
        growing = f", a mode grows at the rate {rate:.4g}" * (0 < rate < np.inf)
        entries = {"stable_relaxed": is_stable, "growth_rate": rate if growing else None}
        return Account(entries, words[is_stable] + growing)

    def _wave_of(self, critical: Critical) -> Wave:
        if critical.softest and critical.softest.wave:
            return critical.softest.wave
        modes = [self._system.amplitudes(mode) for mode in critical.modes]
        return shown_wave(self._system.layout.nodes, self._waves[0].zone, modes, np.zeros(3))

    def of_critical(self, branch: Branch, critical: Critical) -> Account:
        symmetry = symmetry_of(critical.family)
        m = symmetry.azimuthal if self._is_revolved else None
        words = [str(symmetry)] if str(symmetry) else []
        entries: dict[str, Any] = {"antisymmetric_about": list(symmetry.antisymmetric_about)}
        if not self._waves:
            return Account(entries | {"wavenumber": m}, "".join(words))
        wave = self._wave_of(critical)
        number = self._number(wave)
        entries |= {
            "wavenumber": number,
            "wavevector": (wave.wavevector / self._state.length + 0.0).tolist(),
            "azimuthal": m,
            "flat_crest": wave.has_flat_crest,
        }
        if critical.softest:
            entries |= self._dispersion({symmetry.azimuthal: critical.softest})
        length = f"wavelength {2 * np.pi / number:.5g}" if number else "long waves"
        return Account(entries, ", ".join([*words, f"wavenumber {number:.5g} ({length})"]))

    def drawn(self, branch: Branch, critical: Critical) -> ModeShapes:
        """The critical state must be loaded."""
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
            self._state, [operator.amplitudes(own) for own in modes], linear=m > 0
        )
        if self._waves:
            shapes = shapes.repeated(self._state, wavevector / self._state.length)
        return shapes.revolved(m) if m else shapes
