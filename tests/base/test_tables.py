"""These tests read tables as instruments and spreadsheets save them."""

import math

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import elastocap as ec
from elastocap.base import numerals
from elastocap.base.tables import read_table

WANTED = ["depth (µm)", "force (nN)"]
HEAD = "depth (µm),force (nN)\n"
PLAIN = HEAD + "-0.5,1250.5\n1.5,0.002\n"
SAVED = {
    "plain": PLAIN.encode(),
    "Excel's UTF-8": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel's Unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "Windows": PLAIN.encode("cp1252"),
    "old macOS": PLAIN.replace("\n", "\r").encode("mac_roman"),
    "German": "sep=;\ndepth (µm);force (nN);\n-0,5;1.250,5;\n1,5;2E-03;\n;;\n".encode(),
    "quoted commas": '"depth (μm)","force (nN)"\n"−0,5","1 250,5"\n"1,5","0,002"\n'.encode(),
    "grouped": f'{HEAD}-.5,"1,250.5"\n+1.5,2e-3'.encode(),
    "aligned": "# depth (µm)   force (nN)\n  -0.5    1250.5\n# pause\n   1.5    2.0D-3\n".encode(),
    "lead-in": "# column names: t depth (µm) force (nN)\n0 -.5 1250.5\n1 1.5 .002".encode(),
    "lead-in, commas": ("# columns: " + PLAIN).encode(),
    "dashes for units": PLAIN.replace("\n", "\n-,-\n", 1).encode(),
    "listed": "# Fields: depth (µm), force (nN)\n-0.5 1250.5\n1.5 0.002".encode(),
    "other mark": "! depth (µm) force (nN)\n-0.5 1250.5\n1.5 0.002".encode(),
    "means": ("of," + HEAD + "mean,-0.5,1250.5\nmean,1.5,0.002").encode(),
    "times": ("after," + HEAD + "30 s,-0.5,1250.5\n5 min,1.5,0.002").encode(),
    "savetxt": "# depth (µm) force (nN)\n-0.5\t1250.5\n1.5\t0.002".encode(),
    "title": ("# force (nN) against depth (µm)\n" + PLAIN.replace(",", " ")).encode(),
    "phrases": "time of day  depth (µm)  force (nN)\n0 -.5 1250.5\n1 1.5 .002".encode(),
    "instrument": "Run\nrate,1,2\n\nnote,Force (nN),Depth (µm)\na,1250.5,-0.5\nb,.002,1.5".encode(),
}


