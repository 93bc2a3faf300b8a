"""This module defines `Frictional`, the members that friction adds to those of a `Form`."""

from typing import Any, Protocol, runtime_checkable

from elastocap.solvers.state import History


@runtime_checkable
class Frictional(Protocol):
    """A Frictional form has points that stick or slip. The system finds it by these members.

    Such a form has an energy only while its friction limits are held fixed. Its `gradient` and its
    symmetric `hessian` are the derivatives of that energy, and stability is judged by them. It
    keeps its history as `HistoryFields` describes. All ranks must call its methods together.
    """

    has_friction: bool
    """This is False if nothing can slip, as in a bond. Then only `step_ratio` is called."""

    def remainder(self) -> Any:
        """Return what the derivative of the gradient has beyond the Hessian.

        That is the change of the friction limits, as an unsymmetric PETSc matrix for all unknowns.
        The form owns it, and it may have any pattern. It enters Newton's method and the rates, but
        is neither factorised nor counted in stability.
        """

    def with_slip_noted(self, history: History) -> History:
        """Return `history` with the direction of each point that slips at the loaded iterate.

        The direction is zero for all other points, and `update` sets it to zero everywhere. Where
        the loaded history has a direction, a pressed point that would slip against it must stick
        instead, whatever its traction. `solvers.nonlinear.friction` explains why.
        """

    def step_ratio(self) -> float:
        """Return the length of the step from the loaded history, over that which keeps it accurate.

        Steps aim at a ratio of 1, and are rejected if it is far above that. It is 0 if any length
        will do, and the same on all ranks. `assembly.pacing.rim_ratio` computes it.
        """
