"""The verdict "stable" covers the modes that axisymmetry and mirror planes hide."""

import math

import numpy as np
import pytest
from helpers import (
    ROOT,
    RUBBER,
    assert_same_run,
    cli,
    mirrors,
    run_path,
    slow_after,
    solve,
    summary_of,
)
from pytest import approx

import elastocap as ec

CASES = ROOT / "tests/fixtures/cases"
# Euler's shortening of a column 30 long whose ends keep their slope but may sway: π² I/(A L).
ROD_SHORTENING = math.pi**2 / 4 / 30
STRIP_SHORTENING = math.pi**2 / 12 / 30


def column(uy=0.0, bulk=RUBBER, **options):
    ends = ec.Support(on="bottom", uy=0.0), ec.Support(on="top", uy=uy, name="top")
    return ec.Model(ec.cylinder_mesh(30, (1, 15)), bulk, (), ends, **options)


def verdicts(result):
    return [state["stable"] for state in result.states]


def assert_stable_up_to(result, parameter, critical):
    """Each state has the verdict of its side of the critical point, which lies before its step."""
    is_before = np.abs(result[parameter]) < abs(critical["value"])
    assert verdicts(result) == is_before.tolist() and critical["step"] == is_before.sum()
    assert not any("withheld" in state for state in result.states)


@pytest.mark.parametrize(
    ("case", "shortening", "wavenumber", "planes"),
    [("column", ROD_SHORTENING, 1, []), ("half_strip", STRIP_SHORTENING, None, ["x = 0"])],
)
def test_a_column_buckles_at_eulers_load(case, shortening, wavenumber, planes):
    result = run_path(case, CASES)
    (critical,) = result.critical_points
    assert critical["value"] == approx(-shortening, rel=2e-3)
    assert (critical["wavenumber"], critical["antisymmetric_about"]) == (wavenumber, planes)
    assert_stable_up_to(result, "top.uy", critical)
    assert result.states[-1]["unstable_modes"] == 0 and "hidden_mode" in result.states[-1]


def test_the_checks_can_be_turned_off():
    result = solve(column(), ec.Ramp("top.uy", -1.0), whole_body=False)
    assert all(verdicts(result)) and not result.critical_points
    assert "(m = 0) only" in result.summary["stability_covers"]


def test_a_ramp_that_stops_does_so_where_the_column_bends():
    result = solve(column(), ec.Ramp("top.uy", -0.3, at_critical="stop"))
    assert result.critical_points[0]["value"] == approx(-ROD_SHORTENING, rel=2e-3)
    assert all(verdicts(result)) and result["top.uy"][-1] > -ROD_SHORTENING


def test_a_column_is_stable_again_once_it_is_unloaded():
    result = solve(column(), [ec.Ramp("top.uy", -0.2), ec.Ramp("top.uy", 0.0)])
    assert verdicts(result) == (result["top.uy"] > -ROD_SHORTENING).tolist()
    assert len(result.critical_points) == 1


def test_the_peak_of_a_load_cycle_is_checked_though_nobody_reports_it():
    model = column("-0.1 * sin(pi * s)", parameters={"s": 0.0})
    result = solve(model, ec.Ramp("s", 1.0))
    shortening = 0.1 * np.sin(np.pi * result["s"])
    assert verdicts(result) == (shortening < ROD_SHORTENING).tolist() and not all(verdicts(result))
    onset = math.asin(ROD_SHORTENING / 0.1) / math.pi
    assert result.critical_points[0]["value"] == approx(onset, rel=3e-3)


def test_a_run_that_was_cut_short_leaves_no_unchecked_verdict_and_resumes(tmp_path):
    def interrupt(model):
        if model.parameters["top.uy"] < -0.3:
            raise ec.Interrupted("enough")
        return {}

    ramp, folder = ec.Ramp("top.uy", -0.6), tmp_path / "run"
    with pytest.raises(ec.Interrupted) as raised:
        solve(column(), ramp, output=folder, measures=interrupt)
    first, *waiting = raised.value.result.states
    assert first["stable"] and waiting
    assert all(state["stable"] is None and "stable" in state["withheld"] for state in waiting)
    resumed = solve(column(), ramp, output=folder, resume=True)
    assert_same_run(resumed.summary, solve(column(), ramp).summary, 1e-6)
    assert_stable_up_to(resumed, "top.uy", resumed.critical_points[0])


def test_a_stability_boundary_follows_a_hidden_mode():
    """Euler's strain does not depend on the material."""
    stage = ec.StabilityBoundary("top.uy", -0.3, second="kappa", between=(2.0, 8.0))
    (boundary,) = solve(column(), stage).summary["boundaries"]
    np.testing.assert_allclose(np.array(boundary["points"])[:, 0], -ROD_SHORTENING, rtol=5e-3)


@pytest.mark.slow
def test_a_mesh_adapts_to_a_hidden_critical_point():
    ends = ec.Support(on="bottom", uy=0.0), ec.Support(on="top", uy=0.0, name="top")
    model = ec.Model(ec.cylinder_mesh(30, (1, 2)), RUBBER, (), ends)
    result = solve(model, ec.Ramp("top.uy", -0.2), tolerance=1e-2)
    assert result.critical_points[0]["value"] == approx(-ROD_SHORTENING, rel=1e-2)
    assert_stable_up_to(result, "top.uy", result.critical_points[0])


