"""The growth of modes that the mesh cannot show, in a solid with one Maxwell branch.

At the rate σ the solid has the modulus μ + μᵥ στ/(1 + στ), and a mode grows at the rate for which
that modulus is the one of its elastic onset.
"""

import math

import pytest
from helpers import solve
from pytest import approx
from validation.dynamics import viscous

import elastocap as ec


def rate_for(excess, mu_v):
    """Return the rate, for τ = 1, at a load that is `excess` times the relaxed onset."""
    share = (excess - 1) / mu_v
    return share / (1 - share)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [5.0, 9.0])
def test_a_bloch_wave_grows_on_a_thread_too_short_to_bead(gamma):
    """The longest waves come first, at γ = 6μ."""
    ends = ec.Periodic(on=["bottom", "top"])
    model = ec.Model(ec.cylinder_mesh(1, (2, 2)), viscous(4.0), ec.Fluid(gamma, on="mantle"), ends)
    (state,) = solve(model, ec.Time(0), bloch=True, whole_body=False).states
    assert state["stable"] and state["stable_relaxed"] is (gamma < 6)
    assert state["growth_rate"] == (approx(rate_for(gamma / 6, 4), rel=3e-3) if gamma > 6 else None)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"azimuthal": [1], "whole_body": False}])
def test_a_column_buckles_by_creep(options):
    """Euler's load of a column that is clamped at one end is π²EI/4L², with E = 3μ and I = π/4."""
    length = 60
    euler = 3 * math.pi**2 / (16 * length**2)
    load = ec.Traction(ty=-2 * euler, on="top")
    model = ec.Model(
        ec.cylinder_mesh(length, (1, 30)), viscous(4.0), (), ec.Support(on="bottom"), load
    )
    result = solve(model, ec.Time(1, tolerance=0.05), **options)
    assert result["stable"].all() and not result["stable_relaxed"].any()
    assert result["growth_rate"] == approx(rate_for(2, 4), rel=0.04)
    assert not result.summary["warnings"]
