"""Coefficients as formulas, functions and directions."""

import numpy as np
import pytest
from helpers import block, deform
from pytest import approx

import elastocap as ec


@pytest.mark.slow
@pytest.mark.parametrize(
    "gamma",
    [lambda x: 1 + np.square(np.asarray(x[0], float)), "1 + x**2", lambda x: 1 + x[0] ** 2],
)
def test_coefficient_as_formula_or_function(gamma):
    assert block(ec.Fluid(gamma, on="zmax")).system.totals()["surface_energy"] == approx(4 / 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fibre", [(2, 0, 5), ("1 + y", 0, "x"), lambda x: (1 + x[1], 0 * x[0], x[0])]
)
def test_fibre_is_projected_and_normalised(fibre):
    model = block(ec.Anisotropic(fibre, eta=1.0, on="zmax"))
    assert deform(model, np.diag([1.7, 0.5, 1])).totals()["surface_energy"] == approx(1.7)


def test_degenerate_fibre_and_negative_field_are_located():
    with pytest.raises(ec.InputError, match=r"no direction.* near \(.*, [01]\)"):
        block(ec.Anisotropic((0, 0, 1), eta=1.0))
    with pytest.raises(ec.InputError, match=r"gamma must be at least 0.* near \("):
        block(ec.Fluid("x - 0.5"))
