"""This module finds the lowest natural frequencies of small vibrations about an equilibrium.

It solves K v = ω² M v, with the tangent stiffness K and the mass matrix M, for the modes of the
mesh and for each azimuthal wavenumber m that the user has asked for. Bloch waves are left out.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.modes.inertia import Inertia
from elastocap.discrete.spaces.layout import Layout
from elastocap.forms.declarations import Role
from elastocap.model.model import Model
from elastocap.results.mode_shapes import ModeShapes
from elastocap.solutions.discretisation import Discretisation
from elastocap.solvers.evolution.relaxation import at_start_of_time
from elastocap.solvers.linear.base import LinearSolver
from elastocap.solvers.stability.perturbations import BlochWaves
from elastocap.solvers.stability.vibration import vibrations
from elastocap.solvers.state import State
from elastocap.solvers.system import Array

MAX_FREQUENCIES = 200


class Vibration(NamedTuple):
    """A Vibration is one natural mode, with its angular `frequency` and `azimuthal` wavenumber.

    The frequency is negative for a mode that grows. The `amplitudes` have a row for each node. The
    `unknowns` are all those of the mode, in the `layout` of its azimuthal wavenumber.
    """

    frequency: float
    azimuthal: int
    amplitudes: Array
    unknowns: Array
    layout: Layout


def checked_frequency_count(model: Model, frequencies: Any, conservative: bool) -> int:
    """Return the number of `frequencies` that the user wants, after checking it.

    Raise an `InputError` if the model cannot give any: if a density is missing, a contact line is
    free, or the loads are not `conservative`.
    """
    if not (count := checks.integer("frequencies", frequencies, 0, MAX_FREQUENCIES)):
        return 0
    for material in model.system.potential.materials:
        if "rho" not in material.c:
            raise InputError(f"frequencies need the mass per volume: give {material.name} its rho")
    if model.declares(Role.MESH_MOTION):
        raise InputError("frequencies need a contact line that is pinned, and not a free one")
    if not conservative:
        raise InputError("frequencies need conservative loads, as a pressure with a held rim is")
    return count


def missing_mass(model: Model) -> str | None:
    """Return why the frequencies would be wrong if a liquid moves with the solid, or else None."""
    for name, term in model.terms.items():
        if term.holds_liquid:
            return f"the liquid of {name} moves with the solid, but its inertia is not modelled"
    return None


def why_no_frequencies(model: Model, record: Mapping[str, Any]) -> str | None:
    """Return why the frequencies of a recorded state must be left out, or else None."""
    # The stiffness of a contact is no better than the energy that it stores.
    contact_reason = (
        record.get("withheld", {}).get("bulk_energy") if model.system.has_sharp_contact else None
    )
    return missing_mass(model) or contact_reason


class Vibrations:
    """This class finds the `count` vibrations of a state whose frequencies are nearest to zero.

    A vibration is taken to be too fast for anything to relax or to drain, so the instantaneous
    stiffness is used.
    """

    def __init__(self, discretisation: Discretisation, count: int) -> None:
        self._discretisation, self._count = discretisation, count
        families = discretisation.solvers.perturbations.items()
        self._solvers: dict[int, LinearSolver] = {0: discretisation.solvers.newton.solver}
        self._solvers |= {
            m: family.solver for m, family in families if not isinstance(family, BlochWaves)
        }
        self._operators: dict[int, Any] = {
            m: solver.operator for m, solver in self._solvers.items()
        }
        self._masses = {
            m: Inertia(discretisation.system, operator) for m, operator in self._operators.items()
        }

    def of(self, state: State) -> list[Vibration]:
        """Return the lowest vibrations about an equilibrium, and leave the solver at that state."""
        solvers, z = self._discretisation.solvers, np.append(state.x, 1.0)
        solvers.loading(at_start_of_time(state) if state.space.relaxes else state).linearise(z)
        modes = [mode for m in self._solvers for mode in self._family(m)]
        solvers.loading(state).linearise(z)
        nearest = sorted(modes, key=lambda mode: abs(mode.frequency))[: self._count]
        return sorted(nearest, key=lambda mode: mode.frequency)

    def _family(self, m: int) -> list[Vibration]:
        """Return the lowest vibrations with the azimuthal wavenumber m."""
        solver, operator = self._solvers[m], self._operators[m]
        if solver is not self._discretisation.solvers.newton.solver:
            solver.update()
        modes = vibrations(solver, self._masses[m], self._count)
        frequencies = np.sign(modes.values) * np.sqrt(np.abs(modes.values))
        # The sign of an eigenvector is arbitrary, so a fixed vector makes it reproducible.
        generic = solver.operator.generic_vector()
        signs = np.where(solver.comm.allreduce(modes.vectors @ generic) < 0, -1, 1)
        return [
            Vibration(
                float(frequency),
                m,
                operator.amplitudes(sign * mode),
                operator.prolonged(sign * mode),
                operator.layout,
            )
            for frequency, sign, mode in zip(frequencies, signs, modes.vectors, strict=True)
        ]

    def mode_shapes(self, modes: list[Vibration]) -> ModeShapes:
        """Return the shapes of the modes, on the revolved body if any leaves the meridian plane.

        That is so if a mode varies around the axis, or twists the body.
        """
        is_revolved = any(
            mode.amplitudes.shape[1] > self._discretisation.model.mesh.dim for mode in modes
        )
        shapes = ModeShapes.of(
            self._discretisation.system.loaded, [mode.amplitudes for mode in modes], is_revolved
        )
        return shapes.revolved(*(mode.azimuthal for mode in modes)) if is_revolved else shapes
