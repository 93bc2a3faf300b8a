"""The readers of instruments' own files return the curve that was written, or name a cause."""

import json
import zipfile

import h5py
import numpy as np
import pytest
from pytest import approx
from validation.instrument_files import (
    SENSITIVITY,
    SPRING_CONSTANT,
    Curve,
    JpkSegment,
    hertz_curve,
    workshop_text,
    write_igor_wave,
    write_jpk_map,
    write_jpk_text,
    write_nanoscope_text,
    write_nanoscope_volume,
    write_optics11,
)

from elastocap.base.errors import InputError
from elastocap.studies.afm.readers.instruments import entries, is_instrument_file
from elastocap.studies.afm.recording import ReadingOptions

ROWS = 200
CURVE = hertz_curve(rows=ROWS, noise=1e-11)
POSITION, FORCE = np.r_[CURVE[0], CURVE[2]], np.r_[CURVE[1], CURVE[3]]
HOLD = np.full(50, CURVE[0][-1]), np.linspace(CURVE[1][-1], CURVE[3][0], 50)
HELD_POSITION, HELD_FORCE = np.r_[CURVE[0], HOLD[0], CURVE[2]], np.r_[CURVE[1], HOLD[1], CURVE[3]]
IN_AND_OUT = [("approach", ROWS), ("retraction", ROWS)]
WITH_HOLD = [("approach", ROWS), ("hold", 50), ("retraction", ROWS)]
EXTEND, RETRACT = JpkSegment("extend", *CURVE[:2]), JpkSegment("retract", *CURVE[2:])
CONTACTS = [0.0, 4e-7, 9e-7, -3e-7, 1e-7, 6e-7]
MAP = [hertz_curve(contact=height, rows=ROWS, noise=1e-11) for height in CONTACTS]
MAP_PLACES = np.array([(x, y) for y in (0, 1) for x in (0, 1, 2)]) * 1e-6


def listed(path, **options):
    assert is_instrument_file(path)
    return entries(path, ReadingOptions(**options))


def read(path, **options):
    return listed(path, **options)[0].read()


def layout(recording):
    """Return the kind and the length of each segment, which together must cover all rows."""
    stops = [segment.rows.stop for segment in recording.segments]
    assert [segment.rows.start for segment in recording.segments] == [0, *stops[:-1]]
    assert stops[-1] == len(recording.force)
    return [(kind, rows.stop - rows.start) for kind, rows in recording.segments]


def assert_rows(recording, position=POSITION, force=FORCE):
    """Compare the rows within the resolution of 16-bit channels."""
    np.testing.assert_allclose(recording.position, position, rtol=0, atol=6e-10)
    np.testing.assert_allclose(recording.force, force, rtol=0, atol=3e-12)


def assert_refused(path, cause, **options):
    with pytest.raises(InputError, match=cause):
        read(path, **options)


