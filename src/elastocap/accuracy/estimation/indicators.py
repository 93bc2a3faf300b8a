"""This module divides an error among the cells, to show where the mesh should be refined.

A field of the richer space, whose degree is p + 1, is interpolated at the degree p in each cell.
The energy norm of the difference is that cell's interpolation error. As in the dual-weighted
residual method, a cell's share of the error of a measure is the product of the interpolation errors
of the state and of the measure's adjoint. The energy norm is approximated with a diagonal
stiffness, which comes from the shear modulus and the surface stress.
"""

from typing import Any

import numpy as np
import ufl

from elastocap.discrete.spaces.layout import Layout
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.model.materials import shear_modulus
from elastocap.model.model import Model
from elastocap.solvers.stability.perturbations import Perturbation

# Every cell gets this fraction of the largest share, for the error that no adjoint explains.
BACKGROUND = 1e-12


def _squared_interpolation_error(by_cell: Array, shape: str, degree: int) -> Array:
    """Return the squared error of interpolation at the next lower degree, by (cell, node).

    The nodal values `by_cell` are indexed by (cell, node, component). Below degree 1 lies the mean.
    """
    element = cells.lagrange(shape, degree)
    if degree == 1:
        return np.asarray(((by_cell - by_cell.mean(axis=1, keepdims=True)) ** 2).sum(axis=2))
    lower = cells.lagrange(shape, degree - 1)
    to_lower = element.tabulate(0, lower.points)[0, :, :, 0]
    from_lower = lower.tabulate(0, element.points)[0, :, :, 0]
    relative = by_cell - by_cell[:, :1]
    return np.asarray(((relative - from_lower @ to_lower @ relative) ** 2).sum(axis=2))


class ErrorIndicators:
    """This class computes the error indicators of the cells, at the loaded state of `richer`.

    The `richer` model has the cells of `model`, and normally a degree that is higher by one.
    """

    def __init__(self, richer: Model, model: Model) -> None:
        self._layout, nodes, state = richer.system.layout, richer.nodes, richer.system.loaded
        self._moduli = np.ones(len(nodes.of_cell))
        for material in richer.system.potential.materials:
            modulus = shear_modulus(richer.coefficients[material.name])
            self._moduli[material.domain.members] = modulus / state.modulus
        # This approximates the stiffness against the motion of a single node, by (cell, node).
        in_bulk = self._moduli * nodes.cell_volume / nodes.cell_size**2
        self._stiffness = np.outer(in_bulk, np.ones(nodes.of_cell.shape[1]))
        for surface in richer.system.potential.surfaces:
            stress = richer.system.potential.stress(surface, state.configuration)
            squares = surface.domain.sampler(ufl.inner(stress, stress))().mean(axis=(1, 2))
            tensions = np.sqrt(np.nan_to_num(squares)) / (state.modulus * state.length)
            cell, local = surface.domain.entities.T
            in_surface = tensions * nodes.cell_volume[cell] / nodes.cell_size[cell] ** 3
            on_facet = cells.facet_nodes(nodes.mesh.shape, nodes.degree)[local]
            np.add.at(self._stiffness, (cell[:, None], on_facet), in_surface[:, None])
        # The richer cells follow a curved face more closely, which changes their volumes.
        volumes = [either.mesh.whole(either.nodes.cell_volume) for either in (richer, model)]
        self._volume_errors = np.abs(volumes[0] - volumes[1]) / volumes[0].sum()

    def interpolation_errors(self, unknowns: Array, layout: Layout | None = None) -> Array:
        """Return the energy norm of a field's interpolation error, by cell of the whole mesh.

        The field has these `unknowns`, in the given `layout` or else in that of the richer model.
        Further fields in the cells, such as a pressure, are weighted with the compliance.
        """
        layout = layout or self._layout
        nodes, dofs = layout.nodes, layout.with_ghosts(unknowns)
        by_node = _squared_interpolation_error(
            dofs[layout.dofs_of_node][nodes.of_cell], nodes.mesh.shape, nodes.degree
        )
        energies = (self._stiffness * by_node).mean(axis=1)
        for field in layout.fields:
            if field.declared.domain.kind == "cells":
                squared_errors = _squared_interpolation_error(
                    dofs[field.dofs[field.cells]], nodes.mesh.shape, field.degree
                )
                compliances = (nodes.cell_volume / self._moduli)[field.cells]
                energies[field.cells] += compliances * squared_errors.mean(axis=1)
        return np.sqrt(nodes.mesh.whole(energies))

    def wave_interpolation_errors(self, family: Perturbation, mode: Array) -> Array:
        """Return each cell's interpolation error for the `mode` that a `family` has found last.

        The mode may be complex.
        """
        operator: Any = family.solver.operator
        unknowns = operator.prolonged(mode)
        parts = (
            self.interpolation_errors(part, operator.layout)
            for part in (unknowns.real, unknowns.imag)
        )
        return np.asarray(np.hypot(*parts))

    def shares(self, products: Array, relative_error: float) -> Array:
        """Return each cell's share of an error, given the `products` of interpolation errors.

        The shares add up to 1. Cells that misrepresent a curved face get as much of the
        `relative_error` as the relative error of their volumes explains.
        """
        geometric_share = min(self._volume_errors.sum() / max(relative_error, 1e-300), 1.0)
        return (1 - geometric_share) * normalised(products) + geometric_share * normalised(
            self._volume_errors
        )


def normalised(amounts: Array) -> Array:
    """Return the `amounts` scaled to a sum of 1, after adding a little so that none is zero."""
    amounts = np.nan_to_num(amounts) + (BACKGROUND * np.nanmax(amounts) or 1.0)
    return np.asarray(amounts / amounts.sum())
