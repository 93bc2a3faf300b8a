"""A term is one class: these are written outside the package, and the model takes them as given."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from helpers import (
    ROOT,
    assert_derivatives_match,
    assert_same_run,
    cli,
    solve,
    summary_of,
)
from pytest import approx

import elastocap as ec
from elastocap.cli.case_file import parse_case
from elastocap.forms.loads import Load
from elastocap.forms.term import Coefficient, Place, coefficient

ON_SPRINGS = """
mesh = { shape = "box", size = [2, 1], cells = [2, 1] }
model = { geometry = "plane-strain", degree = 1 }
bulk = { model = "neo-hookean", mu = 1.0, kappa = 4.0 }
support = [{ on = "ymax", uy = -0.1 }, { on = ["xmin", "xmax"], ux = 0.0 }]
probes = { foot = [0, 0] }
load = [{ type = "foundation", on = "ymin", stiffness = 5.0, name = "bed" }]
"""


def test_the_manuals_term_works_from_a_case_file(monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/developing.md").read_text(), re.S)
    defined = {"__name__": __name__}
    exec(code, defined)
    monkeypatch.setattr(ec, "Foundation", defined["Foundation"], raising=False)
    monkeypatch.setattr(ec, "__all__", [*ec.__all__, "Foundation"])
    result = parse_case(ON_SPRINGS, ROOT).solve(quiet=True)
    sink = -result["probes.foot.y"][0]
    stretch = 0.9 + sink
    assert 5 * sink == approx(-(stretch - 1 / stretch) * (1 + 4 / 2), rel=1e-9)
    assert result["reports.bed.force"][0] == approx(2 * 5 * sink, rel=1e-9)


@dataclass
class Liquid(Load):
    """Fills a hollow to `fill` times its volume at rest."""

    place = Place.OUTER_FACETS

    fill: Coefficient = coefficient(1.0, above=0)

    def potential(self, site):
        return ufl.zero()

    def reports(self, site):
        return {"volume": -ufl.dot(site.x + site.motion.u, ufl.cofac(site.motion.F) * site.N) / 3}

    def constraints(self, site):
        wanted = -site.c["fill"] * ufl.dot(site.x, site.N) / 3
        return {"pressure": wanted - self.reports(site)["volume"]}


def filled_shell(radius=1.0, mu=1.0):
    wall = ec.Where(radius=radius)
    return ec.Model(
        ec.read_mesh(ROOT / "tests/fixtures/shell.geo", size=0.3, scale=radius),
        ec.NeoHookean(mu, math.inf),
        supports=ec.Symmetry(on=ec.Where(y=0)),
        loads=Liquid(1.2, on=wall),
        geometry="axisymmetric",
    )


def inflate(radius=1.0, mu=1.0, **options):
    return solve(filled_shell(radius, mu), ec.Ramp("fill", 27), **options)


@pytest.mark.slow
@pytest.mark.parametrize(("radius", "mu"), [(1.0, 1.0), (1e-5, 3e3)])
def test_a_terms_own_unknown_passes_the_pressure_maximum_stably(radius, mu):
    result = inflate(radius, mu)
    a = result["fill"] ** (1 / 3)
    b = (a**3 + 7) ** (1 / 3) / 2
    pressure = result["reports.load.pressure"] / mu
    assert pressure == approx(2 * (1 / b - 1 / a) + (b**-4 - a**-4) / 2, rel=2e-3)
    assert result["reports.load.volume"] == approx(4 / 3 * np.pi * (a * radius) ** 3, rel=1e-4)
    assert pressure[-1] < 0.9 * pressure.max() and result["stable"].all()


@pytest.mark.slow
def test_own_unknown_has_derivatives_modes_and_restarts_on_any_ranks(tmp_path):
    assert_derivatives_match(filled_shell(), 0.05)
    whole = inflate(output=tmp_path / "whole", azimuthal=[0, 2])
    assert (whole["azimuthal.0"] > 0).all()
    script = f"""
import elastocap, sys; sys.path[:0] = {[str(ROOT / "tests"), str(ROOT / "tests/forms")]}
from test_new_terms import ec, inflate
def stop(model):
    if model.parameters["fill"] > 5 and "stop" in sys.argv:
        raise ec.Interrupted("enough")
    return {{}}
inflate(output={str(tmp_path / "cut")!r}, resume=True, measures=stop, azimuthal=[0, 2])
"""
    cli("stop", program=["-c", script], ranks=2, status=1)
    assert 1 < len(summary_of(tmp_path / "cut")["states"]) < len(whole.states)
    cli(program=["-c", script], ranks=3)
    assert_same_run(whole.summary, summary_of(tmp_path / "cut"))
    resumed = ec.Result.load(tmp_path / "cut")
    assert resumed["reports.load.pressure"] == approx(whole["reports.load.pressure"], rel=1e-7)
