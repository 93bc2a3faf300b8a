"""Installed beside an existing DOLFINx, away from the checkout, as in Docker and conda."""

import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, summary_of


def call(*arguments, cwd=None):
    done = subprocess.run(list(map(str, arguments)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_copy_runs(route, tmp_path):
    leftovers = shutil.ignore_patterns(".*", "build", "out", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=leftovers)
    pip = [sys.executable, "-m", "pip"]
    if route == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
            call("git", *step, cwd=source)
        package = f"git+file://{source}"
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
