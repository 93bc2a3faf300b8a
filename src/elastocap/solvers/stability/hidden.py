"""The modes of the whole body that an axisymmetric mesh, or one beside mirror planes, hides."""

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
    """A mode's `azimuthal` wavenumber, and the mirror planes about which it is antisymmetric."""

    azimuthal: int = 0
    antisymmetric_about: tuple[str, ...] = ()

    def __str__(self) -> str:
        words = [f"m = {self.azimuthal}"] if self.azimuthal else []
        if self.antisymmetric_about:
            words.append(f"antisymmetric about {' and '.join(self.antisymmetric_about)}")
        return ", ".join(words)


type Family = int | ModeSymmetry
"""Names a family of modes: by the azimuthal wavenumber if the user has asked for it."""


def symmetry_of(family: Family | None) -> ModeSymmetry:
    """Return the symmetry of a family of modes. None stands for the modes of the mesh itself."""
    return family if isinstance(family, ModeSymmetry) else ModeSymmetry(family or 0)


class HiddenVerdict(NamedTuple):
    """The symmetry of a hidden mode that is `unstable`, or else the `doubt` that one could be."""

    unstable: ModeSymmetry | None = None
    doubt: str | None = None

    @property
    def is_stable(self) -> bool | None:
        return False if self.unstable else None if self.doubt else True


class HiddenModes:
    """The hidden modes of one system, with a family for each of the `symmetries`.

    Args:
        build: Makes a family and its solver. It is called when that family is first needed.
        is_unresolved: Tells whether an operator's mode lives in so few cells that it is the mesh's.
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
        self._open: dict[ModeSymmetry, Perturbation] = {}

    def family(self, symmetry: ModeSymmetry) -> Perturbation:
        """Return the modes of one symmetry, with their solver."""
        if symmetry not in self._open:
            if any(family.solver.operator.dim == 3 for family in self._open.values()):
                self.close()  # The factors of seven families in 3D would not fit in memory.
            self._open[symmetry] = self._build(symmetry)
        return self._open[symmetry]

    def close(self) -> None:
        """Free the solvers. They are built again if they are needed."""
        while self._open:
            self._open.popitem()[1].solver.close()

    def verdict(self) -> HiddenVerdict:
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
            return HiddenVerdict(unstable=symmetry)
        return HiddenVerdict(doubt=doubt)

    def unstable_count(self) -> int:
        """Count the unstable modes of the loaded state in all families."""
        count = 0
        for symmetry in self._symmetries:
            if not isinstance(family := self.family(symmetry), BlochWaves):
                with suppress(LinearSolveFailed):
                    family.solver.update()
                    count += Stability(family.solver).inertia().negative
        return count


def _unstable_mode(family: Perturbation) -> Array | None:
    """Return the lowest mode of a family if that is unstable. A stable family costs one count."""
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
