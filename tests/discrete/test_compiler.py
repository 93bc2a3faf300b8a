"""The shared form cache."""

import pytest
from helpers import assert_same_run, cli, kill, start, summary_of, wait_for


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