def saved(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def asylum(path, position=POSITION, force=FORCE, **note):
    columns = {"Raw": -1.1 * position, "Defl": force / SPRING_CONSTANT, "ZSnsr": -position}
    stated = {"SpringConstant": SPRING_CONSTANT, "InvOLS": SENSITIVITY}
    segments = {"Indexes": f"0,{ROWS - 1},{2 * ROWS - 1}", "Direction": "NaN,1,-1,"}
    return write_igor_wave(path, columns, stated | segments | note)


EXPORTED = {"height (measured)": POSITION, "force": FORCE, "segment": np.repeat([0, 1], ROWS)}
METADATA = {"spring constant": SPRING_CONSTANT, "sensitivity": SENSITIVITY}


def tab(path, columns=EXPORTED, metadata=METADATA):
    header = f"BEGIN METADATA\n{json.dumps(metadata)}\nEND METADATA\n" + "\t".join(columns)
    np.savetxt(path, np.transpose(list(columns.values())), "%.9g", "\t", header=header)
    return path


def hdf5(path, count=1):
    with h5py.File(path, "w") as file:
        file.attrs.update({"software": "afmformats", "software version": "0.18.5"})
        for index in range(count):
            group = file.create_group(str(index))
            group.attrs.update(METADATA | {"imaging mode": "force-distance"})
            group.attrs.update({"position x": index * 1e-6, "position y": 0.0})
            group.update(EXPORTED)
    return path


CALIBRATED_FILES = {
    "a.jpk-force": lambda path: write_jpk_map(path, [CURVE]),
    "A.JPK-QI-DATA": lambda path: write_jpk_map(path, [CURVE, CURVE]),
    "newtons.txt": lambda path: write_jpk_text(path, [EXTEND, RETRACT], "N"),
    "metres.txt": lambda path: write_jpk_text(path, [EXTEND, RETRACT], "m"),
    "volts.TXT": lambda path: write_jpk_text(path, [EXTEND, RETRACT], "V"),
    "a.spm": lambda path: write_nanoscope_volume(path, [CURVE]),
    "a.017": lambda path: write_nanoscope_volume(path, [CURVE], version=0x08150308),
    "a.spm.txt": lambda path: write_nanoscope_text(path, CURVE, ["pN"]),
    "native.txt": lambda path: write_nanoscope_text(path, CURVE, ["V"]),
    "bare.txt": lambda path: write_nanoscope_text(path, CURVE, ["V", "nm", "pN"], has_header=False),
    "a.ibw": asylum,
    "forces.csv": lambda path: saved(path, workshop_text(CURVE, calibrated=True)),
    "volts.csv": lambda path: saved(path, workshop_text(CURVE, in_volts=True, calibrated=True)),
    "a.tab": tab,
    "a.h5": hdf5,
}


@pytest.fixture(params=CALIBRATED_FILES)
def calibrated_file(request, tmp_path):
    return CALIBRATED_FILES[request.param](tmp_path / request.param)


def test_each_format_gives_its_rows_segments_and_calibration(calibrated_file):
    recording = read(calibrated_file, position="base")
    assert_rows(recording)
    assert layout(recording) == IN_AND_OUT
    assert recording.spring_constant == approx(SPRING_CONSTANT)
    assert recording.sensitivity == approx(SENSITIVITY, rel=1e-6, abs=0)
    assert recording.position_of == "base" and not recording.warnings


@pytest.mark.parametrize(("stiffer", "coarser"), [(2, None), (None, 1.5), (0.5, 3)])
def test_a_given_calibration_replaces_the_files(calibrated_file, stiffer, coarser):
    recording = read(
        calibrated_file,
        spring_constant=stiffer and stiffer * SPRING_CONSTANT,
        sensitivity=coarser and coarser * SENSITIVITY,
    )
    assert_rows(recording, force=FORCE * (stiffer or 1) * (coarser or 1))
    assert recording.spring_constant == approx(SPRING_CONSTANT * (stiffer or 1))
    assert recording.sensitivity / SENSITIVITY == approx(coarser or 1)


def test_an_option_that_cannot_take_effect_is_refused(calibrated_file):
    assert_refused(calibrated_file, "that of the cantilever's base", position="tip")
    assert_refused(calibrated_file, "leave out columns", columns=[1, 2])
    assert_refused(calibrated_file, "leave out units", units=["um", "nN"])
    assert_refused(calibrated_file, "is in m/V", sensitivity=50)


@pytest.mark.parametrize("name", ["a.jpk-force", "a.spm", "a.017", "a.ibw", "a.h5"])
@pytest.mark.parametrize("share", [0, 0.05, 0.9])
def test_a_binary_file_that_is_cut_short_is_refused(tmp_path, name, share):
    path = CALIBRATED_FILES[name](tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError):
        entries(path, ReadingOptions())[0].read()


def test_a_missing_calibration_is_asked_for(tmp_path):
    path = write_jpk_map(tmp_path / "a.jpk-force", [CURVE], calibrated=False)
    assert_refused(path, "no spring constant and no sensitivity: give spring_constant=")
    assert_refused(path, "no sensitivity: give sensitivity= in m/V", spring_constant=1)
    assert_rows(read(path, spring_constant=SPRING_CONSTANT, sensitivity=SENSITIVITY))


def test_forces_without_a_calibration_take_only_a_spring_constant(tmp_path):
    path = saved(tmp_path / "a.csv", workshop_text(CURVE))
    assert_refused(path, "no spring constant")
    assert_refused(path, "no sensitivity to replace", spring_constant=0.3, sensitivity=1e-8)
    recording = read(path, spring_constant=0.3)
    assert_rows(recording)
    assert (recording.spring_constant, recording.sensitivity, recording.time) == (0.3, None, None)


def test_forces_from_a_calibration_that_was_never_entered_are_refused(tmp_path):
    text = workshop_text(CURVE, calibrated=True).replace("nN/nm:\t0.1", "nN/nm:\t1.0")
    assert_refused(saved(tmp_path / "a.csv", text), "Force Constant of 1", spring_constant=0.1)


def test_a_known_format_that_cannot_be_read_is_refused_by_name(tmp_path):
    assert_refused(saved(tmp_path / "a.ARDF", "ARDF"), "force map of Asylum Research")


JPK_WRITERS = {
    "a.jpk-force": lambda path, segments: write_jpk_map(path, [segments]),
    "series.txt": write_jpk_text,
    "segment.txt": lambda path, segments: write_jpk_text(path, segments, series_time=False),
}


@pytest.mark.parametrize("name", JPK_WRITERS)
def test_jpk_pauses_modulations_and_cycles_keep_their_rows_and_times(tmp_path, name):
    pause, modulation = JpkSegment("pause", *HOLD, 5.0), JpkSegment("modulation", *HOLD, 0.5)
    segments = [EXTEND, pause, modulation, RETRACT, EXTEND, RETRACT]
    recording = read(JPK_WRITERS[name](tmp_path / name, segments))
    assert layout(recording) == [
        ("approach", ROWS),
        ("hold", 100),
        ("retraction", ROWS),
        *IN_AND_OUT,
    ]
    assert_rows(recording, *(np.concatenate([part[i] for part in segments]) for i in (1, 2)))
    assert [recording.time[rows.start] for _, rows in recording.segments] == approx(
        [0, 1, 6.5, 7.5, 8.5]
    )


def test_a_jpk_pause_without_rows_still_takes_its_time(tmp_path):
    pause = JpkSegment("pause", np.empty(0), np.empty(0), 3.0)
    recording = read(write_jpk_map(tmp_path / "a.jpk-force", [[EXTEND, pause, RETRACT]]))
    assert layout(recording) == IN_AND_OUT and recording.time[ROWS] == approx(4)


def test_an_old_jpk_export_has_directions_and_a_pause_without_rows(tmp_path):
    text = write_jpk_text(tmp_path / "a.txt", [EXTEND, RETRACT], series_time=False).read_text()
    text = text.replace("segment: extend", "pauseAtEnd: 3.0\n# direction: trace")
    text = text.replace("segment: retract", "direction: retrace")
    recording = read(saved(tmp_path / "a.out", text))
    assert layout(recording) == IN_AND_OUT and recording.time[ROWS] == approx(4)


def test_jpk_without_a_sensor_gives_the_calibrated_piezo_and_a_warning(tmp_path):
    recording = read(write_jpk_map(tmp_path / "a.jpk-force", [CURVE], has_sensor=False))
    assert_rows(recording)
    assert "no height sensor" in recording.warnings[0]


def test_a_broken_curve_of_a_jpk_map_fails_alone(tmp_path):
    whole = write_jpk_map(tmp_path / "whole.jpk-force-map", MAP * 2, columns=3)
    path = tmp_path / "a.jpk-force-map"
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(path, "w") as target:
        for name in sorted(
            set(source.namelist()) - {"index/1/segments/0/channels/vDeflection.dat"}
        ):
            target.writestr(name, source.read(name))
    curves = listed(path)
    assert np.array([curve.place for curve in curves[:6]]) == approx(MAP_PLACES)
    with pytest.raises(InputError, match=r"lacks .*vDeflection"):
        curves[1].read()
    for index in (0, 2, 10):
        assert_rows(curves[index].read(), POSITION + CONTACTS[index % 6])


def test_an_archive_that_has_changed_is_read_anew(tmp_path):
    path = tmp_path / "a.jpk-force"
    assert_rows(read(write_jpk_map(path, [MAP[0]])))
    assert_rows(read(write_jpk_map(path, [MAP[1]])), POSITION + CONTACTS[1])


@pytest.mark.parametrize("version", [0x05310001, 0x08150308, 0x0920B046, 0x0A000100])
@pytest.mark.parametrize(("has_sensor", "has_image"), [(True, True), (True, False), (False, True)])
def test_a_force_volume_has_its_places_and_its_topography(tmp_path, version, has_sensor, has_image):
    stored = {"version": version, "has_sensor": has_sensor, "has_image": has_image}
    path = write_nanoscope_volume(tmp_path / "a.spm", MAP, columns=3, radius=5e-6, **stored)
    curves = listed(path)
    assert np.array([curve.place for curve in curves]) == approx(MAP_PLACES + 0.5e-6)
    for curve, contact in zip(curves, CONTACTS, strict=True):
        recording = curve.read()
        assert_rows(recording, POSITION + contact)
        assert recording.time == approx(np.arange(2 * ROWS) / ROWS, rel=1e-5)
        assert curve.tells_height and curve.radius == approx(5e-6)
        assert len(recording.warnings) == (0 if has_sensor else 1)


def test_a_flattened_image_tells_no_height(tmp_path):
    changes = {"Planefit: None": "Planefit: Full"}
    path = write_nanoscope_volume(tmp_path / "a.spm", MAP, has_sensor=False, changes=changes)
    curve = listed(path)[2]
    assert not curve.tells_height and curve.radius is None
    assert_rows(curve.read(), POSITION - POSITION.min())


def test_a_sensor_that_starts_anew_in_each_curve_takes_its_origin_from_the_image(tmp_path):
    path = write_nanoscope_volume(tmp_path / "a.spm", MAP)
    level = write_nanoscope_volume(tmp_path / "level.spm", [CURVE] * 6)
    image_bytes = 6 * 4
    path.write_bytes(level.read_bytes()[:-image_bytes] + path.read_bytes()[-image_bytes:])
    assert_rows(listed(path)[2].read(), POSITION + CONTACTS[2])


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("has_sensor", [True, False])
def test_an_approach_that_a_trigger_cuts_short_loses_its_padding(tmp_path, count, has_sensor):
    short = Curve(CURVE[0][60:], CURVE[1][60:], *CURVE[2:])
    stored = {"version": 0x08150308, "has_sensor": has_sensor}
    recording = read(write_nanoscope_volume(tmp_path / "a.000", [short] * count, **stored))
    assert layout(recording) == [("approach", ROWS - 60), ("retraction", ROWS)]
    assert_rows(recording, POSITION[60:] - (0 if has_sensor else POSITION.min()), FORCE[60:])


@pytest.mark.parametrize("filling", [0.0, 3e-10])
def test_padding_by_one_value_is_no_baseline(tmp_path, filling):
    padded = CURVE._replace(approach_force=np.r_[np.full(40, filling), CURVE[1][40:]])
    assert_rows(
        read(write_nanoscope_volume(tmp_path / "a.spm", [padded])), POSITION[40:], FORCE[40:]
    )


def test_a_baseline_without_noise_is_no_padding(tmp_path):
    recording = read(write_nanoscope_volume(tmp_path / "a.spm", [hertz_curve(rows=ROWS)]))
    assert layout(recording) == IN_AND_OUT


def test_a_nanoscope_hold_lies_between_the_approach_and_the_retraction(tmp_path):
    recording = read(write_nanoscope_volume(tmp_path / "a.spm", [CURVE], hold=HOLD))
    assert_rows(recording, HELD_POSITION, HELD_FORCE)
    assert layout(recording) == WITH_HOLD
    assert recording.time[[ROWS, ROWS + 50]] == approx([1, 2])
    stray = read(write_nanoscope_volume(tmp_path / "b.spm", [CURVE], hold=(HOLD[0], 0 * HOLD[1])))
    assert layout(stray) == [("approach", ROWS)] and "only the approach" in stray.warnings[0]


def test_velocities_that_the_ramp_rate_contradicts_give_no_time(tmp_path):
    changes = {"Scan rate: 0.5": "Scan rate: 2"}
    assert read(write_nanoscope_volume(tmp_path / "a.spm", [CURVE], changes=changes)).time is None


@pytest.mark.parametrize(
    "changes",
    [
        {"V 50 nm/V\r\n\\@Sens. ZsensSens": "V 50\r\n\\@Sens. ZsensSens"},
        {"V 2000 nm/V": "V 2 ~m/V", "V 50 nm/V": "V 0.05 µm/V"},
        {"DeflSens": "Deflection", '"Deflection Error"': '"Deflection"', "Zsens:": "Zscan:"}
        | {"Zsens]": "Zscan]", "@4:Ramp Size": "@Z scan size", "g Constant": "g constant"},
    ],
)
def test_a_nanoscope_header_may_spell_its_scales_otherwise(tmp_path, changes):
    assert_rows(read(write_nanoscope_volume(tmp_path / "a.spm", [CURVE], changes=changes)))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Ciao force image list": "Ciao image list"}, "image, and holds no force curve"),
        ({"Ciao force image list": "Force image list"}, "before 4.3"),
        ({"mode: Force": "mode: Image\r\n\\PeakForce Capture: Allow"}, "PeakForce capture"),
        ({'"Deflection Error"': '"Amplitude"'}, "no channel of deflection, only Amplitude"),
        ({'[Zsweep] "Z"': '[Bias] "DC bias"'}, "DC bias.*not the height"),
        ({"DeflSens: V 50 nm/V": "DeflSens: V 1.000000"}, "no sensitivity"),
        ({"DeflSens: V 50 nm/V": "DeflSens: V 50 nA/V"}, "cannot be converted to m/V"),
        ({"DeflSens: V 50 nm/V": "DeflSens: V 5", "DeflSens": "ForceDeflSens"}, "no sensitivity"),
        ({"Spring Constant: 0.1": "Spring Constant: 0"}, "no spring constant"),
        ({"V 2000 nm/V": "V 2000"}, "no length per volt"),
        ({"V 2000 nm/V": "V 1000 nm/V"}, "scale of its height is in doubt"),
        ({"DeflSens] (5.7220459e-09": "DeflSens] (0.000375"}, "beyond any detector's range"),
        ({"DeflSens] (5.7220459e-09": "DeflSens] (8.7e-14"}, "scale of its deflection is in doubt"),
        ({"line: 200 200": "line: 150 150"}, "does not fit the number of samples"),
    ],
)
def test_a_nanoscope_file_whose_header_leaves_doubt_is_refused(tmp_path, changes, cause):
    assert_refused(write_nanoscope_volume(tmp_path / "a.spm", [CURVE], changes=changes), cause)


