"""A ramp gives up on instabilities that follow closely, and on no others."""

import math

import pytest
from helpers import geo_mesh, solve

import elastocap as ec
from elastocap.solvers.settings import SETTINGS

SHELLS = """
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1.2}; Disk(2) = {0, 0, 0, 1};
Disk(3) = {0, 0, 0, 8}; Disk(4) = {0, 0, 0, 6};
Rectangle(5) = {0, 0, 0, 9, 9};
BooleanDifference(6) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
BooleanDifference(7) = { Surface{3}; Delete; }{ Surface{4}; Delete; };
BooleanIntersection{ Surface{6, 7}; Delete; }{ Surface{5}; Delete; }
"""


@pytest.fixture
def balloons(tmp_path, monkeypatch):
    """Two Gent shells, which snap at different pressures. One snap in a row is allowed."""
    monkeypatch.setattr(SETTINGS, "max_switches", 1)
    return ec.Model(
        geo_mesh(tmp_path, SHELLS, size=0.35),
        ec.Gent(1.0, 30.0, math.inf),
        supports=ec.Symmetry(on=ec.Where(y=0)),
        loads=ec.Pressure(0.0, on=[ec.Where(radius=1), ec.Where(radius=6)]),
        geometry="axisymmetric",
    )


def test_calm_steps_between_instabilities_end_the_row(balloons):
    assert len(solve(balloons, ec.Ramp("pressure", 0.4)).summary["jumps"]) == 2


@pytest.mark.slow
def test_a_restart_remembers_the_row(balloons, tmp_path, monkeypatch):
    def stop_between(model):
        if model.parameters["pressure"] > 0.26 and is_first_start:
            raise ec.Interrupted("enough")
        return {}

    monkeypatch.setattr(SETTINGS, "calm_stretch", 1.0)
    options = {"output": tmp_path / "out", "measures": stop_between, "resume": True}
    is_first_start = True
    with pytest.raises(ec.Interrupted) as stop:
        solve(balloons, ec.Ramp("pressure", 0.4), **options)
    assert len(stop.value.result.summary["jumps"]) == 1
    is_first_start = False
    with pytest.raises(ec.SolverError, match="instabilities in a row"):
        solve(balloons, ec.Ramp("pressure", 0.4), **options)
