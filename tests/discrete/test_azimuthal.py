"""Azimuthal modes against Euler and against 3D bodies."""

import math

import numpy as np
import pytest
import pyvista
from helpers import slow_after, solve
from pytest import approx
from validation import columns

import elastocap as ec


@pytest.mark.parametrize("kappa", slow_after(1, [4.0, math.inf]))
def test_euler_load_and_its_3d_mode(kappa, tmp_path):
    result = columns.column(kappa, output=tmp_path, plots=False, quiet=True)
    (point,) = result.critical_points
    young = 3.0 if kappa > 4 else 2.8
    assert point["wavenumber"] == 1
    assert -point["axial_force"] == approx(np.pi**3 * young / 4 / 60**2, rel=1e-2)
    body = pyvista.read(tmp_path / point["mode_file"])
    assert abs(body.volume) == approx(60 * np.pi, rel=1e-2)
    sway = np.cos(np.pi * body.points[:, 1] / 60)
    assert np.abs(np.abs(body["mode"][:, 0]) - np.abs(sway)).max() < 0.02


@pytest.mark.slow
def test_azimuthal_modes_match_the_full_3d_body(tmp_path):
    section, solid = columns.bending_in_2d_and_3d(tmp_path, size=0.6, quiet=True)
    assert solid.critical_points[0]["value"] == approx(
        section.critical_points[0]["value"], rel=1e-2
    )
    assert solid["eigenvalue"][0] == approx(section["azimuthal.1"][0], rel=1e-2)


@pytest.mark.slow
def test_azimuthal_spectrum_of_a_free_sphere_is_degenerate():
    """Its softest deformations are five quadrupoles or five twists, with m = 0, ±1, ±2."""
    mesh = ec.sphere_mesh(0.08, geometry="axisymmetric")
    model = ec.Model(
        mesh, ec.NeoHookean(1.0, math.inf), ec.Isotropic(gamma=0.1), ec.Symmetry(on="ymin")
    )
    lowest = solve(model, azimuthal=[0, 2, 3]).states[0]["azimuthal"]
    # Mirror symmetry keeps the twist of order 2 with m = 1, and the quadrupoles with m = 0, 2.
    assert lowest["0"] == approx(lowest["2"], rel=5e-3)
    assert lowest["3"] > 1.5 * lowest["2"]
