"""This module checks the modes of the whole body that a reduced mesh cannot represent.

An axisymmetric mesh shows only axisymmetric modes, and a mesh beside mirror planes shows only modes
that are symmetric about them. The other modes are called hidden. They fall into families, one for
each azimuthal wavenumber and choice of antisymmetric planes. The families do not couple, so each
has its own tangent, and the whole body is stable only if all of them are.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.assessment import Stability
from elastocap.solvers.stability.perturbations import BlochWaves, Perturbation
from elastocap.solvers.system import Array, Operator


class ModeSymmetry(NamedTuple):
    """A ModeSymmetry describes the symmetry that the modes of one family share.

    They have the wavenumber `azimuthal` around the axis, and are antisymmetric about the mirror
    planes that `antisymmetric_about` names.
    """

    azimuthal: int = 0
    antisymmetric_about: tuple[str, ...] = ()

    def __str__(self) -> str:
        words = [f"m = {self.azimuthal}"] if self.azimuthal else []
        if self.antisymmetric_about:
            words.append(f"antisymmetric about {' and '.join(self.antisymmetric_about)}")
        return ", ".join(words)


type Family = int | ModeSymmetry
"""A Family names a family of modes. It is an azimuthal wavenumber if the user asked for that."""


def symmetry_of(family: Family | None) -> ModeSymmetry:
    """Return the symmetry of a family of modes. None stands for the modes of the mesh itself."""
    return family if isinstance(family, ModeSymmetry) else ModeSymmetry(family or 0)


class HiddenModeStability(NamedTuple):
    """A HiddenModeStability holds the result of checking the hidden modes.

    `unstable` is the symmetry of an unstable mode, if one was found. Otherwise `doubt` may give a
    reason why such a mode cannot be ruled out.
    """

    unstable: ModeSymmetry | None = None
    doubt: str | None = None

    @property
    def is_stable(self) -> bool | None:
        """Tell whether all hidden modes are stable, or return None if that is in doubt."""
        return False if self.unstable else None if self.doubt else True


class HiddenModes:
    """A HiddenModes checks the stability of one system against its hidden modes.

    Args:
        symmetries: The symmetry of each family of modes.
        build: Makes a family and its solver. It is called when that family is first needed.
        is_unresolved: Tells whether an operator's mode lies in so few cells that it is an
            artefact of the mesh.
        unchecked: Why the body has further modes that cannot be checked, if it has any.
    """

    def __init__(
        self,
        symmetries: Sequence[ModeSymmetry],
        build: Callable[[ModeSymmetry], Perturbation],
        is_unresolved: Callable[[Operator, Array], bool],
        unchecked: str | None,
    ) -> None:
        self._symmetries, self._unchecked = list(symmetries), unchecked
        self._build, self._is_unresolved = build, is_unresolved
        self._families: dict[ModeSymmetry, Perturbation] = {}

    def family(self, symmetry: ModeSymmetry) -> Perturbation:
        """Return the modes of one symmetry, with their solver."""
        if symmetry not in self._families:
            if any(family.solver.operator.dim == 3 for family in self._families.values()):
                self.close()  # The factors of seven families in 3D would not fit in memory.
            self._families[symmetry] = self._build(symmetry)
        return self._families[symmetry]

    def close(self) -> None:
        """Free the solvers. They are built again if they are needed."""
        while self._families:
            self._families.popitem()[1].solver.close()

    def verdict(self) -> HiddenModeStability:
        """Check the loaded state, up to the first family that has an unstable mode."""
        doubt = self._unchecked
        for symmetry in self._symmetries:
            family = self.family(symmetry)
            try:
                mode = _unstable_mode(family)
            except LinearSolveFailed:
                doubt = doubt or f"the solver could not count the unstable modes ({symmetry})"
                continue
            if mode is None:
                continue
            is_wave = isinstance(family, BlochWaves)
            if not is_wave and self._is_unresolved(family.solver.operator, mode):
                doubt = doubt or f"the cells do not resolve an unstable mode ({symmetry})"
                continue
            # The next state is likely to be unstable in the same way, so this family goes first.
            self._symmetries.sort(key=lambda other: other != symmetry)
            return HiddenModeStability(unstable=symmetry)
        return HiddenModeStability(doubt=doubt)

    def unstable_count(self) -> int:
        """Count the unstable hidden modes of the loaded state.

        Bloch waves are left out, and so is any family whose solver fails.
        """
        count = 0
        for symmetry in self._symmetries:
            if not isinstance(family := self.family(symmetry), BlochWaves):
                with suppress(LinearSolveFailed):
                    family.solver.update()
                    count += Stability(family.solver).inertia().negative
        return count


def _unstable_mode(family: Perturbation) -> Array | None:
    """Return the lowest mode of a family if it is unstable, and otherwise None.

    Except for Bloch waves, a stable family costs only a count of its negative eigenvalues.
    `LinearSolveFailed` is raised if that count cannot prove stability.
    """
    if isinstance(family, BlochWaves):
        softest = family.softest()
        return softest.mode if softest.margin < 0 else None
    family.solver.update()
    stability = Stability(family.solver)
    negative, is_certain = stability.inertia()
    if negative > 0:
        return np.asarray(stability.lowest(1, SETTINGS.watched_modes).vectors[0])
    if negative < 0 or not is_certain:
        raise LinearSolveFailed
    return None
