"""This module presents the discrete equilibrium problem to the solvers.

The solvers work on the free unknowns x. The supports make all unknowns a function of x, whose
derivative is the prolongation P. With the nodal forces r and their derivative K, the solvers see
the residual Pᵀr and the tangent PᵀKP. Everything is evaluated at the state that was loaded last.

The energy is a sum of forms. All terms in UFL are one form, each nodal load is another, and so
is all contact between soft surfaces.
"""

from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from elastocap.discrete.assembly.derived import derive_at_rest
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.overlap import OverlapSearch
from elastocap.discrete.assembly.reports import Reports
from elastocap.discrete.assembly.rounding import Rounding
from elastocap.discrete.assembly.spots import Spot
from elastocap.discrete.assembly.stiffness import Stiffness
from elastocap.discrete.assembly.work import Work
from elastocap.discrete.constraints import rigid
from elastocap.discrete.constraints.prolongation import Selection
from elastocap.discrete.energies.form import Form
from elastocap.discrete.energies.frictional import Frictional
from elastocap.discrete.energies.hessian_sum import HessianSum
from elastocap.discrete.energies.nodal_form import NodalForm
from elastocap.discrete.energies.ufl_form import UflForm
from elastocap.discrete.integration.constants import ADHESION_FACTOR
from elastocap.discrete.integration.domains import Domain
from elastocap.discrete.integration.potential import Potential
from elastocap.discrete.resting.footing import Footing
from elastocap.forms.contact import LEAST_OVERLAP
from elastocap.forms.walls import Walls
from elastocap.meshes.cells import Array
from elastocap.solvers.linear.base import product
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.state import LOAD_FACTOR, History, State
from elastocap.solvers.system import Product

if TYPE_CHECKING:
    from elastocap.discrete.contact.form import ContactForm

# Multipliers count less in norms: they can dwarf displacements without being harder to predict.
MULTIPLIER_WEIGHT = 0.01
# In scaled units, smaller forces come from a contact that is closed only by rounding errors.
GRAZING_FORCE = 1e-10
# In a descent, overlaps count only below this fraction of the way from the surface to the centres
# of its cells. A single step may tangle the shrunken facets of a furrow, and the next undo that.
DESCENT_INSET = 0.1


def _contact_form(
    state: LoadedState, potential: Potential, other_forces: Callable[[], Array]
) -> "ContactForm | None":
    """Return the form for contact between soft surfaces, or None if the model has none."""
    if not potential.contacts:
        return None
    # The contact's libraries take a tenth of the time of a small run to load.
    from elastocap.discrete.contact.form import ContactForm

    return ContactForm(state, potential, other_forces)


