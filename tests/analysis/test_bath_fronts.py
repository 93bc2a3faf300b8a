"""Fronts of solvent that are thinner than the user's cells, against diffusion into a half-space."""

import math

import pytest
from helpers import solve
from pytest import approx
from validation.dynamics import MIXING, gel, osmotic

import elastocap as ec

RISE = "probes.top.y"


def pressure(swelling):
    """Return the pore pressure of the gel as meshed."""
    return (swelling**2 - 1) / swelling**3 + osmotic(swelling**3)


def modulus_and_diffusivity(swelling):
    """Return those of small changes in a confined layer."""
    J = swelling**3
    modulus = (swelling**2 + 1) / J + MIXING * (1 / (J * (J - 1)) - 0.4 / J**2)
    return modulus, (1 - 1 / J) * modulus / MIXING


def rise(change, age, swelling=2.0):
    """Return the rise of a deep layer at this `age` of a `change` in the pore pressure."""
    modulus, diffusivity = modulus_and_diffusivity(swelling)
    return change / modulus * 2 * math.sqrt(diffusivity * age / math.pi)


def layer(bulk, loads):
    supports = [ec.Support(on="ymin"), ec.Roller(on=["xmin", "xmax"])]
    return ec.Model(
        ec.box_mesh((0.1, 1), (1, 4)), bulk, (), supports, loads, geometry="plane-strain"
    )


def run(bulk, loads, stage):
    return solve(layer(bulk, loads), stage, probes={"top": (0, 1), "middle": (0, 0.5)})


def bath(change="0"):
    return ec.Bath(on="ymax", potential=f"{pressure(2.0) / MIXING} + {change}")


@pytest.mark.full_size
def test_the_cells_are_refined_for_a_state_soon_after_a_late_change():
    late = bath("1e-4 * min(1, max(0, (time - 1000) * 1000))")
    result = run(gel(2.0), late, ec.Time(1000.05, tolerance=0.01))
    expected = [rise(0.1, max(t - 1000.0005, 0)) for t in result["time"]]
    assert result[RISE] == approx(expected, rel=0.015, abs=1e-12)
    assert result["time"][-1] == 1000.05 and 1000 in result["time"]
    assert result["resolved"].all() and not result.summary["warnings"]


@pytest.mark.full_size
def test_a_stage_ends_at_the_right_time_in_a_front_that_a_load_has_started():
    loads, goal = [bath(), ec.Traction(ty=-1e-3, on="ymax")], rise(-1e-3, 1.0)
    result = run(gel(2.0), loads, ec.Time(1e4, until={RISE: goal}, tolerance=0.01))
    assert result["time"][-1] == approx(1.0, rel=0.03) and result[RISE][-1] == approx(goal)


@pytest.mark.full_size
def test_a_state_that_no_mesh_could_resolve_has_no_numbers_and_the_next_is_right():
    result = run(gel(2.0), bath("1e-6"), ec.Time(2, report=[1e-6], tolerance=0.01))
    early = result.at(time=1e-6)
    assert early["resolved"] is False and "front of solvent" in early["withheld"]["volume"]
    assert early["volume"] is None and early["probes"]["top"] == [None, None]
    assert result[RISE][-1] == approx(rise(1e-3, 2), rel=0.015)


@pytest.mark.full_size
def test_a_small_change_after_a_large_one_is_resolved_too():
    """The first change swells the layer by 0.8%, and the second is a hundredth as large."""
    twice = bath("1e-4 + 1e-6 * min(1, max(0, (time - 10000) * 1000))")
    result = run(gel(2.0), twice, [ec.Time(1e4), ec.Time(1e4 + 2, tolerance=0.01)])
    before = result.at(time=1e4)["probes"]["top"][1]
    assert result[RISE][-1] - before == approx(rise(1e-3, 2), rel=0.05)


@pytest.mark.slow
def test_a_state_that_builds_on_an_unresolved_one_has_no_numbers_either():
    """The second stage ends too soon after its change for any mesh, and the third starts there."""
    stages = [ec.Ramp("potential", pressure(2.0) / MIXING + 1e-4)]
    stages += [ec.Time(1e4), ec.Time(1e4 + 1e-3, move={"potential": stages[0].to + 1e-6})]
    start = ec.Bath(on="ymax", potential=pressure(2.0) / MIXING)
    result = run(gel(2.0), start, [*stages, ec.Time(1e4 + 2, tolerance=0.01)])
    assert math.isnan(result[RISE][-1])
    assert "thinner than the cells" in result.states[-1]["withheld"]["probes"]


@pytest.mark.full_size
def test_a_fit_refines_the_cells_for_its_early_data():
    times = [2.0, 3.0, 4.0, 6.0]
    table = {"t": times, "u": [rise(1e-3, t) for t in times]}
    data = ec.Data(table, {"time": "t", RISE: "u"})
    options = {"probes": {"top": (0, 1)}, "quiet": True, "plots": False}
    model, stage = layer(gel(2.0), bath("1e-6")), ec.Time(6, tolerance=0.01)
    found = ec.fit(model, stage, "diffusivity", data, **options)
    assert found.parameters["diffusivity"][0] == approx(1, rel=0.02)


@pytest.mark.full_size
def test_gels_that_touch_exchange_what_two_half_spaces_would():
    layers = [gel(2.0, on=ec.Where(y=[0, 0.5])), gel(2.001, on=ec.Where(y=[0.5, 1]))]
    result = run(layers, (), ec.Time(1, tolerance=0.01))
    assert result.states[0]["probes"]["middle"] == [None, None]
    expected = rise((pressure(2.001) - pressure(2.0)) / 2, 1)
    assert result["probes.middle.y"][-1] == approx(expected, rel=0.015)


@pytest.mark.full_size
def test_a_plate_seals_the_bath_that_it_touches():
    """The gel swells until it has closed the gap, and then takes up no more."""
    loads = [bath("1e-3"), ec.Indenter("plane", on="ymax", depth=-0.01, at=(0, 1))]
    result = run(gel(2.0), loads, ec.Time(1e4, tolerance=0.02))
    assert result["volume"][-1] == approx(0.101, rel=1e-4)
    assert result["reports.load2.penetration"][-1] < 1e-5
    squeezed = [bath(), ec.Indenter("plane", on="ymax", force=1e-2)]
    result = run(gel(2.0), squeezed, ec.Time(1e4, tolerance=0.02))
    assert result["volume"] == approx(0.1, rel=1e-9)
