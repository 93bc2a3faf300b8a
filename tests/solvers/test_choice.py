"""Which solver `auto` takes, and that changing it on the way changes no result."""

import math
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from helpers import assert_same_run, mirrors, petsc_options, solve
from pytest import approx

import elastocap as ec
from elastocap.solvers.linear import choice
from elastocap.solvers.settings import SETTINGS


def taken(monkeypatch, size, dim=3, aspect_factor=1.0, mixed=True, condensed=(), diffuses=False):
    for name in ("DirectSolver", "IterativeSolver", "IterativeWithFallback"):
        monkeypatch.setattr(choice, name, lambda *_, name=name: name)
    pressures = np.array([float(mixed)])
    blocks = SimpleNamespace(condensed=condensed, is_diffusive=np.array([diffuses]))
    return choice.make_solver(
        SimpleNamespace(
            size=size,
            dim=dim,
            aspect_factor=aspect_factor,
            multiplier_mass=pressures,
            comm=MPI.COMM_SELF,
            blocks=lambda: blocks,
            couples_surfaces=False,
        )
    )


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        ({"size": 1e4}, "DirectSolver"),
        ({"size": 1e5}, "IterativeWithFallback"),
        ({"size": 1e5, "aspect_factor": 0.01}, "DirectSolver"),
        ({"size": 1e5, "condensed": [0]}, "DirectSolver"),
        ({"size": 1e5, "diffuses": True}, "DirectSolver"),
        ({"size": 1e6, "diffuses": True}, "IterativeSolver"),
        ({"size": 1e6}, "IterativeSolver"),
        ({"size": 1e6, "dim": 2}, "DirectSolver"),
    ],
)
def test_auto_goes_by_the_cost_of_the_factors(problem, expected, monkeypatch):
    assert taken(monkeypatch, **problem) == expected


def test_options_for_the_factors_keep_them_while_they_fit(monkeypatch):
    with petsc_options("-mat_mumps_icntl_14 50"):
        assert taken(monkeypatch, 1e5) == "DirectSolver"
        assert taken(monkeypatch, 1e6) == "IterativeSolver"


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize(
    ("cells", "aspect_factor"), [((5, 5, 5), 1), ((1, 1, 25), 1 / 25), ((9, 1, 9), 1 / 3)]
)
def test_stoutness_is_the_share_that_a_cube_of_the_same_section_has(
    cells, aspect_factor, simplices
):
    model = ec.Model(ec.box_mesh((3, 1, 2), cells, simplices=simplices), ec.NeoHookean(1, 4))
    assert model.system.layout.nodes.aspect_factor == approx(aspect_factor)


@pytest.mark.slow
def test_where_multigrid_is_slow_the_factors_take_over(monkeypatch):
    def run(solver):
        model = ec.Model(
            ec.box_mesh((1, 1, 1), (3, 3, 3), simplices=True),
            ec.NeoHookean(1, math.inf),
            ec.Isotropic(),
            mirrors("xyz"),
        )
        ramp = ec.Ramp("gamma", 1.0, report=[0.1, 0.5])
        return solve(model, ramp, solver=solver, whole_body=False).summary

    surrenders, give_up = [], choice.IterativeWithFallback._give_up
    monkeypatch.setitem(SETTINGS.iterative_from, True, 0)
    monkeypatch.setattr(choice.IterativeWithFallback, "max_iterations", 3)
    monkeypatch.setattr(
        choice.IterativeWithFallback, "_give_up", lambda self: surrenders.append(give_up(self))
    )
    assert_same_run(run("auto"), run("direct"), 1e-6)
    assert len(surrenders) == SETTINGS.hard_tangents
