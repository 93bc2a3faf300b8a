"""This module defines the protocols through which the solvers see a discrete problem.

Vectors are NumPy arrays of the unknowns that one rank owns. A vector x of free unknowns holds zeros
in place of those that are not free, whereas a vector of "all unknowns" has their values too. The
loaded state is the `State` that was loaded last, at which everything is evaluated.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from elastocap.solvers.state import Array, History, Space, State

type Product = Callable[[Array, bool], Array]
"""A Product multiplies a vector by a matrix, or by its transpose if the second argument is True."""


class Wave(NamedTuple):
    """A Wave describes the wave that a Bloch mode shows in the body.

    Attributes:
        wavevector: Its wavevector, which is zero in the limit of long waves.
        is_periodic: Whether the wave is among the periodic modes of the cell itself.
        has_flat_crest: Whether it can be placed so that the periodic faces which it crosses do
            not move along their shifts.
    """

    wavevector: Array
    is_periodic: bool = False
    has_flat_crest: bool = True


class Blocks(Protocol):
    """A Blocks object tells the iterative solver how the unknowns divide into blocks."""

    displacements: Array
    """These are the indices of the displacements, with a row of components for each node."""
    multipliers: Array
    """These are the indices of the free multipliers that are not condensed."""
    condensed: Array
    """These index the free derived unknowns and their multipliers, which are eliminated exactly."""
    others: Array
    """These are the indices of the remaining free unknowns."""
    is_interface: Array
    """This marks the `displacements` that are free and share a node with a condensed field."""
    is_diffusive: Array
    """This mask of the unknowns marks multipliers that diffusion couples to their neighbours."""
    is_scalar: Array
    """This mask marks the unknowns that belong to a whole region rather than to a node."""

    def interpolation(self) -> Any:
        """Return the PETSc matrix that interpolates the displacements from linear cells.

        It treats the interface as held fixed. The result is None if the cells are linear already.
        """

    def near_null(self) -> Array:
        """Return the loaded state's near-null space on linear cells, as rows of displacements."""

    def multiplier_mass(self) -> Any:
        """Return the multipliers' mass matrix, up to a scale factor for each multiplier."""


class Spot(Protocol):
    """A Spot is a set of a few separate cells. `positions` are their undeformed centres."""

    positions: list[Array]

    def share_of(self, motion: Array) -> float:
        """Return the fraction of a motion's squared strain that lies in these cells.

        `motion` is a vector of all unknowns.
        """

    def within(self, forces: Array) -> Array:
        """Return the part of `forces` that acts on the nodes of these cells."""


class Fall(Protocol):
    """A Fall is a finite rigid motion of the body, along which its loads do work."""

    size: float
    """This is the size of the piece that moves most."""
    longest: float
    """The body can touch nothing after this distance."""

    def at(self, distance: float) -> tuple[Array, Array]:
        """Return the change of the free unknowns after this `distance`, and its derivative."""


class Loose(Protocol):
    """A Loose object holds the rigid motions that no contact resists in some state."""

    def fall(self, is_landing: bool = False) -> Fall | None:
        """Return how the loads of the loaded state drive the body along them, if they do.

        A body that `is_landing` also gives way to a contact that only pulls it or only pushes it.
        """

    def is_set_moving(self) -> bool:
        """Tell whether the loads of the loaded state would move a body that lay loose before."""


class Operator(Protocol):
    """An Operator is the second variation of an energy at the loaded state.

    `size` is the number of unknowns on all ranks, and `dim` is the dimension of the mesh.
    """

    comm: Any
    size: int
    dim: int
    aspect_factor: float
    """This times `size` is the size of a cube with the same section. It is about 1 for a cube."""
    couples_surfaces: bool
    """This tells whether a stiff contact may join nodes that share no cell."""
    free: Array
    """This mask is False for prescribed unknowns."""
    mass: Array
    """This diagonal mass is positive on the free unknowns that minimise the energy, else zero."""
    local_mass: Array
    """This is the mass divided by the squared cell size, which gives finely meshed parts weight."""
    grading: float
    """This is the size of the largest cell divided by that of the smallest."""
    multiplier_mass: Array
    """This diagonal mass is positive on the free multipliers. Each adds one negative pivot."""
    is_derived: Array
    """This mask marks the free unknowns that have no mass because they depend on the others.

    One multiplier enforces the relation that determines each of them.
    """
    rigid: Array
    """These rows span the rigid motions that neither a support nor a contact holds."""

    def tangent(self) -> Any:
        """Return the assembled PETSc matrix, with unit rows for prescribed unknowns.

        It is the same object as the last time, unless its pattern has changed. If contact may hold
        the body, this replaces `rigid`.
        """

    def remainders(self) -> list[Product]:
        """Assemble what the derivative of the forces has beyond the tangent, as with friction.

        The products are for free unknowns, and are valid until the next call.
        """

    def release(self) -> None:
        """Free the matrix until it is needed again."""

    def generic_vector(self, seed: int = 0) -> Array:
        """Return a vector without symmetry that does not depend on the mesh's partition."""

    def blocks(self) -> Blocks:
        """Return the division of the unknowns into blocks that the iterative solver needs."""


