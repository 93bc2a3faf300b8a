"""Other units and tiny loads."""

import math

import numpy as np
import pytest
from helpers import RUBBER, slow_after, solve
from pytest import approx

import elastocap as ec


@pytest.mark.parametrize("kappa", slow_after(1, [4.0, 1e3, math.inf]))
def test_si_units_give_the_dimensionless_result(kappa):
    def scaled(mu, R):
        model = ec.Model(
            ec.cylinder_mesh(12 * R, (2, 16), radius=R),
            ec.NeoHookean(mu, kappa * mu),
            ec.Isotropic(gamma=mu * R, on="mantle"),
            ec.Support(on=["bottom", "top"], uy="0.2 * y"),
        )
        result = solve(model, ec.Ramp("gamma", 7 * mu * R), probes={"end": (R, 0)})
        assert result["stable"].all()
        return [
            result["gamma"] / (mu * R),
            result["energy"] / (mu * R**3),
            result["probes.end.x"] / R,
            result["eigenvalue"] * R**2 / mu,
            [point["value"] / (mu * R) for point in result.critical_points[:1]],
        ]

    si, dimensionless = scaled(3e3, 1e-5), scaled(1.0, 1.0)
    assert len(si[-1]) == 1
    for ours, theirs in zip(si, dimensionless, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-11)


@pytest.mark.parametrize("gamma", [1e-9, 1e-13, 1e-20])
@pytest.mark.parametrize("formulation", slow_after(1, ["displacement", "mixed"]))
def test_tiny_load_keeps_its_relative_accuracy(gamma, formulation, tmp_path):
    model = ec.Model(
        ec.cylinder_mesh(2, (2, 2)),
        RUBBER,
        ec.Isotropic(on="mantle"),
        ec.Support(on=["bottom", "top"], uy=0),
        formulation=formulation,
    )
    result = solve(model, ec.Ramp("gamma", gamma), probes={"r": (1, 1)}, output=tmp_path)
    strain = -gamma / (2 * (4 + 1))  # Linear elasticity, in plane strain.
    assert result["probes.r.x"][-1] == approx(strain, rel=1e-8, abs=0)
    assert result["bulk_energy"][-1] == approx(2 * np.pi * 10 * strain**2, rel=1e-6, abs=0)
    np.testing.assert_allclose(result.field("cauchy_stress")[:, 0], -gamma, rtol=1e-8)
