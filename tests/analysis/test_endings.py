"""However a run ends, its summary says how."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import ROOT, RUBBER, cli, solve, summary_of

import elastocap as ec
from elastocap.forms.declarations import Output
from elastocap.problems import cylinder


@dataclass
class Rooted(ec.Fluid):
    """It reports a number that does not exist past γ = 1."""

    def outputs(self, site):
        return {"root": Output(ufl.sqrt(1 - site.c["gamma"]), is_peak=True)}


@pytest.mark.slow
def test_a_nan_in_states_and_critical_points_costs_only_itself(tmp_path):
    ends = [ec.Support(on=end, uy=0.0) for end in ("bottom", "top")]
    model = ec.Model(ec.cylinder_mesh(30, (1, 10)), RUBBER, Rooted(0.0, on="mantle"), ends)
    solve(model, ec.Ramp("gamma", 8.0, at_critical="stop"), output=tmp_path, plots=True)
    result = ec.Result.load(tmp_path)
    assert result.summary["status"] == "complete"
    assert np.array_equal(np.isnan(result["reports.surface.root"]), result["gamma"] > 1)
    assert result.critical_points[0]["reports"]["surface"]["root"] is None
    assert result.states[-1]["withheld"] == {"reports.surface.root": "it is not a finite number"}


@pytest.mark.slow
def test_an_error_in_the_users_measures_ends_the_run_as_failed(tmp_path):
    def measures(model):
        return {"root": math.sqrt(1 - model.parameters["gamma"])}

    model = cylinder.model(length=2.0, cells=(2, 2), degree=2)
    with pytest.raises(ValueError):
        solve(model, ec.Ramp("gamma", 2.0), measures=measures, output=tmp_path)
    summary = summary_of(tmp_path)
    assert summary["status"] == "failed" and summary["reason"].startswith("ValueError")
    assert summary["states"]


@pytest.mark.full_size
def test_a_tip_that_tears_its_cells_fails_with_a_reason(tmp_path):
    deep = (ROOT / "tests/fixtures/sharp_cone.toml").read_text().replace("to = 1.0", "to = 50.0")
    (tmp_path / "deep.toml").write_text(deep.replace("within = 0.5", "within = 0.05"))
    done = cli("run", tmp_path / "deep.toml", "--output", tmp_path, status=1)
    summary = summary_of(tmp_path)
    assert summary["status"] == "failed" and summary["reason"] in done.stderr
    assert "Traceback" not in done.stderr
