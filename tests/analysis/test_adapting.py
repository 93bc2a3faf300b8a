"""Runs with a tolerance."""

import math

import numpy as np
import pytest
import pyvista
from helpers import (
    ROOT,
    RUBBER,
    assert_same_run,
    cli,
    kill,
    refusal,
    resumed_fixture,
    slow_after,
    solve,
    start,
    summary_of,
    wait_for,
)
from pytest import approx
from validation import adapting

import elastocap as ec
from elastocap import reference

GEL = ec.NeoHookean(1.0, math.inf)
STORED = ROOT / "tests/fixtures/format-2"


@pytest.mark.parametrize(
    ("run", "tolerance"),
    slow_after(0, [own[1:] for own in adapting.KNOWN[:1]])
    + slow_after(0, [own[1:] for own in adapting.KNOWN[1:]], pytest.mark.full_size),
)
def test_the_true_error_is_within_the_tolerance(run, tolerance):
    outcome = run(tolerance)
    assert outcome.error < tolerance and not outcome.result.summary["warnings"]


@pytest.mark.full_size
@pytest.mark.parametrize("problem", [adapting.ridge, adapting.punch])
def test_it_needs_few_more_unknowns_than_a_mesh_graded_by_hand(problem):
    assert problem(3e-3).unknowns < 2 * adapting.graded_by_hand(problem, 3e-3).unknowns


def thread(supports=None, length=10):
    ends = supports or ec.Support(on=["bottom", "top"], uy="0.2 * y")
    return ec.Model(ec.cylinder_mesh(length, (1, 2)), RUBBER, ec.Fluid(0.0, on="mantle"), ends)


@pytest.mark.full_size
@pytest.mark.parametrize(
    "stage", [ec.Ramp("gamma", 4.8), ec.Arclength("gamma", 4.8, switch_at=1)], ids=["ramp", "arc"]
)
def test_no_change_of_mesh_shows_on_the_way_through_a_bifurcation(stage):
    result = solve(thread(), stage, tolerance=1e-3, probes={"end": (1, 0)})
    (onset,) = result.critical_points
    assert onset["value"] == approx(reference.cylinder_onset(1.2, 0, 4.0, 10), rel=1e-3)
    assert onset["errors"]["value"] < 1e-3 * onset["value"]
    assert not result.summary["jumps"] and result["stable"].all() and result["gamma"][-1] == 4.8
    assert len(set(result["dofs"])) > 1 and np.diff(result["energy"]).min() > 0


@pytest.mark.full_size
def test_periodic_faces_adapt_together():
    model = thread(ec.Periodic(on=["bottom", "top"], stretch=1.2), length=20)
    result = solve(model, ec.Ramp("gamma", 8.0, at_critical="stop"), tolerance=1e-3)
    onset = result.critical_points[0]["value"]
    assert onset == approx(reference.cylinder_onset(1.2, 0, 4.0, 10), rel=1e-3)


@pytest.mark.full_size
def test_it_refines_for_a_bending_mode():
    ends = ec.Support(on=["bottom", "top"], uy="(stretch - 1) * y", name="ends")
    mesh = ec.cylinder_mesh(100, (1, 2))
    model = ec.Model(mesh, RUBBER, [], ends, parameters={"stretch": 1.0})
    stage = ec.Ramp("stretch", 0.999, at_critical="stop")
    (onset,) = solve(model, stage, azimuthal=[1], tolerance=1e-6).critical_points
    assert onset["wavenumber"] == 1
    assert 1 - onset["value"] == approx(math.pi**2 / 4 / 100**2, rel=0.01)


def pressed(**drive):
    sphere = ec.Indenter("sphere", radius=1e3, on="top", **drive)
    supports = [ec.Support(on="bottom"), ec.Support(on="side", ux=0.0)]
    return ec.Model(ec.layer_mesh(1e3, 1e3), GEL, [], supports, sphere)


@pytest.mark.full_size
def test_a_moving_edge_leaves_no_trail():
    stage = ec.Ramp("depth", 16e-3, until={"reports.load.contact_radius": 3})
    result = solve(pressed(depth=1e-3), stage, tolerance=1e-2, keep_fields=True)
    assert result["reports.load.force"] == approx(
        16 / 3 * (1e3 * result["depth"] ** 3) ** 0.5, 1e-2
    )
    assert result["reports.load.contact_radius"][-1] == approx(3, rel=1e-2)
    assert not result.critical_points and not result.summary["jumps"]

    def spacing(step):
        """Of the nodes around the first edge."""
        x = np.sort(result.outline("top", step).reference[:, 0])
        return np.diff(x)[np.searchsorted(x, 1.0)]

    assert spacing(-1) > 3 * spacing(0)


def pulled_at_a_point():
    mesh, force = ec.box_mesh((2, 1), (2, 1)), ec.LineForce(fy=1e-6, on=ec.Where(x=1, y=1))
    return ec.Model(mesh, RUBBER, [], ec.Support(on="ymin"), force, geometry="plane-strain")


