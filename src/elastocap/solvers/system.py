"""What the solvers need from a problem. Vectors are NumPy arrays of one rank's own unknowns."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

type Array = np.ndarray[Any, Any]

TIME = "time"
STEP = "time step"
"""The parameter that says how long ago the history was set. Without it all has relaxed."""


@dataclass(frozen=True, eq=False)
class Past:
    """What a system remembers, and the energy that it has `dissipated`, in the user's units.

    The columns of the `values` that are `relaxing` obey differential equations in time.
    """

    values: Array
    relaxing: Array
    dissipated: float = 0.0

    def plus(self, weight: float, a: "Past", b: "Past") -> "Past":
        """With `weight` times a − b added to what relaxes."""
        values = self.values + weight * self.relaxing * (a.values - b.values)
        dissipated = self.dissipated + weight * (a.dissipated - b.dissipated)
        return replace(self, values=values, dissipated=dissipated)


class Wave(NamedTuple):
    """The `wavevector` that a mode shows, which is zero in the limit of long waves.

    It `is_periodic` if the cell has it among its own modes. It `has_flat_crest` if it can be
    placed so that the periodic faces which it crosses do not move along their shifts.
    """

    wavevector: Array
    is_periodic: bool = False
    has_flat_crest: bool = True


class Blocks(Protocol):
    """How the unknowns divide, for the iterative solver."""

    displacements: Array
    """Their indices by (node, component)."""
    multipliers: Array
    """The indices of the free multipliers that are not condensed."""
    condensed: Array
    """Those of the free derived unknowns and their multipliers, which are eliminated exactly."""
    others: Array
    """Those of the remaining free unknowns."""
    is_interface: Array
    """By (node, component), whether a displacement is free and shares a condensed field's node."""
    is_diffusive: Array
    """By unknown, whether it is a multiplier whose own block couples it to its neighbours."""
    is_scalar: Array
    """By unknown, whether it belongs to a whole region rather than to a node."""

    def interpolation(self) -> Any:
        """Return the PETSc matrix from linear cells' displacements to these, or None if they are.

        It treats the interface as held.
        """

    def near_null(self) -> Array:
        """As rows, the linear cells' displacements that cost little energy in the loaded state."""

    def multiplier_mass(self) -> Any:
        """The multipliers' mass matrix, up to the scale of each."""


class Spot(Protocol):
    """A few single cells, with their centres at rest as `positions`."""

    positions: list[Array]

    def share_of(self, motion: Array) -> float:
        """Theirs in the squared strain of a `motion` of all unknowns."""

    def within(self, forces: Array) -> Array:
        """Those that act on their nodes."""


class Operator(Protocol):
    """The second variation of an energy at the loaded state."""

    comm: Any
    size: int
    dim: int
    stoutness: float
    """About 1 for a cube. The size times this is that of a cube with the same section."""
    free: Array
    """False for prescribed unknowns."""
    mass: Array
    """The diagonal mass: positive on the free unknowns in which the energy is least, else zero."""
    local_mass: Array
    """The mass per squared cell size, which gives a finely meshed detail its due."""
    grading: float
    """The size of the largest cell over that of the smallest."""
    multiplier_mass: Array
    """Likewise for the free multipliers, each of which adds one negative pivot."""
    is_derived: Array
    """The free unknowns without mass. Each is a function of the others, by one multiplier."""
    rigid: Array
    """Rows that span the free rigid motions."""

    def tangent(self) -> Any:
        """The assembled PETSc matrix, with unit rows for prescribed unknowns."""

    def release(self) -> None:
        """Free the matrix until it is needed again."""

    def generic_vector(self, seed: int = 0) -> Array:
        """A vector without symmetry that does not depend on the partition."""

    def blocks(self) -> Blocks: ...


class WaveOperator(Operator, Protocol):
    """That against Bloch waves. Each unknown is two in a row: its real and its imaginary part."""

    wavevector: Array
    """It may be set at any time, and counts from the next `tangent` on."""

    rounding: float
    """How much has been added to the latest tangent's eigenvalues, lest rounding turn a sign."""

    def rigid_share(self, mode: Array) -> float:
        """How much of a mode of unit mass is a rigid motion that the cell is free to make."""

    def slides(self, mode: Array) -> bool:
        """Return whether a mode mostly slides a pattern along a cell that is uniform."""

    def wave_of(self, mode: Array, is_periodic: bool) -> Wave:
        """What a mode of the present `wavevector` looks like, or of none if it `is_periodic`."""


class System(Operator, Protocol):
    weights: Array
    """Weights that make a sum of squares a mean square, by the local mass."""
    motion_weights: Array
    """Likewise for all unknowns, of which only those count that have a mass."""
    slide_weights: Array
    """Likewise for a contact line's place, which counts along a path however small the strain."""
    energy_scale: float
    """The energy of the whole body at a strain of about one."""
    energy_unit: float
    """That of `energy`, in the user's units."""
    is_smooth: bool
    """Otherwise the stiffness jumps, as at the edge of a contact, and branches have kinks."""
    is_stiff: bool
    """Whether its energy has a narrow valley, along which derivatives must be very exact."""
    past: Past
    """The history with which everything is evaluated. It changes only by being set."""
    relaxes: bool
    """Whether some history changes as time passes."""
    follows_path: bool
    """Whether some changes in any step, however slow."""

    def load(self, x: Array, parameters: dict[str, float]) -> None:
        """Make this the state at which everything is evaluated."""

    def completed(self, parameters: dict[str, float]) -> dict[str, float]:
        """`parameters` with those that have a default."""

    def energy(self) -> float: ...

    def residual(self) -> Array | None:
        """None if the state is inverted or not finite on any rank."""

    def rewound(self, times: float) -> Past:
        """Return the history from which so many `times` the loaded step ends with its stresses."""

    def advanced(self) -> Past:
        """The history after the step that has led to the loaded state."""

    def stresses(self) -> Array:
        """Samples of the stress, whose squares sum to its mean square over all ranks."""

    def expanded(self, x: Array, parameters: dict[str, float]) -> Array:
        """All unknowns of the state `x`, which holds zeros in place of those that are not free."""

    def prolonged(self, change: Array) -> Array:
        """The change of all unknowns with a small `change` of the free ones."""

    def strain(self, change: Array) -> float:
        """The `peak_strain` of a change of the free unknowns."""

    def peak_strain(self, unknowns: Array) -> float:
        """About the largest gradient of the displacement in all `unknowns`."""

    def active_strain(self, unknowns: Array) -> float:
        """The typical gradient where they deform the body. Sharp corners hardly count."""

    def spot(self, changes: Array) -> Spot:
        """Where these rows of free unknowns strain the body most."""

    def rounding_scale(self) -> Array:
        """Times the diagonal stiffness and machine precision, the noise in the residual."""
