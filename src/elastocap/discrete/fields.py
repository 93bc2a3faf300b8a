"""Nodal fields for output: fitted to each cell's quadrature points, then averaged."""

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
"""The fields that users see in every run."""
_KEEPING_JUMPS = ("stressed_facets", "facet_stress", "material", "stress_by_material")
_UPPER = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]
_FULL = [0, 1, 2, 1, 3, 4, 2, 4, 5]


def shown_among(arrays: Iterable[str]) -> list[str]:
    """The `NAMES`, and the fields that a run's terms have added to a state's `arrays`."""
    return [*NAMES, *(name for name in arrays if name not in (*NAMES, *_KEEPING_JUMPS))]


def in_three_dimensions(vectors: Array) -> Array:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def fitted(domain: Domain, degree: int, targets: Array) -> Array:
    """The matrix from values at the quadrature points to a least-squares fit at `targets`."""
    degree -= domain.shape in ("triangle", "tetrahedron")  # The degree of the gradient.
    if degree == 0:
        return np.tile(domain.weights / domain.weights.sum(), (len(targets), 1))
    element, root = cells.lagrange(domain.shape, degree), np.sqrt(np.abs(domain.weights))
    at_points, at_targets = (element.tabulate(0, x)[0, :, :, 0] for x in (domain.points, targets))
    return np.asarray(at_targets @ np.linalg.pinv(root[:, None] * at_points) * root)


class _Shown(NamedTuple):
    name: str
    domain: Domain
    sample: Callable[[], Array]


class NodalFields:
    def __init__(self, system: DiscreteSystem) -> None:
        self._system, self._nodes = system, system.layout.nodes
        potential, shape, degree = system.potential, self._nodes.mesh.shape, self._nodes.degree
        now = system.loaded.configuration
        self._bulk = [m.domain.sampler(self._bulk_values(m)) for m in potential.materials]
        self._surface = [s.domain.sampler(self._surface_stress(s)) for s in potential.surfaces]
        reference = cells.lagrange(shape, degree).points
        self._cell_fit = fitted(potential.materials[0].domain, degree, reference)
        self._shown = [
            _Shown(name, own.domain, own.domain.sampler(value))
            for own in potential.materials + potential.surfaces
            for name, value in own.term.shown(potential.site(own, now)).items()
        ]
        self._facets = np.zeros(0, np.int64)
        if potential.surfaces:
            self._facets = np.unique(np.concatenate([s.domain.members for s in potential.surfaces]))
            self._facet_fits = self._fit_facets()

    def _fit_facets(self) -> Array:
        """Like `fitted`, for each facet: DOLFINx turns the quadrature points facet by facet."""
        nodes, mesh = self._nodes, self._nodes.mesh
        domain = Domain(mesh, "facets", self._facets, nodes.degree, nodes.geometry)
        basis = domain.sampler(ufl.TestFunction(nodes.space), nodes.of_cell.shape[1])()
        own = cells.facet_nodes(mesh.shape, nodes.degree)[self._facets % mesh.facets_per_cell]
        return np.linalg.pinv(np.take_along_axis(basis, own[:, None], axis=2))

    def _bulk_values(self, material: PlacedTerm) -> Expr:
        now = self._system.loaded.configuration
        J = ufl.det(now.motion.F)
        stress = self._system.potential.stress(material, now) / J
        return ufl.as_vector([*(stress[index] for index in _UPPER), J])

    def _surface_stress(self, surface: PlacedTerm) -> Expr:
        now = self._system.loaded.configuration
        F, N = now.motion.F, surface.domain.N
        # A surface that bends also carries a shear force, which is no part of its stress.
        along = kinematics.tangential_projector(kinematics.deformed_normal(F, N))
        stress = along * self._system.potential.stress(surface, now) / kinematics.area_ratio(F, N)
        return ufl.as_vector([stress[index] for index in _UPPER])

    def _in_cells(self) -> Array:
        """By (cell, node), the stress and J."""
        values = np.empty((*self._nodes.of_cell.shape, 7))
        for material, sampler in zip(self._system.potential.materials, self._bulk, strict=True):
            values[material.domain.members] = self._cell_fit @ sampler()
        return values

    def _on_facets(self) -> Array:
        """By (facet, node), the sum of the surfaces' stresses."""
        surfaces, facets = self._system.potential.surfaces, self._facets
        if not surfaces:
            return np.zeros((*self._nodes.of_facet(facets).shape, 6))
        values = np.zeros((len(facets), len(surfaces[0].domain.points), 6))
        for surface, sampler in zip(surfaces, self._surface, strict=True):
            values[np.searchsorted(facets, surface.domain.members)] += sampler()
        return np.asarray(self._facet_fits @ values)

    def _shown_by_node(self, name: str) -> Array:
        """Zero where no term shows it."""
        parts = [own for own in self._shown if own.name == name]
        members = np.concatenate([own.domain.members for own in parts])
        samples, nodes = np.concatenate([own.sample() for own in parts]), self._nodes
        if parts[0].domain.kind == "cells":
            return nodes.average(nodes.of_cell[members], self._cell_fit @ samples)
        fits = self._facet_fits[np.searchsorted(self._facets, members)]
        return nodes.average(nodes.of_facet(members), fits @ samples)

    def _by_material(self, in_cells: Array) -> dict[str, Array]:
        """The stress on each side of an interface."""
        nodes, materials = self._nodes, self._system.potential.materials
        numbers, stresses = np.zeros(len(in_cells), np.int64), []
        for number, material in enumerate(materials):
            members = material.domain.members
            numbers[members] = number
            stresses.append(nodes.average(nodes.of_cell[members], in_cells[members])[:, _FULL])
        return {"material": numbers, "stress_by_material": np.stack(stresses, 1)[: nodes.owned]}

    def __call__(self) -> dict[str, Array]:
        """This rank's rows of the loaded state's fields. Tensors are 3×3, row by row.

        Beside those that are shown, which are by node, some arrays keep the jumps that those smear.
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
        names = dict.fromkeys(own.name for own in self._shown)
        by_node |= {name: self._shown_by_node(name) for name in names}
        fields = {name: values[: nodes.owned] for name, values in by_node.items()}
        fields["stressed_facets"] = nodes.mesh.facets_before + self._facets
        fields["facet_stress"] = on_facets[..., _FULL]
        if len(self._system.potential.materials) > 1:
            fields |= self._by_material(in_cells)
        return fields