class WaveOperator(Operator, Protocol):
    """A WaveOperator is the tangent stiffness for Bloch waves with a given wavevector.

    Each complex unknown is stored as two consecutive entries, its real and its imaginary part.
    """

    wavevector: Array
    """The wavevector may be set at any time, and takes effect at the next call of `tangent`."""

    rounding: float
    """This was added to the latest tangent's eigenvalues, so that rounding cannot turn a sign."""

    def rigid_share(self, mode: Array) -> float:
        """Return the fraction of a mode of unit mass that is a free rigid motion of the cell."""

    def slides(self, mode: Array) -> bool:
        """Return whether a mode mostly slides a pattern along a cell that is uniform."""

    def wave_of(self, mode: Array, is_periodic: bool) -> Wave:
        """Return the wave that a mode with the present `wavevector` shows in the body.

        If `is_periodic` is set, the mode is taken to have the wavevector zero.
        """


class System(Operator, Space, Protocol):
    """A System is a discrete problem, with an energy and its first and second variations."""

    weights: Array
    """These weights turn a sum of squared free unknowns into a mean square, by the local mass."""
    motion_weights: Array
    """These weights give a mean square of all unknowns, in which only those with a mass count."""
    contact_line_weights: Array
    """These weights make a contact line's position count along a path, however small the strain."""
    energy_scale: float
    """This is the energy of the whole body at a strain of about one."""
    energy_unit: float
    """This is the unit of `energy`, expressed in the user's units."""
    limits_steps: bool
    """This tells whether the energy has a barrier, so that `max_step` may forbid a move."""
    touches_itself: bool
    """This tells whether the energy has contact with walls or between soft surfaces."""
    is_stiff: bool
    """This tells whether the energy has a narrow valley, where derivatives must be very exact."""
    relaxes: bool
    """This tells whether some internal variable changes as time passes."""
    follows_path: bool
    """This tells whether some internal variable changes in any step, however slow it is."""
    has_friction: bool
    """This tells whether some points stick or slip by Coulomb's law."""
    rests_on_contact: bool
    """This tells whether contact may hold some rigid motion that the supports leave free."""

    @property
    def loose(self) -> Loose | None:
        """Return the motions that were loose in the latest tangent, if `rests_on_contact`."""

    @property
    def viscosity(self) -> Any:
        """Return a PETSc matrix that weighs a motion by its squared strain.

        Its pattern is part of the tangent's.
        """

    def completed(self, parameters: dict[str, float]) -> dict[str, float]:
        """Return `parameters` with the defaults of those that are missing."""

    def energy(self) -> float:
        """Return the energy of the loaded state, in units of `energy_unit`."""

    def residual(self) -> Array | None:
        """Return the residual, or None if the state is inverted or not finite on any rank."""

    def max_step(self, start: State, end: State) -> float:
        """Return the fraction, at most 1, of a straight move that passes no barrier.

        The loaded state stays as it is. Nothing is computed unless the system `limits_steps`.
        """

    def lacks_contact(self) -> bool:
        """Tell whether the loaded state passes through a surface whose contact is switched off."""

    def is_touching(self) -> bool:
        """Tell whether the loaded state presses on a mirror plane or on a soft surface."""

    def history_with_slip_noted(self) -> History:
        """Return the loaded history, with the directions in which points slip at the loaded state.

        With that history, a point that would slip against its noted direction sticks instead.
        """

    def step_ratio(self) -> float:
        """Return the length of the step from the loaded history, over that which keeps it accurate.

        It is 0 if any length will do.
        """

    def difference_step(self, if_smooth: float) -> float:
        """Return a relative step for finite differences: this one, unless it could span a kink."""

    def rewound_history(self, times: float) -> History:
        """Return a history from which a longer step ends with the stresses of the loaded step.

        The longer step lasts `times` as long as the loaded one.
        """

    def stresses(self) -> Array:
        """Return samples of the stress, whose squares sum over all ranks to its mean square."""

    def expanded(self, x: Array, parameters: dict[str, float]) -> Array:
        """Return all unknowns, given the free unknowns `x` and the parameters."""

    def prolonged(self, change: Array) -> Array:
        """Return the change of all unknowns that a small `change` of the free ones causes."""

    def strain(self, change: Array) -> float:
        """Return the `peak_strain` of a change of the free unknowns."""

    def peak_strain(self, unknowns: Array) -> float:
        """Estimate the largest displacement gradient in a vector of all `unknowns`."""

    def active_strain(self, unknowns: Array) -> float:
        """Return the typical displacement gradient where all `unknowns` deform the body.

        Unlike in `peak_strain`, sharp corners hardly count.
        """

    def spot(self, changes: Array) -> Spot:
        """Return the cells that the `changes`, which are rows of free unknowns, strain most."""

    def rounding_scale(self) -> Array:
        """Return the scale of rounding errors for each unknown.

        This times the diagonal stiffness and the machine precision is the noise in the residual.
        """
