"""This module gives the stiffness of an axisymmetric state against azimuthal modes.

A mode with the wavenumber m has the radial, axial and hoop displacements u = (U cos mθ, W cos mθ, V
sin mθ). For m = 0, V is a twist. The stiffness is the second variation of the same energy densities
that define the state. In the full body, each m > 0 stands for a pair of modes.

On the axis, m = 0 has U = V = 0. For m = 1, U + V, W and scalar fields such as the pressure vanish
there, and higher modes vanish altogether. A node that is held in both U and W is also held in V.
"""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl

from elastocap.discrete.assembly.stiffness import Stiffness
from elastocap.discrete.constraints import rigid
from elastocap.discrete.constraints.frames import Frames
from elastocap.discrete.constraints.holds import Condition
from elastocap.discrete.constraints.prolongation import prolongation_for
from elastocap.discrete.integration.compiler import compile_form
from elastocap.discrete.integration.constants import constant
from elastocap.discrete.integration.domains import integrate
from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.modes.mirrors import (
    mirror_conditions,
    support_conditions,
    vanishing_unknowns,
)
from elastocap.discrete.spaces.layout import Layout
from elastocap.discrete.spaces.scalars import Scalars
from elastocap.discrete.system import DiscreteSystem
from elastocap.forms import kinematics
from elastocap.forms.kinematics import Expr, Motion


class HarmonicForm:
    """A HarmonicForm holds the compiled second variation of the energy, for any `wavenumber`.

    Its `form` acts on a `layout` with three components of displacement.
    """

    def __init__(self, system: DiscreteSystem) -> None:
        mesh = system.layout.nodes.mesh
        nodal = [field.declared for field in system.layout.fields]
        scalars = Scalars(mesh, system.layout.scalars.declared)
        self.layout = Layout(system.layout.nodes, 3, nodal, scalars)
        self.wavenumber = constant(mesh.dolfinx, 0)
        self.form = _second_variation(system, self.layout, self.wavenumber)


class HarmonicStiffness(Stiffness):
    """A HarmonicStiffness is the tangent for the amplitudes (U, W, V) of the wavenumber `m`.

    Its modes are `antisymmetric` about the mirror planes with these names.
    """

    def __init__(
        self,
        system: DiscreteSystem,
        harmonic: HarmonicForm,
        m: int,
        antisymmetric: Collection[str] = (),
    ) -> None:
        self.m, self._wavenumber, layout = m, harmonic.wavenumber, harmonic.layout
        restraints, nodes = system.loaded.restraints, layout.nodes
        U, W, V = np.eye(3)
        conditions = support_conditions(restraints)
        # A node that is held in both directions of the plane is clamped, and holds the hoop too.
        in_plane = Frames(len(nodes.x), 2, conditions, restraints.ties)
        conditions.append(Condition(np.flatnonzero(in_plane.held.all(axis=1)), V))
        # A vector on the axis must be the same from every side. For m = 1, V = −U.
        on_axis = {0: [U, V], 1: [W, (U + V) / np.sqrt(2)]}.get(m, [U, W, V])
        regular = [Condition(restraints.axis.nodes, direction) for direction in on_axis]
        fixed = ~layout.in_use | vanishing_unknowns(layout, restraints, antisymmetric)
        if m > 0:
            fixed |= layout.fields_on(restraints.axis.facets)
            fixed[layout.nodal_size :] = True  # Such a wave changes no volume or depth.
        symmetries = mirror_conditions(restraints, antisymmetric) + regular
        frames = Frames(len(nodes.x), 3, conditions + symmetries, restraints.ties)
        prolongation = prolongation_for(layout, frames, symmetries, restraints, fixed)
        prolongation.set_support_derivatives(system.loaded.support_derivatives(layout, 1))
        super().__init__(layout, harmonic.form, prolongation, rigid.harmonic_rigid_motions(m))
        self.rest_on(system.contact_footing)

    def assembled(self) -> Any:
        self._wavenumber.value = self.m
        return super().assembled()


def harmonic_stiffnesses(
    system: DiscreteSystem, wavenumbers: Sequence[int]
) -> dict[int, HarmonicStiffness]:
    """Return one operator for each wavenumber. They share one compiled form."""
    harmonic = HarmonicForm(system)
    return {m: HarmonicStiffness(system, harmonic, m) for m in wavenumbers}


def _second_variation(system: DiscreteSystem, layout: Layout, wavenumber: Expr) -> Any:
    """Compile the energy's second variation for a mode whose amplitudes are in `layout`."""
    state, potential, configuration = system.loaded, system.potential, system.loaded.configuration
    harmonic = partial(kinematics.harmonic_motion, x=layout.x, m=wavenumber)
    cosine, sine = harmonic(state.length_unit * layout.u)
    of_scalar = partial(kinematics.harmonic_scalar, x=layout.x, m=wavenumber)

    def part(number: int) -> dict[FieldName, Expr]:
        return layout.in_forms(
            layout.values,
            lambda field: harmonic(field)[number],
            lambda field: of_scalar(field)[number],
        )

    cosines = part(0)
    sines = {name: field for name, field in part(1).items() if isinstance(field, Motion)}
    # Around the circle the products of cosines and sines average out, so the parts add.
    # They are weighted as the mass is, by 1 rather than by ½.
    test, trial = ufl.TestFunction(layout.space), ufl.TrialFunction(layout.space)
    in_phase, out_of_phase = (
        configuration.changed(cosine, cosines),
        configuration.changed(sine, sines),
    )
    parts = [potential.energy(potential.terms, perturbed) for perturbed in (in_phase, out_of_phase)]
    pieces = []
    for (first, domain), (second, _) in zip(*parts, strict=True):
        variation = ufl.derivative(state.per_energy * (first + second), layout.function, test)
        pieces.append((ufl.derivative(variation, layout.function, trial), domain))
    form = compile_form(layout.comm, integrate(pieces))
    return system.work.bordered(form, layout, parts[0])
