"""What the command does with bad input and with failures."""

import pytest
from helpers import cli, refusal, slow_after, summary_of


@pytest.mark.parametrize(
    ("arguments", "cause"),
    slow_after(
        1,
        [
            ("cylinder --alpha -1", "alpha must be at least 0"),
            ("cylinder --stretch nan", "--stretch"),
            ("cylinder --strech 1", "Did you mean '--stretch'"),
            ("cylinder --gamma 5 inf", "finite"),
            ("cylinder --cells 0 5", "cells"),
            ("cylinder --degree 0", "degree"),
            ("cylinder --kappa inf --degree 1", "degree 2"),
            ("liquid-bridge --aspect 0", "aspect"),
            ("cube --mesh-size 1e-4", "past the limit"),
            ("sphere --ratio -1", "ratio"),
            ("cilinder", "Did you mean 'cylinder'"),
            ("run missing.toml", "does not exist"),
        ],
    ),
)
def test_bad_options(arguments, cause, tmp_path):
    assert cause in refusal(*arguments.split(), "--output", tmp_path / "out", ranks=2)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_unwritable_and_used_folders(tmp_path):
    (tmp_path / "summary.json").write_text("precious")
    assert "cannot write" in refusal("cylinder", "--output", tmp_path / "summary.json/out", ranks=2)
    assert "--overwrite" in refusal("cylinder", "--output", tmp_path)
    assert (tmp_path / "summary.json").read_text() == "precious"
    (tmp_path / "notes.png").write_text("mine")
    cli("cylinder", "--gamma", 0.1, "--no-plots", "--overwrite", "--output", tmp_path)
    assert (tmp_path / "notes.png").read_text() == "mine"


def test_foreign_mpirun_is_refused_once(tmp_path):
    def launch(rank):
        env = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": rank}
        return cli("cylinder", "--output", tmp_path, env=env, status=2).stderr

    assert "another MPI" in launch("0") and launch("1") == ""


SLURM_STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
SLURM_SHELL = SLURM_STEP | {"SLURM_PTY_PORT": "40001"}


@pytest.mark.parametrize(
    ("env", "status"),
    [
        (SLURM_STEP, 2),
        (SLURM_SHELL, 0),
        (SLURM_SHELL | {"OMPI_COMM_WORLD_SIZE": "4"}, 2),
        (SLURM_STEP | {"SLURM_PROCID": "3", "ELASTOCAP_SERIAL": "1"}, 0),
    ],
)
def test_serial_runs_under_slurm(env, status):
    done = cli("--version", env=env, status=status)
    assert "ELASTOCAP_SERIAL=1" in done.stderr if status else "elastocap" in done.stdout


def test_solver_failure_keeps_the_states_and_says_why(tmp_path):
    env = {"PETSC_OPTIONS": "-snes_max_it 0"}
    cli("cylinder", "--no-plots", "--output", tmp_path, env=env, status=1, ranks=2)
    summary = summary_of(tmp_path)
    assert (summary["status"], len(summary["states"])) == ("failed", 1)
    assert "no equilibrium" in summary["reason"]


def test_an_error_on_one_rank_ends_the_job(tmp_path):
    script = "import elastocap; from mpi4py.MPI import COMM_WORLD as c; 1 / c.rank; c.barrier()"
    assert "ZeroDivisionError" in cli(program=["-c", script], ranks=2, status=1).stderr