def test_data_that_an_edited_header_has_moved_are_found_by_the_trigger(tmp_path):
    stored = {"version": 0x0920B046, "has_sensor": False}
    path = write_nanoscope_volume(tmp_path / "a.spm", MAP, **stored)
    whole = path.read_bytes()
    path.write_bytes(whole + b"\n")
    assert_rows(read(path))
    path.write_bytes(whole.replace(b"gel", b"gels", 1))
    recording = listed(path)[1].read()
    assert_rows(recording, POSITION + CONTACTS[1])
    assert "edited" in recording.warnings[-1]
    path.write_bytes(path.read_bytes().replace(b"mode: Relative", b"mode: Off     "))
    assert_refused(path, "beyond any detector's range")


def test_a_volume_that_is_cut_short_keeps_its_whole_curves(tmp_path):
    path = write_nanoscope_volume(tmp_path / "a.spm", MAP, has_sensor=False)
    path.write_bytes(path.read_bytes()[:-101])
    curves = listed(path)
    assert_rows(curves[4].read(), POSITION - POSITION.min())
    assert not curves[4].tells_height
    with pytest.raises(InputError, match="cut short"):
        curves[5].read()


def test_half_a_volume_is_told_from_a_whole_one_with_narrower_samples(tmp_path):
    changes = {"Number of lines: 2": "Number of lines: 4"}
    stopped = write_nanoscope_volume(tmp_path / "a.spm", MAP, changes=changes)
    changes = {"0x08150308": "0x09200000"}
    narrow = write_nanoscope_volume(tmp_path / "b.spm", MAP, version=0x08150308, changes=changes)
    for path in (stopped, narrow):
        assert len(listed(path)) == len(MAP)
        assert_rows(listed(path)[5].read(), POSITION + CONTACTS[5])


