"""Rows that are no part of the loading are left out or refused, and sound rows are kept."""

import numpy as np
import pytest
from pytest import approx
from screened_fits import neo_hookean, screened_fit

import elastocap as ec

COUNTS = [12, 300]


def curve(count, seed=0, end=2.0, modulus=1.0):
    """Return the stretches and forces of a tensile test with some noise."""
    x = np.linspace(1.05, end, count)
    return x, modulus * neo_hookean(x) + 0.005 * np.random.default_rng(seed).normal(size=count)


def balloon(x):
    return 1 / x - x**-7.0


def contact(x):
    return np.clip(x - 1.4, 0, None) ** 1.5


def stiffening(x):
    return neo_hookean(x) * np.exp(3 * (x - 1) ** 2)


def sound_tables(count, random):
    """Yield the stretches, the exact forces and the fitted law of tables without a fault."""
    x = np.linspace(1.05, 2, count)
    for order in (x, x[::-1], random.permutation(x), np.append(x, x[::-1]), np.repeat(x, 3)):
        yield order, neo_hookean(order), neo_hookean
    yield x.round(2), neo_hookean(x), neo_hookean
    for law in (balloon, contact, stiffening):
        yield x, law(x), law
    for law in (stiffening, lambda x: np.tanh(3 * (x - 1))):
        yield x, law(x), neo_hookean


@pytest.mark.parametrize("seeds", [1, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("count", [4, 8, 30, 400])
def test_noise_replicates_disorder_and_a_poor_model_cost_no_row(count, seeds):
    have_lost = [
        bool(screened_fit(x, y + 0.01 * size * random.normal(size=len(y)), law)[1])
        for random in map(np.random.default_rng, range(seeds))
        for x, y, law in sound_tables(count, random)
        for size in (np.ptp(y), y)
    ]
    assert np.mean(have_lost) < 0.005  # The tests allow chance one table in a thousand.


def test_further_readings_are_no_labels():
    x, y = curve(300)
    y += 0.03 * np.random.default_rng(1).normal(size=300)
    for column in (y.round(1), np.arange(300) // 30):
        assert screened_fit(x, y, labels=column)[1] == []
        assert screened_fit(x, y * x**2, labels=column)[1] == []


@pytest.mark.parametrize("count", COUNTS)
def test_outliers_of_any_kind(count):
    for axis, rows, factor in [
        (1, [count // 2], 1.5),
        (1, [0], 1e9),
        (1, [count - 1], 1.3),
        (1, [3, 4], -1),
        (0, [5], 10),
        (0, [count - 1], 10),
        (0, [count // 3], 1.4),
    ]:
        table = np.array(curve(count))
        table[axis, rows] *= factor
        modulus, left_out, warnings = screened_fit(*table)
        assert modulus == approx(1, 5e-3) and left_out == rows and "outlier" in warnings


@pytest.mark.parametrize("count", [6, 500])
def test_runs_of_any_kind(count):
    first, second = np.array(curve(count)), np.array(curve(count, 1, end=1.8, modulus=0.85))
    with pytest.raises(ec.InputError, match=f"two runs: it starts again at row {count + 1}."):
        screened_fit(*np.hstack([first, second]))
    assert screened_fit(*np.hstack([first, second]), lines=[1, count])[0] == approx(1, 5e-3)
    with pytest.raises(ec.InputError, match=f"3 branches: it turns back at row {count + 1}."):
        screened_fit(*np.hstack([first, second[:, ::-1], first]))


@pytest.mark.parametrize("count", COUNTS)
def test_specimens_whose_rows_are_mixed(count):
    table = np.hstack([curve(count), curve(count, 1, end=1.93, modulus=1.4)])
    order = np.argsort(table[0])
    labels = np.repeat([1, 2], count)[order]
    with pytest.raises(ec.InputError, match="give each a label"):
        screened_fit(*table[:, order])
    with pytest.raises(ec.InputError, match=r'rows = { "specimen" = "[12]" }'):
        screened_fit(*table[:, order], labels=labels)
    chosen = screened_fit(*table[:, order], labels=labels, rows={"specimen": "2"})
    assert chosen[:2] == (approx(1.4, 5e-3), [])


def test_a_short_way_back_is_a_branch_and_no_outliers():
    out = np.array(curve(20))
    back = out[:, -2:-6:-1] * np.array([[1], [0.85]])
    with pytest.raises(ec.InputError, match="two branches: it turns back at row 21"):
        screened_fit(*np.hstack([out, back]))


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize("unit", [1e-9, -1e3])
def test_a_rupture_ends_the_loading_in_any_order(count, unit):
    x, y = curve(count)
    start = 2 * count // 3
    tear = y[start - 1] * (2 - x[start:]) / (2 - x[start - 1])
    for after in (0 * tear, 0.6 * y[start:], tear):
        broken = unit * np.append(y[:start], after)
        for order in (np.arange(count), np.arange(count)[::-1]):
            modulus, left_out, _ = screened_fit(x[order], broken[order])
            assert modulus == approx(unit, 5e-3)
            assert len(left_out) == approx(count - start, abs=count // 100)


@pytest.mark.parametrize("count", COUNTS)
def test_a_hold_is_no_loading(count):
    x, y = curve(count)
    decay, random = np.exp(-np.linspace(0.5, 4, count // 2)), np.random.default_rng(1)
    relaxation = 2 + 1e-4 * random.normal(size=len(decay)), y[-1] * (0.75 + 0.25 * decay)
    creep = 2.3 - 0.3 * decay, 1.75 + 0.005 * random.normal(size=len(decay))
    for hold in (relaxation, creep):
        modulus, _, warnings = screened_fit(*np.hstack([(x, y), hold]))
        assert modulus == approx(1, 5e-3) and "hold" in warnings


def test_a_snap_that_the_model_has_too_is_fitted():
    def snap(x):
        return neo_hookean(x) - 0.5 * (x > 1.6)

    x, y = curve(100)
    assert screened_fit(x, y - 0.5 * (x > 1.6), snap)[1] == []


def test_a_curve_in_time_keeps_its_hold_but_not_its_rupture():
    def relaxation(t):
        return np.minimum(t, 0.6 + 0.4 * np.exp(1 - t))

    t = np.linspace(0, 6, 200)
    y = relaxation(t) + 0.003 * np.random.default_rng(0).normal(size=200)
    assert screened_fit(t, y, relaxation, along="time")[1] == []
    broken = screened_fit(t, y * (t < 4), relaxation, along="time")
    assert broken[:2] == (approx(1, 5e-3), np.flatnonzero(t >= 4).tolist())
