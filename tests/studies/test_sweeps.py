"""Sweeps from case files and from Python."""

import csv

import pytest
from helpers import CASE, cli, refusal, summary_of
from pytest import approx

import elastocap as ec
from elastocap import reference


@pytest.mark.slow
def test_sweep_on_two_ranks_survives_a_failed_point(tmp_path):
    (tmp_path / "case.toml").write_text(
        CASE.replace("mu = 1.0", 'mu = "stretch / abs(stretch)"')
        + "[sweep]\nstretch = [1.0, -1.0, 1.4]\nalpha = [0, 0.3]"
    )
    arguments = ("run", tmp_path / "case.toml", "--no-plots", "--output", tmp_path / "out")
    assert "2 of 6 points failed" in cli(*arguments, ranks=2, status=1).stderr
    with (tmp_path / "out/sweep.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["complete"] * 2 + ["failed"] * 2 + ["complete"] * 2
    for row in rows[:2] + rows[4:]:
        radius, _ = reference.homogeneous_cylinder(float(row["stretch"]), 0.5, float(row["alpha"]))
        assert 1 + float(row["probes.rim.x"]) == approx(radius)
    assert summary_of(tmp_path / "out/point-0006")["states"][0]["parameters"]["alpha"] == 0.3
    assert "earlier run" in refusal(*arguments)


def test_sweep_resumes_only_what_is_missing(tmp_path):
    first = ec.sweep(lambda a: {"inverse": 1 / a}, {"a": [0, 2]}, output=tmp_path, quiet=True)
    assert [row["status"] for row in first] == ["failed", "complete"]
    again = ec.sweep(
        lambda a: {"inverse": -1}, {"a": [0, 2]}, output=tmp_path, resume=True, quiet=True
    )
    assert [row["inverse"] for row in again] == [-1, 0.5]


def test_case_sweeps_its_starting_values(tmp_path):
    (tmp_path / "case.toml").write_text(CASE + "[sweep]\nstretch = [1.0, 1.4]")
    rows = ec.run_case(tmp_path / "case.toml", quiet=True)
    radii = [reference.homogeneous_cylinder(stretch, 0.5, 0.1)[0] for stretch in (1.0, 1.4)]
    assert [1 + row["probes.rim.x"] for row in rows] == approx(radii)


def test_a_value_that_is_written_in_two_ways_is_a_repeat(tmp_path):
    (tmp_path / "case.toml").write_text(CASE + "[sweep]\nstretch = [1, 1.0]")
    with pytest.raises(ec.InputError, match="repeats a value"):
        ec.run_case(tmp_path / "case.toml", output=tmp_path / "out", quiet=True, plots=False)


@pytest.mark.parametrize("text", ["{}", "[]", "3", "null", '{"a": 2, "status": "complete"}'])
def test_a_damaged_row_is_computed_again(text, tmp_path):
    ec.sweep(lambda a: {"square": 0}, {"a": [2]}, output=tmp_path)
    (tmp_path / "data/row-000001.json").write_text(text)
    (row,) = ec.sweep(lambda a: {"square": a**2}, {"a": [2]}, output=tmp_path, resume=True)
    assert row["square"] == 4
