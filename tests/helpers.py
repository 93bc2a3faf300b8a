"""Running the commands as a user does, and small models that several tests share."""

import dataclasses
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from petsc4py import PETSc
from pytest import approx

import elastocap as ec

ROOT = Path(__file__).parents[1]
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
RUBBER = ec.NeoHookean(1.0, 4.0)
SHELL = (ROOT / "tests/fixtures/shell.geo").read_text()
PATHS = ROOT / "tests/fixtures/paths"
CASE = """
[mesh]
shape = "cylinder"
length = 4.0
cells = [2, 4]
[model]
degree = 2
[parameters]
stretch = 1.2
[bulk]
model = "neo-hookean"
mu = 1.0
kappa = 4.0
[[surface]]
on = "mantle"
model = "isotropic"
gamma = 0.0
alpha = 0.1
[[support]]
name = "=grip, \\"é\\" <&>"
on = [{ y = 0 }, "top"]
uy = "(stretch - 1) * y"
[[load]]
type = "traction"
on = "mantle"
[[stage]]
parameter = "gamma"
to = 0.5
report = [0.2]
[probes]
rim = [1.0, 0.0]
[solver]
stability = "inertia"
"""


def command(*arguments, ranks=1, program=("-m", "elastocap")):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, (*program, *arguments))]


def cli(*arguments, status=0, env=None, cwd=None, **how):
    done = subprocess.run(
        command(*arguments, **how),
        capture_output=True,
        stdin=subprocess.DEVNULL,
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


def assert_same_end(direct, iterative):
    """The summaries of the two solvers end in one state, whatever steps led there."""
    assert iterative["work"]["solver"] == "iterative"
    ends = [
        {key: run[key][-1:] for key in ("states", "critical_points")} for run in (direct, iterative)
    ]
    assert_same_run(*ends, 1e-6)
    first, second = (end["states"][0] for end in ends)
    assert second["eigenvalue"] == approx(first["eigenvalue"], rel=1e-2)


def interrupt_case(folder, parameter, beyond):
    """Run the folder's case.toml on two ranks into "cut", until `parameter` passes a value."""
    script = f"""
import elastocap as ec
from elastocap.cli.case_file import read_case
def stop(model):
    if model.parameters[{parameter!r}] > {beyond}:
        raise ec.Interrupted("enough")
    return {{}}
read_case("case.toml").solve(output="cut", measures=stop)
"""
    cli(program=["-c", script], ranks=2, status=1, cwd=folder)


def resumed_fixture(fixture, tmp_path, more_than):
    """The stored run, which has `more_than` states, must go on and keep them as they are."""
    folder = shutil.copytree(fixture / "run", tmp_path / "run")
    stored = ec.Result.load(folder).states
    result = ec.run_case(fixture / "case.toml", output=folder, resume=True, plots=False, quiet=True)
    assert more_than < len(stored) < len(result.states) and result.states[: len(stored)] == stored
    return result


def solve(model, stages=(), **options):
    return ec.solve(
        model, stages, **{"quiet": True, "plots": False, "keep_fields": False} | options
    )


def run_path(name, folder=PATHS):
    return ec.run_case(folder / f"{name}.toml", output=None, quiet=True, keep_fields=False)


@contextmanager
def petsc_options(text):
    """As if the process had started with `text` as its PETSC_OPTIONS."""
    database = PETSc.Options()
    before = set(database.getAll())
    database.insertString(text)
    try:
        yield
    finally:
        for name in set(database.getAll()) - before:
            database.delValue(name)


def sample_coefficients(cls, direction):
    """Return a distinct value within its bounds for each coefficient of a class of terms."""
    given = {}
    for number, field in enumerate(dataclasses.fields(cls)):
        if field.metadata.get("direction"):
            given[field.name] = direction
        elif "bounds" in field.metadata and not (field.metadata["along_z"] or field.kw_only):
            value = max([0, *field.metadata["bounds"].values()]) + 0.3 * number
            given[field.name] = [value, 2 * value] if field.metadata["listed"] else value
    return given


def slow_after(count, cases, mark=pytest.mark.slow):
    """Parameters of a test, of which only the first `count` go without the `mark`."""
    return [
        pytest.param(*(case if isinstance(case, tuple) else [case]), marks=mark)
        if number >= count
        else case
        for number, case in enumerate(cases)
    ]


def mirrors(axes):
    return [ec.Symmetry(on=f"{axis}min") for axis in axes]


def bricks(cells, side=1.0, mu=1.0):
    """An eighth of an incompressible cube with an isotropic surface."""
    mesh = ec.box_mesh([side] * 3, [cells] * 3)
    return ec.Model(mesh, ec.NeoHookean(mu, math.inf), ec.Isotropic(), mirrors("xyz"))


def geo_mesh(folder, text, **options):
    (folder / "body.geo").write_text(text)
    return ec.read_mesh(folder / "body.geo", **options)


def block(surfaces, bulk=RUBBER):
    return ec.Model(ec.box_mesh((1, 1, 1), (1, 1, 1), simplices=True), bulk, surfaces, degree=1)


def deform(model, F):
    system = model.system
    X = system.layout.nodes.x
    system.loaded.load(
        system.layout.from_nodes(X @ (F - np.eye(3)).T / system.loaded.length), model.parameters
    )
    return system


def assert_derivatives_match(model, amplitude, duration=np.inf, **parameters):
    system = model.system
    random = np.random.default_rng(0)
    x, direction = random.normal(size=(2, len(system.mass))) * system.free
    x, h = x * amplitude / system.strain(x), 1e-5 / system.strain(direction)

    def at(step, evaluate):
        system.loaded.load(x + step * direction, model.parameters | parameters, duration=duration)
        return evaluate()

    slope = (at(h, system.energy) - at(-h, system.energy)) / (2 * h)
    assert at(0, system.residual) @ direction == approx(slope, rel=1e-6)
    change = (at(h, system.residual) - at(-h, system.residual)) / (2 * h)
    matrix = at(0, system.tangent)
    vector, product = matrix.createVecs()
    vector.array[:] = direction
    matrix.mult(vector, product)
    np.testing.assert_allclose(product.array, change, atol=1e-7 * np.abs(change).max())


def start(*arguments, env=None, cwd=None, **how):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | (env or {})
    return subprocess.Popen(
        command(*arguments, **how), start_new_session=True, env=environment, cwd=cwd, **pipes
    )


def wait_for(process, condition):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.001)


def kill(process):
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
