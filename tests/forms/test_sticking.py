"""Adhesion with no range, against JKR's and Hui's theories and a particle that floats."""

import math

import numpy as np
import pytest
from helpers import assert_same_run, cli, interrupt_case, mirrors, solve, summary_of
from pytest import approx

import elastocap as ec
from elastocap.problems import indentation

GEL = ec.NeoHookean(1.0, math.inf)
# A contact line is modelled for symmetric motions only, so only those have a verdict.
QUIET = {"plots": False, "quiet": True, "whole_body": False}


def at_rest(adhesion, tension, **options):
    keys = {"force": 0.0, "adhesion": adhesion, "tension": tension}
    result = indentation.run(**QUIET, **keys, **options)
    assert result["stable"].all() and not result.summary["warnings"]
    return result.states[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("omega", "depth"), [(0, 0.7736), (1, 0.3425)])
def test_the_depth_of_a_large_sphere_at_rest(omega, depth):
    work = 1e-5
    state = at_rest(work, omega * (9 * math.pi * work / 4) ** (1 / 3))
    assert state["depth"] == approx(depth * work ** (2 / 3), rel=0.01)


@pytest.mark.full_size
@pytest.mark.parametrize(
    ("work", "tension", "tolerance"), [(100, 225, None), (1000, 640, None), (100, 225, 1e-2)]
)
def test_a_small_particle_floats(work, tension, tolerance):
    state, wrapped = at_rest(work, tension, tolerance=tolerance), math.acos(1 - work / tension)
    assert state["depth"] == approx(work / tension, rel=0.03)
    assert state["contact_radius"] == approx(math.sin(wrapped), rel=0.03)
    assert state["reports"]["indenter"]["contact_area"] == approx(
        2 * math.pi * work / tension, 0.03
    )


@pytest.mark.full_size
@pytest.mark.parametrize(("omega", "pull", "resting"), [(0, 1.5, 0.7736), (1, 1.114, 0.3425)])
def test_a_loop_has_two_folds(omega, pull, resting):
    work = 1e-5
    tension = omega * (9 * math.pi * work / 4) ** (1 / 3)
    result = indentation.run("sphere", 5e-4, tension, work, **QUIET)
    assert result["force"].min() == approx(-pull * math.pi * work, rel=0.01)
    pressed = result["depth"] > 0
    at_zero = np.interp(0, *(np.sort(result[key][pressed]) for key in ("force", "depth")))
    assert at_zero == approx(resting * work ** (2 / 3), rel=0.02)
    snap_in, snap_out = result.critical_points
    assert snap_in["kind"] == snap_out["kind"] == "fold"
    assert snap_out["value"] < snap_in["value"] < 0
    assert len(result.summary["jumps"]) == 2 and result["force"][-1] == 0
    assert all(jump["energy_after"] < jump["energy_before"] for jump in result.summary["jumps"])
    assert result["stable"].all() and not result.summary["warnings"]


@pytest.mark.full_size
def test_a_floating_particle_is_pulled_off_as_from_a_liquid():
    """The largest force of a meniscus on a sphere is πRW."""
    result = indentation.run("sphere", 0.5, 200, 300, **QUIET)
    assert result["force"].min() == approx(-300 * math.pi, rel=0.01)
    assert [point["kind"] for point in result.critical_points] == ["fold", "fold"]
    assert result["force"][-1] == 0 and not result.summary["warnings"]


@pytest.mark.full_size
def test_a_blunt_cone_lets_go_at_maugis_force():
    """That is 54 W²/(πE* s³), for the slope s and E* = 4μ."""
    result = indentation.run("cone", 0.05, 0, 1e-4, half_angle=88, **QUIET)
    pull = 54e-8 / (4 * math.pi * math.tan(math.radians(2)) ** 3)
    assert result["force"].min() == approx(-pull, rel=0.01) and not result.summary["warnings"]


@pytest.mark.full_size
def test_a_cohesive_law_that_jumps_in_from_too_far_gives_way():
    sphere = ec.Indenter("sphere", radius=2.0, depth=-0.1, adhesion=0.02, on="top")
    mesh = ec.layer_mesh(1, 4, refine={"on": {"y": 0, "x": [0, 1.2]}, "size": 0.05, "slope": 0.7})
    model = ec.Model(mesh, GEL, [], ec.Support(on=["bottom", "side"]), sphere)
    result = solve(model, [ec.Ramp("depth", 0.1), ec.Ramp("depth", -0.1)])
    pull = 4 * ec.reference.sphere_pull_off(0.01, 0, 0.5).force
    assert result["reports.load.force"].min() == approx(pull, rel=0.05)
    assert len(result.critical_points) == 2 and not result["reports.load.range"].any()