def test_numbers_of_samples_that_split_a_curve_in_the_wrong_place_are_refused(tmp_path):
    changes = {"line: 200 200": "line: 120 280"}
    path = write_nanoscope_volume(tmp_path / "a.spm", [CURVE], has_sensor=False, changes=changes)
    assert_refused(path, "does not begin where its approach ends")


@pytest.mark.parametrize("filling", ["", "0.000000e+000"])
@pytest.mark.parametrize("has_sensor", [True, False])
def test_a_nanoscope_export_loses_its_filling_and_gains_its_hold(tmp_path, filling, has_sensor):
    short = Curve(CURVE[0][60:], CURVE[1][60:], *CURVE[2:])
    style = {"has_sensor": has_sensor, "hold_time": 2.0, "filling": filling}
    (curve,) = listed(write_nanoscope_text(tmp_path / "a.txt", short, **style))
    recording = curve.read()
    assert layout(recording) == [("approach", ROWS - 60), ("retraction", ROWS)]
    assert_rows(recording, POSITION[60:] - (0 if has_sensor else POSITION.min()), FORCE[60:])
    assert recording.time[ROWS - 60] == approx(2.14) and curve.radius == approx(5e-6)
    assert len(recording.warnings) == (0 if has_sensor else 1)


def test_a_nanoscope_export_without_its_header_has_no_calibration_and_no_time(tmp_path):
    path = write_nanoscope_text(tmp_path / "a.txt", CURVE, ["V"], has_header=False)
    assert_refused(path, "no spring constant and no sensitivity")
    recording = read(path, spring_constant=SPRING_CONSTANT, sensitivity=SENSITIVITY)
    assert_rows(recording)
    assert recording.time is None


