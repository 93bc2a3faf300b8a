"""Coefficients and prescribed displacements that vary too fast for the cells are refused."""

import numpy as np
import pytest
import ufl
from helpers import RUBBER, slow_after, solve

import elastocap as ec


def slab(bulk=RUBBER, surfaces=(), loads=(), uy=None, stages=(), **options):
    supports = [ec.Support(on="ymin"), *([ec.Support(on="ymax", uy=uy)] if uy else [])]
    mesh = ec.box_mesh((6, 1), (30, 10))
    model = ec.Model(mesh, bulk, surfaces, supports, loads, geometry="plane-strain", **options)
    return solve(model, stages)


def bump(width):
    return f"1e-3 * exp(-((x - 2.03) / {width})**2)"


def inclusion(x):
    return np.where(np.hypot(x[0] - 3, x[1] - 0.5) < 0.42, 3.0, 1.0)


@pytest.mark.parametrize(
    "parts",
    slow_after(
        2,
        [
            {"uy": bump(1e-6)},
            {"bulk": ec.NeoHookean(lambda x: 1 + 99.0 * (np.abs(x[1] - 0.43) < 0.005), 4.0)},
            {"uy": lambda x: 1e-3 * (np.abs(x[0] - 2) < 0.01)},
            {"uy": bump("w"), "parameters": {"w": 1.0}, "stages": ec.Ramp("w", 0.01)},
            {"surfaces": ec.Fluid(f"0.01 + {bump(0.01)}", on="ymax")},
            {"bulk": ec.NeoHookean("1 - 0.999 * exp(-((y - 0.43) / 1e-6)**2)", 4.0)},
            {"bulk": ec.NeoHookean(1.0, 4.0, growth=f"1 + {bump(0.005)}")},
        ],
    ),
)
def test_what_the_cells_do_not_resolve_is_refused(parts):
    with pytest.raises(ec.InputError, match=r"do not resolve \w+\.\w+: .* near \("):
        slab(**parts)


@pytest.mark.slow
def test_ufl_that_needs_the_mesh_is_checked_too():
    mesh = ec.box_mesh((6, 1), (30, 5))
    x, normal = ufl.SpatialCoordinate(mesh.dolfinx), ufl.FacetNormal(mesh.dolfinx)
    load = ec.Traction(ty=normal[1] * ufl.exp(-(((x[0] - 2.03) / 0.01) ** 2)), on="ymax")
    with pytest.raises(ec.InputError, match=r"do not resolve load\.ty"):
        solve(ec.Model(mesh, RUBBER, (), ec.Support(on="ymin"), load, geometry="plane-strain"))


@pytest.mark.parametrize(
    "parts",
    slow_after(
        1,
        [
            {"uy": bump(0.2)},
            {"uy": "1e-3 * max(0, 1 - abs(x - 3.03))"},
            {"uy": lambda x: np.full(x.shape[1], 1e-3)},
            {"uy": lambda x: 1e-3 * np.interp(x[0], [0, 6], [0, 1])},
            {"bulk": ec.NeoHookean("exp(3 * y)", 40.0)},
            {"bulk": ec.NeoHookean("1 + 1e-3 * sin(1000 * x)", 4.0)},
            {"bulk": ec.NeoHookean(lambda x: np.where(x[1] < 0.5, 1.0, 9.0), 4.0)},
            {"bulk": ec.NeoHookean(inclusion, 4.0)},
        ],
    ),
)
def test_what_they_resolve_passes(parts):
    assert not slab(**parts).summary["warnings"]