def about_to_touch():
    sphere = ec.Indenter("sphere", radius=2.0, depth=-0.05, adhesion=0.02, on="top")
    mesh = ec.layer_mesh(1, 4, refine={"on": {"y": 0, "x": [0, 0.8]}, "size": 0.08, "slope": 0.8})
    return ec.Model(mesh, GEL, ec.Fluid(0.005, on="top"), ec.Support(on=["bottom", "side"]), sphere)


@pytest.mark.slow
def test_a_stage_ends_with_the_jump_to_contact_if_that_passes_its_goal():
    stage = ec.Ramp("depth", 0.03, until={"reports.load.contact_radius": 0.05})
    result = solve(about_to_touch(), stage, whole_body=False)
    radii = result["reports.load.contact_radius"]
    assert radii[-2] == 0 and radii[-1] > 0.05 and result["depth"][-1] == approx(0, abs=1e-4)


@pytest.mark.full_size
def test_the_dissipated_energy_outlasts_the_jumps_into_contact_and_out_of_it():
    def model():
        sphere = ec.Indenter("sphere", radius=2.0, depth=-0.15, adhesion=0.02, on="top")
        zone = {"on": {"y": 0, "x": [0, 0.8]}, "size": 0.08, "slope": 0.8}
        parts = ec.NeoHookean(1.0, 50.0, mu_v=1.0, tau=1.0), ec.Fluid(0.005, on="top")
        loads = [sphere, ec.BodyForce(by=-0.01)]
        base = ec.Support(on=["bottom", "side"])
        return ec.Model(ec.layer_mesh(1, 4, refine=zone), *parts, base, loads)

    crept = solve(model(), ec.Time(1.0, tolerance=0.05), whole_body=False)
    cycle = [ec.Ramp("depth", 0.02), ec.Ramp("depth", -0.4)]
    result = solve(model(), cycle, start=crept, whole_body=False)
    assert len(result.summary["jumps"]) == 2 and result["dissipated"][0] > 0
    assert result["dissipated"] == approx(result["dissipated"][0], rel=1e-12)


@pytest.mark.slow
def test_a_ramp_that_stops_at_the_first_touch_records_a_fold_with_its_error():
    model = about_to_touch()
    stage = ec.Ramp("depth", 0.03, at_critical="stop")
    result = solve(model, stage, whole_body=False, tolerance=0.1)
    (fold,) = result.critical_points
    assert fold["kind"] == "fold" and not result.summary["jumps"]
    assert fold["errors"]["value"] == fold["uncertainty"] < 1e-4
    assert fold["value"] == approx(0, abs=2 * fold["uncertainty"])


def sticky(shape="sphere", geometry="axisymmetric", mu=1.0, **drive):
    indenter = ec.Indenter(shape, radius=100.0, adhesion=1e-4, on="top", **drive)
    zone = {"on": {"y": 0, "x": [0, 2]}, "size": 0.05, "slope": 0.7}
    around = {"at": (0, 0), "size": 0.5, "within": 1}
    mesh = ec.layer_mesh(1000, 1000, geometry=geometry, refine=[zone, around])
    supports = [ec.Support(on="bottom"), *mirrors("x" * (geometry == "plane-strain"))]
    return ec.Model(mesh, ec.NeoHookean(mu, math.inf), supports=supports, loads=indenter)


@pytest.mark.slow
def test_under_force_the_largest_pull_is_a_fold():
    with pytest.raises(ec.SolverError, match="lets go of the load") as failure:
        solve(sticky(force=0.0), ec.Ramp("force", -0.06))
    fold = failure.value.result.critical_points[-1]
    assert fold["kind"] == "fold" and fold["value"] == approx(-1.5 * math.pi / 100, rel=0.01)


