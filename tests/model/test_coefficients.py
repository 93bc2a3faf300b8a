"""Coefficients as formulas, functions and directions."""

import numpy as np
import pytest
from helpers import RUBBER, block, deform, solve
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


def wound(*families, stages=(), **options):
    """Solve a rod that is held at its ends and wound with these fibres."""
    ends = ec.Support(on=["bottom", "top"], uy=0.0)
    return solve(ec.Model(ec.cylinder_mesh(1, (2, 2)), RUBBER, families, ends, **options), stages)


@pytest.mark.slow
def test_oblique_fibres_in_2d_need_their_mirrored_family():
    right, left = (ec.Anisotropic((0, 1, way), eta="eta", on="mantle") for way in (1, -1))
    ramp = {"parameters": {"eta": 0.0}, "stages": ec.Ramp("eta", 0.1)}
    with pytest.raises(ec.InputError, match=r"cannot twist.* are oblique"):
        wound(right, **ramp)
    with pytest.raises(ec.InputError, match="cannot twist"):
        wound(right, right, **ramp)
    result = wound(right, left, **ramp)
    hoop = result["volume"][-1] / np.pi  # The square of the stretch, which is uniform.
    assert result["surface_energy"][-1] == approx(0.4 * np.pi * np.sqrt((1 + hoop) / 2), rel=1e-8)
    assert not result.summary["warnings"]
