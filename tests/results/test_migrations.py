"""Results that earlier versions stored open whole, resume, and serve as a start."""

import json
import runpy
import shutil

import h5py
import numpy as np
import pytest
from helpers import ROOT, RUBBER, resumed_fixture, slow_after, solve, summary_of
from pytest import approx
from scipy.optimize import brentq
from soft_bodies import uniaxial

import elastocap as ec
from elastocap import reference
from elastocap.results.migrations import CHECKPOINT_FORMAT, SUMMARY_FORMAT

FIXTURES = ROOT / "tests/fixtures"
QUIETLY = {"plots": False, "quiet": True}


def copied(name, tmp_path):
    return shutil.copytree(FIXTURES / name, tmp_path / name)


def checkpoint_format(folder):
    with h5py.File(folder / "checkpoint.h5") as file:
        return json.loads(file["metadata"][:].tobytes())["format"]


@pytest.mark.parametrize(
    "folder", sorted(FIXTURES.glob("format-*/run")), ids=lambda f: f.parent.name
)
def test_a_stored_run_opens_whole_in_the_current_format(folder):
    stored, result = summary_of(folder), ec.Result.load(folder)
    assert result.summary["format"] == SUMMARY_FORMAT
    for key in stored.keys() - {"format", "inputs"}:
        assert result.summary[key] == stored[key]
    assert {"start", "errors", "tolerance", "bloch", "frequencies"} < {*result.summary["inputs"]}
    for step, state in enumerate(result.states):
        lengths = np.linalg.norm(result.field("displacement", step), axis=1)
        assert lengths.max() == approx(state["max_displacement"], rel=0.05)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format": SUMMARY_FORMAT + 1}))
    with pytest.raises(ec.InputError, match="upgrade elastocap"):
        ec.Result.load(tmp_path)


def test_a_stored_sweep_resumes_and_is_written_in_the_current_formats(tmp_path):
    folder = copied("format-1", tmp_path)
    point = shutil.copytree(folder / "run", folder / "sweep/point-0001")
    stored, case = ec.Result.load(point).states, folder / "case.toml"
    case.write_text(case.read_text() + "sweep = { kappa = [4.0] }\n")
    for _ in range(2):  # The second time it resumes from the current format.
        (row,) = ec.run_case(case, output=folder / "sweep", resume=True, **QUIETLY)
        assert 1 + row["probes.rim.x"] == approx(reference.homogeneous_cylinder(1.2, 2.0)[0])
        summary = summary_of(point)
        assert summary["states"][: len(stored)] == stored and "migrated_from" not in summary
        assert (summary["format"], checkpoint_format(point)) == (SUMMARY_FORMAT, CHECKPOINT_FORMAT)


def test_an_input_that_a_stored_run_lacks_counts_as_its_default(tmp_path):
    folder = copied("format-1", tmp_path)
    case = folder / "case.toml"
    text = case.read_text()
    edits = [
        ("kappa = 4.0", "kappa = 4.0, rho = 2.0", "rho was null"),
        ("to = 2.0", "to = 2.0, until = { volume = 1.0 }", "until.volume was null"),
    ]
    for old, new, change in edits:
        case.write_text(text.replace(old, new))
        with pytest.raises(ec.InputError, match=change):
            ec.run_case(case, output=folder / "run", resume=True, **QUIETLY)


@pytest.mark.slow
def test_a_stored_run_with_python_functions_is_recognised(tmp_path):
    folder = copied("format-1-python", tmp_path)
    problem, run = runpy.run_path(folder / "problem.py"), folder / "run"
    model, stage, stored = problem["model"], problem["STAGE"], ec.Result.load(run).states
    with pytest.raises(ec.InputError, match="Python function"):
        solve(model(power=1), stage, output=run, resume=True)
    expected = solve(model(), stage)["energy"][-1]
    started = solve(model(), stage, start=run)
    assert started["energy"][[0, -1]] == approx([stored[-1]["energy"], expected])
    for _ in range(2):
        resumed = solve(model(), stage, output=run, resume=True)
        assert resumed.states[: len(stored)] == stored
        assert resumed["energy"][-1] == approx(expected)


@pytest.mark.slow
def test_a_stored_run_does_not_go_on_under_another_law(tmp_path):
    folder = copied("format-1-yeoh", tmp_path)
    case, run = folder / "case.toml", folder / "run"
    with pytest.raises(ec.InputError, match="another law: the volume term of bulk"):
        ec.run_case(case, output=run, resume=True, **QUIETLY)
    # Two ways into the same state of the present law.
    started, anew = (ec.run_case(case, start=start, **QUIETLY) for start in (run, None))
    assert started["volume"][0] == approx(anew.at(uy=started["uy"][0])["volume"])


def test_a_changed_group_of_points_is_another_input(tmp_path):
    def model(node):
        square = "*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*Element, type=CPE4\n1, 1, 2, 3, 4\n"
        (file := tmp_path / "a.inp").write_text(f"{square}*Nset, nset=pin\n{node}\n")
        supports = [ec.Support(on=ec.Where(y=0), uy=0.0), ec.Support(on="pin", ux=0.0)]
        return ec.Model(ec.read_mesh(file), RUBBER, [], supports, geometry="plane-strain")

    solve(model(1), output=tmp_path / "run")
    with pytest.raises(ec.InputError, match="different inputs: line_groups"):
        solve(model(2), output=tmp_path / "run", resume=True)


@pytest.mark.slow
def test_a_stored_format_4_run_resumes(tmp_path):
    fixture = FIXTURES / "format-4"
    assert checkpoint_format(fixture / "run") == 4
    result = resumed_fixture(fixture, tmp_path, more_than=2)
    assert result.critical_points == ec.Result.load(fixture / "run").critical_points != []

    def stress(own, *others):  # Nominal, of the relaxed solid with μ = 1 and κ = 4.
        return own - 1 / own + 2 * ((own * np.prod(others)) ** 2 - 1) / own

    radius = brentq(lambda radius: stress(radius, radius, 0.9), 1, 2)
    assert result["reactions.top.y"][-1] == approx(np.pi * stress(0.9, radius, radius), rel=1e-3)


@pytest.mark.parametrize("name", slow_after(0, ["format-5", "format-5-friction"]))
def test_a_stored_format_5_run_resumes(name, tmp_path):
    assert checkpoint_format(FIXTURES / name / "run") == 5
    folder = shutil.copytree(FIXTURES / name / "run", tmp_path / "run")
    stored = ec.Result.load(folder)["energy"].tolist()
    result = ec.run_case(FIXTURES / name / "case.toml", output=folder, resume=True, **QUIETLY)
    assert stored[-1] > 0 and result["energy"][: len(stored)].tolist() == stored
    assert result["reactions.top.y"][-1] == approx(2 * uniaxial(0.9)[0], rel=1e-3)
