"""The iterative solvers, and more ranks than the problem needs."""

import gc
import weakref

import pytest
from helpers import assert_same_end, assert_same_run, cli, solve, summary_of

import elastocap as ec

JOBS = {
    "mixed": "cube --mesh-size 0.34 --load 0.08",
    "critical": "cylinder --length 6 --cells 2 6 --degree 2 --gamma 5.5",
    "bridge": "liquid-bridge --geometry 3d --degree 1 --cells 6 8 --load 0.4",
}
FREE_BODY = """
mesh = { shape = "box", size = [1, 1, 4], cells = [4, 4, 12] }
model = { degree = 1 }
bulk = { model = "neo-hookean", mu = 1.0, kappa = 4.0 }
surface = [{ on = "zmax", model = "isotropic", gamma = 0.1 }]
"""


def run(arguments, folder, *more, ranks=1):
    cli(*arguments, *more, "--no-plots", "--output", folder, ranks=ranks)
    return summary_of(folder)


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_iterative_equals_direct(job, tmp_path):
    direct = run(JOBS[job].split(), tmp_path / "direct")
    iterative = run(JOBS[job].split(), tmp_path / "iterative", "--solver", "iterative")
    assert_same_end(direct, iterative)


@pytest.mark.full_size
@pytest.mark.parametrize(("ranks", "solver"), [(4, "direct"), (8, "direct"), (4, "iterative")])
def test_ranks_without_surface_facets_change_nothing(ranks, solver, tmp_path):
    (tmp_path / "case.toml").write_text(FREE_BODY)
    job = ["run", tmp_path / "case.toml"]
    assert_same_run(
        run(job, tmp_path / "one"), run(job, tmp_path / "many", "--solver", solver, ranks=ranks)
    )


@pytest.mark.slow
def test_solves_leave_no_model_behind():
    """Each holds MPI communicators, of which a long sweep would run out."""
    model = ec.Model(ec.cylinder_mesh(1, (2, 2)), ec.NeoHookean(1, 4), ec.Fluid(0.1))
    system = weakref.ref(model.system)
    for solver in ("direct", "iterative"):
        solve(model, solver=solver, azimuthal=[1])
    del model
    gc.collect()
    assert system() is None
