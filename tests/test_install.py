"""Installed beside an existing DOLFINx, away from the checkout, as in Docker and conda."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, summary_of


def call(*arguments, cwd=None, **env):
    done = subprocess.run(
        list(map(str, arguments)), cwd=cwd, env=os.environ | env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    leftovers = shutil.ignore_patterns(".*", "build", "out", "*.egg-info", "__pycache__")
    return shutil.copytree(ROOT, tmp_path / "the source", ignore=leftovers)


@pytest.mark.slow
def test_run_script_uses_an_active_dolfinx(source):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    call(source / "scripts/run", "cylinder", "--onset-only", "--no-plots", cwd=source, PATH=path)
    assert summary_of(source / "out/cylinder")["status"] == "complete"
    assert not list(source.glob(".venv/lib/*/site-packages/dolfinx*"))


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_copy_runs(route, source, tmp_path, monkeypatch):
    for library in sorted(Path(sys.prefix).glob("lib/libmpi.so.*"))[:1]:
        monkeypatch.setenv("MPI4PY_LIBMPI", str(library))
    pip = [sys.executable, "-m", "pip"]
    if route == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
            call("git", *step, cwd=source)
        package = f"git+{source.as_uri()}"
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python = tmp_path / "env/bin/python"
    call(*pip, "--python", python, "install", "--no-deps", package)
    shutil.rmtree(source)
    # Plain paths: they bring the dependencies, but not the hook of the editable install.
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    assert sorted(p.name.split("-")[0] for p in packages.iterdir()) == ["elastocap", "elastocap"]
    (packages / "dependencies.pth").write_text("\n".join(p for p in sys.path if "-packages" in p))
    assert str(packages) in call(
        python, "-c", "import elastocap.forms as f; print(f.__file__)", cwd=tmp_path
    )
    for name, job in [
        ("a", ["cylinder", "--onset-only"]),
        ("b", ["run", ROOT / "examples/ridge.toml"]),
    ]:
        call(tmp_path / "env/bin/elastocap", *job, "--no-plots", "--output", name, cwd=tmp_path)
        assert summary_of(tmp_path / name)["status"] == "complete"
