"""The virtual work of the whole model in UFL, and its compiled residual and tangent."""

from typing import Any

import numpy as np
import ufl

from elastocap.discrete.compiler import compile_form
from elastocap.discrete.constants import constant
from elastocap.discrete.integration import Integrands, integrate
from elastocap.discrete.layout import Layout
from elastocap.discrete.potential import Potential
from elastocap.discrete.state import State
from elastocap.forms import kinematics
from elastocap.forms.kinematics import Motion


class Work:
    """`loads` is the loads' part, and `stated` the part of that which is no energy's variation."""

    def __init__(self, state: State, potential: Potential) -> None:
        self._state, self._potential = state, potential
        layout, motion = state.layout, state.motion
        test = ufl.TestFunction(layout.space)
        self._virtual = kinematics.embed(ufl.split(test)[0] if layout.p else test)
        loads = potential.load_work(motion, state.length_unit * self._virtual)
        self.stated = loads.stated
        constraints = potential.constraint_energy(motion, layout.scalars.values)
        self.loads = layout.variation(loads.potentials + constraints, test) + loads.stated
        self._bulk = layout.variation(potential.bulk(motion, layout.p), test)
        self._rest = layout.variation(potential.surface(motion), test) + self.loads

    def compiled(self, integrands: Integrands) -> Any:
        scaled = [(self._state.per_energy * f, domain) for f, domain in integrands]
        return compile_form(self._state.layout.comm, integrate(scaled))

    def derivative(self, integrands: Integrands) -> Any:
        layout = self._state.layout
        return self.compiled(layout.variation(integrands, ufl.TrialFunction(layout.space)))

    def tangent(self) -> Any:
        of_fields = self.derivative(self._bulk + self._rest)
        return self.bordered(of_fields, self._state.layout, self._state.motion)

    def bordered(self, tangent: Any, layout: Layout, motion: Motion) -> Any:
        """`tangent` with the blocks of the scalars, if there are any. `motion` is in `layout`."""
        scalars = layout.scalars
        if not scalars.count:
            return tangent
        rows = self._potential.constraint_energy(motion, scalars.tests)
        columns = self._potential.constraint_energy(motion, scalars.trials)
        below = layout.variation(rows, ufl.TrialFunction(layout.space))
        beside = layout.variation(columns, ufl.TestFunction(layout.space))
        # The corner is zero, but the solvers need its diagonal in the sparsity pattern.
        zero = constant(layout.nodes.mesh.dolfinx, 0)
        corner = [
            (zero * test * trial, domain)
            for test, trial, (_, domain) in zip(scalars.tests, scalars.trials, rows, strict=True)
        ]
        return [[tangent, self.compiled(beside)], [self.compiled(below), self.compiled(corner)]]

    def residual(self) -> list[Any]:
        """An inverted cell poisons it with NaN, whether or not the energy has a logarithm."""
        nodes = self._state.layout.nodes
        upright = kinematics.is_upright(self._state.motion.F, nodes.geometry)
        poison = ufl.conditional(upright, 0, constant(nodes.mesh.dolfinx, np.nan))
        bulk = [(f + poison * self._virtual[0], domain) for f, domain in self._bulk]
        forms = [self.compiled(bulk + self._rest)]
        if (scalars := self._state.layout.scalars).count:
            excess = self._potential.constraint_energy(self._state.motion, scalars.tests)
            forms.append(self.compiled(excess))
        return forms
