"""The case reader."""

import csv
import json
import re
import tomllib
from contextlib import suppress

import pytest
from helpers import CASE, ROOT, slow_after
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from pytest import approx

import elastocap as ec
from elastocap import reference
from elastocap.cli.case_file import parse_case


def run(folder, text, encoding="utf-8", **options):
    (folder / "case.toml").write_text(text, encoding=encoding, newline="\r\n")
    return ec.run_case(folder / "case.toml", quiet=True, plots=False, **options)


@pytest.mark.parametrize("encoding", slow_after(1, ["utf-8", "utf-8-sig", "utf-16"]))
def test_case_runs_and_names_stay_text(encoding, tmp_path):
    result = run(tmp_path, CASE, encoding, output=tmp_path / "résultats: a&b")
    assert result.states[0]["parameters"]["gamma"] == 0 and 0.2 in result["gamma"]
    assert 1 + result["probes.rim.x"][-1] == approx(
        reference.homogeneous_cylinder(1.2, 0.5, 0.1)[0]
    )
    with (result.folder / "states.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["energy"]) for row in rows] == list(result["energy"])
    assert 'reactions.=grip, "é" <&>.y' in rows[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "kappa =",
            "kapa =",
            r"\[bulk\]: unknown key 'kapa'. Did you mean 'kappa'\? Valid: .*'mu'",
        ),
        ("[[stage]]", "[[stages]]", "Did you mean 'stage'"),
        ('"isotropic"', '"isotropc"', "Did you mean 'isotropic'"),
        ('on = "mantle"', 'on = "mantel"', "Did you mean 'mantle'"),
        ("mu = 1.0", "", "'mu' is missing"),
        ("mu = 1.0", "mu = nan", "finite"),
        ("mu = 1.0", "mu = true", "finite"),
        ("mu = 1.0", "mu = 1,5", "line 12"),
        ("mu = 1.0", 'mu = "3 kPa"', "neither a number nor a formula"),
        ("y = 0", "y = 7", "holds no facets"),
        ("[1.0, 0.0]", "[5.0, 0.0]", "outside the body"),
        ("[mesh]", "format = 2\n[mesh]", "upgrade"),
        ("[2, 4]", "[20000, 40000]", "past the limit"),
    ],
)
def test_mistakes_are_named(old, new, message, tmp_path):
    with pytest.raises(ec.InputError, match=message):
        run(tmp_path, CASE.replace(old, new), output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {as_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def places(value):
    """Every (container, key) below `value`."""
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


WORDS = st.sampled_from(
    [*re.findall(r"[a-z][a-z-]*", CASE), "", "x/0", "1/0", "inf", "ogden", "file"]
)
NUMBERS = st.integers(-1, 2) | st.sampled_from(
    [0.5, -1.5, 1e308, 10**30, float("nan"), float("inf")]
)
VALUES = st.recursive(
    WORDS | NUMBERS | st.booleans() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@pytest.mark.full_size
@seed(1)
@settings(max_examples=400, deadline=None, database=None)
@given(st.data())
def test_mangled_cases_run_or_fail_cleanly(data):
    tables = tomllib.loads(CASE)
    container, key = data.draw(st.sampled_from(list(places(tables))))
    change = data.draw(st.sampled_from(["replace", "replace", "remove", "add"]))
    if change == "remove":
        del container[key]
    else:
        key = data.draw(WORDS) if change == "add" and isinstance(container, dict) else key
        container[key] = data.draw(VALUES)
    text = "\n".join(f"{json.dumps(name)} = {as_toml(value)}" for name, value in tables.items())
    with suppress(ec.ElastocapError):
        assert parse_case(text, ROOT).solve(quiet=True).summary["status"] == "complete"


@seed(2)
@settings(max_examples=300, deadline=None, database=None)
@given(st.binary(max_size=60), st.integers(0, len(CASE)))
def test_arbitrary_bytes_are_an_input_error(tmp_path_factory, noise, cut):
    path = tmp_path_factory.getbasetemp() / "noise.toml"
    path.write_bytes(CASE.encode()[:cut] + noise + b"\n= =")
    with pytest.raises(ec.InputError):
        ec.run_case(path)