def read(tmp_path, data, wanted=WANTED, decimal=None):
    """Save text or bytes as a file, and return the `wanted` columns that are read from it."""
    (tmp_path / "table.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(tmp_path / "table.csv", wanted, decimal).columns


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_numbers(way, tmp_path):
    assert read(tmp_path, SAVED[way]) == [[-0.5, 1.5], [1250.5, 0.002]]


def test_units_gaps_and_tables_without_headings(tmp_path):
    x, y = read(tmp_path, "x;y\nmm;N\n1;#N/A\n2;\n3;4\n", ["x", "y"])
    assert x == [1, 2, 3] and y == approx([math.nan, math.nan, 4], nan_ok=True)
    assert read(tmp_path, "1 2 3\n4 5 6\n", [3, 1]) == [[3, 6], [1, 4]]
    assert read(tmp_path, "Outline\nname\tx\ty\na\t1\t2\nb\t4\t5\n", None) == [[1, 4], [2, 5]]


@pytest.mark.parametrize(
    "form",
    ["{:<9}{:<9}{:<9}ok", "{:<9}{:<9}{:<9}", "{:>9}{:>9}{:>9}", "{:^9}{:^9}{:^9}", "{} {} {}"],
)
@pytest.mark.parametrize("gap", range(3))
def test_an_empty_cell_between_blanks_stays_in_its_column(form, gap, tmp_path):
    rows = [[1.5, 138.6, 0], [2.5, 9.25, 0.5], [12.5, 1262.2, 10]]
    rows[1][gap] = ""
    text = "\n".join(form.format(*row) for row in ["xyt", *rows])
    rows[1][gap] = math.nan
    assert approx(np.array(rows), nan_ok=True) == np.array(read(tmp_path, text, [*"xyt"])).T


def test_the_preamble_has_all_text_but_the_headings_the_units_and_the_data(tmp_path):
    text = "Gel 1\nk,  0.02,N/m\n\nx,y\nmm,N\n1,2\n# hold, 5 s\n3,4\n5,6\n"
    (path := tmp_path / "a.csv").write_text(text)
    for lines in (None, range(8, 10)):
        table = read_table(path, ["x", "y"], lines=lines)
        assert table.preamble == ["Gel 1", "k,  0.02,N/m", "# hold, 5 s"]
    path = workbook(tmp_path / "a.xlsx", first=[["k", None, 2], ["x", "y"], [1, 2]])
    assert read_table(path, ["x", "y"]).preamble == ["k\t2"]


def test_lines_and_labels_choose_rows(tmp_path):
    (path := tmp_path / "a.csv").write_text("s,x,y\né,1,2\n7,3,4\né,5,6\n\ny,x\n8,7\n10,9\n")
    first = {"wanted": ["x", "y"], "lines": range(1, 5)}
    assert read_table(path, **first, labels={"s": "é"}).columns == [[1, 5], [2, 6]]
    assert read_table(path, **first, labels={"1": 7.0}).lines == [3]
    assert read_table(path, ["x", "y"], lines=range(7, 99)).columns == [[7, 9], [8, 10]]
    with pytest.raises(ec.InputError, match=r"label in column 1 'b'\. Valid: 'é', '7'"):
        read_table(path, **first, labels={"s": "b"})


def workbook(path, **sheets):
    """Save a workbook with an empty sheet followed by these `sheets`, and return its path."""
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    first = [["Gel 1"], [], [None, "x", "y"], [None, -1.125, "2,5"], [None, 3, 1e-9]]
    path = workbook(tmp_path / "a.xlsx", notes=[["a", "b"], [1, 2]], first=first)
    table = read_table(path, ["x", "y"])
    assert (table.columns, table.lines) == ([[-1.125, 3], [2.5, 1e-9]], [4, 5])
    path = workbook(path, first=first, second=[["x", "y"], [5, 6]], third=[["x", "y"], [1, "=A2"]])
    for sheet in ("second", 3):
        assert read_table(path, ["x", "y"], sheet=sheet).columns == [[5], [6]]
    for sheet, cause in [
        (None, "sheets 'first', 'second', 'third': choose one"),
        ("secnd", "Did you mean 'second'"),
        ("third", "line 2 has a formula without a value"),
    ]:
        with pytest.raises(ec.InputError, match=cause):
            read_table(path, ["x", "y"], sheet=sheet)


def test_merged_labels_and_hidden_rows(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "table.xlsx"
    book.active.append(["gel", "x", "y"])
    for line in range(2, 22):
        book.active.append(["A" if line < 12 else "B", line, 1])
    book.active.merge_cells("A2:A11")
    for line in range(12, 22):
        book.active.row_dimensions[line].hidden = True
    book.save(path)
    first, second = [*range(2, 12)], [*range(12, 22)]
    for labels, lines, hidden in [({}, first, second), ({"gel": "A"}, first, [])]:
        table = read_table(path, ["x", "y"], labels=labels)
        assert (table.columns[0], table.hidden) == (lines, hidden)
    assert read_table(path, ["x", "y"], labels={"gel": "B"}).lines == second


def test_a_label_on_only_the_first_of_its_rows_is_refused(tmp_path):
    (path := tmp_path / "table.csv").write_text("gel,x,y\nA,1,2\n,2,3\n,3,4\nB,1,3\n,2,4\n,3,5\n")
    with pytest.raises(ec.InputError, match="the label 'A' is only on line 2"):
        read_table(path, ["x", "y"], labels={"gel": "A"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_headings_of_one_letter_are_found_in_any_encoding(encoding, tmp_path):
    for letter in "µ°éä":
        (path := tmp_path / "table.csv").write_bytes(f"{letter};F\n1;2\n3;4\n".encode(encoding))
        assert read_table(path, [letter, "F"]).columns == [[1, 3], [2, 4]]


def test_without_given_headings_a_flawed_first_row_is_no_preamble(tmp_path):
    with pytest.raises(ec.InputError, match=r"line 2 has '\(1\)'"):
        read(tmp_path, "x,y\n(1),2\n3,4\n", None)
    (tmp_path / "units.csv").write_text("z,r\nmm,mm\n1,2\n")
    assert read_table(tmp_path / "units.csv", None).headings == ["z", "r"]


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.25), (".", 1250)])
def test_an_unclear_mark_must_be_given(decimal, value, tmp_path):
    text = "x;y\n1;1,250\n2;7\n"
    with pytest.raises(ec.InputError, match=r"'1,250' on line 2.*decimal ="):
        read(tmp_path, text, ["x", "y"])
    assert read(tmp_path, text, ["x", "y"], decimal)[1] == [value, 7]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + "0,5,1,5\n", "line 2 has more cells.*decimal commas"),
        (HEAD.replace(",", ";") + "0,5;1.5\n", "mixes decimal points and commas"),
        (HEAD + "1,2\n3,4 nN\n", "line 3 has '4 nN' in column 2"),
        (HEAD + "1,2\n" + HEAD + "3,4\n", "line 3 begins a second table"),
        ("n," + HEAD + "1,1,2\n2,3,4\nmean,2,3\n", "line 4 is no measurement"),
        ("n," + HEAD + "p1,1,2\np2,3,4\nTotal,4,6\n", "line 4 is no measurement, but 'Total'"),
        ("n," + HEAD + "Sum,4,6\n1,1,2\n2,3,4\n", "line 2 is no measurement, but 'Sum'"),
        ("depth (µm) force (nN) t note\n1 25 3 ok\n2.5 4 ok\n", "line 3 has 3 cells"),
        (HEAD + "1,2\n" * 6 + "6,12\n", "line 8 is no measurement, but the sum"),
        ("n," + HEAD + "a,1,2\nb,3,6\n" * 3 + "平均,2,4\n", "line 8 is no .* the mean"),
        ("depth (µm) force (nN) t\n1 25 3\n2.5 4\n", "line 3 has 2 cells where others have 3"),
        ("#L depth (µm) force (nN) t\n1 2 3\n", "line 1 has 4 headings, but line 2 has 3 cells"),
        ("#DATA," + HEAD[:-1] + ",t\n1,2,3\n", "line 1 has 4 headings"),
        ("# columns: depth (µm) force (nN)\n1 2 3\n", "line 2 has more cells than the 2"),
        ("depth (µm),force (nN),force (nN)\n1,2,3\n", "give the number, 2 or 3"),
        ("depth (µm),force (NN)\n1,2\n", "unknown column 'force .nN.'"),
        ("1,2\n3,4\n", "no headings"),
        (HEAD, "no row with two numbers"),
        (b"PK\x03\x04sheet", "save its sheet as CSV"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, cause, tmp_path):
    with pytest.raises(ec.InputError, match=cause):
        read(tmp_path, text)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_is_read_back_with_either_mark(value):
    assert numerals.value_of(repr(value), ".") == value
    assert numerals.value_of(repr(value).replace(".", ","), ",") == value
