"""`afm` on files as instruments and users save them."""

import csv
import json
import zipfile

import numpy as np
import pytest
from helpers import cli, refusal
from pytest import approx
from validation.force_curves import CONTACT, DEPTH, RADIUS, YOUNG, curve, hertz, noise

import elastocap as ec

PEAK = hertz(DEPTH)
SPRING = 2 * PEAK / DEPTH


def fit(source, **keys):
    return ec.afm(source, RADIUS, quiet=True, **keys)


def assert_right(found, contact=CONTACT):
    assert found.parameters["E"].value == approx(YOUNG, rel=0.01)
    assert found.parameters["contact"].value == approx(contact, abs=DEPTH / 100)


def piezo(young=YOUNG, seed=0):
    """The travel of the cantilever's base, and the force."""
    x = np.linspace(-2 * DEPTH, DEPTH, 900)
    force = hertz(x.clip(0), young)
    return x + CONTACT + force / SPRING, force + PEAK * (0.3 + 3e-3 * noise(900, seed))


def save(path, heading, *columns, delimiter=","):
    np.savetxt(path, np.column_stack(columns), "%.8g", delimiter, header=heading, comments="")
    return path


def workshop(young=YOUNG, point=1, mode="Single"):
    x, force = (own * 1e9 for own in piezo(young, point))
    rows = (
        f"{a:.4f},{b:.6f},{c:.4f},{d / 2:.6f}"
        for a, b, c, d in zip(x, force, x[::-1], force[::-1], strict=True)
    )
    head = f"Force-Distance Curve\nMode:\t{mode}\nPoint:\t{point}\n"
    head += f"X, um:\t{point % 2}\nY, um:\t{(point - 1) // 2}\n\n"
    names = "Extend Z-Sense(nm),Extend Force(nN),Retract Z-Sense(nm),Retract Force(nN)\n"
    return head + names + "\n".join(rows)


@pytest.mark.slow
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("course", ["in", "in and out", "out and in", "backwards"])
def test_the_approach_and_the_signs_are_found(sense, sign, course):
    inwards = np.array(list(curve().values()))
    outwards = np.array(list(curve(lambda depth: hertz(depth) * depth / DEPTH).values()))[:, ::-1]
    segments = {
        "in": [inwards],
        "in and out": [inwards, outwards],
        "out and in": [outwards, inwards],
    }
    x, force = np.hstack(segments.get(course, [inwards[:, ::-1]]))
    found = fit({"force": sign * force, "depth": sense * x})
    assert_right(found, sense * CONTACT)
    assert len(found.summary["warnings"]) == (course == "backwards")


@pytest.mark.parametrize(
    ("heading", "scales", "delimiter", "keys"),
    [
        ("depth (µm),force (nN)", (1e6, 1e9), ",", {}),
        ("Separation;Force\nnm;pN", (1e9, 1e12), ";", {}),
        ("# columns: indentation_um F_uN", (1e6, 1e6), " ", {}),
        ("# Source: lab\ndepth in nm,force in n N", (1e9, 1e9), ",", {}),
        ("Sample,gel\ndepth/mm,load [mN]", (1e3, 1e3), ",", {}),
        ("depth\tforce", (1, 1), "\t", {}),
        ("depth,b", (1e9, 1e9), ",", {"units": ["nm", "nN"]}),
    ],
)
def test_tables_tell_their_units(tmp_path, heading, scales, delimiter, keys):
    columns = (own * scale for own, scale in zip(curve().values(), scales, strict=True))
    assert_right(fit(save(tmp_path / "a.txt", heading, *columns, delimiter=delimiter), **keys))


@pytest.mark.slow
def test_the_cantilever_is_allowed_for(tmp_path):
    x, force = piezo()
    file = save(tmp_path / "a.csv", "time (s),piezo (m),force (N)", np.arange(900), x, force)
    assert_right(fit(file, spring_constant=SPRING))
    with pytest.raises(ec.InputError, match="give spring_constant= in N/m"):
        fit(file)
    file.write_text(f"# spring constant: {SPRING:.6g} N/m\n" + file.read_text())
    assert_right(fit(file))
    with pytest.raises(ec.InputError, match="give position='tip' if"):
        fit({"z": x, "F": force})


def test_an_instruments_file_brings_its_calibration(tmp_path):
    x, force = piezo()
    metadata = json.dumps({"spring constant": 2 * SPRING, "imaging mode": "force-distance"})
    heading = f"# BEGIN METADATA\n# {metadata}\n# END METADATA\n# height (measured)\tforce"
    file = save(tmp_path / "a.tab", heading, -x, 2 * force, delimiter="\t")
    assert fit(file).parameters["E"].value == approx(2 * YOUNG, rel=0.01)
    assert_right(fit(file, spring_constant=SPRING), -CONTACT)


def test_the_command_asks_for_what_is_missing_and_writes_its_fit(tmp_path):
    (tmp_path / "=a.csv").write_text(workshop())
    job = ("afm", "--radius", RADIUS, "=a.csv", "--output", "out")
    assert "give --spring-constant" in refusal(*job, cwd=tmp_path)
    assert not (tmp_path / "out").exists()
    printed = cli(*job, "--spring-constant", SPRING, cwd=tmp_path).stdout
    found = json.loads((tmp_path / "out/fit.json").read_text())
    for name, true in {"E": YOUNG, "contact": -CONTACT}.items():
        own = found["parameters"][name]
        assert abs(own["value"] - true) < 4 * own["error"] < 0.01 * abs(true)
    assert "Hertz's law alone gives E = " in printed and (tmp_path / "out/fit.png").exists()
    assert (
        (tmp_path / "out/curves.csv").read_text().splitlines()[1].startswith("'=a.csv,1,complete")
    )


