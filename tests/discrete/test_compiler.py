"""The shared form cache."""

from mpi4py import MPI

import dolfinx
import pytest
import ufl
from helpers import assert_same_run, cli, kill, slow_after, start, summary_of, wait_for
from pytest import approx

import elastocap as ec
from elastocap.discrete.integration.compiler import compile_form


@pytest.mark.slow
def test_killed_and_concurrent_compiles_share_a_cache(tmp_path):
    cache = {"ELASTOCAP_CACHE": str(tmp_path / "cache")}
    job = ("cylinder", "--degree", 1, "--cells", 2, 4, "--gamma", 1, "--no-plots", "--output")
    process = start(*job, tmp_path / "killed", env=cache)
    wait_for(process, lambda: any(tmp_path.glob("cache/*/*.c")))
    kill(process)
    for process in [start(*job, tmp_path / name, env=cache) for name in "ab"]:
        errors = process.communicate(timeout=200)[1]
        assert process.returncode == 0, errors
    assert_same_run(summary_of(tmp_path / "a"), summary_of(tmp_path / "b"))
    compiled = set((tmp_path / "cache").iterdir())
    cli(*job, tmp_path / "c", "--alpha", 0.2, "--kappa", 7, "--stretch", 1.1, env=cache)
    assert set((tmp_path / "cache").iterdir()) == compiled


@pytest.mark.parametrize("purged", slow_after(1, ["*", "*.cached", "*.so", "*.c"]))
def test_a_purged_cache_is_filled_again(purged, tmp_path, monkeypatch):
    monkeypatch.setenv("ELASTOCAP_CACHE", str(tmp_path))
    mesh = ec.box_mesh((2, 3), (1, 1)).dolfinx
    for _ in range(2):
        assert dolfinx.fem.assemble_scalar(compile_form(MPI.COMM_SELF, 1 * ufl.dx(mesh))) == approx(
            6
        )
        for file in tmp_path.glob(f"*/{purged}"):
            file.unlink()
