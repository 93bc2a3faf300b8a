"""This module writes the model's virtual work in UFL, and compiles its residual and tangent."""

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

# So many Gauss points integrate along the arc of a grip. One more is added for each radian, which
# keeps the error at the level of rounding.
ARC_POINTS = 8


class Work:
    """A Work object holds the virtual work of all terms, and compiles forms from it.

    Most of the work is the variation of an energy. `direct_work` holds the remainder, which comes
    from the loads that state their virtual work directly.
    """

    def __init__(self, state: LoadedState, potential: Potential) -> None:
        self._state, self._potential = state, potential
        layout, configuration = state.layout, state.configuration
        test = ufl.TestFunction(layout.space)
        self._virtual = kinematics.embed(ufl.split(test)[0] if layout.fields else test)
        self.direct_work: Integrands = []
        self._load_energy: Integrands = []
        self._obstacle_energy: Integrands = []
        internal: Integrands = []
        for load in potential.loads:
            site, virtual = potential.site(load, configuration), state.length_unit * self._virtual
            if (work := load.term.virtual_work(site, virtual)) is None:
                energies = self._load_energy if load.term.is_external else internal
                energies += (energy := potential.energy([load], configuration))
                if load.term.is_external and not load.term.is_smooth:
                    self._obstacle_energy += energy
            else:
                self.direct_work.append(load.domain.of(-work))
        self._loads = layout.variation(self._load_energy, test) + self.direct_work
        bulk = potential.energy(potential.materials, configuration)
        surface = potential.energy(potential.surfaces, configuration)
        self._energy = bulk + surface + self._load_energy + internal
        self._bulk = layout.variation(bulk, test)
        self._surface = layout.variation(surface, test)
        self._other_work = self._surface + self._loads + layout.variation(internal, test)

    def compiled(self, integrands: Integrands) -> Any:
        """Compile the sum of the integrals in the solver's unit of energy. Return None if empty."""
        if not integrands:
            return None
        scaled = [(self._state.per_energy * f, domain) for f, domain in integrands]
        return compile_form(self._state.layout.comm, integrate(scaled))

    def derivative(self, integrands: Integrands) -> Any:
        """Compile the derivative of a virtual work with respect to the nodal fields."""
        layout = self._state.layout
        return self.compiled(layout.variation(integrands, ufl.TrialFunction(layout.space)))

    def tangent(self) -> Any:
        """Compile the tangent, as one form or, if there are scalar unknowns, as 2×2 blocks."""
        nodal_size = self.derivative(self._bulk + self._other_work)
        return self.bordered(nodal_size, self._state.layout, self._energy)

    def bordered(self, tangent: Any, layout: Layout, energy: Integrands) -> Any:
        """Return `tangent` bordered by the rows and columns that scalar unknowns have in `energy`.

        If the `layout` has no scalars, `tangent` is returned as it is.
        """
        if not layout.scalars.count:
            return tangent
        test, trial = (
            ufl.TestFunction(layout.scalars.space),
            ufl.TrialFunction(layout.scalars.space),
        )
        rows, columns = (layout.scalar_variation(energy, direction) for direction in (test, trial))
        below = layout.variation(rows, ufl.TrialFunction(layout.space))
        beside = layout.variation(columns, ufl.TestFunction(layout.space))
        # The corner may be zero, but the solvers need its diagonal in the sparsity pattern.
        zero = constant(layout.nodes.mesh.dolfinx, 0)
        corner = [*layout.scalar_variation(rows, trial), (zero * ufl.dot(test, trial), rows[0][1])]
        return [[tangent, self.compiled(beside)], [self.compiled(below), self.compiled(corner)]]

    def remainder(self) -> Any:
        """Compile the remainder of the tangent like `tangent`, or return None without friction."""
        layout, potential = self._state.layout, self._potential
        terms = [placed for placed in potential.terms if placed.term.has_friction]
        if not (energy := potential.energy(terms, self._state.configuration)):
            return None
        spaces = [layout.space, layout.scalars.space] if layout.scalars.count else [layout.space]
        rows = [
            vary(energy, ufl.TestFunction(space))
            for vary, space in zip(
                (layout.variation, layout.scalar_variation), spaces, strict=False
            )
        ]
        blocks = [layout.frozen_variations(row) for row in rows]
        if not layout.scalars.count:
            return self.compiled(blocks[0][0])
        # The corner may be zero, but it tells the matrix the size of the last row and column.
        corner = ufl.dot(ufl.TestFunction(spaces[1]), ufl.TrialFunction(spaces[1]))
        blocks[1][1].append((constant(layout.nodes.mesh.dolfinx, 0) * corner, energy[0][1]))
        return [[self.compiled(block) for block in row] for row in blocks]

    def load_forms(self) -> list[Any]:
        """Compile the part of the `residual` that comes from the external loads."""
        return [self.compiled(self._loads), *self.scalar_forms(self._load_energy)]

    def obstacle_forms(self) -> list[Any]:
        """Compile the part of the `load_forms` that comes from loads which are not smooth."""
        test = ufl.TestFunction(self._state.layout.space)
        return [self.compiled(self._state.layout.variation(self._obstacle_energy, test))]

    def scalar_forms(self, energy: Integrands) -> list[Any]:
        """Compile the variation of `energy` by the scalars, as a list of at most one form."""
        layout = self._state.layout
        if not layout.scalars.count:
            return []
        test = ufl.TestFunction(layout.scalars.space)
        return [self.compiled(layout.scalar_variation(energy, test))]

    @cached_property
    def _stated_form(self) -> Any:
        return self.compiled(self.direct_work)

    def arc_potential(self) -> float:
        """Return the part of the `direct_work` loads' potential that their terms cannot know.

        The terms count the work along straight lines, but a grip that turns freely carries its
        nodes along arcs. The result is in the user's units, without mirror images.
        """
        state = self._state
        angles = [abs(state.values[name]) for name in state.restraints.angle_unknowns]
        if not (self.direct_work and any(angles)):
            return 0.0
        start, unknowns, total = state.prescribed(), state.unknowns, 0.0
        chord = state.prescribed(1.0) - start
        points, weights = np.polynomial.legendre.leggauss(ARC_POINTS + int(sum(angles)))
        for share, weight in zip(((1 + points) / 2).tolist(), weights / 2, strict=True):
            on_arc = state.prescribed(share), state.prescribed_rate(share)
            for position, rate in (on_arc, (start + share * chord, -chord)):
                state.set_unknowns(position)
                total += weight * state.layout.assemble([self._stated_form]) @ rate
        state.set_unknowns(unknowns)
        return float(state.energy_unit * state.layout.comm.allreduce(total))

    def unloaded_residual(self) -> Any:
        """Compile the nodal forces of the bulk and surface energies alone."""
        return self.compiled(self._bulk + self._surface)

    def residual(self) -> list[Any]:
        """Compile the residual, as a form on the fields and one on the scalars, if there are any.

        An inverted cell makes the residual NaN, whether or not the energy has a logarithm.
        """
        nodes = self._state.layout.nodes
        upright = kinematics.is_upright(self._state.motion.F, nodes.geometry)
        nan_if_inverted = ufl.conditional(upright, 0, constant(nodes.mesh.dolfinx, np.nan))
        bulk = [(f + nan_if_inverted * self._virtual[0], domain) for f, domain in self._bulk]
        return [self.compiled(bulk + self._other_work), *self.scalar_forms(self._energy)]
