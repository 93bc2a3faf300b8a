"""A term is one class: the manual's is written outside the package, and the model takes it."""

import re

from helpers import (
    ROOT,
)
from pytest import approx

import elastocap as ec
from elastocap.cli.case_file import parse_case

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