@pytest.mark.parametrize("field", ["approach_force", "retraction_position"])
def test_a_nanoscope_export_with_a_column_upside_down_is_refused(tmp_path, field):
    turned = CURVE._replace(**{field: getattr(CURVE, field)[::-1]})
    assert_refused(write_nanoscope_text(tmp_path / "a.txt", turned), "order of its rows")


def test_an_asylum_note_is_trusted_only_where_it_agrees_with_itself(tmp_path):
    path = asylum(tmp_path / "a.ibw", Invols=2 * SENSITIVITY, XLVDT="1\rXLVDT: 2", YLVDT=3)
    assert listed(path)[0].place == (2, 3) and read(path).sensitivity is None
    assert_refused(path, "no sensitivity to replace", sensitivity=SENSITIVITY)


def test_an_asylum_calibration_at_its_defaults_gets_a_warning(tmp_path):
    path = asylum(tmp_path / "a.ibw", InvOLS=1e-7, SpringConstant=1)
    assert len(read(path).warnings) == 2
    assert not read(path, spring_constant=0.1, sensitivity=SENSITIVITY).warnings


def test_an_asylum_dwell_is_a_hold(tmp_path):
    note = {"Indexes": "0,199,249,449,", "Direction": "Nan,1,0,-1,"}
    recording = read(asylum(tmp_path / "a.ibw", HELD_POSITION, HELD_FORCE, **note))
    assert_rows(recording, HELD_POSITION, HELD_FORCE)
    assert layout(recording) == WITH_HOLD
    assert recording.time == approx(np.arange(450) * 1e-3)
    note |= {"UseDwellRate": 1, "DwellSetting": 1}
    assert read(asylum(tmp_path / "b.ibw", HELD_POSITION, HELD_FORCE, **note)).time is None


