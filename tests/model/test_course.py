"""The bounds on formulas, and the steps that follow a formula's course."""

import numpy as np
import pytest
from pytest import approx
from validation.dynamics import bar, viscous

from elastocap.model.course import with_course
from elastocap.model.formulas.formula import Formula
from elastocap.solvers.nonlinear.equilibrium import Line


def line_of(text, end, start=0.0):
    model = bar(viscous(None, None), text)
    line = Line.through(model.system.at_rest(model.registry.initial), "time", abs(end - start))
    return with_course(line, model, start, end)


def steps(text, end, start=0.0):
    line, times = line_of(text, end, start), [start]
    while times[-1] != end and len(times) < 2000:
        times.append(line.reach(times[-1], end))
    assert times[-1] == end
    return np.array(times)


def values(text, times):
    return Formula(text, ["time"])(np.ones(3), {"time": times})


@pytest.mark.parametrize(
    "text",
    [
        "0.1 * sin(3 * time) * cos(time / 2) - tan(time / 4)",
        "sqrt(1 + time) / (2 + time**2) + log(1 + time) * (time - 2)**3",
        "tanh(time - 3) * cosh(time - 1) - sinh(time - 2) + 2**-time + (1 + time)**time",
        "atan2(time - 1, 3 - time) + abs(time - 2) * min(time, 4 - time) - max(1, time**1.5)",
    ],
)
def test_the_bounds_hold_all_values_and_slopes_and_tighten(text):
    course, random = line_of(text, 5.0).course, np.random.default_rng(0)
    (root,) = course._roots
    for start, length in zip(random.uniform(0, 4, 40), np.logspace(-4, 0, 40), strict=True):
        times = np.linspace(start, start + length, 50)
        with np.errstate(all="ignore"):
            bounds = course._bounds([root], times[0], times[-1])[root]
        sampled = values(text, times)
        slopes = np.diff(sampled) / np.diff(times)
        for interval, inside in zip(bounds, (sampled, slopes), strict=True):
            slack = 1e-8 * (1 + abs(inside).max())
            assert interval.low - slack <= inside.min() and inside.max() <= interval.high + slack
        assert length > 1e-3 or bounds.value.width < 100 * length * (1 + abs(sampled).max())


def test_linear_formulas_need_no_course():
    assert line_of("x**2 * (1 - time / 3) + sin(x) * time", 1.0).course is None


@pytest.mark.parametrize(
    ("text", "end", "landings"),
    [
        ("max(0, 1 - abs(time - 10) / 5)", 1e6, [5, 10, 15]),
        ("min(1, max(0, (time - 1000) * 1000))", 1e4, [1000, 1000.001]),
        ("x * max(0, 1 - abs(time * 1e9 - 3))", 1e-3, [2e-9, 3e-9, 4e-9]),
        ("max(0, time - 2 - x)", 9.0, [2, 2.5, 3]),
        ("sin(2 * pi * time)", 2.0, [0.25, 0.75, 1.25, 1.75]),
        ("abs(time + 1) * (time + 3)", -5.0, [-1, -2]),
    ],
)
def test_steps_land_on_kinks_and_turns(text, end, landings):
    times = steps(text, end)
    assert [times[abs(times - t).argmin()] for t in landings] == approx(landings, rel=1e-12, abs=0)
    assert len(times) < 60


@pytest.mark.parametrize("rest", ["0", "time"])
@pytest.mark.parametrize(
    "feature", ["exp(-((time - 777.7) / 1e-3)**2)", "tanh((time - 777.7) * 1e3)"]
)
def test_steps_resolve_a_narrow_feature_even_on_a_large_ramp(feature, rest):
    times, fine = steps(f"{rest} + 1e-3 * {feature}", 1e4), 777.7 + np.linspace(-0.01, 0.01, 999)
    assert np.interp(fine, times, values(feature, times)) == approx(values(feature, fine), abs=0.07)
    assert len(times) < 80


@pytest.mark.parametrize(
    "text",
    [
        "exp(-time) * sin(time)",
        "max(0, 1 - time) * sin(20 * time)",
        "sqrt(time)",
        "max(0, abs(time + 5) - (time + 5))",
    ],
)
def test_what_has_died_away_or_cancels_costs_no_steps(text):
    assert len(steps(text, 1e6)) < 150
