"""Creases that snap shut and open again."""

import numpy as np
import pytest
from helpers import solve
from pytest import approx
from validation.creases import ONSET, PUSHED_AND_RELEASED, layer

import elastocap as ec

NOTCH = (0.02, 0.3)
THERE_AND_BACK = [ec.Ramp("strain", 0.41, report=[0.39]), ec.Ramp("strain", 0.37, report=[0.39])]


def folds(result):
    return [point["value"] for point in result.critical_points if point["kind"] == "fold"]


@pytest.mark.slow
def test_a_crease_without_tension_vanishes_at_the_strain_of_hong_zhao_and_suo():
    result = solve(layer(0.0, 0.02), PUSHED_AND_RELEASED, whole_body=False)
    assert [point["kind"] for point in result.critical_points] == ["fold", "fold"]
    assert folds(result)[1] == approx(ONSET, abs=0.005)
    assert result["stable"].all()


@pytest.mark.slow
def test_a_notch_snaps_shut_and_opens_again_with_hysteresis():
    """Cells of this size let the tension shrink the tip's facets to nothing, unless they resist."""
    model, probes = layer(0.05, 0.002, NOTCH), {"tip": (0, -0.02)}
    result = solve(model, THERE_AND_BACK, probes=probes, whole_body=False)
    closing, opening = folds(result)
    assert ONSET < opening < 0.39 < closing and len(result.critical_points) == 2
    released = [jump["energy_before"] - jump["energy_after"] for jump in result.summary["jumps"]]
    assert len(released) == 2 and min(released) > 0
    before, after = result["probes.tip.y"][np.isclose(result["strain"], 0.39, 0, 1e-12)]
    assert after < before - 0.1 and result["stable"].all()


@pytest.mark.slow
def test_a_fold_that_a_few_large_cells_decide_is_left_out():
    stages = [ec.Ramp("strain", 0.42), ec.Ramp("push", 2.0), *PUSHED_AND_RELEASED[2:]]
    last = solve(layer(0.0, 0.25), stages, whole_body=False).critical_points[-1]
    assert last["value"] is None and "large cells" in last["withheld"]["value"]


@pytest.mark.full_size
def test_a_whole_layer_has_the_folds_of_its_half():
    half, whole = (solve(layer(0.05, 0.004, NOTCH, w), THERE_AND_BACK) for w in (False, True))
    assert folds(whole) == approx(folds(half), abs=2e-4)
    assert half.states[-1]["stable"]


@pytest.mark.full_size
def test_an_adapting_mesh_finds_both_folds_within_their_errors():
    fine = solve(layer(0.05, 2e-4, NOTCH), THERE_AND_BACK)
    adapted = solve(layer(0.05, 0.01, NOTCH), THERE_AND_BACK, tolerance=0.01)
    assert folds(adapted) == approx(folds(fine), rel=0.01)
    assert all(point["errors"]["value"] < 0.004 for point in adapted.critical_points)
