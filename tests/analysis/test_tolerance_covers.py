"""A tolerance covers frequencies and growth rates, and a run that misses it is not complete."""

import math

import numpy as np
import pytest
from helpers import ROOT, RUBBER, geo_mesh, solve
from pytest import approx
from validation import dynamics

import elastocap as ec
from elastocap.accuracy.adaptation.regions import refuse_cut_regions

SHEAR_WAVES = math.pi * np.array([0.5, 1.5, 2.5])


def bonded_layer(cells=(1, 1), thickness=1.0, mu=1.0, rho=1.0):
    mesh = ec.box_mesh((thickness / 4, thickness), cells)
    supports = [ec.Support(on="ymin"), ec.Periodic(on=["xmin", "xmax"])]
    bulk = ec.NeoHookean(mu, 1000 * mu, rho=rho)
    return ec.Model(mesh, bulk, [], supports, geometry="plane-strain")


@pytest.mark.slow
def test_the_shear_waves_of_a_layer_meet_the_tolerance():
    result = ec.run_case(ROOT / "tests/fixtures/cases/coarse_vibration.toml", quiet=True)
    (state,) = result.states
    assert state["frequencies"] == approx(SHEAR_WAVES, rel=1e-4)
    errors = np.array([state["errors"][f"frequencies.{number}"] for number in (1, 2, 3)])
    assert (np.abs(state["frequencies"] - SHEAR_WAVES) < errors).all()


@pytest.mark.slow
def test_each_reported_state_has_its_frequencies_to_the_tolerance_in_si_units():
    model = bonded_layer(thickness=1e-3, mu=1e3, rho=1e3)
    result = solve(model, ec.Ramp("rho", 9e3, report=[4e3]), frequencies=2, tolerance=1e-3)
    for rho, speed in [(4e3, 1 / 2), (9e3, 1 / 3)]:
        assert result.at(rho=rho)["frequencies"] == approx(1e3 * speed * SHEAR_WAVES[:2], rel=1e-3)


@pytest.mark.slow
def test_errors_are_estimated_for_frequencies():
    (state,) = solve(bonded_layer((1, 4)), frequencies=2, errors=True).states
    errors = [state["errors"][f"frequencies.{number}"] for number in (1, 2)]
    assert errors == approx(state["frequencies"] - SHEAR_WAVES[:2], rel=0.02)


@pytest.mark.full_size
def test_a_growth_rate_meets_the_tolerance():
    """The straight thread is exact on any cells, so only its mode can ask for finer ones.

    The fastest mode is antisymmetric about one mirror, and so twice as long as the mesh's own.
    """
    result = solve(dynamics.thread(12.0, cells=(1, 1)), ec.Time(1, seed=0), tolerance=1e-3)
    assert result["growth_rate"] == approx(dynamics.beading_rate(12.0, wavenumber=0.25), rel=1e-3)


@pytest.mark.slow
def test_errors_are_estimated_for_a_growth_rate():
    thread = dynamics.thread(12.0, cells=(1, 3))
    result = solve(thread, ec.Time(1, seed=0), errors=True, whole_body=False)
    error = abs(result["growth_rate"][-1] - dynamics.beading_rate(12.0))
    assert result["errors.growth_rate"][-1] == approx(error, rel=0.05)


@pytest.mark.slow
def test_frequencies_that_need_too_many_unknowns_fail_the_run():
    with pytest.raises(ec.SolverError, match=r"frequencies\.\d misses the tolerance") as failure:
        solve(bonded_layer(), frequencies=3, tolerance=1e-6, max_unknowns=150)
    assert failure.value.result.summary["status"] == "failed"
    assert len(failure.value.result.states) == 1


RING = """
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2};
Disk(2) = {0, 0, 0, 1};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }
"""


@pytest.mark.slow
def test_a_force_that_is_zero_by_symmetry_does_not_drive_the_mesh(tmp_path):
    """A ring between the radii 1 and 2 takes the torque 16πμ/3 per angle, and no net force."""
    hub = ec.Grip(angle=math.degrees(1e-3), on=ec.Where(radius=1), name="hub")
    supports = [hub, ec.Support(on=ec.Where(radius=2))]
    mesh = geo_mesh(tmp_path, RING, size=0.6)
    model = ec.Model(mesh, RUBBER, [], supports, geometry="plane-strain")
    result = solve(model, tolerance=1e-3, max_unknowns=20_000)
    assert result["reports.hub.torque"][0] == approx(16 * math.pi / 3 * 1e-3, rel=1e-3)
    assert result["reactions.hub"][0] == approx([0, 0, 0], abs=1e-5)
    assert result["dofs"][0] < 4000 and "withheld" not in result.states[0]


def test_a_stability_boundary_is_refused():
    stage = ec.StabilityBoundary("mu", 2.0, second="rho", between=(0.5, 2))
    with pytest.raises(ec.InputError, match="cannot cover a stability boundary"):
        solve(bonded_layer(), stage, tolerance=1e-3)


def test_a_region_that_ends_within_given_facets_is_refused():
    def loaded(rule):
        mesh, load = ec.box_mesh((1, 1), (2, 2)), ec.Traction(ty=-1e-3, on=rule)
        return ec.Model(mesh, RUBBER, [], ec.Support(on="ymin"), load, geometry="plane-strain")

    with pytest.raises(ec.InputError, match="ends within facets"):
        solve(loaded(ec.Where(y=1, x=[0, 0.7])), tolerance=1e-3)
    refuse_cut_regions(loaded(ec.Where(y=[0.9, 2])))


@pytest.mark.full_size
def test_a_critical_point_with_contact_meets_the_tolerance():
    """An indenter that stays clear of a thread does not change where that beads."""
    ends, fluid = ec.Support(on=["bottom", "top"], uy=0.0), ec.Fluid(0.0, on="mantle")
    plane = ec.Indenter("plane", depth=-1.0, at=(0, 11), on="top")
    model = ec.Model(ec.cylinder_mesh(10, (1, 2)), RUBBER, fluid, ends, plane)
    stage = ec.Ramp("gamma", 10.0, at_critical="stop")
    (onset,) = solve(model, stage, tolerance=1e-3, whole_body=False).critical_points
    error = abs(onset["value"] - ec.reference.cylinder_onset(1.0, 0, 4.0, 10))
    assert error < onset["errors"]["value"] < 1e-3 * onset["value"]


@pytest.mark.slow
def test_it_refines_for_a_bending_that_the_given_cells_miss():
    """The stage ends just past the load at which the half strip buckles antisymmetrically."""
    supports = [ec.Symmetry(on="xmin"), ec.Symmetry(on="ymin")]
    supports.append(ec.Support(on="ymax", uy=0.0, name="end"))
    mesh, gel = ec.box_mesh((0.5, 20), (1, 1)), ec.NeoHookean(1.0, math.inf)
    model = ec.Model(mesh, gel, [], supports, geometry="plane-strain")
    shortening = math.pi**2 / 12 / 80  # It sways as a column of four times its length would bow.
    result = solve(model, ec.Ramp("uy", -1.1 * shortening), tolerance=3e-3)
    assert result.critical_points[0]["value"] == approx(-shortening, rel=0.02)
    assert result.states[-1]["stable"] is False
