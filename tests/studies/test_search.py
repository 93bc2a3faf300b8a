"""The fit's search, on a closed form whose trials are listed."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
from pytest import approx

import elastocap as ec
from elastocap.studies.fitting import search
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.fitting.problem import Evaluation, Unknown

T = np.linspace(0, 1, 20)


def searched(wanted, can_solve=lambda x: True):
    """Fits a + b t, with b ≥ 0, from a = 1 and b = 0."""
    trials = []

    def evaluate(x, sizes):
        trials.append(x)
        if not can_solve(x):
            raise ec.SolverError("no")
        misfit = wanted[0] - x[0] + (wanted[1] - x[1]) * T
        series = Series("data", "y", misfit, {"a": -(T**0), "b": -T}, None, 1.0, 1.0, None)
        return Evaluation(x, [], [[series]])

    unknowns = {"a": Unknown(1.0, -np.inf, np.inf, 1.0), "b": Unknown(0.0, 0.0, np.inf, 1.0)}
    own = {"comm": MPI.COMM_SELF, "evaluate": evaluate, "refine": lambda *_: False}
    found = search.Search(
        SimpleNamespace(unknowns=unknowns, parameters="ab", **own), lambda _: None
    )
    found.run()
    return found, np.array(trials)


def test_the_first_step_is_short_also_at_a_bound():
    found, trials = searched([-500, -1])
    assert np.abs(trials[1] - trials[0]).max() <= search.INITIAL_RADIUS * 2**0.5
    assert found.is_converged and found.x == approx([-500.5, 0], abs=1e-3)


def test_failed_trials_end_at_the_smallest_step():
    found, trials = searched([3, 1], can_solve=lambda x: x[0] == 1)
    assert not found.is_converged
    assert np.abs(trials[1:] - trials[0]).max(axis=1).min() >= search.SMALLEST_STEP
