"""The approach, the hold, the retraction and further cycles of a recording."""

import math

import numpy as np
import pytest
from pytest import approx
from validation.cantilevers import PEAK, SPRING, Ramp, adhesive_cycle, approach, hold
from validation.force_curves import CONTACT, DEPTH, RADIUS, YOUNG, hertz, noise
from validation.instrument_files import JpkSegment, write_jpk_map

import elastocap as ec

pytestmark = pytest.mark.slow
INWARD = approach()
OUTWARD = INWARD.backwards()


def fit(ramps, **keys):
    columns = [ramp.columns() for ramp in ramps]
    return ec.afm(columns, RADIUS, spring_constant=SPRING, quiet=True, **keys)


def share_within_two_errors(rows, name, true):
    return np.mean([abs(row[name] - true) < 2 * row[f"{name}_error"] for row in rows])


def modulation(amplitude):
    time = np.arange(1000) / 900
    base = INWARD.base[-1] + amplitude * DEPTH * np.sin(60 * time)
    deeper = approach(depth=2 * DEPTH)
    return Ramp(time, base, np.interp(base, deeper.base, deeper.force))


def pause(rows=500):
    return Ramp(np.arange(rows) / 900, np.full(rows, INWARD.base[0]), np.zeros(rows))


COURSES = {
    "hold at a force": INWARD.then(hold(INWARD, creep=0.3, rows=3000)).then(OUTWARD),
    "hold that drifts up": INWARD.then(hold(INWARD, creep=0.3, relaxation=-0.1, rows=3000)),
    "hold at a height": INWARD.then(hold(INWARD, relaxation=0.5, rows=3000)),
    "short hold": INWARD.then(hold(INWARD, creep=0.05, rows=25)).then(OUTWARD),
    "small modulation": INWARD.then(modulation(0.02)).then(OUTWARD),
    "large modulation": INWARD.then(modulation(0.1)).then(OUTWARD),
    "pauses": pause().then(INWARD).then(OUTWARD).then(pause()),
    "retraction first": OUTWARD.then(INWARD),
}


@pytest.mark.parametrize("course", COURSES)
@pytest.mark.parametrize("whose", ["tip", "base"])
def test_only_the_approach_is_fitted(course, whose):
    ramp = COURSES[course].noisy()
    jitter = 1e-3 * DEPTH * noise(len(ramp.time), seed=1)
    columns = {"z": getattr(ramp, whose) + jitter, "force": ramp.force}
    options = {"spring_constant": SPRING} if whose == "base" else {}
    (row,) = ec.afm(columns, RADIUS, position=whose, quiet=True, **options).curves
    assert row["E"] == approx(YOUNG, rel=0.01)
    assert row["last_row"] - row["first_row"] == approx(1399 if course == "pauses" else 899, abs=15)


def test_each_cycle_gets_its_own_row():
    factors = [1.0, 1.3, 0.6]
    ramps = [approach(lambda depth, by=factor: by * hertz(depth)) for factor in factors]
    whole = ramps[0].then(hold(ramps[0])).then(ramps[0].backwards())
    whole = whole.then(ramps[1]).then(ramps[1].backwards()).then(ramps[2])
    rows = fit([whole.noisy()]).curves
    assert [row["cycle"] for row in rows] == [1, 2, 3]
    assert [row["E"] / YOUNG for row in rows] == approx(factors, rel=0.01)


def test_an_instruments_own_segments_are_used(tmp_path):
    stiffer = approach(lambda depth: hertz(depth, 2 * YOUNG))
    parts = [("extend", INWARD), ("pause", hold(INWARD, creep=0.2))]
    parts += [("modulation", modulation(0.3)), ("retract", OUTWARD)]
    parts += [("extend", stiffer), ("retract", stiffer.backwards())]
    segments = [JpkSegment(style, -ramp.base, ramp.noisy().force) for style, ramp in parts]
    file = write_jpk_map(tmp_path / "a.jpk-force", [segments], spring_constant=SPRING)
    rows = ec.afm(file, RADIUS, quiet=True).curves
    assert [row["E"] for row in rows] == approx([YOUNG, 2 * YOUNG], rel=0.01)
    assert [row["first_row"] for row in rows] == [1, 3201]


@pytest.mark.parametrize("layout", ["side by side", "labelled", "stacked"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_retraction_may_be_stored_in_the_direction_of_the_approach(layout, order, tmp_path):
    cycle, file = adhesive_cycle(1e-7, 2e-7).noisy(1e-3), tmp_path / "curve.csv"
    base, inward = cycle.base[:1500][::order], cycle.force[:1500][::order]
    outward = cycle.force[1500:][::-order]
    if layout == "side by side":
        heading, rows = (
            "piezo,force retract,force approach",
            zip(base, outward, inward, strict=True),
        )
    else:
        labels = ["extend", "retract"] if layout == "labelled" else ["gel", "gel"]
        columns = np.tile(base, 2), np.append(inward, outward), np.repeat(labels, 1500)
        heading, rows = "piezo,force,remark", zip(*columns, strict=True)
    file.write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]))
    (row,) = ec.afm(file, RADIUS, spring_constant=SPRING, quiet=True).curves
    assert row["E"] == approx(YOUNG, rel=0.01)
    assert row["pull_off"] == approx(1.5 * math.pi * RADIUS * 2e-7, rel=0.02)


def test_two_approaches_below_each_other_are_two_cycles():
    stiffer = approach(lambda depth: 1.3 * hertz(depth))
    columns = INWARD.then(stiffer).noisy().columns()
    del columns["time"]
    first, second = ec.afm(columns, RADIUS, spring_constant=SPRING, quiet=True).curves
    assert [first["E"], second["E"]] == approx([YOUNG, 1.3 * YOUNG], rel=0.01)
    assert "may be a retraction" in second["warnings"]


