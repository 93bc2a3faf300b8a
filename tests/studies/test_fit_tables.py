"""A laboratory's tables give the clean one's modulus, or a message with the line and the cause."""

import json
import re

import numpy as np
import openpyxl
import pytest
from helpers import ROOT
from pytest import approx

import elastocap as ec
from elastocap.cli.fit_case import fit_case
from elastocap.studies.fitting.selection import select

TABLES = ROOT / "tests/fixtures/tables"


@pytest.fixture
def fit(tmp_path):
    def run(name, choice="", output=None):
        case = (TABLES / "pull.toml").read_text().replace("clean.csv", str(TABLES / name))
        (tmp_path / "case.toml").write_text(f"{case}{choice}\n")
        found = fit_case(tmp_path / "case.toml", output=output, quiet=True, plots=False)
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
        ("there_and_back.csv", 'two branches: it turns back at line 22.*way = "out"'),
        (
            "two_specimens.csv",
            r"two runs by the column 'specimen' \('A' from line 2, 'B' from line 22\).*`rows`",
        ),
    ],
)
def test_rows_that_do_not_belong_together_are_refused(name, message, fit):
    with pytest.raises(ec.InputError, match=message):
        fit(name)


def test_a_wild_row_is_left_out_and_named(fit, tmp_path):
    mu, warnings = fit("outlier.csv", output=tmp_path / "out")
    assert mu == approx(300, 2e-3) and warnings.startswith("line 14 of data is left out")
    written = json.loads((tmp_path / "out/fit.json").read_text())
    assert [entry["lines"] for entry in written["left_out"]] == [[14]]


def pulled(stretch, mu=300):
    return np.pi * mu * (stretch - stretch**-2.0)


STRETCHES = np.linspace(1.05, 2, 20)
FORCES = pulled(STRETCHES) + np.random.default_rng(0).normal(0, 3, 20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stretches", "forces", "message"),
    [
        (STRETCHES, FORCES * (STRETCHES < 1.72), "lines 16 to 21 .* rupture"),
        (STRETCHES[::-1], (FORCES * (STRETCHES < 1.72))[::-1], "lines 2 to 7 .* rupture"),
        (STRETCHES, np.minimum(FORCES, 4300 * (2 - STRETCHES)), "lines 16 to 21 .* rupture"),
        ([*STRETCHES, 2, 2, 2, 2], [*FORCES, 1500, 1420, 1380, 1360], "lines 22 to 25 .* hold"),
        ([*STRETCHES, 2.1, 2.2, 2.3], [*FORCES, 1650, 1648, 1651], "lines 22 to 24 .* hold"),
        ([0, *STRETCHES], [0, *FORCES], "line 2 .* out of the solver's reach"),
    ],
)
def test_only_the_loading_is_fitted(stretches, forces, message, fit, tmp_path):
    table = np.column_stack([stretches, forces])
    np.savetxt(tmp_path / "pull.txt", table, header="stretch force", comments="")
    mu, warnings = fit(tmp_path / "pull.txt")
    assert mu == approx(300, 3e-3) and re.match(message, warnings)


@pytest.mark.slow
def test_a_workbook_gives_the_specimen_that_is_chosen_or_shown(fit, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["specimen", "stretch", "force"])
    for label, mu in {"A": 300, "B": 450}.items():
        for stretch in STRETCHES[::2]:
            book.active.append([label, stretch, pulled(stretch, mu)])
    book.active.merge_cells("A12:A21")
    book.save(path := tmp_path / "pull.xlsx")
    assert fit(path, 'rows = { specimen = "B" }') == (approx(450, 1e-4), "")
    book.active.row_dimensions.group(2, 11, hidden=True)
    book.save(path)
    mu, warnings = fit(path)
    assert mu == approx(450, 1e-4) and warnings.endswith(
        "hides are left out of data: lines 2 to 11"
    )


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
