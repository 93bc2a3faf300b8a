"""What a table's headings and the lines above it say about a force curve."""

import math

import numpy as np
import pytest
from pytest import approx
from validation.cantilevers import SPRING, approach, hold
from validation.force_curves import RADIUS, YOUNG

import elastocap as ec
from elastocap.studies.afm.readers import preamble, tables
from elastocap.studies.afm.readers.headings import parse_heading
from elastocap.studies.afm.recording import ReadingOptions

SENSITIVITY = 4e-8
TIP = ["Sep", "Deformation", "indentation depth", "Tip-Sample Separation", "Vertical Tip Position"]
BASE = ["Z piezo", "Height Sensor", "Height (measured)", "scanner extension", "Cantilever base"]
UNCLEAR = ["Height", "z", "Indenter position", "Distance", "uncorrected separation", "Tip height"]
LENGTHS = {"m": 1, "mm": 1e-3, "µm": 1e-6, "um": 1e-6, "nm": 1e-9}
SIGNALS = {
    "Force": {"N": 1, "µN": 1e-6, "nN": 1e-9, "pN": 1e-12},
    "Vertical Deflection": {"N": 1, "nm": 1e-9 * SPRING, "mV": 1e-3 * SENSITIVITY * SPRING},
    "Defl": {"pN": 1e-12, "m": SPRING, "V": SENSITIVITY * SPRING},
}
STIFFNESSES = {"N/m": 1, "mN/m": 1e-3, "pN/nm": 1e-3, "nN/µm": 1e-3, "N m⁻¹": 1}
STATEMENTS = [
    "spring constant ({unit}): {value}",
    "Spring Constant [{unit}] = {value}",
    "k = {value} {unit}",
    "nominal spring constant: {other} {unit}\n# calibrated spring constant: {value} {unit}",
    "spring constant: {value} {unit}\n# spring constant uncertainty: {other} {unit}",
]
STYLES = ["{} ({})", "{} [{}]", "{}/{}", "{} in {}", "{}_{}"]


def fit(source, **keys):
    return ec.afm(source, RADIUS, quiet=True, **keys)


def dressed_up(path, generator):
    """Write one curve in a random guise.

    Return the options that it needs, those that a user could forget, and its number of cycles.
    """

    def any_of(choices):
        return list(choices)[generator.integers(len(choices))]

    inward = approach(rows=300).noisy(1e-3)
    holding = [hold(inward, creep=0.1, rows=150), hold(inward, relaxation=0.3, rows=150)]
    ramp, cycles = any_of(
        [
            (inward, 1),
            (inward.then(inward.backwards()), 1),
            (inward.then(holding[0].noisy(1e-3)), 1),
            (inward.then(holding[1].noisy(1e-3)).then(inward.backwards()), 1),
            (inward.then(inward.backwards()).then(inward).then(inward.backwards()), 2),
        ]
    )
    whose, style, signal = any_of(["tip", "base"]), any_of(STYLES), any_of(SIGNALS)
    name = any_of({"tip": TIP, "base": BASE}[whose] + UNCLEAR[:3])
    length, unit = any_of(LENGTHS), any_of(SIGNALS[signal])
    position = (ramp.tip if whose == "tip" else ramp.base) + generator.normal(0, 1e-5)
    force = ramp.force + generator.normal(0, ramp.force.max())
    columns = [
        (style.format(name, length), any_of([1, -1]) * position / LENGTHS[length]),
        (style.format(signal, unit), any_of([1, -1]) * force / SIGNALS[signal][unit]),
        (style.format("time", "s"), ramp.time),
    ][: any_of([2, 3])]
    columns = [columns[index] for index in generator.permutation(len(columns))]

    options, lines = {"position": whose} if name in UNCLEAR else {}, []
    if whose == "base" or not unit.endswith("N"):
        stiffness = any_of(STIFFNESSES)
        value = SPRING / STIFFNESSES[stiffness]
        statement = any_of([*STATEMENTS, None])
        lines += (
            [statement.format(value=value, other=value / 3, unit=stiffness)] if statement else []
        )
        options |= {} if statement else {"spring_constant": SPRING}
    if unit.endswith("V"):
        is_stated = any_of([True, False])
        lines += [f"deflection sensitivity: {SENSITIVITY * 1e9:g} nm/V"] * is_stated
        options |= {} if is_stated else {"sensitivity": SENSITIVITY}
    delimiter = any_of([",", ";", "\t"])
    headings, values = zip(*columns, strict=True)
    rows = [delimiter.join(f"{value:.10g}" for value in row) for row in np.transpose(values)]
    if delimiter != "," and any_of([True, False]):
        rows = [row.replace(".", ",") for row in rows]
    text = "\n".join([*(f"# {line}" for line in lines), delimiter.join(headings), *rows])
    encodings = ["utf-8", "utf-8-sig", "utf-16", *["cp1252"] * ("⁻" not in text)]
    path.write_text(text, encoding=any_of(encodings))
    return options, cycles


@pytest.mark.slow
def test_a_curve_in_any_guise_gives_its_modulus_or_asks_for_what_is_missing(tmp_path):
    generator, file = np.random.default_rng(33), tmp_path / "curve.txt"
    clean = fit(approach(rows=300).noisy(1e-3).columns(), spring_constant=SPRING).curves[0]
    assert abs(clean["E"] - YOUNG) < 3 * clean["E_error"] < 0.005 * YOUNG
    for _ in range(80):
        options, cycles = dressed_up(file, generator)
        moduli = [row["E"] for row in fit(file, **options).curves]
        assert moduli == approx([clean["E"]] * cycles, rel=2e-3), file.read_bytes()[:300]
        for forgotten in options:
            with pytest.raises(ec.InputError, match=f"give {forgotten}="):
                fit(file, **{name: options[name] for name in options.keys() - {forgotten}})


