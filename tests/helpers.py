"""Running the commands as a user does, and small models that several tests share."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import elastocap as ec

ROOT = Path(__file__).parents[1]
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")


def command(*arguments, ranks=1, program=("-m", "elastocap")):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, (*program, *arguments))]


def cli(*arguments, status=0, env=None, cwd=None, **how):
    done = subprocess.run(
        command(*arguments, **how),
        capture_output=True,
        text=True,
        timeout=200,
        env=os.environ | {"MPIEXEC_TIMEOUT": "190"} | (env or {}),
        cwd=cwd,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def refusal(*arguments, **how):
    """The one message of a command that must exit with status 2."""
    message = cli(*arguments, status=2, **how).stderr
    assert message.count("error:") == 1 and "Traceback" not in message, message
    return message


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def assert_same_run(first, second, tolerance=1e-7):
    """Two summaries have the same states and critical points."""
    for key in ("states", "critical_points"):
        assert len(first[key]) == len(second[key])
        for a, b in zip(first[key], second[key], strict=True):
            assert a.get("stable") == b.get("stable")
            np.testing.assert_allclose(*(list(s["parameters"].values()) for s in (a, b)), tolerance)
            for name in ("energy", "volume", "area", "max_displacement"):
                np.testing.assert_allclose(a[name], b[name], tolerance, 1e-13, err_msg=name)


def solve(model, stages=(), **options):
    return ec.solve(model, stages, **{"quiet": True, "plots": False} | options)


def mirrors(axes):
    return [ec.Symmetry(on=f"{axis}min") for axis in axes]


def geo_mesh(folder, text, **options):
    (folder / "body.geo").write_text(text)
    return ec.read_mesh(folder / "body.geo", **options)
