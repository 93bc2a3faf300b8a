"""A laboratory's tables give the clean one's modulus, or a message with the line and the cause."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT
from pytest import approx

import elastocap as ec
from elastocap.cli.fit_case import fit_case
from elastocap.studies.fitting.comparisons import Drawing, Series
from elastocap.studies.fitting.doubts import doubts_of
from elastocap.studies.fitting.readings import Readings
from elastocap.studies.fitting.selection import select

TABLES = ROOT / "tests/fixtures/tables"


@pytest.fixture
def fit(tmp_path):
    def run(name, choice=""):
        case = (TABLES / "pull.toml").read_text().replace("clean.csv", str(TABLES / name))
        (tmp_path / "case.toml").write_text(f"{case}{choice}\n")
        found = fit_case(tmp_path / "case.toml", output=None, quiet=True, plots=False)
        return found.parameters["mu"].value, " ".join(found.summary["warnings"])

    return run


@pytest.mark.parametrize(
    ("name", "choice", "mu"),
    [
        ("clean.csv", "", 300),
        ("columns_comment.txt", "", 300),
        ("total_row.csv", "lines = [1, 21]", 300),
        ("there_and_back.csv", 'way = "out"', 300),
        ("two_specimens.csv", 'rows = { specimen = "A" }', 300),
        ("two_specimens.csv", 'rows = { specimen = "B" }', 450),
        ("outlier.csv", "rows = { stretch = [1, 1.6] }", 300),
    ],
)
def test_the_clean_result(name, choice, mu, fit):
    assert fit(name, choice) == (approx(mu, 2e-3), "")


def test_a_blank_cell_costs_its_row(fit):
    mu, warnings = fit("blank_cell.txt")
    assert mu == approx(300, 2e-3) and warnings.endswith("left out: line 17")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("there_and_back.csv", "two branches: it turns back at line 22"),
        (
            "two_specimens.csv",
            "two runs by the column 'specimen' ('A' from line 2, 'B' from line 22)",
        ),
        ("outlier.csv", "an outlier in reactions.top.y on line 14,"),
    ],
)
def test_rows_that_do_not_belong_together_are_named(name, message, fit):
    assert message in fit(name)[1]


def test_a_row_of_totals_is_refused(fit):
    with pytest.raises(ec.InputError, match="line 22 is no measurement, but 'Total'"):
        fit("total_row.csv")


@pytest.mark.parametrize(
    ("choice", "rows"),
    [
        ({"way": "out"}, [1, 2, 3]),
        ({"way": "back"}, [5, 6]),
        ({"rows": {"depth": [-1.5, -0.5]}}, [2, 5]),
        ({"rows": {"t": [1, np.inf], "gel": "a"}, "lines": [1, 5]}, [2, 4]),
    ],
)
def test_rows_of_arrays_are_chosen_too(choice, rows):
    table = {"d": [0, -1, -2, -2, -1, 0], "F": range(6), "t": range(6), "gel": "aababa"}
    data = ec.Data(table, {"depth": "d", "force": "F"}, **choice)
    assert select(data, ["d", "F"]).lines.tolist() == rows


def doubts(x, y):
    """Of a linear least-squares fit of a modulus."""
    shape = x - x**-2
    residuals = y - shape * (shape @ y) / (shape @ shape)
    drawing = Drawing(("x", "y"), np.column_stack([x, y]), x, x)
    series = Series("data", "F", residuals, {"mu": -shape}, None, 1.0, np.ptp(y), drawing)
    rows = np.arange(len(x))
    readings = Readings({}, {}, rows + 1, "row", {})
    return " ".join(doubts_of(series, SimpleNamespace(rows={"F": rows}, readings=readings)))


def curve(count, seed=0, start=1.05, end=2.0):
    x = np.linspace(start, end, count)
    return x, (x - x**-2) * (1 + 0.01 * np.random.default_rng(seed).normal(size=count))


@pytest.mark.parametrize("count", [4, 8, 30, 400])
def test_noise_replicates_disorder_and_a_poor_model_raise_no_doubt(count):
    for seed in range(10):
        x, y = np.hstack([curve(count, seed), np.flip(curve(count, seed + 50), axis=1)])
        order = np.random.default_rng(seed).permutation(2 * count)
        assert not doubts(x, y) + doubts(x[order], y[order]) + doubts(x, y * x**2)


@pytest.mark.parametrize("count", [12, 500])
def test_outliers_of_any_kind(count):
    for axis, rows, factor in [
        (1, [count // 2], 1.5),
        (1, [-1], 0.1),
        (1, [3, 4], -1),
        (0, [5], 10),
        (0, [count // 3], 1.4),
    ]:
        table = np.array(curve(count))
        table[axis, rows] *= factor
        listed = " to ".join(str(row % count + 1) for row in rows)
        assert f"row{'s' * (len(rows) > 1)} {listed}, far off" in doubts(*table)


@pytest.mark.parametrize("count", [6, 500])
def test_runs_of_any_kind(count):
    first, second = curve(count), curve(count, 1, end=1.8) * np.array([[1], [0.85]])
    assert f"two runs: it starts again at row {count + 1}." in doubts(*np.hstack([first, second]))
    cycles = np.hstack([first, second[:, ::-1], first])
    assert f"3 branches: it turns back at row {count + 1}." in doubts(*cycles)


def test_a_short_way_back_is_a_branch_and_no_outliers():
    out = np.array(curve(20))
    back = out[:, -2:-6:-1] * np.array([[1], [0.85]])
    assert "two branches: it turns back at row 21." in doubts(*np.hstack([out, back]))
