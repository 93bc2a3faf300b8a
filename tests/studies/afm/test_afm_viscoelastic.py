"""Ting's method, and the solids that whole cycles tell through it."""

import math

import numpy as np
import pytest
from pytest import approx
from validation.cantilevers import (
    SPRING,
    Ramp,
    adhesive_cycle,
    approach,
    depth_in_time,
    ting,
    viscoelastic_cycle,
)
from validation.force_curves import RADIUS, YOUNG

import elastocap as ec
from elastocap.studies.afm.laws.relaxation import PowerLaw, StandardSolid, ting_response

TIMES = np.linspace(0, 2, 201)


def sphere_response(depth, solid):
    reached = np.maximum.accumulate(depth) + 1e-9 * np.arange(len(depth))
    return ting_response(TIMES, depth, np.diff(reached**1.5) / np.diff(reached), solid)


def test_the_bed_of_springs_gives_tings_forces():
    published = [1.22930, 3.07864, 1.35439, 0.24502, 0]
    rows, depth = [50, 100, 125, 150, 175], depth_in_time(TIMES, holding=0)
    assert ting(TIMES[rows], lambda t: 1 + 3 * math.exp(-t)) == approx(published, abs=1e-5)
    assert sphere_response(depth, StandardSolid(1, 3, 1)).force[rows] == approx(published, abs=3e-4)
    expected = ting(TIMES[rows], lambda t: t**-0.3)
    assert sphere_response(depth, PowerLaw(1, 0.3)).force[rows] == approx(expected, abs=2e-3)


def test_the_rates_of_the_force_are_its_derivatives():
    depth, solid = depth_in_time(TIMES, holding=0), StandardSolid(1, 3, 1)
    change = 1e-5 * np.sin(3 * TIMES)
    here, moved = sphere_response(depth, solid), sphere_response(depth + change, solid)
    assert here.derivatives @ change == approx(moved.force - here.force, abs=2e-6)


def fit(ramps, model):
    columns = [ramp.columns() for ramp in ramps]
    return ec.afm(columns, RADIUS, spring_constant=SPRING, viscoelastic=model, quiet=True)


def standard(time):
    return YOUNG * (1 + 2 * math.exp(-time / 0.7))


SOLIDS = {
    "standard": (standard, {"E": YOUNG, "E_v": 2 * YOUNG, "tau": 0.7}),
    "power-law": (lambda time: YOUNG * time**-0.2, {"E": YOUNG, "exponent": 0.2}),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", SOLIDS)
@pytest.mark.parametrize("holding", [0.0, 2.0])
def test_two_errors_hold_the_true_solid(model, holding):
    relaxation, truth = SOLIDS[model]
    cycle = viscoelastic_cycle(relaxation, holding)
    rows = fit([cycle.noisy(6e-3, seed) for seed in range(30)], model).curves
    for name, true in truth.items():
        errors = np.array([row[f"{name}_error"] for row in rows])
        misses = np.array([row[name] - true for row in rows])
        assert np.mean(abs(misses) < 2 * errors) >= 0.85 and np.median(errors) < 0.1 * true, name


@pytest.mark.slow
def test_an_elastic_solid_has_no_relaxation_time():
    (row,) = fit([approach().then(approach().backwards()).noisy()], "standard").curves
    assert row["E"] == approx(YOUNG, rel=0.01) and row["tau"] is None
    assert row["E_v"] < 2 * row["E_v_error"]


@pytest.mark.slow
def test_a_cycle_that_begins_in_the_dent_of_another_gets_no_number():
    cycle = viscoelastic_cycle(lambda time: YOUNG * (1 + 2 * math.exp(-time / 2)))
    first, second = fit([cycle.then(cycle).noisy()], "standard").curves
    assert first["tau"] == approx(2, rel=0.05) and second["status"].startswith("not at rest")


@pytest.mark.slow
def test_curves_that_tings_method_cannot_describe_are_refused():
    cycle = viscoelastic_cycle(standard).noisy()
    with pytest.raises(ec.SolverError, match="no time"):
        fit([Ramp(0 * cycle.time, cycle.base, cycle.force)], "standard")
    with pytest.raises(ec.SolverError, match="adhesive: the tip jumps"):
        fit([adhesive_cycle(2e-7, 2e-7).noisy()], "standard")
