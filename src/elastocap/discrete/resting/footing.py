"""This module decides, for each tangent, which free rigid motions the solvers remove.

Without contact they remove all. With contact, a rigid motion is an unknown if the loads resist it,
as `stiffness.py` finds. The others are loose. They are removed, and a body that the loads drive
along one is first moved until it touches something.

Rolling and sliding that cost nothing by the shape of the body, as `shapes.py` finds, are removed
too. A history such as that of friction may resist them, so with one only rolling without slip is.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.work import Work
from elastocap.discrete.constraints import rigid
from elastocap.discrete.constraints.prolongation import Selection
from elastocap.discrete.energies.form import Form
from elastocap.discrete.integration.potential import Potential
from elastocap.discrete.resting.loose import BALANCE_TOLERANCE, Forces, Kinds, LooseMotions
from elastocap.discrete.resting.motions import PieceMotions, complement, extended, orthonormalised
from elastocap.discrete.resting.shapes import Shapes
from elastocap.discrete.resting.stiffness import (
    attracted,
    negligible_stiffness,
    rigid_stiffness,
    unresisted,
)
from elastocap.meshes.cells import Array
from elastocap.solvers.linear.base import product

# The cells may turn this fraction of a piece's loads into a force along a flat face, or into a
# torque on a round piece. More is no error of the mesh, so the motion is then an unknown.
SLIDING_FORCE = 1e-2
ROLLING_FORCE = 0.1
# A piece stands firm on a contact whose root mean square radius is this fraction of its own.
BROAD_CONTACT = 0.5
# The contacts push a piece along if their resultant is more than this fraction of their forces.
ONE_SIDED = 0.5


class Footing:
    """A Footing tells how the loads and the contacts hold a body at its loaded state.

    `nodal_forms` are the loads that are not written in UFL, and `collisions` is the contact between
    soft surfaces, if there is any. Forces below the `least_load` are rounding errors.
    """

    def __init__(
        self,
        state: LoadedState,
        potential: Potential,
        work: Work,
        nodal_forms: Sequence[Form],
        collisions: Form | None,
        has_friction: bool,
        least_load: float,
    ) -> None:
        self._has_friction = has_friction
        self._state, self._work, self._least_load = state, work, least_load
        self._nodal_forms, self._collisions = nodal_forms, collisions
        self._shapes = Shapes(state, potential)

    @property
    def holds_alone(self) -> bool:
        """Tell whether some piece has no support, apart from mirror planes."""
        return not self._shapes.is_supported.all()

    @cached_property
    def _compiled(self) -> list[list[Any]]:
        return [self._work.load_forms(), self._work.obstacle_forms()]

    def _forces(self) -> Forces:
        """Return the gradients of the loads and of the contacts at the loaded state."""
        external, obstacles = (self._state.layout.assemble(forms) for forms in self._compiled)
        loads = external - obstacles
        for form in self._nodal_forms:
            total = loads if form.is_smooth else obstacles
            total += form.gradient()
        collisions = self._collisions.gradient() if self._collisions else 0 * loads
        return Forces(self._state.layout, loads, obstacles + collisions, collisions)

    def removed(
        self,
        prolongation: Selection,
        unit_motions: rigid.Motions,
        mass: Array,
        tangent: Any,
        residual: Array | None,
    ) -> tuple[Array, LooseMotions]:
        """Return the rigid motions to remove from the loaded `tangent`, and the loose ones.

        The tangent is for the free unknowns of the `prolongation`, which have this `mass`. Their
        `residual` is None if they are modes about an equilibrium, on which no force acts.
        """
        motions = PieceMotions(prolongation, unit_motions, self._state.positions(), mass)
        forces, diagonal = self._forces(), tangent.getDiagonal()
        gross = forces.gross(motions)
        gross[gross < self._least_load] = 0
        negligible = negligible_stiffness(motions, diagonal.array_r, gross)
        diagonal.destroy()
        stiffness = rigid_stiffness(motions, partial(product, tangent, transposed=True), residual)
        removed = loose = yielding = unresisted(motions, stiffness, negligible)
        sliding = rolling = runaway = removed[:0]
        if len(removed) < len(motions.rows):
            rolling = self._shapes.rolling(motions)
            if self._state.history.follows_path:
                rolling, runaway = self._rolling_without_slip(motions, forces, gross, rolling)
            else:
                sliding = self._along_own_faces(motions, forces, gross)
                sliding = extended(
                    sliding, self._along_other_faces(motions, forces, stiffness, negligible)
                )
        if residual is not None:
            torques = motions.comm.allreduce(motions.rows @ residual)
            rolling = _if_balanced(motions, rolling, torques, ROLLING_FORCE * gross)
            sideways = motions.resultants(forces.contacts)
            sliding = _if_balanced(motions, sliding, sideways, SLIDING_FORCE * gross)
            yielding = extended(loose, attracted(motions, stiffness + negligible))
            yielding = extended(yielding, self._pushed(motions, forces, gross))
        removed = extended(extended(removed, sliding), rolling)
        removed, kinds = motions.comm.bcast(
            (removed, Kinds(loose, yielding, extended(sliding, runaway)))
        )
        return (
            removed @ motions.rows,
            LooseMotions(motions, kinds, self._forces, self._least_load, not gross.any()),
        )

    def _is_carried(self, motions: PieceMotions, forces: Forces, gross: Array) -> Array:
        """Tell by piece whether it has a net load, and no support that could bear it."""
        net = motions.by_piece(self._state.layout.at_nodes(forces.loads))
        net[:, 0] *= self._state.layout.nodes.geometry != "axisymmetric"
        is_loaded = np.linalg.norm(net, axis=1) > BALANCE_TOLERANCE * gross
        return np.asarray(is_loaded & ~self._shapes.is_supported)

    def _pushed(self, motions: PieceMotions, forces: Forces, gross: Array) -> Array:
        """Return the translations of the pieces without a net load that contacts push one way.

        Such a piece gives way until its contacts vanish, where Newton's method has no tangent to
        converge with. An obstacle under a given force would follow it, so then none is returned.
        """
        layout = self._state.layout
        if layout.comm.allreduce(layout.mass[layout.is_scalar].sum()):
            return motions.everything[:0]
        pressed = motions.by_piece(forces.magnitudes(forces.contacts))
        is_pushed = motions.net_forces(forces.contacts) > ONE_SIDED * pressed
        is_pushed &= motions.net_forces(forces.loads) <= BALANCE_TOLERANCE * gross
        return motions.where_zero(motions.squares(1.0 * ~is_pushed), motions.translations)

    def _along_own_faces(self, motions: PieceMotions, forces: Forces, gross: Array) -> Array:
        """Return the motions in which the pieces slide along their own flat faces.

        A piece is left out if a narrow contact alone carries its load, since it would tip over.
        """
        pressure, pieces = forces.magnitudes(forces.contacts), motions.pieces
        normals = self._shapes.pressed_normals(pressure, pieces)
        x = self._state.positions() / self._state.length
        x -= motions.centres(x, pressure)[pieces]
        across = (x**2).sum(axis=1) - np.einsum("ni,nij,nj->n", x, normals[pieces], x)
        is_narrow = motions.mean(across, pressure) < (BROAD_CONTACT * motions.sizes) ** 2
        normals[is_narrow & self._is_carried(motions, forces, gross)] = 0
        return self._shapes.sliding(motions, normals, motions.everything)

    def _touched_normals(self, motions: PieceMotions, forces: Forces, hessian: Any) -> Array:
        """Return by piece the mean of N Nᵀ over the faces of other pieces that it touches.

        The `hessian` of the collisions tells which faces these are.
        """
        layout = self._state.layout
        dim = layout.nodes.mesh.dim
        normals = np.zeros((len(motions.sizes), dim, dim))
        for piece in np.flatnonzero(motions.amounts.any(axis=(0, 2))):
            is_own = motions.pieces == piece
            shifts = (layout.from_nodes(np.outer(is_own, way)) for way in np.eye(dim))
            coupling = sum(forces.magnitudes(product(hessian, shift)) for shift in shifts)
            everywhere = np.full(len(is_own), piece)
            normals[piece] = self._shapes.pressed_normals(coupling * ~is_own, everywhere)[piece]
        return normals

    def _rolling_without_slip(
        self, motions: PieceMotions, forces: Forces, gross: Array, rolling: Array
    ) -> tuple[Array, Array]:
        """Return the `rolling` that friction leaves free, and the directions in which it goes.

        A round piece rolls freely on a single contact if that is flat, or bears no load. A bond
        stops it, so without friction a piece that is pushed sideways is left out.
        """
        x = self._state.positions() / self._state.length
        offsets = motions.centres(x, forces.magnitudes(forces.contacts)) - motions.centres(x)
        is_one_sided = np.linalg.norm(offsets, axis=1) > ONE_SIDED * motions.sizes
        is_on_obstacle = motions.by_piece(forces.magnitudes(forces.contacts - forces.collisions))
        normals = np.multiply.outer(
            is_on_obstacle > self._least_load, self._shapes.obstacle_normals
        )
        if self._collisions:
            normals += self._touched_normals(motions, forces, self._collisions.hessian())
        normals[~(is_one_sided & motions.moved_pieces(rolling))] = 0
        ways = self._shapes.sliding(motions, normals, motions.translations)
        rolls = motions.moved_pieces(ways) | ~self._is_carried(motions, forces, gross)
        if not self._has_friction:
            net = motions.by_piece(self._state.layout.at_nodes(forces.loads))
            sideways = net - np.einsum("pij,pj->pi", normals, net)
            sideways[:, 0] *= self._state.layout.nodes.geometry != "axisymmetric"
            rolls &= np.linalg.norm(sideways, axis=1) <= BALANCE_TOLERANCE * gross
            ways = ways[:0]
        return motions.where_zero(motions.squares(1.0 * ~(rolls & is_one_sided)), rolling), ways

    def _along_other_faces(
        self, motions: PieceMotions, forces: Forces, stiffness: Array, negligible: Array
    ) -> Array:
        """Return the motions that go along flat faces of other pieces, and meet nothing else."""
        if not self._collisions:
            return motions.everything[:0]
        hessian, prolongation = self._collisions.hessian(), motions.prolongation
        normals = self._touched_normals(motions, forces, hessian)
        of_collisions = rigid_stiffness(
            motions,
            lambda row: prolongation.transposed(product(hessian, prolongation(row), True)),
            prolongation.transposed(forces.collisions),
        )
        otherwise_loose = unresisted(motions, stiffness - of_collisions, negligible)
        return self._shapes.sliding(motions, normals, otherwise_loose)


def _if_balanced(motions: PieceMotions, weights: Array, resultants: Array, allowed: Array) -> Array:
    """Return some motions, less the one along the `resultants` if these exceed what is allowed."""
    net = weights @ resultants
    if not motions.exceeds(weights, net, allowed):
        return weights
    return np.asarray(complement(orthonormalised(net[None])) @ weights)