def changed(change):
    table = curve()
    return table | {"force": change(table["force"], table["depth"] - CONTACT)}


BAD = {
    "no indentation": changed(lambda force, x: PEAK * (noise(900) + x / DEPTH)),
    "no indentation: the force stays": changed(lambda force, x: 0 * x),
    "no approach": {name: own[:3] for name, own in curve().items()},
    "no baseline": {name: own[750:] for name, own in curve(level=1e-4).items()},
    "broken": changed(lambda force, x: force - 0.3 * PEAK * (x > DEPTH / 2)),
    "unreadable": {"depth": ["a"], "force": [1]},
}


def test_a_bad_curve_gets_a_status_and_stops_no_other():
    rows = fit([curve(), *BAD.values(), curve()]).curves
    for row, cause in zip(rows[1:-1], BAD, strict=True):
        assert row["status"].startswith(cause) and row["E"] is None
    assert [row["E"] for row in (rows[0], rows[-1])] == approx([YOUNG] * 2, rel=0.01)
    together = fit([curve(), BAD["broken"], curve(seed=1)], together=True)
    assert list(together.parameters) == ["E", "contact1", "contact3"]
    assert together.parameters["E"].value == approx(YOUNG, rel=0.005)


def test_a_curve_without_a_number_fails_alone(tmp_path):
    with pytest.raises(ec.SolverError, match="no indentation"):
        fit(BAD["no indentation"], output=tmp_path)
    found = json.loads((tmp_path / "fit.json").read_text())
    assert found["status"] == "failed" and not found["parameters"]
    with pytest.raises(ec.SolverError, match="too deep"):
        ec.afm(curve(), DEPTH / 10, quiet=True)
    x = np.linspace(-1e-6, 1e-7, 500)
    with pytest.raises(ec.SolverError, match="too stiff"):
        fit({"piezo": x, "force": 0.1 * x.clip(0) + 1e-11 * noise(500)}, spring_constant=0.1)


def test_a_detector_at_its_limit_and_gaps_are_left_out():
    table = changed(lambda force, x: force.clip(max=0.9 * PEAK))
    table["force"][::50] = np.nan
    found = fit(table)
    assert_right(found)
    assert "stops rising" in found.summary["warnings"][0]


@pytest.mark.slow
def test_a_map_is_the_same_on_any_ranks(tmp_path):
    moduli = YOUNG * np.array([1, 0.5, 0, 2])
    with zipfile.ZipFile(tmp_path / "map.zip", "w") as archive:
        for point, young in enumerate(moduli, 1):
            archive.writestr(f"{point}.csv", workshop(young, point, "Mapping"))
    (tmp_path / "cut.jpk-force").write_bytes(b"PK\x03\x04 and no more")
    job = ("afm", "map.zip", "cut.jpk-force", "--radius", RADIUS, "--spring-constant", SPRING)
    for ranks in (1, 3):
        cli(*job, "--pictures", "--output", ranks, ranks=ranks, cwd=tmp_path)
    text = (tmp_path / "1/curves.csv").read_text()
    assert text == (tmp_path / "3/curves.csv").read_text()
    rows = list(csv.DictReader(text.splitlines()))
    assert [float(row["E"] or 0) for row in rows] == approx([*moduli, 0], rel=0.01)
    assert rows[4]["status"].startswith("unreadable: it is damaged")
    assert len(list(tmp_path.glob("3/curve-*.png"))) == 4 and (tmp_path / "3/map.png").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radius": 5}, "radius is in metres"),
        ({"radius": None}, "give the tip's radius"),
        ({"radius": [1e-6, 2e-6]}, "one for each of the 1 files"),
        ({"tension": "yes"}, "a number or 'fit'"),
        ({"tension": 45}, "tension is in N/m"),
        ({"nu": 0.6}, "at most 0.5"),
        ({"pyramid": 4}, "a pyramid needs half_angle="),
        ({"pyramid": 5, "half_angle": 20}, "pyramid's sides"),
        ({"max_depth": 0.5}, "depth is in metres"),
        ({"max_force": 2}, "force is in newtons"),
        ({"viscoelastic": "standard", "max_depth": 1e-7}, "leave out max_depth="),
        ({"viscoelastic": "Maxwell"}, "viscoelastic model"),
        ({"thickness": "maps"}, "metres or 'map'"),
        ({"half_angle": 0.3}, "half-angle in degrees"),
        ({"files": "nowhere.csv"}, "does not exist"),
        ({"files": {"depth": np.arange(50), "force": np.arange(50)}}, "give units="),
        ({"files": {"depth (m)": [0, 1], "deflection (V)": [0, 1]}}, "give sensitivity="),
        ({"files": {"depth (m)": [0, 1], "force (N m)": [0, 1]}}, "give units="),
        ({"files": {"a": [0], "b": [0], "c": [0]}}, "give columns="),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(ec.InputError, match=message):
        ec.afm(**{"files": curve(), "radius": RADIUS} | keys)
