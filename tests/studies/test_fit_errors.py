"""Standard errors under correlated noise, wild rows, and data that lie wrongly."""

import numpy as np
import pytest
from pytest import approx
from test_fit import GAMMA, MU, fit, force, pull, rod, values, warnings
from validation.force_curves import noise

import elastocap as ec
from elastocap.problems import indentation
from elastocap.studies.least_squares.covariance import covariance_part


@pytest.mark.parametrize("rows", [30, 100, 2000])
@pytest.mark.parametrize("correlation", [0.0, 0.45])
def test_errors_of_a_linear_fit_hold_the_truth_and_are_no_larger_than_needed(rows, correlation):
    basis = np.vander(np.linspace(0, 1, rows), 2)
    response, lags = np.linalg.pinv(basis).T, np.subtract.outer(*[np.arange(rows)] * 2)
    exact = np.sqrt((response.T @ correlation ** np.abs(lags) @ response).diagonal())
    hits, ratios = [], []
    for seed in range(300):
        off = (measured := noise(rows, seed, correlation)) @ response
        size = np.linalg.norm(left := measured - basis @ off) / np.sqrt(rows - 2)
        errors = np.sqrt(covariance_part(left / size, basis, size * response).covariance.diagonal())
        hits.append(np.abs(off) < 2 * errors)
        ratios.append(errors / exact)
    assert np.mean(hits, axis=0).min() >= 0.9
    assert np.median(ratios, axis=0) == approx(1, abs=0.2 if rows > 30 else 0.35)


@pytest.mark.full_size
@pytest.mark.parametrize("rows", [40, 200])
def test_two_errors_hold_the_truth_under_correlated_noise(rows):
    model, stretches, hits = rod(), np.linspace(1, 1.8, rows), np.zeros(2)
    for seed in range(100):
        found = fit(model, pull(force(stretches) + 0.1 * noise(rows, seed, 0.45), stretches))
        value, error = np.array(list(found.parameters.values())).T
        hits += np.abs(value - [MU, GAMMA]) < 2 * error
    assert (hits >= 90).all()


def test_correlated_noise_widens_the_errors_as_theory_says():
    stretches = np.linspace(1, 1.8, 3000)
    white, slow = (
        fit(rod(), pull(force(stretches) + 0.1 * noise(3000, 0, own), stretches))
        for own in (0, 0.45)
    )
    widening = slow.parameters["mu"].error / white.parameters["mu"].error
    assert widening == approx(np.sqrt(1.45 / 0.55), rel=0.2)
    assert [own.summary["data"][0]["correlated_noise"] for own in (white, slow)] == [False, True]


@pytest.mark.parametrize("robust", [False, True])
def test_wild_rows_are_left_out_under_either_loss(robust):
    stretches = np.linspace(1, 1.8, 60)
    clean = force(stretches) + 0.1 * noise(60)
    wild = clean + 5 * np.isin(np.arange(60), [3, 40, 52, 58])
    expected = fit(rod(), pull(clean, stretches)).parameters
    found = fit(rod(), pull(wild, stretches), robust=robust)
    for (value, error), other in zip(found.parameters.values(), expected.values(), strict=True):
        assert value == approx(other.value, abs=other.error) and error == approx(
            other.error, rel=0.3
        )
    assert "rows 4, 41, 53, 59 of data are left out" in warnings(found)


@pytest.mark.slow
def test_noise_with_long_tails_counts_less_under_the_robust_loss():
    stretches = np.linspace(1, 1.8, 400)
    tail = 0.05 * np.random.default_rng(0).exponential(size=400) ** 2 * (np.arange(400) % 3 == 0)
    data = pull(force(stretches) + 0.01 * noise(400) + tail, stretches)
    plain, robust = (values(fit(rod(), data, robust=choice))[1] for choice in (False, True))
    assert abs(robust - GAMMA) < abs(plain - GAMMA) / 2


@pytest.mark.slow
def test_the_last_line_names_what_is_undetermined(capsys):
    twins = [ec.Fluid(0.2, on="mantle", name=name) for name in "ab"]
    stretches = np.linspace(1, 1.8, 20)
    data = pull(force(stretches), stretches)
    fit(rod(surfaces=twins), data, parameters=["mu", "a.gamma", "b.gamma"], quiet=False)
    assert "a.gamma and b.gamma are undetermined" in capsys.readouterr().out.splitlines()[-1]


def pressed(scale):
    """μ = 2, and contact lies at 7 on the table's axis."""
    depth = np.linspace(-0.01, 0.002, 200)
    forces = 32 / 3 * depth.clip(0) ** 1.5
    table = {"z": depth + 7, "F": forces + forces[-1] * (0.5 + 0.005 * noise(200))}
    columns = {"depth": "z", "reports.tip.force": "F"}
    data = ec.Data(
        table, columns, offsets=list(columns), scale=dict(zip(columns, scale, strict=True))
    )
    tip = ec.Indenter("sphere", radius=1.0, on="top", name="tip")
    model = indentation.model(tip, 0.0, np.inf, indentation.sphere_scales(0.002, 0, 0, np.inf))
    return fit(model, data, ec.Ramp("depth", 0.002), ["mu"])


@pytest.mark.full_size
def test_offsets_far_from_zero_are_found():
    found = pressed((1, 1)).parameters
    assert found["mu"].value == approx(2, rel=0.02)
    assert found["offset.depth"].value == approx(7, abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stretches", "sign", "cause"),
    [(1, -1, "sign of reactions.top.y"), (1e6, 1, "unit of stretch")],
)
def test_a_wrong_sign_or_unit_is_named(stretches, sign, cause):
    own = np.linspace(1, 1.8, 20)
    try:
        told = warnings(fit(rod(), pull(sign * force(own), stretches * own)))
    except ec.SolverError as error:
        told = str(error)
    assert f"the likely cause is the {cause}" in told