class DiscreteSystem(Stiffness):
    """A DiscreteSystem evaluates the energy, residual and tangent of a model on one mesh.

    It implements `solvers.system.System`, which documents most of its methods and attributes.
    `skin` is the body's outer boundary.

    Attributes:
        forms: The parts of the energy, which are the `ufl_form`, the `nodal_forms`, and the
            `contact` of soft surfaces if there is any.
        is_smooth: Whether all forms are smooth. This decides the corrector.
        has_sharp_contact: Whether a contact may press so sharply that cells invert.
        contact_footing: What chooses the rigid motions to remove, if there is any contact.
        least_load: The size below which nodal loads, in scaled units, are rounding errors.
    """

    def __init__(self, state: LoadedState, potential: Potential, skin: Domain) -> None:
        self.loaded, self.potential, nodes = state, potential, state.layout.nodes
        self.work = Work(state, potential)
        self.nodal_forms = [
            NodalForm(state, load, potential.constants) for load in potential.nodal_loads
        ]
        self.contact = _contact_form(state, potential, self._gradient_without_contact)
        self._other_forms: list[Form] = [*self.nodal_forms, *filter(None, [self.contact])]
        self.limits_steps = any(form.limits_steps for form in self._other_forms)
        self.is_stiff = any(placed.term.is_stiff for placed in potential.terms)
        self.relaxes, self.follows_path = state.history.relaxes, state.history.follows_path
        has_smooth_terms = all(placed.term.is_smooth for placed in potential.terms)
        self.rounding = Rounding(state, has_smooth_terms and not self.limits_steps)
        self.reports = Reports(state, potential, self.contact.reports if self.contact else dict)
        motions = rigid.rigid_motions(nodes.geometry)
        super().__init__(state.layout, self.work.tangent(), state.prolongation, motions)
        self.ufl_form = UflForm(state, potential, self.work, self._compiled, self.rounding, skin)
        self.forms: list[Form] = [self.ufl_form, *self._other_forms]
        self.couples_surfaces = self.contact is not None
        self._hessians = HessianSum(self.forms)
        self.is_smooth = all(form.is_smooth for form in self.forms)
        self._frictional = [form for form in self.forms if isinstance(form, Frictional)]
        self._slipping = [form for form in self._frictional if form.has_friction]
        self.has_friction = bool(self._slipping)
        self.has_sharp_contact = not self.ufl_form.is_smooth or self.contact is not None
        self._has_walls = any(isinstance(placed.term, Walls) for placed in potential.terms)
        self.touches_itself = self._has_walls or self.contact is not None
        self.least_load = 0.0 if self.is_smooth else GRAZING_FORCE
        self.contact_footing = None
        if not all(placed.term.is_smooth for placed in potential.loads):
            self.contact_footing = Footing(
                state,
                potential,
                self.work,
                self.nodal_forms,
                self.contact,
                self.has_friction,
                GRAZING_FORCE,
            )
        self.rest_on(self.contact_footing)
        self.rests_on_contact = self.footing is not None
        minimised, multipliers, derived = self.layout.masses(nodes.local_volume)
        # The scalar multiplier of a small region is huge, so it is weighted by that region's size.
        volume_fractions = np.minimum(self.layout.scalars.reaches / state.length, 1) ** 3
        multipliers[self.layout.nodal_size :] *= volume_fractions
        # At a kink multipliers are singular and jump from node to node, so they must not count.
        weight = MULTIPLIER_WEIGHT if self.is_smooth else 0.0
        masses = minimised + weight * (multipliers + derived)
        self.weights = self.prolongation.lumped(masses) / nodes.volume
        self.motion_weights = minimised / nodes.volume
        self.contact_line_weights = np.zeros(len(self.weights))
        if self.layout.scalars.owned:
            for name, scale in state.material_map.unknowns.items():
                index = self.layout.nodal_size + self.layout.scalars.index(name)
                self.contact_line_weights[index] = (state.length / scale) ** 2
        self.energy_scale = float(nodes.volume)
        self.energy_unit = state.energy_unit * state.restraints.copies
        if self.layout.at_rest:
            derive_at_rest(self, state, self.nodal_forces)

    def at_rest(self, parameters: dict[str, float]) -> "State[DiscreteSystem]":
        """Return the relaxed state whose history and free unknowns are all zero."""
        return State(
            self, np.zeros(self.layout.owned), dict(parameters), self.loaded.history.at_rest
        )

    def load(self, state: State) -> None:
        assert state.space is self, "a state must be transferred before another space can load it"
        self.loaded.load(state.x, state.parameters, state.history, state.duration)

    def loaded_state(self) -> "State[DiscreteSystem]":
        """Return the state that was loaded last."""
        loaded = self.loaded
        return State(self, loaded.x, loaded.parameters, loaded.history.loaded, loaded.duration)

    def completed(self, parameters: dict[str, float]) -> dict[str, float]:
        return {LOAD_FACTOR: 1.0, ADHESION_FACTOR: 1.0} | parameters

    def rewound_history(self, times: float) -> History:
        return self.ufl_form.history_updates.rewound(times)

    def updated_history(self) -> History:
        history = self.loaded.history.loaded
        for form in self.forms:
            history = form.update(history)
        return history

    def max_step(self, start: State, end: State) -> float:
        limiting = (form for form in self.forms if form.limits_steps)
        return float(np.min([1.0, *(form.max_step(start, end) for form in limiting)]))

    @cached_property
    def _overlap_search(self) -> OverlapSearch:
        return OverlapSearch(self.loaded, self._has_walls, DESCENT_INSET)

    def lacks_contact(self) -> bool:
        return self.contact is None and self._overlap_search() is not None

    def is_touching(self) -> bool:
        state = self.loaded
        if self.contact:
            return state.largest(self.contact.gradient()) > GRAZING_FORCE
        x, rest = state.positions(), state.rest_positions()[:, : self.dim]
        overlaps = [
            (plane.distance(x) - plane.distance(rest).clip(0)).max(initial=0)
            for plane in state.restraints.planes
        ]
        return state.largest(np.array(overlaps)) > LEAST_OVERLAP * state.length

    def history_with_slip_noted(self) -> History:
        history = self.loaded.history.loaded
        for form in self._slipping:
            history = form.with_slip_noted(history)
        return history

    def step_ratio(self) -> float:
        return max(form.step_ratio() for form in self._frictional)

    def difference_step(self, if_smooth: float) -> float:
        return if_smooth if self.is_smooth else SETTINGS.kink_difference_step

    def stresses(self) -> Array:
        return self.ufl_form.history_updates.stresses()

    def expanded(self, x: Array, parameters: dict[str, float]) -> Array:
        return self.loaded.expanded(x, parameters)

    def peak_strain(self, unknowns: Array) -> float:
        return self.loaded.strain(unknowns)

    def strain(self, change: Array) -> float:
        return self.loaded.strain(self.prolongation(change))

    def active_strain(self, unknowns: Array) -> float:
        return self.loaded.active_strain(unknowns)

    def spot(self, changes: Array) -> Spot:
        return Spot(self.loaded, [self.prolongation(change) for change in changes])

    def energy(self) -> float:
        return sum(form.value() for form in self.forms) / self.energy_unit

    def totals(self) -> dict[str, float]:
        """Return the stored energies, the volume and the area by name, in the user's units."""
        totals = self.ufl_form.totals()
        for form in self.nodal_forms:
            totals["load_potential"] += form.value()
        if self.contact:
            totals["load_potential"] += self.contact.stored_energy()
        return totals

    def _gradient(self) -> Array:
        """Return the sum of the forms' gradients, without any correction for rounding."""
        return reduce(np.add, (form.gradient() for form in self.forms))

    def _gradient_without_contact(self) -> Array:
        """Return the sum of the gradients of all forms but the contact of soft surfaces."""
        return reduce(np.add, (form.gradient() for form in self.forms if form is not self.contact))

    def nodal_forces(self) -> Array:
        """Return the residual for all of this rank's unknowns, including the prescribed ones."""
        return self.rounding.stress(self._gradient)

    def residual(self) -> Array | None:
        """Return the residual for the free unknowns, or None if it is not finite on some rank.

        Pᵀ is applied before the residual of a tiny state is interpolated, because the forces on
        tied nodes must cancel before such small forces are added to them.
        """
        restrict = self.prolongation.transposed
        with np.errstate(invalid="ignore"):
            forces = self.rounding.stress(lambda: restrict(self._gradient()))
        admissible = self.comm.allreduce(bool(np.isfinite(forces).all()), MPI.LAND)
        return forces if admissible else None

    def assembled(self) -> Any:
        if self._hessians.is_outgrown():
            self._hessians.release()
            self.prolongation.release()
        return self.add_support_stiffness(self._hessians.assembled(), self.prolongation)

    def remainders(self) -> list[Product]:
        return [partial(self._reduced_product, form.remainder()) for form in self._slipping]

    def _reduced_product(self, matrix: Any, x: Array, transposed: bool) -> Array:
        """Return PᵀNP, or its transpose, times `x`, where N is a `matrix` for all unknowns."""
        return self.prolongation.transposed(product(matrix, self.prolongation(x), transposed))

    def release(self) -> None:
        super().release()
        self._hessians.release()
        for form in self.forms:
            form.release()

    def add_support_stiffness(self, matrix: Any, prolongation: Selection) -> Any:
        """Add the geometric stiffness of the supports' unknowns to `matrix`, and return it.

        An unknown such as the angle of a grip moves nodes along curves. Its diagonal entry
        therefore gains the nodal forces times the second derivative of the displacement with
        respect to it.
        """
        state = self.loaded
        if state.restraints.unknowns:
            stiffnesses = state.support_derivatives(self.layout, 2) @ self.nodal_forces()
            diagonal = matrix.createVecLeft()
            diagonal.array[:] = self.comm.allreduce(stiffnesses) @ prolongation.support_unit_vectors
            matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
            diagonal.destroy()
        return matrix

    def rounding_scale(self) -> Array:
        return np.asarray(self.rounding.noise_scale() * self.free * ~self.layout.is_scalar)