def test_asylum_indexes_that_miss_the_rows_give_no_segments(tmp_path):
    assert read(asylum(tmp_path / "a.ibw", Indexes="0,100,200")).segments is None


@pytest.mark.parametrize(
    ("mode", "start", "device", "decimal_mark", "encoding"),
    [
        ("Displacement", 0.0, "Chiaro", ".", "cp1252"),
        ("Displacement", 0.0, "Piuma", ",", "utf-8"),
        ("Load", 0.14, "Pavone", ",", "cp1252"),
        ("Indentation", 0.14, "Chiaro", ".", "utf-16"),
    ],
)
def test_optics11_is_cut_into_the_steps_of_its_profile(
    tmp_path, mode, start, device, decimal_mark, encoding
):
    steps = [(1.5, start), (1.5, 0.2), (0.0, 0.25)]
    style = {"device": device, "decimal_mark": decimal_mark, "encoding": encoding}
    path = write_optics11(
        tmp_path / "a.txt", HELD_POSITION, HELD_FORCE, mode=mode, steps=steps, **style
    )
    (curve,) = listed(path)
    recording = curve.read()
    assert_rows(recording, HELD_POSITION + HELD_FORCE / SPRING_CONSTANT, HELD_FORCE)
    assert layout(recording) == WITH_HOLD and recording.position_of == "tip"
    assert recording.time == approx(np.arange(450) * 1e-3)
    assert (*curve.place, curve.radius) == approx((10.5e-6, 20e-6, 5e-6))


