"""This module computes the nodal fields that are written as output.

The volume ratio J and the stresses are known at the quadrature points. A polynomial is fitted to
them in each cell or facet by least squares, and its values are then averaged at the nodes.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import ufl

from elastocap.discrete.integration.domains import Domain
from elastocap.discrete.integration.potential import PlacedTerm
from elastocap.discrete.system import DiscreteSystem
from elastocap.forms import kinematics
from elastocap.forms.kinematics import Expr
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

NAMES = ("displacement", "J", "cauchy_stress", "surface_stress")
"""These fields are part of the output of every run."""
# These arrays are stored by facet or by material, and so keep the jumps that nodal averages smear.
_DISCONTINUOUS_ARRAYS = ("stressed_facets", "facet_stress", "material", "stress_by_material")
# A symmetric tensor is sampled as its upper triangle, which `_FULL` expands to nine entries.
_UPPER = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]
_FULL = [0, 1, 2, 1, 3, 4, 2, 4, 5]


def output_field_names(arrays: Iterable[str]) -> list[str]:
    """Return the standard `NAMES`, and those of a state's `arrays` that its terms have added."""
    return [*NAMES, *(name for name in arrays if name not in (*NAMES, *_DISCONTINUOUS_ARRAYS))]


def in_three_dimensions(vectors: Array) -> Array:
    """Return the rows of `vectors` padded with zeros to three components."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def fit_matrix(domain: Domain, degree: int, targets: Array) -> Array:
    """Return the matrix that maps values at quadrature points to their fit at `targets`.

    The fit is by weighted least squares, with the polynomials that hold the gradient of a
    displacement of this `degree`. The `targets` are points in the reference cell.
    """
    degree -= domain.shape in ("triangle", "tetrahedron")  # There a gradient is one degree lower.
    if degree == 0:
        return np.tile(domain.weights / domain.weights.sum(), (len(targets), 1))
    element, root_weights = cells.lagrange(domain.shape, degree), np.sqrt(np.abs(domain.weights))
    at_points, at_targets = (element.tabulate(0, x)[0, :, :, 0] for x in (domain.points, targets))
    return np.asarray(at_targets @ np.linalg.pinv(root_weights[:, None] * at_points) * root_weights)


class _TermOutput(NamedTuple):
    """A _TermOutput samples a field that one term adds to the output."""

    name: str
    domain: Domain
    sample: Callable[[], Array]


class NodalFields:
    """A NodalFields object evaluates the output fields of a system at its loaded state."""

    def __init__(self, system: DiscreteSystem) -> None:
        self._system, self._nodes = system, system.layout.nodes
        potential, shape, degree = system.potential, self._nodes.mesh.shape, self._nodes.degree
        configuration = system.loaded.configuration
        self._bulk = [
            material.domain.sampler(self._bulk_values(material)) for material in potential.materials
        ]
        self._surface = [
            surface.domain.sampler(self._surface_stress(surface)) for surface in potential.surfaces
        ]
        reference = cells.lagrange(shape, degree).points
        self._cell_fit = fit_matrix(potential.materials[0].domain, degree, reference)
        self._term_outputs = [
            _TermOutput(name, placed.domain, placed.domain.sampler(value))
            for placed in potential.materials + potential.surfaces
            for name, value in placed.term.shown(potential.site(placed, configuration)).items()
        ]
        self._facets = np.zeros(0, np.int64)
        if potential.surfaces:
            self._facets = np.unique(
                np.concatenate([surface.domain.members for surface in potential.surfaces])
            )
            self._facet_fits = self._fit_facets()

    def _fit_facets(self) -> Array:
        """Return for each facet the matrix that fits nodal values to its quadrature points.

        One matrix cannot serve all, because DOLFINx permutes the points from facet to facet.
        """
        nodes, mesh = self._nodes, self._nodes.mesh
        domain = Domain(mesh, "facets", self._facets, nodes.degree, nodes.geometry)
        basis = domain.sampler(ufl.TestFunction(nodes.space), nodes.of_cell.shape[1])()
        facet_nodes = cells.facet_nodes(mesh.shape, nodes.degree)[
            self._facets % mesh.facets_per_cell
        ]
        return np.linalg.pinv(np.take_along_axis(basis, facet_nodes[:, None], axis=2))

    def _bulk_values(self, material: PlacedTerm) -> Expr:
        """Return the upper triangle of a material's Cauchy stress, followed by J, in UFL."""
        configuration = self._system.loaded.configuration
        J = ufl.det(configuration.motion.F)
        stress = self._system.potential.stress(material, configuration) / J
        return ufl.as_vector([*(stress[index] for index in _UPPER), J])

    def _surface_stress(self, surface: PlacedTerm) -> Expr:
        """Return the upper triangle of a surface's Cauchy stress in UFL."""
        configuration = self._system.loaded.configuration
        F, N = configuration.motion.F, surface.domain.N
        # A surface that bends also carries a shear force, which is no part of its stress.
        projector = kinematics.tangential_projector(kinematics.deformed_normal(F, N))
        stress = (
            projector
            * self._system.potential.stress(surface, configuration)
            / kinematics.area_ratio(F, N)
        )
        return ufl.as_vector([stress[index] for index in _UPPER])

    def _in_cells(self) -> Array:
        """Return the six components of the stress, and J, by (cell, node, component)."""
        values = np.empty((*self._nodes.of_cell.shape, 7))
        for material, sampler in zip(self._system.potential.materials, self._bulk, strict=True):
            values[material.domain.members] = self._cell_fit @ sampler()
        return values

    def _on_facets(self) -> Array:
        """Return the sum of the surfaces' stresses by (facet, node, component)."""
        surfaces, facets = self._system.potential.surfaces, self._facets
        if not surfaces:
            return np.zeros((*self._nodes.of_facet(facets).shape, 6))
        values = np.zeros((len(facets), len(surfaces[0].domain.points), 6))
        for surface, sampler in zip(surfaces, self._surface, strict=True):
            values[np.searchsorted(facets, surface.domain.members)] += sampler()
        return np.asarray(self._facet_fits @ values)

    def _term_output_by_node(self, name: str) -> Array:
        """Return by node a field that terms add to the output. It is zero outside their regions."""
        parts = [part for part in self._term_outputs if part.name == name]
        members = np.concatenate([part.domain.members for part in parts])
        samples, nodes = np.concatenate([part.sample() for part in parts]), self._nodes
        if parts[0].domain.kind == "cells":
            return nodes.average(nodes.of_cell[members], self._cell_fit @ samples)
        fits = self._facet_fits[np.searchsorted(self._facets, members)]
        return nodes.average(nodes.of_facet(members), fits @ samples)

    def _by_material(self, in_cells: Array) -> dict[str, Array]:
        """Return each cell's material number, and the nodal stress within each material."""
        nodes, materials = self._nodes, self._system.potential.materials
        numbers, stresses = np.zeros(len(in_cells), np.int64), []
        for number, material in enumerate(materials):
            members = material.domain.members
            numbers[members] = number
            stresses.append(nodes.average(nodes.of_cell[members], in_cells[members])[:, _FULL])
        return {"material": numbers, "stress_by_material": np.stack(stresses, 1)[: nodes.owned]}

    def __call__(self) -> dict[str, Array]:
        """Return this rank's rows of the loaded state's fields. Tensors are 3×3, row by row.

        The fields that users see are by node. Further arrays, by facet and by material, keep the
        jumps that averaging at the nodes smears.
        """
        nodes = self._nodes
        in_cells, on_facets = self._system.rounding.stress(self._in_cells), self._on_facets()
        bulk = nodes.average(nodes.of_cell, in_cells)
        by_node = {
            "displacement": in_three_dimensions(self._system.loaded.displacement()),
            "J": bulk[:, 6:],
            "cauchy_stress": bulk[:, _FULL],
            "surface_stress": nodes.average(nodes.of_facet(self._facets), on_facets)[:, _FULL],
        }
        names = dict.fromkeys(field.name for field in self._term_outputs)
        by_node |= {name: self._term_output_by_node(name) for name in names}
        fields = {name: values[: nodes.owned] for name, values in by_node.items()}
        if contact := self._system.contact:
            fields["contact_pressure"] = contact.pressure()[:, None]
        fields["stressed_facets"] = nodes.mesh.facets_before + self._facets
        fields["facet_stress"] = on_facets[..., _FULL]
        if len(self._system.potential.materials) > 1:
            fields |= self._by_material(in_cells)
        return fields
