"""The lowest frequencies of a state, among the modes that its stability covers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.modes.inertia import Inertia
from elastocap.discrete.spaces.layout import Layout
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
    """The angular `frequency` is negative for a mode that grows. `amplitudes` are by node.

    `unknowns` are all those of the mode, in the `layout` of its azimuthal wavenumber.
    """

    frequency: float
    azimuthal: int
    amplitudes: Array
    unknowns: Array
    layout: Layout


def checked_count(model: Model, frequencies: Any, conservative: bool) -> int:
    """How many are wanted. Refuses a model that has none."""
    if not (count := checks.integer("frequencies", frequencies, 0, MAX_FREQUENCIES)):
        return 0
    for material in model.system.potential.materials:
        if "rho" not in material.c:
            raise InputError(f"frequencies need the mass per volume: give {material.name} its rho")
    if model.system.loaded.mesh_motion:
        raise InputError("frequencies need a contact line that is pinned, and not a free one")
    if not conservative:
        raise InputError("frequencies need conservative loads, as a pressure with a held rim is")
    return count


def missing_mass(model: Model) -> str | None:
    """Return why the model has no sound frequencies, if a liquid in it moves with the solid."""
    for name, term in model.terms.items():
        if term.holds_liquid:
            return f"the liquid of {name} moves with the solid, but its inertia is not modelled"
    return None


def why_no_frequencies(model: Model, record: Mapping[str, Any]) -> str | None:
    """Return why the frequencies of a recorded state must be left out, if they must."""
    # The stiffness of a contact is no better than the energy that it stores.
    of_contact = None if model.system.is_smooth else record.get("withheld", {}).get("bulk_energy")
    return missing_mass(model) or of_contact


class Vibrations:
    """A vibration is too fast for anything to relax or to drain."""

    def __init__(self, discretisation: Discretisation, count: int) -> None:
        self._discretisation, self._count = discretisation, count
        families = discretisation.solvers.perturbations.items()
        self._solvers: dict[int, LinearSolver] = {0: discretisation.solvers.newton.solver}
        self._solvers |= {m: own.solver for m, own in families if not isinstance(own, BlochWaves)}
        self._operators: dict[int, Any] = {m: own.operator for m, own in self._solvers.items()}
        self._masses = {
            m: Inertia(discretisation.system, own) for m, own in self._operators.items()
        }

    def of(self, state: State) -> list[Vibration]:
        """Return the lowest vibrations about an equilibrium, and leave the solver at that state."""
        solvers, z = self._discretisation.solvers, np.append(state.x, 1.0)
        solvers.loading(at_start_of_time(state) if state.space.relaxes else state).linearise(z)
        found = [own for m in self._solvers for own in self._family(m)]
        solvers.loading(state).linearise(z)
        nearest = sorted(found, key=lambda own: abs(own.frequency))[: self._count]
        return sorted(nearest, key=lambda own: own.frequency)

    def _family(self, m: int) -> list[Vibration]:
        solver, operator = self._solvers[m], self._operators[m]
        if solver is not self._discretisation.solvers.newton.solver:
            solver.update()
        modes = vibrations(solver, self._masses[m], self._count)
        frequencies = np.sign(modes.values) * np.sqrt(np.abs(modes.values))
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

    def drawn(self, found: list[Vibration]) -> ModeShapes:
        """On the revolved body if some vary around the axis, or twist."""
        is_revolved = any(
            own.amplitudes.shape[1] > self._discretisation.model.mesh.dim for own in found
        )
        shapes = ModeShapes.of(
            self._discretisation.system.loaded, [own.amplitudes for own in found], is_revolved
        )
        return shapes.revolved(*(own.azimuthal for own in found)) if is_revolved else shapes