@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_headings_all_in_one_case_keep_their_units(case):
    ramp = approach(rows=300).noisy(1e-3)
    columns = {"Depth (µm)": ramp.tip * 1e6, "Force (pN)": ramp.force * 1e12}
    recased = {case(heading): values for heading, values in columns.items()}
    assert fit(recased).curves[0]["E"] == approx(YOUNG, 0.005)


def test_only_a_heading_without_doubt_tells_whose_position_it_is():
    for whose, names in {"tip": TIP, "base": BASE, None: UNCLEAR}.items():
        assert {parse_heading(f"{name} (nm)").position_of for name in names} == {whose}


@pytest.mark.parametrize(
    "lines",
    [
        ["Spring Constant,0.02,N/m"],
        ["springConstant: 0.02"],
        ["spring constant 0,02 ± 0,001 N/m"],
        ["spring constant: 0.03 N/m (nominal), 0.02 N/m (calibrated)"],
        ["spring constant calibrated on 2024-03-01: 20 dyn/cm"],
        ["Cantilever 2, k = 2e-2 nN/nm, R = 10 um"],
        ["torsional spring constant: 40 N/m", "cantilever stiffness: 0.02 N/m"],
        ["spring constant correction factor: 0.817", "spring_constant_pN_per_nm: 20"],
    ],
)
def test_a_stated_spring_constant_is_read_with_its_unit(lines):
    assert preamble.stated(preamble.SPRING_CONSTANT, lines).value == approx(0.02)


@pytest.mark.parametrize(
    "lines",
    [
        ["spring constant: 20"],
        ["spring constant: 1,200 mN/m"],
        ["spring constant: 1 200 mN/m"],
        ["spring constant: 0.01-0.03 N/m"],
        ["spring constant: 0.5 nN/V"],
        ["nominal spring constant: 0.02 N/m", "stiffness: 0.003 N/m"],
        ["spring constant (thermal): 0.02 N/m", "spring constant (Sader): 0.025 N/m"],
    ],
)
def test_a_spring_constant_in_doubt_is_asked_for(lines):
    with pytest.raises(ec.InputError, match="give spring_constant= in N/m"):
        preamble.stated(preamble.SPRING_CONSTANT, lines)


@pytest.mark.parametrize(
    ("position", "options", "message"),
    [
        ("depth", {"spring_constant": SPRING}, "a spring constant has no effect"),
        ("depth", {"sensitivity": SENSITIVITY}, "a sensitivity has no effect"),
        ("depth", {"position": "base"}, "is the position of the tip"),
        ("piezo", {"position": "tip"}, "is the position of the base"),
        ("height", {"spring_constant": SPRING}, "give position='tip' if"),
    ],
)
def test_an_option_without_effect_is_refused(position, options, message):
    ramp = approach()
    with pytest.raises(ec.InputError, match=message):
        fit({position: ramp.tip, "force": ramp.force}, **options)


@pytest.mark.parametrize(
    ("headings", "error", "message"),
    [
        (("depth (µm)", "force x1000 (nN)"), ec.InputError, "give units="),
        (("depth (µm)", "force retract (nN)"), ec.SolverError, "all its rows are a retraction"),
    ],
)
def test_a_heading_that_changes_the_meaning_of_the_force_is_heeded(headings, error, message):
    ramp = approach()
    with pytest.raises(error, match=message):
        fit(dict(zip(headings, (1e6 * ramp.tip, 1e9 * ramp.force), strict=True)))


def test_a_lateral_spring_constant_is_not_the_one_that_is_needed():
    assert preamble.stated(preamble.SPRING_CONSTANT, ["lateral spring constant: 30 N/m"]) is None


def test_times_may_have_their_unit_above_the_table(tmp_path):
    ramp, file = approach(), tmp_path / "curve.txt"
    rows = np.transpose([1e3 * ramp.time, ramp.tip, ramp.force])
    np.savetxt(
        file, rows, delimiter="\t", header="# time unit: ms\ntime\tdepth\tforce", comments=""
    )
    assert tables.from_file(file, ReadingOptions()).time == approx(ramp.time)


def test_the_results_record_how_a_table_was_read(tmp_path):
    inward = approach().noisy()
    ramp, file = inward.then(hold(inward, creep=0.1).noisy()), tmp_path / "curve.csv"
    heading = f"# bead diameter: {2e3 * RADIUS:g} mm\n# k = 1 N/m\nheight (m),deflection (V)"
    volts = ramp.force / SPRING / SENSITIVITY
    np.savetxt(file, np.transpose([ramp.base, volts]), delimiter=",", header=heading, comments="")
    used = {"spring_constant": SPRING, "sensitivity": SENSITIVITY, "position": "base"}
    found = ec.afm(file, quiet=True, **used)
    row = found.curves[0]
    assert used.items() <= row.items() and used.items() <= found.summary["inputs"].items()
    assert math.isclose(row["radius"], RADIUS) and row["E"] == approx(YOUNG, rel=0.005)
    assert (row["first_row"], row["last_row"]) == (4, approx(903, abs=3))
