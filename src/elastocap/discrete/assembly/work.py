"""The virtual work of the whole model in UFL, and its compiled residual and tangent."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.integration.compiler import compile_form
from elastocap.discrete.integration.constants import constant
from elastocap.discrete.integration.domains import Integrands, integrate
from elastocap.discrete.integration.potential import Potential
from elastocap.discrete.spaces.layout import Layout
from elastocap.forms import kinematics

# Gauss points along the arc of a grip. One more for each radian keeps the error at rounding.
ARC_POINTS = 8


class Work:
    """`stated` is the part that is no energy's variation."""

    def __init__(self, state: LoadedState, potential: Potential) -> None:
        self._state = state
        layout, now = state.layout, state.configuration
        test = ufl.TestFunction(layout.space)
        self._virtual = kinematics.embed(ufl.split(test)[0] if layout.fields else test)
        self.stated: Integrands = []
        self._load_energy: Integrands = []
        internal: Integrands = []
        for load in potential.loads:
            site, virtual = potential.site(load, now), state.length_unit * self._virtual
            if (work := load.term.virtual_work(site, virtual)) is None:
                own = self._load_energy if load.term.is_external else internal
                own += potential.energy([load], now)
            else:
                self.stated.append(load.domain.of(-work))
        self._loads = layout.variation(self._load_energy, test) + self.stated
        bulk = potential.energy(potential.materials, now)
        surface = potential.energy(potential.surfaces, now)
        self._energy = bulk + surface + self._load_energy + internal
        self._bulk = layout.variation(bulk, test)
        self._surface = layout.variation(surface, test)
        self._rest = self._surface + self._loads + layout.variation(internal, test)

    def compiled(self, integrands: Integrands) -> Any:
        if not integrands:
            return None
        scaled = [(self._state.per_energy * f, domain) for f, domain in integrands]
        return compile_form(self._state.layout.comm, integrate(scaled))

    def derivative(self, integrands: Integrands) -> Any:
        layout = self._state.layout
        return self.compiled(layout.variation(integrands, ufl.TrialFunction(layout.space)))

    def tangent(self) -> Any:
        of_fields = self.derivative(self._bulk + self._rest)
        return self.bordered(of_fields, self._state.layout, self._energy)

    def bordered(self, tangent: Any, layout: Layout, energy: Integrands) -> Any:
        """`tangent` with the blocks that the scalars of `layout` have in `energy`, if any."""
        if not layout.scalars.count:
            return tangent
        test, trial = (
            ufl.TestFunction(layout.scalars.space),
            ufl.TrialFunction(layout.scalars.space),
        )
        rows, columns = (layout.scalar_variation(energy, way) for way in (test, trial))
        below = layout.variation(rows, ufl.TrialFunction(layout.space))
        beside = layout.variation(columns, ufl.TestFunction(layout.space))
        # The corner may be zero, but the solvers need its diagonal in the sparsity pattern.
        zero = constant(layout.nodes.mesh.dolfinx, 0)
        corner = [*layout.scalar_variation(rows, trial), (zero * ufl.dot(test, trial), rows[0][1])]
        return [[tangent, self.compiled(beside)], [self.compiled(below), self.compiled(corner)]]

    def load_forms(self) -> list[Any]:
        """The external loads' part of the `residual`."""
        return [self.compiled(self._loads), *self.on_scalars(self._load_energy)]

    def on_scalars(self, energy: Integrands) -> list[Any]:
        layout = self._state.layout
        if not layout.scalars.count:
            return []
        test = ufl.TestFunction(layout.scalars.space)
        return [self.compiled(layout.scalar_variation(energy, test))]

    @cached_property
    def _stated_form(self) -> Any:
        return self.compiled(self.stated)

    def arc_potential(self) -> float:
        """Return the part of the `stated` loads' potential that their terms cannot know.

        The terms count the work along straight lines, but a grip that turns freely carries its
        nodes along arcs. The result is in the user's units, without mirror images.
        """
        state = self._state
        angles = [abs(state.values[name]) for name in state.restraints.turning]
        if not (self.stated and any(angles)):
            return 0.0
        start, unknowns, total = state.prescribed(), state.unknowns, 0.0
        chord = state.prescribed(1.0) - start
        points, weights = np.polynomial.legendre.leggauss(ARC_POINTS + int(sum(angles)))
        for share, weight in zip(((1 + points) / 2).tolist(), weights / 2, strict=True):
            on_arc = state.prescribed(share), state.prescribed_rate(share)
            for place, rate in (on_arc, (start + share * chord, -chord)):
                state.put(place)
                total += weight * state.layout.assemble([self._stated_form]) @ rate
        state.put(unknowns)
        return float(state.energy_unit * state.layout.comm.allreduce(total))

    def unloaded_residual(self) -> Any:
        return self.compiled(self._bulk + self._surface)

    def residual(self) -> list[Any]:
        """An inverted cell poisons it with NaN, whether or not the energy has a logarithm."""
        nodes = self._state.layout.nodes
        upright = kinematics.is_upright(self._state.motion.F, nodes.geometry)
        poison = ufl.conditional(upright, 0, constant(nodes.mesh.dolfinx, np.nan))
        bulk = [(f + poison * self._virtual[0], domain) for f, domain in self._bulk]
        return [self.compiled(bulk + self._rest), *self.on_scalars(self._energy)]