@pytest.mark.slow
def test_a_quantity_that_cannot_converge_is_left_out():
    probes = {"at_the_force": (1, 1), "below": (1, 0.5)}
    result = solve(pulled_at_a_point(), tolerance=1e-2, probes=probes)
    withheld, errors = result.states[0]["withheld"], result.states[0]["errors"]
    assert "probes.at_the_force.y" in withheld and "probes.below.y" not in withheld
    assert np.isnan(result["probes.at_the_force.y"][0])
    assert errors["probes.at_the_force.y"] is None and result["dofs"][0] < 10_000
    assert errors["probes.below.y"] < 1e-2 * result["probes.below.y"][0]


@pytest.mark.slow
def test_a_limit_on_the_unknowns_fails_the_run():
    stage = ec.Ramp("gamma", 8.0, at_critical="stop")
    cause = "the bifurcation misses the tolerance.*over 300 unknowns"
    with pytest.raises(ec.SolverError, match=cause) as failure:
        solve(thread(), stage, tolerance=1e-6, max_unknowns=300)
    (onset,) = failure.value.result.critical_points
    error = abs(onset["value"] - reference.cylinder_onset(1.2, 0, 4.0, 10))
    assert onset["dofs"] <= 300 and error < onset["errors"]["value"] < 5 * error


@pytest.mark.full_size
def test_a_fit_from_a_coarse_mesh():
    depths, name = np.linspace(2e-6, 1e-5, 9), "reports.load.force"
    table = {"d": depths, "F": 2.5 * reference.punch_stiffness(0, 2) * depths}
    punch = ec.Indenter("punch", radius=1.0, on="top")
    model = ec.Model(ec.layer_mesh(2, 16, 1.0), GEL, [], ec.Support(on="bottom"), punch)
    data = ec.Data(table, {"depth": "d", name: "F"})
    found = ec.fit(model, ec.Ramp("depth", 1e-5), ["mu"], data, tolerance=5e-3, quiet=True)
    assert found.parameters["mu"].value == approx(2.5, rel=5e-3)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    cli("run", STORED / "case.toml", "--output", folder, "--animate")
    return ec.Result.load(folder)


@pytest.mark.slow
def test_each_state_is_written_with_its_own_mesh(whole):
    reader = pyvista.get_reader(whole.folder / "solution.xdmf")
    assert len(set(whole["dofs"])) > 2
    for step, time in enumerate(reader.time_values):
        reader.set_active_time_value(time)
        assert reader.read()["displacement"] == approx(whole.field("displacement", step))
        at_rim = whole.sample((1, 0), step).displacement[0]
        assert at_rim == approx(whole["probes.rim.x"][step], rel=1e-6)
    for picture in ("body.png", "mode-1.png", "path.gif"):
        assert (whole.folder / picture).stat().st_size > 5000


@pytest.mark.full_size
def test_it_resumes_after_kills_on_changing_ranks(whole, tmp_path):
    job = ("run", STORED / "case.toml", "--output", tmp_path, "--resume", "--no-plots")
    last = len(whole.states) - 1
    for state, ranks in [(last - 4, 2), (last - 1, 1)]:
        process = start(*job, ranks=ranks)
        wait_for(process, (tmp_path / f"data/state-{state:05d}.h5").exists)
        kill(process)
    cli(*job, ranks=2)
    assert_same_run(whole.summary, summary_of(tmp_path), 1e-6)
    assert list(ec.Result.load(tmp_path)["dofs"]) == list(whole["dofs"])
    assert "tolerance" in refusal(*job, "--tolerance", 0.02)


@pytest.mark.slow
def test_a_stored_format_2_run_resumes(whole, tmp_path):
    result = resumed_fixture(STORED, tmp_path, more_than=0)
    assert result["probes.rim.x"][-1] == approx(whole["probes.rim.x"][-1], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [None, 1e-3])
def test_a_run_starts_from_one_that_has_adapted(tolerance):
    model = ec.Model(
        ec.cylinder_mesh(10, (2, 8)), RUBBER, ec.Fluid(0.0, on="mantle"), thread().terms["support"]
    )
    beads = solve(model, ec.Ramp("gamma", 4.8), tolerance=1e-3)
    back = solve(
        model, ec.Ramp("gamma", 4.0), start=beads, tolerance=tolerance, probes={"rim": (1, 0)}
    )
    assert back["max_displacement"][0] == approx(beads["max_displacement"][-1], rel=5e-3)
    assert 1 + back["probes.rim.x"][-1] == approx(reference.homogeneous_cylinder(1.2, 4.0)[0])


def test_a_fixed_mesh_keeps_format_1(tmp_path):
    result = solve(thread(), output=tmp_path)
    assert summary_of(tmp_path)["inputs"]["tolerance"] is None and "dofs" not in result.states[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tolerance": 0}, "tolerance must be at least"),
        ({"tolerance": 5}, "tolerance must be"),
        ({"tolerance": "fine"}, "tolerance must be a"),
        ({"tolerance": math.nan}, "tolerance must be"),
        ({"max_unknowns": 1000}, "needs a tolerance"),
        ({"tolerance": 1e-3, "max_unknowns": 0}, "max_unknowns must be"),
    ],
)
def test_a_wrong_tolerance_is_refused(options, cause):
    with pytest.raises(ec.InputError, match=cause):
        solve(thread(), **options)