def test_optics11_takes_a_spring_constant_but_no_sensitivity(tmp_path):
    path = write_optics11(tmp_path / "a.txt", POSITION, FORCE, mode="Peak Load Poking")
    recording = read(path, spring_constant=2 * SPRING_CONSTANT)
    assert_rows(recording, POSITION + FORCE / SPRING_CONSTANT, 2 * FORCE)
    assert layout(recording) == IN_AND_OUT
    assert_refused(path, "no sensitivity to replace", sensitivity=1e-8)
    assert_refused(path, "that of the tip", position="base")


@pytest.mark.parametrize("steps", [[], [(1.0, 0.0), (0.0, 0.05), (1.0, 0.2)]])
def test_optics11_without_steps_that_match_its_rows_has_no_segments(tmp_path, steps):
    assert read(write_optics11(tmp_path / "a.txt", POSITION, FORCE, steps=steps)).segments is None


def test_a_workshop_map_counts_its_files_by_number_and_a_broken_one_fails_alone(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        for number in (10, 2):
            archive.writestr(f"{number}.csv", workshop_text(CURVE, number * 1e-6, calibrated=True))
        archive.writestr("5.csv", "nothing")
    first, broken, last = listed(path)
    assert (first.place[0], last.place[0]) == approx((2e-6, 10e-6))
    assert_rows(last.read())
    with pytest.raises(InputError, match="not a force curve of AFM Workshop"):
        broken.read()


def test_ntmdt_is_read_without_its_padding(tmp_path):
    nanometres = np.r_[CURVE[2][0] * 1e9 - 15 * np.arange(10, 0, -1), CURVE[2] * 1e9]
    currents = [
        np.pad(force, (10, 0), "edge") / (0.1 * 60e-9) for force in (CURVE[1][::-1], CURVE[3])
    ]
    np.savetxt(path := tmp_path / "a.txt", np.c_[nanometres, *currents], "%.6f", "\t")
    saved(path, path.read_text().replace(".", ","))
    recording = read(path, spring_constant=0.1, sensitivity=60)
    assert_rows(recording)
    assert layout(recording) == IN_AND_OUT
    assert_refused(path, "sensitivity= in m/A", spring_constant=0.1)
    assert_refused(path, "another unit", spring_constant=0.1, sensitivity=60e-9)


@pytest.mark.parametrize("rows", [slice(ROWS), slice(ROWS, None), slice(None)])
@pytest.mark.parametrize("sense", [1, -1])
def test_a_bare_table_of_time_position_and_force_is_no_instruments_file(tmp_path, rows, sense):
    position, force = (values[rows] - values.min() for values in (sense * POSITION, FORCE))
    table = np.c_[np.arange(len(force)), position / position.max(), force / force.max()]
    np.savetxt(path := tmp_path / "a.txt", table)
    assert not is_instrument_file(path)


@pytest.mark.parametrize("name", ["a.csv", "a.001", "a.tab", "a.xlsx"])
def test_a_plain_table_is_no_instruments_file(tmp_path, name):
    assert not is_instrument_file(saved(tmp_path / name, "depth,force\n0,0\n1,1\n"))


def test_the_curves_of_an_hdf5_export_keep_their_order(tmp_path):
    places = [curve.place[0] for curve in listed(hdf5(tmp_path / "a.h5", 12))]
    assert places == approx(np.arange(12) * 1e-6)


def test_an_exported_tip_position_refuses_a_calibration_that_cannot_apply(tmp_path):
    path = tab(
        tmp_path / "a.tab", {"tip position": POSITION, "force": FORCE}, {"sensitivity": 1e-8}
    )
    assert read(path).position_of == "tip"
    assert_refused(path, "no spring constant to replace", spring_constant=0.1)
    assert_refused(path, "already allows for the cantilever's bending", sensitivity=2e-8)
