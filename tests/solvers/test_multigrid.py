"""The iterative solver's effort on finer meshes, and its answers on other cells and more ranks."""

import math

import numpy as np
import pytest
from helpers import assert_same_run, cli, mirrors, petsc_options, solve, summary_of
from pytest import approx

import elastocap as ec
from elastocap.solvers.linear.choice import make_solver

pytestmark = pytest.mark.slow


def iterations(cells, kappa, gamma):
    mesh = ec.box_mesh((1, 1, 1), [cells] * 3, simplices=True)
    model = ec.Model(mesh, ec.NeoHookean(1, kappa), ec.Isotropic(gamma=gamma), mirrors("xyz"))
    system = model.system
    system.loaded.load(0 * system.mass, model.parameters)
    solver = make_solver(system, "iterative")
    solver.update()
    forces = system.mass * system.generic_vector()
    response = solver.solve(forces)
    remainder = (solver.multiply(response) - forces) * system.free
    assert np.linalg.norm(remainder) < 1e-4 * np.linalg.norm(forces)
    count = solver.ksp.getIterationNumber()
    solver.close()
    return count


@pytest.mark.parametrize("kappa", [4.0, math.inf])
def test_iterations_do_not_grow_with_the_mesh(kappa):
    """Without a coarse level they would double."""
    assert iterations(10, kappa, 0.01) < 1.3 * iterations(5, kappa, 0.01)


def test_a_loose_solve_for_motion_is_true_in_its_peak_strain():
    mesh = ec.box_mesh((1, 1, 1), (3, 3, 3))
    model = ec.Model(mesh, ec.NeoHookean(1, math.inf), ec.Isotropic(gamma=0.1), mirrors("xyz"))
    system = model.system
    system.loaded.load(0 * system.mass, model.parameters)
    forces = system.residual()
    direct, iterative = make_solver(system, "direct"), make_solver(system, "iterative")
    direct.update()
    exact = direct.solve(forces)
    iterative.update()

    def error(response):
        return system.strain(response - exact) / system.strain(exact)

    assert error(iterative.solve(forces, 0.1)) > 0.04
    assert error(iterative.solve_for_motion(forces, 0.1, system.strain)) < 0.02
    direct.close()
    iterative.close()


def test_an_exact_preconditioner_is_no_breakdown():
    """With one unknown, the first iteration leaves no residual at all."""
    supports = [ec.Support(on="xmin"), ec.Support(on="ymin"), ec.Symmetry(on="xmax")]
    mesh, options = ec.box_mesh((1, 1), (1, 1)), {"degree": 1, "geometry": "plane-strain"}
    model = ec.Model(mesh, ec.NeoHookean(1, 4), [], supports, **options)
    system = model.system
    system.loaded.load(0 * system.mass, model.parameters)
    with petsc_options("-iterative_pc_type lu"):
        solver = make_solver(system, "iterative")
        solver.update()
        response = solver.solve(system.mass)
    assert solver.multiply(response) == approx(system.mass)
    solver.close()


def test_each_degree_gets_its_own_cycle_within_one_process():
    for degree, kappa in [(1, 4.0), (2, math.inf), (3, 4.0)]:
        runs = []
        for solver in ("direct", "iterative"):
            mesh = ec.box_mesh((2, 1), (6, 3))
            energies = ec.NeoHookean(1, kappa), ec.Fluid(0.1)
            model = ec.Model(mesh, *energies, mirrors("xy"), degree=degree, geometry="plane-strain")
            runs.append(solve(model, solver=solver).summary)
        assert_same_run(*runs, 1e-6)


@pytest.mark.parametrize("symmetry", ["octant", "none"])
def test_two_ranks_of_multigrid_equal_one_of_factors(symmetry, tmp_path):
    job = ["cube", "--mesh-size", 0.5, "--load", 2.16, "--symmetry", symmetry, "--no-plots"]
    cli(*job, "--output", tmp_path / "direct")
    cli(*job, "--output", tmp_path / "iterative", "--solver", "iterative", ranks=2)
    direct, iterative = (summary_of(tmp_path / name) for name in ("direct", "iterative"))
    for name in ("energy", "face_radius", "unstable_modes"):
        assert iterative["states"][-1][name] == approx(direct["states"][-1][name], rel=1e-6)
    loads = ([point["value"] for point in run["critical_points"]] for run in (direct, iterative))
    assert next(loads) == approx(next(loads), rel=1e-5)


@pytest.mark.parametrize("gamma", [14.5, 15.0])
def test_gmres_does_not_stop_early_where_only_the_pressure_keeps_the_tangent_regular(gamma):
    """The cycle for the displacements alone then answers some forces far too strongly."""
    bulk, ends = ec.NeoHookean(1, np.inf), ec.Support(on=["bottom", "top"], uy=0)
    model = ec.Model(ec.cylinder_mesh(10, (4, 12)), bulk, ec.Fluid(gamma, on="mantle"), ends)
    system, solutions = model.system, []
    system.at_rest(model.parameters).load()
    for method in ("direct", "iterative"):
        solver = make_solver(system, method)
        solver.update()
        solutions.append(solver.solve(system.mass * system.generic_vector(), 1e-5))
    exact, iterated = solutions
    assert np.linalg.norm(iterated - exact) < 1e-2 * np.linalg.norm(exact)
