"""Real kills, full disks and changed inputs."""

import resource
import shutil
import signal
import time

import numpy as np
import pytest
import pyvista
from helpers import (
    ROOT,
    assert_same_run,
    cli,
    kill,
    refusal,
    solve,
    start,
    summary_of,
    wait_for,
)
from pytest import approx

import elastocap as ec
from elastocap import reference
from elastocap.problems import cylinder

JOB = ("cylinder", "--length", 12, "--stretch", 0.8, "--gamma", 5.5, 6.5, "--no-plots")


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    cli(*JOB, "--output", folder)
    return summary_of(folder)


def assert_opens(folder):
    reader = pyvista.get_reader(folder / "solution.xdmf")
    assert len(reader.time_values) >= len(summary_of(folder)["states"]) > 0
    reader.set_active_time_value(reader.time_values[-1])
    assert np.isfinite(reader.read()["displacement"]).all()


@pytest.mark.slow
def test_resume_after_kills_on_changing_ranks(uninterrupted, tmp_path):
    # Each kill comes while a state is being written, before or after the critical point.
    for state, ranks, delay in [(2, 1, 0), (4, 2, 0.002), (6, 1, 0.004), (7, 1, 0.01)]:
        process = start(*JOB, "--output", tmp_path, "--resume", ranks=ranks)
        wait_for(process, (tmp_path / f"data/state-{state:05d}.h5").exists)
        time.sleep(delay)
        kill(process)
        assert summary_of(tmp_path)["status"] == "running"
        assert_opens(tmp_path)
    cli(*JOB, "--output", tmp_path, "--resume", ranks=2)
    assert_same_run(uninterrupted, summary_of(tmp_path))
    assert len(summary_of(tmp_path)["jumps"]) == len(uninterrupted["jumps"])
    assert_opens(tmp_path)


@pytest.mark.slow
def test_arclength_resumes(tmp_path):
    job = ("run", ROOT / "examples/beads.toml", "--no-plots", "--output")
    cli(*job, tmp_path / "whole")
    process = start(*job, tmp_path / "cut")
    wait_for(process, (tmp_path / "cut/data/state-00007.h5").exists)
    kill(process)
    cli(*job, tmp_path / "cut", "--resume", ranks=2)
    assert_same_run(summary_of(tmp_path / "whole"), summary_of(tmp_path / "cut"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "ranks"),
    [(signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGTERM, 2)],
)
def test_signals_stop_cleanly(number, ranks, uninterrupted, tmp_path):
    process = start(*JOB, "--output", tmp_path, ranks=ranks)
    wait_for(process, (tmp_path / "data/state-00001.h5").exists)
    process.send_signal(number)
    errors = process.communicate(timeout=60)[1]
    assert errors.count("stopped by a signal") == 1 and "Traceback" not in errors
    assert summary_of(tmp_path)["status"] == "failed"
    cli(*JOB, "--output", tmp_path, "--resume")
    assert_same_run(uninterrupted, summary_of(tmp_path))


@pytest.mark.slow
def test_no_room_to_write_is_a_clear_error(uninterrupted, tmp_path):
    process = start(*JOB, "--output", tmp_path)
    wait_for(process, (tmp_path / "data/state-00002.h5").exists)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (30_000, 30_000))
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and "cannot write" in errors and "Traceback" not in errors
    assert_opens(tmp_path)
    cli(*JOB, "--output", tmp_path, "--resume")
    assert_same_run(uninterrupted, summary_of(tmp_path))


@pytest.mark.slow
def test_other_inputs_are_refused_and_named(tmp_path):
    cli(*JOB, "--output", tmp_path)
    before = (tmp_path / "summary.json").read_bytes()
    message = refusal(*JOB, "--alpha", 0.1, "--output", tmp_path, "--resume", ranks=2)
    assert "alpha was 0.0 and is now 0.1" in message
    assert (tmp_path / "summary.json").read_bytes() == before
    (tmp_path / "checkpoint.h5").write_bytes(b"junk")
    assert "damaged" in refusal(*JOB, "--output", tmp_path, "--resume")


@pytest.mark.slow
def test_a_changed_python_function_is_refused(tmp_path):
    def model(power):
        return ec.Model(
            ec.cylinder_mesh(1, (2, 2)),
            ec.NeoHookean(1, 4),
            ec.Fluid(lambda x: 0.1 * x[0] ** power),
        )

    first = solve(model(1), output=tmp_path)
    assert solve(model(1), output=tmp_path, resume=True).states == first.states
    with pytest.raises(ec.InputError, match="Python function"):
        solve(model(2), output=tmp_path, resume=True)


def test_a_signal_stops_a_script_which_then_resumes(tmp_path):
    def run(signal_from=np.inf, **options):
        def measures(model):
            if model.parameters["gamma"] > signal_from:
                signal.raise_signal(signal.SIGTERM)
            return {}

        model = cylinder.model(length=4, cells=(2, 4), degree=2)
        return solve(model, ec.Ramp("gamma", 3), measures=measures, **options)

    with pytest.raises(ec.Interrupted):
        run(signal_from=1, output=tmp_path)
    with pytest.raises(ec.InputError, match="earlier run"):
        run(output=tmp_path)
    assert_same_run(run().summary, run(output=tmp_path, resume=True).summary)


def test_a_stored_format_1_run_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "old")
    stored = ec.Result.load(folder / "run").states
    result = ec.run_case(
        folder / "case.toml", output=folder / "run", resume=True, plots=False, quiet=True
    )
    assert 0 < len(stored) < len(result.states) and result.states[: len(stored)] == stored
    assert 1 + result["probes.rim.x"][-1] == approx(reference.homogeneous_cylinder(1.2, 2.0)[0])
    assert_opens(folder / "run")


def test_a_stored_run_resumes_though_its_file_now_gives_more_groups(tmp_path):
    def resume(name, edit=lambda text: text):
        folder = shutil.copytree(ROOT / "tests/fixtures/format-1-abaqus", tmp_path / name)
        (folder / "bar.inp").write_text(edit((folder / "bar.inp").read_text()))
        options = {"output": folder / "run", "resume": True, "plots": False, "quiet": True}
        return ec.run_case(folder / "case.toml", **options)

    assert resume("same")["reactions.support.x"][-1] == approx(-0.1)
    with pytest.raises(ec.InputError, match=r"different inputs: mesh\.digest"):
        resume("loaded elsewhere", lambda text: text.replace("right\n9, 10", "right\n7, 8"))