@pytest.mark.parametrize("tilt", [-0.02, 0.02])
def test_a_tilt_of_the_detector_bends_no_cantilever(tilt):
    stiff = approach(lambda depth: hertz(depth, 4 * YOUNG))
    tilted = stiff._replace(force=stiff.force + tilt * SPRING * stiff.base)
    rows = fit([tilted.noisy(2e-3, seed) for seed in range(60)]).curves
    assert np.mean([row["E"] for row in rows]) == approx(4 * YOUNG, rel=0.005)
    assert share_within_two_errors(rows, "E", 4 * YOUNG) >= 0.85


def test_a_tilt_of_a_short_baseline_enters_the_error():
    tilted = INWARD._replace(force=INWARD.force + 0.05 * SPRING * INWARD.base).noisy(1e-3)
    (row,) = fit([Ramp(*np.array(tilted)[:, 400:])]).curves
    assert row["E_error"] / 2 < abs(row["E"] - YOUNG) < 2 * row["E_error"]


def test_a_depth_that_is_lost_in_the_cantilevers_noise_gets_no_number():
    with pytest.raises(ec.SolverError, match=r"too stiff.*of the depth"):
        fit([approach(lambda depth: hertz(depth, 15 * YOUNG)).noisy(0.02)])


def test_the_noise_of_a_stiff_sample_hardly_biases_it():
    # The cantilever takes up 85% of the travel, so its noise is 4% of the depth.
    stiff = approach(lambda depth: hertz(depth, 8 * YOUNG))
    rows = fit([stiff.noisy(0.01, seed) for seed in range(200)]).curves
    assert np.mean([row["E"] for row in rows]) == approx(8 * YOUNG, rel=0.015)
    assert share_within_two_errors(rows, "E", 8 * YOUNG) >= 0.85


@pytest.mark.parametrize(("advancing", "receding"), [(1e-7, 1e-7), (1e-7, 5e-7), (0.0, 4e-7)])
def test_adhesion_is_fitted_where_a_curve_shows_it(advancing, receding):
    cycle = adhesive_cycle(advancing, receding)
    rows = fit([cycle.noisy(6e-3, seed) for seed in range(40)]).curves
    pulling = cycle.force[1500:].clip(max=0)
    truth = {"E": YOUNG, "adhesion": receding, "pull_off": 1.5 * math.pi * receding * RADIUS}
    truth |= {"separation_work": np.trapezoid(pulling, cycle.base[1500:])}
    truth |= {"approach_adhesion": advancing} if advancing else {}
    for name, true in truth.items():
        assert share_within_two_errors(rows, name, true) >= 0.85, name
        assert np.median([row[f"{name}_error"] for row in rows]) < 0.05 * true, name
    assert {row["adhesion_from"] for row in rows} == {"retraction"}


def test_a_retraction_without_a_pull_has_no_adhesion_despite_drag():
    back = OUTWARD._replace(force=OUTWARD.force - 0.02 * PEAK)
    for row in fit([INWARD.then(back).noisy(seed=seed) for seed in range(10)]).curves:
        assert (row["pull_off"], row["separation_work"], row["adhesion"]) == (0, 0, None)


def test_a_tip_that_never_comes_free_has_no_work_of_separation():
    cycle = adhesive_cycle(0.0, 4e-7)
    end = int(cycle.force.argmin()) - 40
    (row,) = fit([Ramp(*(series[:end] for series in cycle)).noisy()]).curves
    assert (row["pull_off"], row["separation_work"]) == (None, None)
    assert "still sticks" in row["warnings"]


def test_a_cell_gets_its_apparent_modulus_with_the_misfit():
    stiffening = approach(lambda depth: hertz(depth) * (0.3 + 2 * (depth / DEPTH) ** 3))
    (row,) = fit([stiffening.noisy()]).curves
    assert row["E"] > 0.3 * YOUNG and row["misfit"] > 0.01 and row["adhesion"] is None


def on_substrate(depth):
    return hertz(depth) + 3 * hertz((depth - 0.6 * DEPTH).clip(0))


@pytest.mark.parametrize("window", [{"max_depth": 0.55 * DEPTH}, {"max_force": 0.4 * PEAK}])
def test_a_window_leaves_out_the_substrate(window):
    rows = fit([approach(on_substrate).noisy(seed=seed) for seed in range(40)], **window).curves
    assert share_within_two_errors(rows, "E", YOUNG) >= 0.85
    assert max(row["E_error"] for row in rows) < 0.02 * YOUNG
    assert [row["depth"] for row in rows] == approx([0.545 * DEPTH] * 40, rel=0.04)
    assert [row["contact"] for row in rows] == approx([CONTACT] * 40, abs=DEPTH / 50)


def test_a_depth_profile_shows_the_substrate(tmp_path):
    found = fit([approach(on_substrate).noisy(1e-3)], depth_profile=True, output=tmp_path)
    shallow = [row for row in found.depths if row["E"] and row["depth"] < 0.6 * DEPTH]
    assert len(shallow) >= 4
    assert all(abs(row["E"] - YOUNG) < 3 * row["E_error"] for row in shallow)
    assert found.depths[-1]["E"] == found.curves[0]["E"] > 1.5 * YOUNG
    assert len((tmp_path / "depths.csv").read_text().splitlines()) == 1 + len(found.depths)
    assert (tmp_path / "depths.png").exists()
