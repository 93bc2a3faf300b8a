"""The run at the fitted values takes a case's options, and must be sound where the data lie."""

from pytest import approx
from test_fit import MU, STRETCHES, force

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
