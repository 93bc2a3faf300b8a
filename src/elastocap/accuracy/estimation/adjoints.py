"""This module solves for the adjoint of a measure, which weights the errors of the cells.

The adjoint λ of a measure Q solves K λ = ∂Q/∂x, where K is the tangent stiffness and x the
unknowns. It says how much a force on each unknown would change Q. The gradient is assembled for an
integral, and is a unit vector for a scalar unknown. The adjoint of a reaction follows from
reciprocity. Any other measure is a Python function without a derivative, and is treated as if it
depended on a single node.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl

from elastocap.base import parallel
from elastocap.discrete.integration.constants import constant
from elastocap.discrete.integration.domains import Integrands
from elastocap.meshes.cells import Array
from elastocap.results.summary import flattened
from elastocap.solutions.discretisation import Discretisation

# Finite differences use this strain. They only shape a mesh, and need few digits.
STRAIN = 1e-6
# An adjoint only weights the cells, so an iterative solver may stop early.
ROUGH_SOLVE = 1e-4


class Adjoint(NamedTuple):
    """An Adjoint holds all `unknowns` of an adjoint solution, including the prescribed ones.

    The `share` is the fraction of the measure's error for which it accounts.
    """

    unknowns: Array
    share: float = 1.0


class Adjoints:
    """This class computes adjoints at the loaded state of a `discretisation`.

    The linear solver must hold the tangent of that state. The `error` is the estimated error of all
    unknowns. For a measure that is only a function, the node that matters most is found by
    bisection, from how the measure responds to parts of that error.
    """

    def __init__(self, discretisation: Discretisation, error: Array) -> None:
        self._discretisation = discretisation
        self._system = discretisation.system
        self._layout = discretisation.system.layout
        self._unknowns, self._error = discretisation.system.loaded.unknowns, error

    def of(self, name: str) -> Adjoint | None:
        """Return the adjoint of the measure in the column `name` of states.csv.

        The result is None if no adjoint is found. The state itself is then the best weight.
        """
        if name in self._integrands:
            return Adjoint(self._solved(self._gradient_of_integral(name)))
        scalars = self._layout.scalars
        for index, (term, key) in enumerate(scalars.values):
            if name == f"reports.{term}.{key}":
                unit = np.arange(self._layout.owned) == self._layout.nodal_size + index
                return Adjoint(self._solved(1.0 * unit))
        for support in self._system.loaded.restraints.supports:
            if name[:-2] == f"reactions.{support.name}":
                return self._of_reaction(support.nodes, np.eye(3)["xyz".index(name[-1])])
            if name.rpartition(".")[0] == f"reports.{support.name}" and support.conditions:
                return self._of_reaction(support.nodes, np.ones(3))
        return self._of_function(name) if self._at_state.get(name) is not None else None

    def _solved(self, gradient: Array) -> Array:
        """Return all unknowns of the response to forces that equal a measure's `gradient`."""
        solver = self._discretisation.solvers.newton.solver
        forces = solver.balanced(self._system.prolongation.transposed(np.nan_to_num(gradient)))
        return self._system.prolonged(solver.solve(forces, ROUGH_SOLVE))

    @cached_property
    def _integrands(self) -> dict[str, Integrands]:
        """Return the integrands of the measures that are integrals, by column."""
        reports = self._system.reports.integrands().items()
        return self._system.ufl_form.totals.integrands() | {
            f"reports.{term}.{key}": integrands for (term, key), integrands in reports
        }

    @cached_property
    def _gradient_forms(self) -> tuple[dict[str, Any], list[Any]]:
        """Return a switch for each integral, and the forms of the gradient of their sum.

        Each integrand is multiplied by its switch, which is a constant. One compilation thus serves
        all integrals.
        """
        layout, work = self._layout, self._system.work
        switches = {name: constant(layout.nodes.mesh.dolfinx, 0) for name in self._integrands}
        pieces = [
            (switches[name] * ufl.as_ufl(density), domain)
            for name, integrands in self._integrands.items()
            for density, domain in integrands
        ]
        on_fields = work.compiled(layout.variation(pieces, ufl.TestFunction(layout.space)))
        return switches, [on_fields, *work.scalar_forms(pieces)]

    def _gradient_of_integral(self, name: str) -> Array:
        """Assemble the derivative of the integral `name` with respect to all unknowns."""
        switches, forms = self._gradient_forms
        for column, switch in switches.items():
            switch.value = float(column == name)
        return self._layout.assemble(forms)

    def _changed[T](self, change: Array, evaluate: Callable[[], T]) -> T:
        """Call `evaluate` with a `change` added to the unknowns, and then restore them."""
        state = self._system.loaded
        state.set_unknowns(self._unknowns + change)
        value = evaluate()
        state.set_unknowns(self._unknowns)
        return value

    def _of_reaction(self, nodes: Array, direction: Array) -> Adjoint:
        """Return the adjoint of the reaction on these `nodes` in a `direction`.

        By reciprocity, it is the motion of the body when the support moves in that direction.
        """
        by_node = np.zeros(self._layout.dofs_of_node.shape)
        by_node[nodes] = direction[: by_node.shape[1]]
        motion = self._layout.from_nodes(by_node)
        step = STRAIN / max(self._system.peak_strain(motion), 1e-300)
        forces = [
            self._changed(sign * step * motion, self._system.nodal_forces) for sign in (1, -1)
        ]
        return Adjoint(motion - self._solved((forces[0] - forces[1]) / (2 * step)))

    def _pointwise(self) -> dict[str, Any]:
        """Return the measures of the loaded state that need no integral, by column."""
        return flattened(self._discretisation.measurer.pointwise())

    @cached_property
    def _at_state(self) -> dict[str, Any]:
        """Return the pointwise measures of the unperturbed state."""
        return self._pointwise()

    def _of_function(self, name: str) -> Adjoint | None:
        """Return the response to a force on the node whose error changes a measure most.

        The set of nodes is halved again and again, and the half whose error changes the measure
        more is kept. The result is None if the measure does not respond.
        """
        layout, nodes = self._layout, self._layout.nodes
        error = layout.at_nodes(self._error)
        # The error on a subset of the nodes jumps to zero within one cell, which sets its strain.
        by_cell = np.abs(error[nodes.of_cell]).max(axis=(1, 2)) / nodes.cell_size
        error = error * STRAIN / max(self._system.loaded.largest(by_cell), 1e-300)

        def response(chosen: Array) -> float:
            """Return the change of the measure when the error is added at the `chosen` nodes."""
            value = self._changed(layout.from_nodes(error * chosen[:, None]), self._pointwise)[name]
            return 0.0 if value is None else float(value - self._at_state[name])

        chosen = np.ones(len(nodes.x), dtype=bool)
        total_change = change = response(chosen)
        while change and (is_low := self._lower_half(chosen)) is not None:
            lower_change = response(chosen & is_low)
            keeps_lower = abs(lower_change) >= abs(change - lower_change)
            chosen &= is_low == keeps_lower
            change = lower_change if keeps_lower else change - lower_change
        if not change:
            return None
        force = layout.from_nodes(error * chosen[:, None])
        return Adjoint(
            self._solved(force / self._system.loaded.largest(force)),
            min(abs(change / total_change), 1),
        )

    def _lower_half(self, chosen: Array) -> Array | None:
        """Mark the nodes below the median of those `chosen`, along their longest extent.

        The result is None if the chosen nodes lie at a single point.
        """
        nodes = self._layout.nodes
        x = parallel.joined(nodes.mesh.comm, nodes.x[: nodes.owned][chosen[: nodes.owned]])
        spans = np.ptp(x, axis=0)
        if spans.max() <= nodes.mesh.tolerance:
            return None
        # The cut lies in a gap near the median, where rounding cannot move a node across.
        values = np.sort(x[:, (axis := int((spans * (1, 1.001, 1.002)).argmax()))])
        gaps = np.diff(values)
        centrality = 1 - np.abs(np.linspace(-0.9, 0.91, len(gaps)))
        cut = int((np.minimum(gaps / nodes.mesh.tolerance, 1).round() * centrality).argmax())
        if gaps[cut] < nodes.mesh.tolerance / 2:
            return None
        return np.asarray(nodes.x[:, axis] < values[cut] + gaps[cut] / 2)
