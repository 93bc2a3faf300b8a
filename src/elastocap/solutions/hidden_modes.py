"""This module lists the modes that a symmetric model hides, and builds their operators.

An axisymmetric mesh shows only axisymmetric modes, and a mesh that ends at mirror planes shows only
the modes that are symmetric about them. The whole body may also buckle with an azimuthal wavenumber
m > 0, or antisymmetrically about some of the planes. These are the hidden modes. Each symmetry
class has its own stiffness operator on the same mesh.

Two parallel mirror planes make an infinite body. Its modes are checked with each of the two planes
antisymmetric in turn.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

from elastocap.discrete.assembly.inversion import inversion_of
from elastocap.discrete.assembly.spots import Spot
from elastocap.discrete.assembly.stiffness import Stiffness
from elastocap.discrete.modes.azimuthal import HarmonicForm, HarmonicStiffness
from elastocap.discrete.modes.bloch import BlochStiffness
from elastocap.discrete.modes.mirrors import AntisymmetricStiffness, walls_can_move
from elastocap.discrete.system import DiscreteSystem
from elastocap.forms import planes
from elastocap.forms.planes import Plane
from elastocap.forms.walls import Walls
from elastocap.solvers.linear.choice import make_solver
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.hidden import HiddenModes, ModeSymmetry
from elastocap.solvers.stability.perturbations import BlochWaves, Perturbation
from elastocap.solvers.system import Array

# A body bends with the azimuthal wavenumber 1, and its section turns oval with the wavenumber 2.
WAVENUMBERS = (1, 2)


class Coverage(NamedTuple):
    """A Coverage lists the `symmetries` of the hidden modes that are checked.

    If there are others that cannot be checked, `unchecked` tells the user why.
    """

    symmetries: list[ModeSymmetry]
    unchecked: str | None = None


def coverage_of(system: DiscreteSystem, asked: Sequence[int]) -> Coverage:
    """List the hidden modes, apart from the azimuthal wavenumbers that the user `asked` for."""
    is_revolved = system.layout.nodes.geometry == "axisymmetric"
    mirrors = list({str(plane): plane for plane in system.loaded.restraints.planes}.values())
    if not (is_revolved or mirrors):
        return Coverage([])
    for placed in system.potential.terms:
        is_corrected = isinstance(placed.term, Walls) and walls_can_move(system)
        if not (placed.term.admits_waves or is_corrected):
            return Coverage(
                [],
                f"{placed.name} is modelled for symmetric motions only, so others are not checked",
            )
    wavenumbers = sorted({0, *WAVENUMBERS, *asked}) if is_revolved else [0]
    symmetries = [
        ModeSymmetry(m, tuple(map(str, flipped)))
        for count in range(len(mirrors) + 1)
        for flipped in combinations(mirrors, count)
        for m in wavenumbers
        if _is_possible(flipped, mirrors) and (flipped or m not in (0, *asked))
    ]
    unchecked = None
    if any(_sectors(*pair) > 2 for pair in combinations(mirrors, 2)):
        unchecked = (
            "a sector narrower than 90° has modes that are neither symmetric nor antisymmetric "
            "about its mirror planes, and these are not checked"
        )
    return Coverage(symmetries, unchecked)


def _sectors(first: Plane, second: Plane) -> int:
    """Return how many sectors between two mirrors fill 180°, or 0 if the two are parallel."""
    if len(planes.independent([first, second])) == 1:
        return 0
    return round(math.pi / planes.wedge_angle(first, second))


def _is_possible(flipped: Sequence[Plane], mirrors: Sequence[Plane]) -> bool:
    """Tell whether to check the modes that are antisymmetric about just the `flipped` mirrors."""
    names = set(map(str, flipped))
    for pair in combinations(mirrors, 2):
        sectors, count = _sectors(*pair), len(names & set(map(str, pair)))
        # A mode that is antisymmetric about two parallel planes has the period of the symmetric
        # ones, and may do no more than slide their pattern along.
        if sectors == 0 and count == 2:
            return False
        # With an odd number of sectors, each of the two planes is an image of the other.
        if sectors % 2 and count == 1:
            return False
    return True


def hidden_modes_of(
    system: DiscreteSystem, asked: Sequence[int], bloch: bool, solver: str
) -> HiddenModes | None:
    """Prepare the checks of the hidden modes, or return None if the model hides none.

    The operators are compiled when they are first needed. The azimuthal wavenumbers that were
    `asked` for are checked elsewhere. If `bloch` is set, each symmetry class is searched over all
    Bloch waves. The linear `solver` is used only in 3D and without Bloch waves, and the direct one
    otherwise.
    """
    coverage = coverage_of(system, asked)
    if not (coverage.symmetries or coverage.unchecked):
        return None

    @cache
    def harmonic_form() -> HarmonicForm:
        return HarmonicForm(system)

    @cache
    def stiffness(symmetry: ModeSymmetry) -> Stiffness:
        if symmetry.azimuthal:
            return HarmonicStiffness(system, harmonic_form(), *symmetry)
        return AntisymmetricStiffness(system, symmetry.antisymmetric_about)

    def build(symmetry: ModeSymmetry) -> Perturbation:
        if bloch:
            waves = BlochStiffness(stiffness(symmetry), system)
            return BlochWaves(make_solver(waves, "direct"), waves, waves.zone)
        method = solver if system.dim == 3 else "direct"
        return Perturbation(make_solver(stiffness(symmetry), method), duplicates_system_modes=False)

    def is_unresolved(operator: Any, mode: Array) -> bool:
        """Tell whether a mode is confined to a cell and its neighbours, as an artefact of the mesh.

        A sharp tip, for example, slips off the node beneath it and takes the next cells along. Once
        the tip has inverted a cell at a node, the mesh says nothing about such slipping. A closed
        crease is nearly free to wander through the material, so the cells decide about that too.
        """
        if system.touches_itself and system.is_touching():
            return True
        if system.has_sharp_contact and inversion_of(system.loaded) is not None:
            return True
        motion = system.layout.from_nodes(operator.amplitudes(mode)[:, : system.dim])
        spots = [
            Spot(system.loaded, [motion], with_neighbours) for with_neighbours in (False, True)
        ]
        return max(spot.share_of(motion) for spot in spots) > SETTINGS.cell_mode_fraction

    return HiddenModes(coverage.symmetries, build, is_unresolved, coverage.unchecked)
