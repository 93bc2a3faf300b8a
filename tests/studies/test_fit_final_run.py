"""The run at the fitted values takes a case's options, and must be sound where the data lie."""

import pytest
from pytest import approx
from test_fit import FORCE, GAMMA, MU, PULL, STRETCHES, fit, force, pull, rod

import elastocap as ec
from elastocap.cli.fit_case import fit_case

CASE = """
mesh = { shape = "cylinder", length = 1.0, cells = [1, 2] }
parameters = { stretch = 1.0 }
bulk = { model = "neo-hookean", mu = 1.5, nu = 0.5, rho = 1.0 }
support = [{ on = "bottom", uy = 0.0 }, { name = "top", on = "top", uy = "stretch - 1" }]
stage = [{ parameter = "stretch", to = 1.8 }]
solver = { frequencies = 2 }
[fit]
parameters = ["mu"]
[[fit.data]]
file = "pull.csv"
columns = { stretch = "stretch", reactions.top.y = "force" }
"""


def test_a_fitted_case_may_ask_for_frequencies(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    rows = "".join(f"{stretch},{force(stretch, gamma=0)}\n" for stretch in STRETCHES)
    (tmp_path / "pull.csv").write_text("stretch,force\n" + rows)
    found = fit_case(tmp_path / "case.toml", quiet=True, plots=False)
    assert found.parameters["mu"].value == approx(MU, rel=1e-4)
    assert len(found.results[0].states[-1]["frequencies"]) == 2


def fit_with_withheld_force(stage, monkeypatch):
    """Fit the second of three stages, while the last run withholds the force in one stage."""

    def solve(*arguments, **options):
        run = ec.solve(*arguments, **options)
        for state in run.states:
            if state["stage"] == stage:
                state["withheld"] = {FORCE: "the mesh is too coarse"}
        return run

    monkeypatch.setattr("elastocap.studies.fitting.fit.solve", solve)
    stages = [ec.Ramp("gamma", GAMMA), PULL, ec.Ramp("gamma", 1.0)]
    return fit(rod(), pull(force(STRETCHES)), stages, ["mu"])


@pytest.mark.parametrize("stage", [1, 3])
def test_a_measure_may_be_withheld_in_a_stage_without_data(stage, monkeypatch):
    found = fit_with_withheld_force(stage, monkeypatch)
    assert found.parameters["mu"].value == approx(MU, rel=1e-4)


def test_a_measure_that_is_withheld_where_the_data_lie_fails_the_fit(monkeypatch):
    with pytest.raises(ec.SolverError, match="not sound where data lies, as the mesh is too"):
        fit_with_withheld_force(2, monkeypatch)
