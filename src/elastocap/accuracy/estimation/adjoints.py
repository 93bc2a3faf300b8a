"""The adjoint of a measure: how much a force on each unknown would change it."""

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

# The strain of the differences. They only shape a mesh, and need few digits.
STRAIN = 1e-6
# An adjoint only weights the cells, so an iterative solver may stop early.
ROUGH_SOLVE = 1e-4


class Adjoint(NamedTuple):
    """All its `unknowns`, and the `share` of the measure that it speaks for."""

    unknowns: Array
    share: float = 1.0


class Adjoints:
    """At the loaded state of `discretisation`, where its solver must be up to date.

    The user's measures are mere functions. The node that matters most to one of them is found by
    bisection, from how it answers to parts of the state's `error`.
    """

    def __init__(self, discretisation: Discretisation, error: Array) -> None:
        self._discretisation, self._system, self._layout = (
            discretisation,
            discretisation.system,
            discretisation.system.layout,
        )
        self._unknowns, self._error = discretisation.system.loaded.unknowns, error

    def of(self, name: str) -> Adjoint | None:
        """By its column in states.csv. None for a measure that the state itself weights best."""
        if name in self._integrands:
            return Adjoint(self._solved(self._gradient_of_integral(name)))
        scalars = self._layout.scalars
        for index, (term, key) in enumerate(scalars.values):
            if name == f"reports.{term}.{key}":
                unit = np.arange(self._layout.owned) == self._layout.of_fields + index
                return Adjoint(self._solved(1.0 * unit))
        for hold in self._system.loaded.restraints.supports:
            if name[:-2] == f"reactions.{hold.name}":
                return self._of_reaction(hold.nodes, np.eye(3)["xyz".index(name[-1])])
            if name.rpartition(".")[0] == f"reports.{hold.name}" and hold.conditions:
                return self._of_reaction(hold.nodes, np.ones(3))
        return self._of_function(name) if self._at_state.get(name) is not None else None

    def _solved(self, gradient: Array) -> Array:
        solver = self._discretisation.solvers.newton.solver
        forces = solver.balanced(self._system.prolongation.transposed(np.nan_to_num(gradient)))
        return self._system.prolonged(solver.solve(forces, ROUGH_SOLVE))

    @cached_property
    def _integrands(self) -> dict[str, Integrands]:
        reports = self._system.reports.integrands().items()
        return self._system.totals.integrands() | {f"reports.{t}.{k}": f for (t, k), f in reports}

    @cached_property
    def _gradient_forms(self) -> tuple[dict[str, Any], list[Any]]:
        """One form for all integrals, in which a constant switches each on."""
        layout, work = self._layout, self._system.work
        switches = {name: constant(layout.nodes.mesh.dolfinx, 0) for name in self._integrands}
        pieces = [
            (switches[name] * ufl.as_ufl(density), domain)
            for name, integrands in self._integrands.items()
            for density, domain in integrands
        ]
        on_fields = work.compiled(layout.variation(pieces, ufl.TestFunction(layout.space)))
        return switches, [on_fields, *work.on_scalars(pieces)]

    def _gradient_of_integral(self, name: str) -> Array:
        switches, forms = self._gradient_forms
        for own, switch in switches.items():
            switch.value = float(own == name)
        return self._layout.assemble(forms)

    def _changed[T](self, change: Array, evaluate: Callable[[], T]) -> T:
        state = self._system.loaded
        state.put(self._unknowns + change)
        value = evaluate()
        state.put(self._unknowns)
        return value

    def _of_reaction(self, nodes: Array, direction: Array) -> Adjoint:
        """By reciprocity, it is how the body follows when the support moves."""
        by_node = np.zeros(self._layout.of_node.shape)
        by_node[nodes] = direction[: by_node.shape[1]]
        motion = self._layout.from_nodes(by_node)
        step = STRAIN / max(self._system.peak_strain(motion), 1e-300)
        forces = [self._changed(way * step * motion, self._system.nodal_forces) for way in (1, -1)]
        return Adjoint(motion - self._solved((forces[0] - forces[1]) / (2 * step)))

    def _pointwise(self) -> dict[str, Any]:
        return flattened(self._discretisation.measurer.pointwise())

    @cached_property
    def _at_state(self) -> dict[str, Any]:
        return self._pointwise()

    def _of_function(self, name: str) -> Adjoint | None:
        layout, nodes = self._layout, self._layout.nodes
        error = layout.at_nodes(self._error)
        # Cut out of the whole, a part has the strain of a jump.
        by_cell = np.abs(error[nodes.of_cell]).max(axis=(1, 2)) / nodes.cell_size
        error = error * STRAIN / max(self._system.loaded.largest(by_cell), 1e-300)

        def answer(chosen: Array) -> float:
            value = self._changed(layout.from_nodes(error * chosen[:, None]), self._pointwise)[name]
            return 0.0 if value is None else float(value - self._at_state[name])

        chosen = np.ones(len(nodes.x), dtype=bool)
        whole = part = answer(chosen)
        while part and (is_low := self._lower_half(chosen)) is not None:
            low = answer(chosen & is_low)
            is_there = abs(low) >= abs(part - low)
            chosen &= is_low == is_there
            part = low if is_there else part - low
        if not part:
            return None
        force = layout.from_nodes(error * chosen[:, None])
        return Adjoint(
            self._solved(force / self._system.loaded.largest(force)), min(abs(part / whole), 1)
        )

    def _lower_half(self, chosen: Array) -> Array | None:
        """By node, whether it lies below the middle of those `chosen`. None if they are one."""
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
