"""Critical points without factors, and the slopes of eigenvalues that tell of those ahead."""

import math
from unittest.mock import patch

import numpy as np
import pytest
from helpers import bricks, mirrors, solve
from pytest import approx

import elastocap as ec
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points import critical, locating
from elastocap.solvers.continuation.steppers import smooth
from elastocap.solvers.continuation.steppers.ramp import RampStepper
from elastocap.solvers.linear import iterative
from elastocap.solvers.stability.cell_modes import CellModes


def locating_cells(run):
    """A cell's mode is the hardest to locate, so these ramps take it for the body's."""
    run = patch.object(RampStepper, "skips_cells", False)(run)
    return patch.object(critical, "find_cell_modes", lambda *_: CellModes())(run)


@locating_cells
def corner_buckling(solver, start=0.0, end=3.0):
    """Only the corner brick buckles, so its mode is nearest zero only next to the root."""
    stages = [ec.Ramp("gamma", to, at_critical="stay") for to in (start, end) if to]
    return solve(bricks(4), stages, solver=solver, whole_body=False)


def loads(result):
    return [point["value"] for point in result.critical_points]


@pytest.fixture(scope="module")
def by_factors():
    (load,) = loads(corner_buckling("direct"))
    return load


@pytest.mark.slow
def test_a_local_mode_is_located_both_ways_without_a_count_at_each_probe(by_factors, monkeypatch):
    def refuse(*_):
        raise AssertionError("the springs were not enough")

    monkeypatch.setattr(locating, "inertia_indicator", refuse)
    there_and_back = corner_buckling("iterative", start=3.0, end=1.5)
    assert loads(there_and_back) == approx([by_factors] * 2, rel=2e-6)


@pytest.mark.slow
def test_springs_that_miss_the_mode_leave_the_search_to_the_count(by_factors, monkeypatch):
    def elsewhere(solver):
        return np.array([solver.operator.mass * solver.operator.generic_vector()])

    monkeypatch.setattr(iterative.IterativeSolver, "mode_springs", property(elsewhere))
    assert loads(corner_buckling("iterative")) == approx([by_factors], rel=2e-6)


@locating_cells
def graded_corner_buckling(solver, depths=(1, 0.2, 0.04, 0.02, 0), end=1.6):
    """The cells' faces lie at these `depths`, so the corner brick is 1/50 of the cube."""
    planes = 1 - np.array(depths)
    mesh = ec.box_mesh((1, 1, 1), [len(planes) - 1] * 3)
    nodes = mesh.dolfinx.geometry.x
    nodes[:] = np.interp(nodes, np.linspace(0, 1, len(planes)), planes)
    model = ec.Model(mesh, ec.NeoHookean(1, math.inf), ec.Isotropic(), mirrors("xyz"))
    ramp = ec.Ramp("gamma", end, report=[0.08, 0.64], at_critical="stay")
    return solve(model, ramp, solver=solver, whole_body=False)


@pytest.mark.full_size
def test_krylov_solves_stay_on_the_branch_where_a_tiny_cell_buckles():
    direct, by_krylov = graded_corner_buckling("direct"), graded_corner_buckling("iterative")
    assert loads(by_krylov) == approx(loads(direct), rel=3e-6)
    assert [point["criticality"] for point in by_krylov.critical_points] == ["subcritical"]


@pytest.mark.full_size
def test_krylov_solves_locate_the_two_modes_that_the_cubes_symmetry_pairs():
    depths = 1, 0.4, 0.16, 0.08, 0.06, 0.04, 0.02, 0
    direct, by_krylov = (graded_corner_buckling(s, depths, 1.0) for s in ("direct", "iterative"))
    assert loads(by_krylov) == approx(loads(direct), rel=3e-6)
    assert [point["multiplicity"] for point in by_krylov.critical_points] == [1, 2]


@pytest.mark.parametrize("failing", range(5))
def test_a_solve_that_fails_beside_the_root_does_not_end_the_search(failing, monkeypatch):
    probes, solve_at = [], Branch.solve

    def fail_once(branch, guess, task=None):
        if task and task.near_critical:
            probes.append(guess[-1])
            if len(probes) == failing + 1:
                return None
        return solve_at(branch, guess, task)

    monkeypatch.setattr(Branch, "solve", fail_once)
    ends = ec.Support(on=["bottom", "top"], uy=0.0)
    parts = ec.cylinder_mesh(12, (3, 12)), ec.NeoHookean(1, 4), ec.Fluid(0.0, on="mantle"), ends
    result = solve(ec.Model(*parts, degree=3), ec.Ramp("gamma", 8.0, at_critical="stop"))
    exact = ec.reference.cylinder_onset(1.0, 0.0, 4.0, 12)
    assert len(probes) > failing
    assert loads(result) == approx([exact], rel=2e-6)
    assert not result.summary["warnings"]


@pytest.mark.parametrize("kappa", [4.0, 1e5])
def test_the_slope_of_an_eigenvalue_equals_its_difference_between_states(kappa, monkeypatch):
    trends, trend_of = {}, smooth.trend_of

    def recorded(equilibrium, line, z, *rest):
        trends[z[-1]] = trend_of(equilibrium, line, z, *rest)
        return trends[z[-1]]

    monkeypatch.setattr(smooth, "trend_of", recorded)
    bulk, mesh = ec.NeoHookean(1, kappa), ec.box_mesh((1, 1), (3, 3))
    options = {"geometry": "plane-strain", "formulation": "locked", "degree": 2}
    model = ec.Model(mesh, bulk, ec.Isotropic(), mirrors("xy"), **options)
    solve(model, ec.Ramp("gamma", 0.52, report=[0.48, 0.5]))
    difference = (trends[0.52].values[0] - trends[0.48].values[0]) / 0.04
    assert trends[0.5].slopes[0] == approx(difference, rel=0.05)
