"""A term is one class: the manual's is written outside the package, and the model takes it."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import ROOT, assert_derivatives_match, solve
from pytest import approx

import elastocap as ec
from elastocap.cli.case_file import parse_case
from elastocap.forms.declarations import Field, Integral, Role, Space

ON_SPRINGS = """
mesh = { shape = "box", size = [2, 1], cells = [2, 1] }
model = { geometry = "plane-strain" }
bulk = { model = "neo-hookean", mu = 1.0, kappa = 4.0 }
support = [{ on = "ymax", uy = -0.1 }, { on = ["xmin", "xmax"], ux = 0.0 }]
probes = { foot = [0, 0] }
load = [{ type = "foundation", on = "ymin", stiffness = 10.0, name = "bed" }]
"""


@pytest.fixture
def foundation(monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/developing.md").read_text(), re.S)
    defined = {"__name__": __name__}
    exec(code, defined)
    monkeypatch.setattr(ec, "Foundation", defined["Foundation"], raising=False)
    monkeypatch.setattr(ec, "__all__", [*ec.__all__, "Foundation"])
    return defined["Foundation"]


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_the_manuals_term_works_from_a_case_file(foundation, solver):
    """Its two layers of springs act in series."""
    result = parse_case(ON_SPRINGS, ROOT).solve(quiet=True, solver=solver)
    sink = -result["probes.foot.y"][0]
    stretch = 0.9 + sink
    assert 5 * sink == approx(-(stretch - 1 / stretch) * (1 + 4 / 2), rel=1e-9)
    assert result["reports.bed.force"][0] == approx(2 * 5 * sink, rel=1e-9)
    assert result["reports.bed.deflection"][0] == approx(sink / 2, rel=1e-9)
    assert result["stable"].all()


@pytest.mark.slow
def test_its_field_is_periodic_and_has_an_error_estimate(foundation):
    """Under a sinusoid of the wavenumber q and the height h, the membrane has k h/(2k + T q²)."""
    supports = [
        ec.Periodic(on=["xmin", "xmax"]),
        ec.Support(on="ymin", ux=0.0, uy="0.01 * sin(2 * pi * x)"),
    ]
    bed, mesh = foundation(10.0, 0.5, on="ymin"), ec.box_mesh((1, 1), (8, 2))
    model = ec.Model(mesh, ec.NeoHookean(1.0, 4.0), (), supports, bed, geometry="plane-strain")
    (state,) = solve(model, errors=True).states
    share = 10 / (20 + 0.5 * (2 * math.pi) ** 2)
    error = abs(state["load_potential"] - 10 * 0.01**2 / 4 * (1 - share))
    assert error < 2e-3 * state["load_potential"]
    assert state["errors"]["load_potential"] == approx(error, rel=0.05)
    assert_derivatives_match(model, 0.05)


@dataclass
class Softening(ec.NeoHookean):
    """Its shear modulus has fallen by the greatest shear so far."""

    def fields(self):
        return {"damage": Field(Space.POINTS, role=Role.HISTORY)}

    def energy(self, site):
        (whole,) = super().energy(site)
        return [Integral((1 - site.fields["damage"]) * whole.density)]

    def updates(self, site):
        return {"damage": ufl.max_value(site.fields["damage"], abs(site.motion.F[0, 1]))}


def sheared():
    edge = ec.Support(on="boundary", ux="shear * y", uy=0.0)
    options = {"geometry": "plane-strain", "degree": 1, "parameters": {"shear": 0.0}}
    return ec.Model(ec.box_mesh((1, 1), (2, 2)), Softening(1.0, 4.0), (), edge, **options)


def test_a_free_line_does_not_carry_a_history_through_the_material():
    drop = ec.Drop(0.1, on=ec.Where(y=1, x=[0, 1]), line="free")
    parts = Softening(1.0, 4.0, name="gel"), ec.Fluid(0.3, on="ymax"), ec.Support(on="ymin"), drop
    with pytest.raises(ec.InputError, match=r"gel remembers its path.* free contact line.* carry"):
        ec.Model(ec.box_mesh((3, 1), (3, 1)), *parts, geometry="axisymmetric")


def test_history_follows_the_path_and_survives_a_restart(tmp_path):
    def stop_once(model):
        if model.parameters["shear"] < 0 and not stops:
            stops.append(True)
            raise ec.Interrupted("enough")
        return {}

    stops, stages = [], [ec.Ramp("shear", 0.5), ec.Ramp("shear", -0.2)]
    options = {"output": tmp_path / "out", "measures": stop_once, "resume": True}
    with pytest.raises(ec.Interrupted):
        solve(sheared(), stages, **options)
    result = solve(sheared(), stages, **options)
    shear = result["shear"]
    damage = np.maximum.accumulate(np.append(0, np.abs(shear[:-1])))
    assert result["energy"] == approx((1 - damage) * shear**2 / 2) and damage[-1] == 0.5
