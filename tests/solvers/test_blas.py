"""The BLAS routines that replace the wheel's give NumPy's results, and MUMPS the same inertia."""

import ctypes
import json

import numpy as np
import pytest
from helpers import cli
from pytest import approx

from elastocap.base import blas

PETSC = blas._petsc_of_wheel()
pytestmark = pytest.mark.skipif(PETSC is None, reason="other builds of PETSc are left alone")
random = np.random.default_rng(0)


def call(name, *arguments):
    def by_reference(value):
        if isinstance(value, np.ndarray):
            return value.ctypes.data_as(ctypes.c_void_p)
        if isinstance(value, str):
            return value.encode()
        return ctypes.byref((ctypes.c_int if isinstance(value, int) else ctypes.c_double)(value))

    getattr(ctypes.CDLL(str(blas._compiled(PETSC))), name)(*map(by_reference, arguments))


def stored(matrix, op="N"):
    """The array and leading dimension that stand for `matrix`, with three spare rows."""
    matrix = matrix if op in "Nn" else matrix.T
    array = np.asfortranarray(np.vstack([matrix, np.full((3, matrix.shape[1]), 7.0)]))
    return array, len(array)


@pytest.mark.parametrize("n", [1, 32, 33, 64, 65, 150])
@pytest.mark.parametrize("flags", ["UNN", "LNT", "UTN", "ltt"])
@pytest.mark.parametrize("beta", [0.0, -0.5])
def test_a_triangle_of_a_product_leaves_the_other_alone(n, flags, beta):
    a, b, c = (random.normal(size=shape) for shape in [(n, 9), (9, n), (n, n)])
    chosen = np.tri(n, dtype=bool).T if flags[0] == "U" else np.tri(n, dtype=bool)
    expected = np.where(chosen, 2 * a @ b + beta * c, c)
    # With beta = 0 the old entries must not be read.
    result, rows = stored(c if beta else np.where(chosen, np.nan, c))
    factors = *stored(a, flags[1]), *stored(b, flags[2])
    call("dgemmt_", *flags, n, 9, 2.0, *factors, beta, result, rows)
    assert result == approx(stored(expected)[0], abs=1e-12)


@pytest.mark.parametrize("shape", [(40, 1, 17), (3, 1, 2), (40, 2, 17), (300, 1, 1)])
@pytest.mark.parametrize("flags", ["NN", "TN", "NT"])
def test_products(shape, flags):
    m, n, k = shape
    a, b, c = (random.normal(size=size) for size in [(m, k), (k, n), (m, n)])
    result, rows = stored(c)
    factors = *stored(a, flags[0]), *stored(b, flags[1])
    call("dgemm_", *flags, m, n, k, -1.0, *factors, 0.5, result, rows)
    assert result == approx(stored(0.5 * c - a @ b)[0], abs=1e-12)


@pytest.mark.parametrize(("columns", "alpha"), [(1, 1.0), (1, 2.0), (3, 1.0)])
@pytest.mark.parametrize("flags", ["UNN", "UTU", "LNU", "LTN"])
def test_triangular_solves(columns, alpha, flags):
    a, b = random.normal(size=(20, 20)) / 20 + 2 * np.eye(20), random.normal(size=(20, columns))
    triangle = np.triu(a) if flags[0] == "U" else np.tril(a)
    if flags[2] == "U":
        np.fill_diagonal(triangle, 1)
    expected = np.linalg.solve(triangle if flags[1] == "N" else triangle.T, alpha * b)
    result, rows = stored(b)
    call("dtrsm_", "L", *flags, 20, columns, alpha, *stored(a), result, rows)
    assert result == approx(stored(expected)[0], abs=1e-12)


INERTIA = """
import json, math, elastocap as ec
from elastocap.solvers.linear.choice import make_solver
model = ec.Model(ec.box_mesh((1, 1, 1), (4, 4, 4)), ec.NeoHookean(1, math.inf))
system = model.system
system.loaded.load(3.0 * (system.multiplier_mass > 0), model.parameters)
solver = make_solver(system, "direct")
solver.update()
forces = solver.balanced(system.mass * system.generic_vector())
print(json.dumps([bool(ec._faster_blas), solver.inertia().negative, forces @ solver.solve(forces)]))
"""


@pytest.mark.slow
def test_the_inertia_is_that_with_the_wheels_own_routines():
    faster, plain = (
        json.loads(cli(program=["-c", INERTIA], env={"ELASTOCAP_PLAIN_BLAS": off}).stdout)
        for off in ("", "1")
    )
    assert faster[0] and not plain[0]
    assert faster[1] == plain[1] > 0
    assert faster[2] == approx(plain[2], rel=1e-7)


def test_without_a_compiler_the_wheels_own_routines_stay(tmp_path):
    script = "import elastocap as ec; print(ec._faster_blas)"
    environment = {"PATH": str(tmp_path), "ELASTOCAP_CACHE": str(tmp_path / "cache")}
    assert cli(program=["-c", script], env=environment).stdout.strip() == "None"


def test_a_run_says_why_the_routines_were_not_built(tmp_path):
    (tmp_path / "cc").write_text("#!/bin/sh\necho 'ld: no such flag' >&2; exit 1\n")
    (tmp_path / "cc").chmod(0o755)
    script = f"""
import os
ours = {{"PATH": {str(tmp_path)!r}, "ELASTOCAP_CACHE": {str(tmp_path / "cache")!r}}}
usual = dict(os.environ)
os.environ.update(ours)
import elastocap
os.environ.clear()
os.environ.update(usual)
from elastocap.problems import cylinder
cylinder.run(length=4, gamma=[1], cells=(2, 4), degree=2)
"""
    printed = cli(program=["-c", script]).stdout
    assert "warning: the faster BLAS routines could not be built (ld: no such flag)" in printed