def block(seed, is_half, kappa):
    """A random block with a tense skin, squeezed along y. The half has its mirror at x = 0."""
    random = np.random.default_rng(seed)
    width, height, gamma = random.uniform((0.5, 4.0, 0.0), (1.0, 8.0, 0.3))
    parts = 1 if is_half else 2
    mesh = ec.box_mesh((parts * width, height), (parts * 2, 8))
    supports = [ec.Support(on="ymin"), ec.Grip(on="ymax", uy=0.0, name="top")]
    supports += [ec.Symmetry(on="xmin")] * is_half
    skin = ec.Fluid(gamma=gamma, on="xmax" if is_half else ["xmin", "xmax"])
    model = ec.Model(mesh, ec.NeoHookean(1.0, kappa), skin, supports, geometry="plane-strain")
    reports = -height * np.linspace(0.05, 0.3, 6)
    return model, ec.Ramp("top.uy", reports[-1], report=reports, at_critical="stay")


@pytest.mark.parametrize(("seed", "kappa"), slow_after(2, [(0, 4), (1, 4), (2, math.inf), (3, 4)]))
def test_a_half_with_a_mirror_agrees_with_the_whole(seed, kappa):
    (half, ramp), (whole, _) = block(seed, True, kappa), block(seed, False, kappa)
    half, whole = solve(half, ramp), solve(whole, ramp)
    assert half.critical_points[0]["value"] == approx(whole.critical_points[0]["value"], rel=1e-5)
    for value in ramp.report:
        ours, theirs = (result.at(**{"top.uy": value}) for result in (half, whole))
        assert ours["stable"] is theirs["stable"]
        assert ours["energy"] == approx(theirs["energy"], rel=1e-7)


@pytest.mark.parametrize("held_radially", [False, True])
def test_half_a_rod_bends_as_the_whole_does(held_radially):
    """Between sliding ends the first mode is antisymmetric, and between clamps it is symmetric."""

    def onset(length, lower_end):
        top = ec.Support(on="top", ux=0.0 if held_radially else None, uy=0.0, name="top")
        model = ec.Model(ec.cylinder_mesh(length, (1, length)), RUBBER, (), [lower_end, top])
        ramp = ec.Ramp("top.uy", -0.2 * length, at_critical="stop")
        return solve(model, ramp).critical_points[0]

    half = onset(6, ec.Symmetry(on="bottom"))
    whole = onset(12, ec.Support(on="bottom", ux=0.0 if held_radially else None, uy=0.0))
    assert 2 * half["value"] == approx(whole["value"], rel=1e-5)
    assert half["antisymmetric_about"] == ([] if held_radially else ["y = 0"])


@pytest.mark.slow
def test_a_quarter_of_a_bar_bends_about_its_weaker_axis_first():
    def onset(size, cells, mirrors):
        ends = [ec.Support(on="zmin"), ec.Support(on="zmax", ux=0, uy=0, uz=0.0, name="top")]
        model = ec.Model(ec.box_mesh(size, cells), RUBBER, (), ends + mirrors, degree=1)
        return solve(model, ec.Ramp("top.uz", -3.0, at_critical="stop")).critical_points[0]

    quarter = onset((0.6, 0.5, 12), (1, 1, 12), [ec.Symmetry(on="xmin"), ec.Symmetry(on="ymin")])
    assert quarter["value"] == approx(onset((1.2, 1, 12), (2, 2, 12), [])["value"], rel=1e-5)
    assert quarter["antisymmetric_about"] == ["y = 0"]


@pytest.mark.slow
def test_an_octant_has_the_triple_mode_of_the_whole_cube():
    def onset(side, cells, supports):
        mesh = ec.box_mesh([side] * 3, [cells] * 3)
        model = ec.Model(mesh, ec.NeoHookean(1.0, math.inf), ec.Isotropic(), supports)
        return solve(model, ec.Ramp("alpha", 8.0, at_critical="stop")).critical_points[0]

    octant, whole = onset(1, 2, mirrors("xyz")), onset(2, 4, [])
    assert octant["value"] == approx(whole["value"], rel=1e-5)
    assert octant["multiplicity"] == whole["multiplicity"] == 3


@pytest.mark.slow
def test_a_sealed_liquid_does_not_hold_the_modes_that_keep_its_volume():
    """A thin ring in plane strain turns oval at the pressure 3 D/R³, whichever way it is cut."""
    mesh = ec.hollow_ball_mesh(0.05, inner_radius=0.975, outer_radius=1.025)
    mirrors = [ec.Symmetry(on="ymin"), ec.Symmetry(on=ec.Where(x=0))]
    liquid = ec.Cavity(on="inner", name="liquid")
    ring = ec.Model(mesh, RUBBER, (), mirrors, liquid, geometry="plane-strain")
    result = solve(ring, ec.Ramp("fill", 0.997, at_critical="stop"))
    plane_modulus = 4 * (1 + 4) / (2 + 4)
    pressure = result.critical_points[0]["reports"]["liquid"]["pressure"]
    assert pressure == approx(-3 * plane_modulus * 0.05**3 / 12, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["column", "half_strip"])
def test_ranks_find_the_same_hidden_critical_point(case, tmp_path):
    for ranks in (1, 2):
        cli("run", CASES / f"{case}.toml", "--output", ranks, ranks=ranks, cwd=tmp_path)
    assert_same_run(summary_of(tmp_path / "1"), summary_of(tmp_path / "2"), 1e-6)
    assert (tmp_path / "2/mode-1.png").exists()
