"""Installed beside an existing DOLFINx, away from the checkout, as in Docker and conda."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import MPIRUN, ROOT, block, summary_of
from missing_packages import is_met

import elastocap as ec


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
def test_run_script_uses_an_active_dolfinx_from_two_ranks(source):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    job = [source / "scripts/run", "cylinder", "--onset-only", "--no-plots"]
    call(MPIRUN, "-n", 2, *job, cwd=source, PATH=path, MPIEXEC_TIMEOUT="300")
    summary = summary_of(source / "out/cylinder")
    assert (summary["status"], summary["ranks"]) == ("complete", 2)
    assert not list(source.glob(".venv/lib/*/site-packages/dolfinx*"))


def test_old_packages_count_as_missing(tmp_path):
    script = [sys.executable, ROOT / "scripts/missing_packages.py", "test"]
    assert call(*script) == ""
    (tmp_path / "h5py-3.11.0.dist-info").mkdir()
    (tmp_path / "h5py-3.11.0.dist-info/METADATA").write_text("Name: h5py\nVersion: 3.11.0\n")
    assert call(*script, PYTHONPATH=str(tmp_path)) == "h5py>=3.12\n"


@pytest.mark.parametrize(
    ("requirement", "expected"),
    [
        ("soft-gel", True),
        ("soft-gel>=1.6,<2", True),
        ("soft-gel<1.6", False),
        ("soft-gel[wet]>=1", True),
        ("soft-gel[dry]", False),
        ("bare-gel>=4.13", True),
        ("bare-gel>=4.14", False),
        ("absent-gel", False),
    ],
)
def test_requirements_with_hyphens_extras_and_bounds(requirement, expected, tmp_path, monkeypatch):
    (tmp_path / "soft_gel-1.6.dist-info").mkdir()
    (tmp_path / "soft_gel-1.6.dist-info/METADATA").write_text(
        "Name: soft-gel\nVersion: 1.6\n"
        'Requires-Dist: numpy>=2; extra == "wet"\nRequires-Dist: absent-gel; extra == "dry"\n'
    )
    (tmp_path / "bare_gel.py").write_text('__version__ = "4.13.1"')
    monkeypatch.syspath_prepend(tmp_path)
    assert is_met(requirement) is expected


@pytest.mark.skipif(sys.platform != "linux" or os.uname().machine != "x86_64", reason="no wheel")
def test_without_a_recent_python_uv_is_asked_and_the_advice_names_no_apt_package(source, tmp_path):
    (tools := tmp_path / "bin").mkdir()
    for name in ["bash", "cat", "cksum", "dirname", "grep", "uname"]:
        (tools / name).symlink_to(shutil.which(name))
    for name in ["python3", "gcc", "apt-get", "apt-cache", "uv"]:
        (tools / name).write_text(f'#!/bin/sh\necho "{name} $*" >>{tmp_path}/calls\nexit 1\n')
        (tools / name).chmod(0o755)
    environment = {"PATH": str(tools), "HOME": str(tmp_path)}
    done = subprocess.run(source / "scripts/setup", env=environment, capture_output=True, text=True)
    calls = (tmp_path / "calls").read_text()
    assert done.returncode == 2 and "uv python install 3.12" in calls
    assert "conda env create" in done.stderr and "apt-get" not in done.stderr + calls


def test_complex_petsc_is_refused(monkeypatch):
    monkeypatch.setattr("elastocap.model.model.PETSc", SimpleNamespace(ScalarType=complex))
    with pytest.raises(ec.InputError, match="complex128, but real"):
        block([])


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
