"""The virtual work of the whole model in UFL, and its compiled residual and tangent."""

from typing import Any

import numpy as np
import ufl

from elastocap.discrete.compiler import compile_form
from elastocap.discrete.constants import constant
from elastocap.discrete.integration import Integrands, integrate
from elastocap.discrete.potential import Potential
from elastocap.discrete.state import State
from elastocap.forms import kinematics


class Work:
    """`loads` is the loads' part, and `stated` the part of that which is no energy's variation."""

    def __init__(self, state: State, potential: Potential) -> None:
        self._state, layout, motion = state, state.layout, state.motion
        test = ufl.TestFunction(layout.space)
        self._virtual = kinematics.embed(ufl.split(test)[0] if layout.p else test)
        loads = potential.load_work(motion, state.length_unit * self._virtual)
        self.stated = loads.stated
        self.loads = layout.variation(loads.potentials, test) + loads.stated
        self._bulk = layout.variation(potential.bulk(motion, layout.p), test)
        self._rest = layout.variation(potential.surface(motion), test) + self.loads

    def compiled(self, integrands: Integrands) -> Any:
        scaled = [(self._state.per_energy * f, domain) for f, domain in integrands]
        return compile_form(self._state.layout.comm, integrate(scaled))

    def derivative(self, integrands: Integrands) -> Any:
        layout = self._state.layout
        return self.compiled(layout.variation(integrands, ufl.TrialFunction(layout.space)))

    def tangent(self) -> Any:
        return self.derivative(self._bulk + self._rest)

    def residual(self) -> Any:
        """An inverted cell poisons it with NaN, whether or not the energy has a logarithm."""
        nodes = self._state.layout.nodes
        upright = kinematics.is_upright(self._state.motion.F, nodes.geometry)
        poison = ufl.conditional(upright, 0, constant(nodes.mesh.dolfinx, np.nan))
        bulk = [(f + poison * self._virtual[0], domain) for f, domain in self._bulk]
        return self.compiled(bulk + self._rest)