@pytest.mark.full_size
def test_a_cylinder_in_plane_strain_follows_barquins():
    """The force at the half-width a is πa²/R − √(8πaW), and the largest pull 3 (πRW²/4)^⅓."""
    stage = ec.Ramp("force", -0.04, at_critical="stop")
    result = solve(sticky("cylinder", "plane-strain", force=0.02), stage)
    radius, pull = result["reports.load.contact_radius"], 3 * (math.pi * 1e-6 / 4) ** (1 / 3)
    pressing = result["force"] + np.sqrt(8 * math.pi * radius * 1e-4)
    assert radius == approx(np.sqrt(100 * pressing / math.pi), rel=5e-3)
    assert result.critical_points[-1]["value"] == approx(-pull, rel=0.01)


@pytest.mark.slow
def test_arclength_follows_the_unstable_branch():
    stage = ec.Arclength("depth", -0.01, until={"reports.load.contact_radius": 0.3})
    result = solve(sticky(depth=0.0), stage, whole_body=False)
    fold = -0.75 * (math.pi**2 * 1e-8 * 100 / 16) ** (1 / 3)
    assert result.critical_points[0]["value"] == approx(fold, rel=0.01)
    assert result["stable"][0] and not result["stable"][-1]


@pytest.mark.slow
def test_a_fit_finds_the_modulus_and_the_adhesion():
    depths, name = np.linspace(0, 0.02, 9), "reports.load.force"
    theory = [ec.reference.sphere_at_depth(d / 100, 0, 1e-6).force for d in depths]
    data = ec.Data({"d": depths, "F": 1.5e4 * np.array(theory)}, {"depth": "d", name: "F"})
    found = ec.fit(sticky(depth=0.0), ec.Ramp("depth", 0.02), ["mu", "adhesion"], data, quiet=True)
    assert [own.value for own in found.parameters.values()] == approx([1.5, 1.5e-4], rel=0.01)


BEAD = """
bulk = { model = "neo-hookean", E = 3e3, nu = 0.5 }
surface = [{ model = "fluid", on = "top", gamma = 0.045 }]
support = [{ on = "bottom" }, { on = "side", ux = 0.0 }]
stage = [{ parameter = "adhesion", to = 0.02 }]
[[load]]
type = "indenter"
on = "top"
shape = "sphere"
radius = 1e-6
force = 0.0
adhesion = 0.01
[mesh]
shape = "layer"
thickness = 3e-4
width = 1.2e-3
refine = [{ at = [0, 0], size = 1e-7, within = 1.2e-6 }]
"""


@pytest.mark.full_size
def test_a_bead_in_si_units_resumes_on_other_ranks_and_starts_another_run(tmp_path):
    (tmp_path / "case.toml").write_text(BEAD)
    whole = ec.run_case(tmp_path / "case.toml", output=tmp_path / "whole", quiet=True)
    assert whole["reports.load.depth"] == approx(1e-6 * whole["adhesion"] / 0.045, rel=0.03)
    interrupt_case(tmp_path, "adhesion", 0.015)
    cli("run", "case.toml", "--output", "cut", "--resume", "--no-plots", cwd=tmp_path)
    resumed = ec.Result.load(tmp_path / "cut")
    assert_same_run(whole.summary, summary_of(tmp_path / "cut"), 1e-6)
    assert resumed["reports.load.depth"] == approx(whole["reports.load.depth"], rel=1e-6)

    (tmp_path / "back.toml").write_text(BEAD.replace("to = 0.02", "to = 0.01"))
    back = ec.run_case(tmp_path / "back.toml", output=None, start=tmp_path / "cut", quiet=True)
    ends = back["reports.load.depth"][[-1, 0]]
    assert ends == approx(whole["reports.load.depth"][[0, -1]], rel=1e-3)


@pytest.mark.slow
def test_where_no_line_can_be_had_a_long_range_leaves_the_contact_out():
    mesh = ec.sphere_mesh(
        0.6, radius=3, geometry="axisymmetric", refine={"at": (0, 3), "size": 0.08}
    )
    bead = ec.Indenter("sphere", radius=1.0, adhesion=0.7, depth=0.3, on="surface")
    result = solve(ec.Model(mesh, GEL, ec.Fluid(5.0, on="surface"), ec.Symmetry(on="ymin"), bead))
    (state,) = result.states
    assert state["reports"]["load"]["force"] is state["reports"]["load"]["contact_radius"] is None
    assert "range is not short" in state["withheld"]["reports.load.force"]
