"""Eigenpairs and inertia against dense algebra, and thresholds from the literature."""

import math

import numpy as np
import pytest
import scipy.linalg
from helpers import bricks, solve
from pytest import approx
from validation import literature

import elastocap as ec
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.linear.choice import make_solver
from elastocap.solvers.stability.assessment import Stability


def unstable_tangent(kappa, free, pressure):
    """No equilibrium, but a tangent with several negative eigenvalues, and all its eigenvalues."""
    supports = [] if free else ec.Support(on=["bottom", "top"], uy=0)
    model = ec.Model(
        ec.cylinder_mesh(30, (1, 8)), ec.NeoHookean(1, kappa), ec.Isotropic(), supports
    )
    system = model.system
    system.loaded.load(
        pressure * (system.multiplier_mass > 0),
        model.parameters | {"gamma": 0 if kappa > 4 else 25},
    )
    K = system.tangent().convert("dense", type(system.tangent())()).getDenseArray().copy()
    moving, pressures = system.mass > 0, system.multiplier_mass > 0
    constraints = np.vstack([K[pressures], system.rigid * system.mass, 0 * system.mass])
    basis = scipy.linalg.null_space(constraints[:, moving])
    exact = scipy.linalg.eigvalsh(
        basis.T @ K[moving][:, moving] @ basis, basis.T * system.mass[moving] @ basis
    )
    assert (exact < 0).sum() > 1
    return system, exact


@pytest.mark.parametrize("kappa", [4.0, math.inf])
@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize(
    ("method", "pressure"),
    [("direct", -30), pytest.param("iterative", -12, marks=pytest.mark.slow)],
)
def test_eigenpairs_and_inertia_equal_a_dense_constrained_solve(kappa, free, method, pressure):
    system, exact = unstable_tangent(kappa, free, pressure)
    solver = make_solver(system, method)
    solver.update()
    assert solver.inertia() == ((exact < 0).sum(), True)
    assert Stability(solver).lowest(4).values == approx(exact[:4], rel=1e-6)
    assert Stability(solver, by_inertia=False).assess()[0] == (exact < 0).sum()


@pytest.mark.slow
@pytest.mark.parametrize("free", [False, True])
def test_a_count_that_multigrid_cannot_finish_is_a_lower_bound_until_factors_confirm_it(free):
    """Under this pressure single nodes are unstable, and the cycle is no longer definite."""
    system, exact = unstable_tangent(math.inf, free, -30)
    solver = make_solver(system, "iterative")
    solver.update()
    negative, certain = solver.inertia()
    assert 0 < negative <= (exact < 0).sum()
    assert not certain or negative == (exact < 0).sum()
    assert Stability(solver).assess()[:2] == ((exact < 0).sum(), True)


@pytest.mark.slow
@pytest.mark.parametrize("kappa", [4.0, math.inf])
def test_the_stiffness_at_the_springs_equals_a_dense_condensation(kappa):
    system, exact = unstable_tangent(kappa, False, -12)
    K = system.tangent().convert("dense", type(system.tangent())()).getDenseArray().copy()
    solver = make_solver(system, "iterative")
    solver.update()
    solver.inertia()
    springs = solver.mode_springs
    assert len(springs) == (exact < 0).sum()
    condensed = np.linalg.eigvalsh(np.linalg.inv(springs @ np.linalg.solve(K, springs.T)))
    assert (condensed < 0).all()
    assert solver.stiffnesses_at_springs(springs) == approx(condensed, rel=1e-6)
    forces = system.mass * system.generic_vector()
    assert solver.solve(forces) == approx(np.linalg.solve(K, forces), rel=1e-4, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kappa", [4.0, math.inf])
@pytest.mark.parametrize("free", [False, True])
def test_shapes_that_held_an_earlier_tangent_leave_a_solve_its_accuracy(kappa, free, monkeypatch):
    # Only the shear part of the tangent is to change with mu, and not the volume term as well.
    monkeypatch.setattr("elastocap.model.formulations.local_shear_modulus", lambda bulk: 1.0)
    system, _ = unstable_tangent(kappa, free, -12)
    deflated, plain, factors = (
        make_solver(system, method) for method in ("iterative", "iterative", "direct")
    )
    deflated.update()
    assert deflated.inertia().certain and deflated.deflation_shapes is not None
    stiffer = system.loaded.parameters | {"mu": 1.1}
    system.loaded.load(-12.0 * (system.multiplier_mass > 0), stiffer)
    forces = system.mass * system.generic_vector()
    for solver in (deflated, plain, factors):
        solver.update()
    exact = factors.solve(forces)

    def error(solver):
        return np.abs(solver.solve(forces, 1e-9) - exact).max() / np.abs(exact).max()

    assert error(deflated) < 10 * error(plain) < 1e-2


@pytest.mark.slow
def test_liquid_inclusion_is_cloaked():
    assert literature.cloaking_tension() == approx(2 / 3, rel=1e-2)


@pytest.mark.slow
def test_biot_wrinkling():
    assert literature.biot_strain() == approx(0.456, rel=1e-2)


@pytest.mark.full_size
def test_without_factors_an_eigenvalue_between_modes_of_both_signs_has_three_digits():
    """Far past its instability the α cube has some near -16 and 27, and hard Krylov solves."""
    model = bricks(5)
    ramp = ec.Ramp("alpha", 20, at_critical="stay")
    direct, iterative = (solve(model, ramp, solver=way) for way in ("direct", "iterative"))
    assert iterative["eigenvalue"][-1] == approx(direct["eigenvalue"][-1], rel=2e-3)


def test_a_failed_search_for_the_lowest_mode_leaves_the_count_right(monkeypatch):
    system, exact = unstable_tangent(4.0, False, -30)
    solver = make_solver(system, "direct")
    solver.update()
    stability = Stability(solver)
    nearest = stability.nearest

    def fails_if_shifted(*arguments):
        if solver.shift:
            raise LinearSolveFailed
        return nearest(*arguments)

    monkeypatch.setattr(stability, "nearest", fails_if_shifted)
    with pytest.raises(LinearSolveFailed):
        stability.lowest(1)
    assert solver.inertia().negative == (exact < 0).sum()
