"""A history on facets reaches the forms unchanged, and is carried to other cells."""

import numpy as np
import pytest
import ufl
from pytest import approx

import elastocap as ec
from elastocap.discrete.integration.domains import Domain, Integrals
from elastocap.discrete.spaces.facet_points import FacetPoints
from elastocap.discrete.spaces.history import HistoryFields
from elastocap.discrete.spaces.scalars import Declared
from elastocap.forms.declarations import Field, Role, Space

NAME = ("term", "value")


def skin(cells, simplices, degree=2, on=None):
    """By default the whole boundary of a box, whose corner cells have several facets in it."""
    mesh = ec.box_mesh([1.0] * len(cells), cells, simplices=simplices)
    return Domain(
        mesh, "facets", mesh.select(on, "facets"), degree, "3d" if mesh.dim == 3 else "plane-strain"
    )


@pytest.mark.full_size
@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("cells", [(2, 1), (2, 1, 1)])
def test_any_values_reach_an_expression_and_an_integral(cells, simplices):
    domain = skin(cells, simplices)
    field = Field(Space.POINTS, role=Role.HISTORY)
    fields = HistoryFields(domain.mesh, [Declared(NAME, field, domain)])
    values = np.random.default_rng(0).normal(size=fields.read(fields.at_rest, NAME).shape)
    fields.load(fields.written(fields.at_rest, {NAME: values}))
    doubled = fields.sampler({NAME: 2 * fields.values[NAME]})(fields.loaded)
    assert fields.read(doubled, NAME) == approx(2 * values, abs=1e-11)
    integral = Integrals(domain.mesh, [[domain.of(ufl.exp(fields.values[NAME]))]])()[0]
    assert integral == approx(domain.sizes() @ np.exp(values[..., 0]) @ domain.weights)


@pytest.mark.full_size
@pytest.mark.parametrize("cells", [(2, 1), (2, 1, 1)])
def test_a_field_of_the_displacements_degree_is_carried_over_exactly(cells):
    source = FacetPoints(skin(cells, simplices=True, on="ymax"))
    target = FacetPoints(skin([2 * count for count in cells], simplices=True, degree=3, on="ymax"))

    def field(points):
        return (points.positions() ** 2).sum(axis=2, keepdims=True)

    assert source.interpolated(field(source), target) == approx(field(target), abs=1e-12)
    noise = np.random.default_rng(0).normal(size=field(source).shape)
    assert source.interpolated(noise, source) == approx(noise, abs=1e-12)
