"""The stiffness of an axisymmetric state against perturbations with azimuthal wavenumber m."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from elastocap.discrete import rigid
from elastocap.discrete.compiler import compile_form
from elastocap.discrete.constants import constant
from elastocap.discrete.integration import integrate
from elastocap.discrete.layout import Layout
from elastocap.discrete.potential import Configuration
from elastocap.discrete.scalars import Scalars
from elastocap.discrete.stiffness import Stiffness
from elastocap.discrete.system import DiscreteSystem
from elastocap.forms import kinematics
from elastocap.meshes.cells import Array


class HarmonicStiffness(Stiffness):
    """Amplitudes (U, W, V) of u = (U cos mθ, W cos mθ, V sin mθ); at m = 0, V is a twist."""

    def __init__(
        self, system: DiscreteSystem, layout: Layout, form: Any, wavenumber: Any, m: int
    ) -> None:
        self.m, self._wavenumber = m, wavenumber
        dirichlet = system.state.dirichlet
        supported, axis = dirichlet.supported, dirichlet.axis_nodes
        # A support that holds both directions in the plane is a clamp, and holds the hoop too.
        held = np.column_stack([supported, supported.all(axis=1)])
        motions = rigid.harmonic_rigid_motions(m)
        super().__init__(layout, form, layout.from_nodes(held), motions)
        # The displacement on the axis must be the same from every side.
        held[np.ix_(axis, {0: [0, 2], 1: [1, 2]}.get(m, [0, 1, 2]))] = True
        fixed = layout.from_nodes(held) | ~layout.in_use
        if m > 0:
            fixed |= layout.fields_on(dirichlet.axis_facets)
            fixed[layout.of_fields :] = True  # Such a wave changes no volume or depth.
        self._fix(fixed)
        dofs = layout.of_node[axis if m == 1 else axis[:0]]
        self._radial, _, self._hoop = dofs[dofs[:, 0] < layout.of_fields].T
        self.mass[self._radial] *= 2
        self._tied: Any = None

    def _assemble(self) -> Any:
        self._wavenumber.value = self.m
        matrix = super()._assemble()
        if self.m != 1:
            return matrix
        self._tied = matrix.ptap(
            self._tie(matrix) if self._tied is None else self._ties, self._tied
        )
        return self._tied

    def _tie(self, matrix: Any) -> Any:
        """The map that sets V = −U on the axis, where m = 1 is a sideways shift."""
        first, last = matrix.getOwnershipRange()
        own = np.arange(first, last, dtype=PETSc.IntType)
        columns = np.column_stack([own, np.full_like(own, -1)])
        values = np.tile([1.0, -1.0], (len(own), 1))
        columns[self._hoop, 1], values[self._hoop, 0] = own[self._radial], 0.0
        self._ties = PETSc.Mat().createAIJ(matrix.getSizes(), nnz=(2, 0), comm=self.comm)
        self._ties.setValuesRCV(own[:, None], columns, values)
        self._ties.assemble()
        return self._ties

    def release(self) -> None:
        if self._tied is not None:
            self._tied.destroy()
            self._ties.destroy()
        self._tied = None
        super().release()

    def amplitudes(self, mode: Array) -> Array:
        """(U, W, V) by node."""
        mode = mode.copy()
        mode[self._hoop] = -mode[self._radial]
        return self.layout.at_nodes(mode)


def harmonic_stiffnesses(
    system: DiscreteSystem, wavenumbers: Sequence[int]
) -> dict[int, HarmonicStiffness]:
    """One operator per wavenumber, all from one form: the energy's second variation."""
    state, potential, nodes = system.state, system.potential, system.layout.nodes
    own, now = system.layout, state.configuration
    nodal = [field.declared for field in own.fields]
    layout = Layout(nodes, 3, nodal, Scalars(nodes.mesh, own.scalars.declared))
    wavenumber = constant(nodes.mesh.dolfinx, 0)
    cosine, sine = kinematics.harmonic_motion(state.length_unit * layout.u, layout.x, wavenumber)
    perturbed = {name: own.values[name] + change for name, change in layout.values.items()}
    # Around the circle the products of cosines and sines average out, so the parts add.
    # They are weighted as the mass is, by 1 rather than by ½.
    test, trial = ufl.TestFunction(layout.space), ufl.TrialFunction(layout.space)
    in_phase = Configuration(now.motion + cosine, {**now.fields, **perturbed})
    out_of_phase = now._replace(motion=now.motion + sine)
    parts = [potential.energy(potential.terms, at) for at in (in_phase, out_of_phase)]
    pieces = []
    for (first, domain), (second, _) in zip(*parts, strict=True):
        variation = ufl.derivative(state.per_energy * (first + second), layout.function, test)
        pieces.append((ufl.derivative(variation, layout.function, trial), domain))
    form = compile_form(layout.comm, integrate(pieces))
    form = system.work.bordered(form, layout, parts[0])
    return {m: HarmonicStiffness(system, layout, form, wavenumber, m) for m in wavenumbers}
