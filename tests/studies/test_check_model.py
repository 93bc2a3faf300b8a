"""The polyconvexity check."""

import numpy as np
import pytest
import ufl
from helpers import ROOT, cli, slow_after
from pytest import approx

import elastocap as ec


@pytest.mark.parametrize(
    "energy",
    slow_after(
        1,
        [
            ec.Fluid(1.0),
            ec.Isotropic(1e-3, 2e-3),
            ec.Anisotropic((1, 0, 0), eta=1.0),
            ec.Ogden([1.0], [1.0]),
            ec.Ogden([1.0], [3.5], 0.5),
        ],
    ),
)
def test_polyconvex_models_pass(energy):
    report = ec.check_model(energy)
    assert report.passed and "evidence, not proof" in str(report)


@pytest.mark.parametrize(
    ("energy", "density"),
    slow_after(
        1,
        [
            (ec.Anisotropic((1, 0, 0), beta=1.0), lambda F, a: np.linalg.norm(F.T @ F @ a) ** 0.5),
            (ec.Ogden([1.0], [0.5]), lambda F, a: np.sqrt(np.linalg.svdvals(F)[:2]).sum() ** 2),
        ],
    ),
)
def test_counterexample_is_concave_by_an_independent_formula(energy, density):
    example = ec.check_model(energy).counterexamples["rank-one convexity"]
    F, N, step = example["F_hat"], example["N"], 1e-3 * np.outer(example["a"], example["b"])
    fibre = np.array([1, 0, 0]) - N[0] * N
    values = [density(F + s * step, fibre / np.linalg.norm(fibre)) for s in (-1, 0, 1)]
    assert example["b"] @ N == approx(0, abs=1e-12)
    assert np.diff(values, 2)[0] < -1e-9


@pytest.mark.slow
def test_compression_and_frame_dependence_are_found():
    assert (
        "no compressive surface stress"
        in ec.check_model(ec.NeoHookeanSurface(1, 1, 1)).counterexamples
    )
    biased = ec.CustomSurface(lambda F, N: ufl.inner(F, F) + 0.1 * F[0, 0] ** 2)
    assert "frame indifference" in ec.check_model(biased).counterexamples


@pytest.mark.slow
def test_command(tmp_path):
    assert "FAILS" in cli("check-model", "ogden", "alpha=1", "exponent=0.5", status=1).stdout
    assert "FAILS" not in cli("check-model", ROOT / "examples/ridge.toml").stdout
    (tmp_path / "law.py").write_text(
        "import ufl\ndef law(F, N, k):\n    return k * ufl.inner(F, F)\n"
    )
    assert "No violation" in cli("check-model", f"{tmp_path}/law.py:law", "k=2").stdout
