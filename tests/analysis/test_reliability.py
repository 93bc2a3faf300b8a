"""Numbers that too few cells carry are left out, and those that are printed are right."""

import math

import numpy as np
import pytest
from helpers import solve
from pytest import approx

import elastocap as ec

GEL = ec.NeoHookean(1.0, math.inf)
RADIUS = 100.0


def hertz(depth):
    return 16 / 3 * math.sqrt(RADIUS) * depth**1.5


def pressed(cell_size, radius=RADIUS, **drive):
    zone = {"at": (0, 0), "size": cell_size, "within": 1.1}
    sphere = ec.Indenter("sphere", radius=radius, on="top", **drive)
    mesh = ec.layer_mesh(300, 300, refine=zone)
    return ec.Model(mesh, GEL, supports=ec.Support(on="bottom"), loads=sphere)


def in_nanonewtons(model):
    return {"nN": 1e9 * model.reports()["load"]["force"]}


@pytest.mark.slow
def test_a_force_is_right_or_left_out_with_all_that_follows_it():
    stage = ec.Ramp("depth", 0.01, report=[1e-6, 1e-4])
    result = solve(pressed(0.1), stage, probes={"far": (3, 0)}, measures=in_nanonewtons)
    for depth in (1e-6, 1e-4):
        state = result.at(depth=depth)
        assert "cells: refine the mesh" in state["withheld"]["reports.load.force"]
        assert state["reports"]["load"]["force"] is state["energy"] is state["nN"] is None
        assert state["reactions"]["support"][1] is state["probes"]["far"][1] is None
    # Only the states that were asked for are recorded with a contact that is too small.
    force, depth = result["reports.load.force"], result["depth"]
    assert depth[np.isnan(force)].tolist() == [1e-6, 1e-4] and not result.summary["warnings"]
    assert force[depth > 1e-4] == approx(hertz(depth[depth > 1e-4]), rel=0.01)
    assert force[0] == 0


@pytest.mark.slow
def test_a_tip_that_slips_between_the_quadrature_points_has_no_force_of_zero():
    result = solve(pressed(10.0, radius=0.1, depth=0.01))
    assert result.states[0]["reports"]["load"]["force"] is None
    assert np.isnan(result["reactions.support.y"][0]) and not result.summary["warnings"]


def test_an_indenter_that_stays_clear_has_a_force_of_zero():
    result = solve(pressed(10.0, depth=-0.01))
    assert result["reports.load.force"][0] == 0 and "withheld" not in result.states[0]
    assert result.summary["warnings"] == ["load never touches the body"]


@pytest.mark.slow
def test_under_a_given_force_the_depth_is_left_out_and_the_reaction_stays():
    (state,) = solve(pressed(2.0, force=hertz(0.01))).states
    assert state["reports"]["load"]["depth"] is state["max_displacement"] is None
    assert state["reactions"]["support"][1] == approx(hertz(0.01), rel=1e-4)


@pytest.mark.slow
def test_a_fit_to_a_force_that_the_cells_do_not_resolve_fails():
    depths = np.linspace(1e-3, 1e-2, 8)
    data = ec.Data({"d": depths, "F": 2 * hertz(depths)}, {"depth": "d", "reports.load.force": "F"})
    with pytest.raises(ec.SolverError, match="touches only"):
        ec.fit(pressed(2.0), ec.Ramp("depth", 0.01), ["mu"], data, quiet=True)
