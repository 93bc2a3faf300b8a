"""Each cell's share in an error: what its degree misses of the state, times that of the adjoint."""

from typing import Any

import numpy as np
import ufl

from elastocap.discrete.spaces.layout import Layout
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.model.materials import shear_modulus
from elastocap.model.model import Model
from elastocap.solvers.stability.perturbations import Perturbation

# Of the largest cell's share: so much goes to every cell, for what no adjoint explains.
BACKGROUND = 1e-12


def _surplus(by_cell: Array, shape: str, degree: int) -> Array:
    """By (cell, node), the square of what the next lower degree cannot interpolate."""
    own = cells.lagrange(shape, degree)
    if degree == 1:
        return np.asarray(((by_cell - by_cell.mean(axis=1, keepdims=True)) ** 2).sum(axis=2))
    lower = cells.lagrange(shape, degree - 1)
    there = own.tabulate(0, lower.points)[0, :, :, 0]
    back = lower.tabulate(0, own.points)[0, :, :, 0]
    relative = by_cell - by_cell[:, :1]
    return np.asarray(((relative - back @ there @ relative) ** 2).sum(axis=2))


class Shares:
    """For the loaded state of a `richer` model, whose degree is one more than that of `model`."""

    def __init__(self, richer: Model, model: Model) -> None:
        self._layout, nodes, state = richer.system.layout, richer.nodes, richer.system.loaded
        self._moduli = np.ones(len(nodes.of_cell))
        for material in richer.system.potential.materials:
            own = shear_modulus(richer.coefficients[material.name])
            self._moduli[material.domain.members] = own / state.modulus
        # By (cell, node), about the stiffness against a motion of that node alone.
        in_bulk = self._moduli * nodes.cell_volume / nodes.cell_size**2
        self._stiffness = np.outer(in_bulk, np.ones(nodes.of_cell.shape[1]))
        for surface in richer.system.potential.surfaces:
            stress = richer.system.potential.stress(surface, state.configuration)
            squares = surface.domain.sampler(ufl.inner(stress, stress))().mean(axis=(1, 2))
            tensions = np.sqrt(np.nan_to_num(squares)) / (state.modulus * state.length)
            cell, local = surface.domain.entities.T
            own = tensions * nodes.cell_volume[cell] / nodes.cell_size[cell] ** 3
            on_facet = cells.facet_nodes(nodes.mesh.shape, nodes.degree)[local]
            np.add.at(self._stiffness, (cell[:, None], on_facet), own[:, None])
        volumes = [own.mesh.whole(own.nodes.cell_volume) for own in (richer, model)]
        self._misshapen = np.abs(volumes[0] - volumes[1]) / volumes[0].sum()

    def missed(self, unknowns: Array, layout: Layout | None = None) -> Array:
        """By cell of the whole mesh, the root of the energy that the lower degree misses."""
        layout = layout or self._layout
        nodes, dofs = layout.nodes, layout.with_ghosts(unknowns)
        by_node = _surplus(dofs[layout.of_node][nodes.of_cell], nodes.mesh.shape, nodes.degree)
        energies = (self._stiffness * by_node).mean(axis=1)
        for field in layout.fields:
            if field.declared.domain.kind == "cells":
                own = _surplus(dofs[field.dofs[field.cells]], nodes.mesh.shape, field.degree)
                compliances = (nodes.cell_volume / self._moduli)[field.cells]
                energies[field.cells] += compliances * own.mean(axis=1)
        return np.sqrt(nodes.mesh.whole(energies))

    def missed_of_wave(self, family: Perturbation, mode: Array) -> Array:
        """Likewise for the `mode` that `family` has found last, which may be complex."""
        operator: Any = family.solver.operator
        unknowns = operator.prolonged(mode)
        parts = (self.missed(own, operator.layout) for own in (unknowns.real, unknowns.imag))
        return np.asarray(np.hypot(*parts))

    def of(self, products: Array, relative_error: float) -> Array:
        """`products` as shares. Cells that miss a curved face take what that explains."""
        by_shape = min(self._misshapen.sum() / max(relative_error, 1e-300), 1.0)
        return (1 - by_shape) * normalised(products) + by_shape * normalised(self._misshapen)


def normalised(amounts: Array) -> Array:
    amounts = np.nan_to_num(amounts) + (BACKGROUND * np.nanmax(amounts) or 1.0)
    return np.asarray(amounts / amounts.sum())
