"""Bloch waves, against closed forms and against cells that hold whole waves."""

import math

import numpy as np
import pytest
import pyvista
from helpers import ROOT, RUBBER, cli, slow_after, solve, summary_of
from pytest import approx
from scipy.spatial.transform import Rotation
from validation import patterns
from validation.patterns import GEL, film, onset, thread

import elastocap as ec
from elastocap.meshes.drawing import grid
from elastocap.model.uniformity import is_uniform

STRAIN, WAVENUMBER = 0.0590250, 0.41745


@pytest.mark.parametrize(
    ("width", "unit"), slow_after(1, [(1.0, 1.0), (0.05, 1e-6), (11.0, 1.0), (15.05, 1e3)])
)
def test_a_film_wrinkles_with_one_wavenumber_on_any_cell(width, unit):
    point = onset(film(width, unit=unit), "stretch", 0.8, bloch=True)
    assert 1 - point["value"] == approx(STRAIN, rel=1e-4)
    assert np.abs(point["wavevector"]) * unit == approx([WAVENUMBER, 0, 0], rel=1e-3)
    assert point["wavenumber"] * unit == approx(WAVENUMBER, rel=1e-3)


@pytest.mark.slow
def test_the_wave_is_drawn_and_followed_on_its_own_cell(tmp_path):
    cell = film()
    stage = ec.Ramp("stretch", 0.9, at_critical="stop")
    search = solve(cell, stage, bloch=True, output=tmp_path, plots=True)
    (point,) = search.critical_points
    assert search.summary["stability_covers"].endswith("at all wavelengths")
    assert search["stable"].all() and (search["bloch.eigenvalue"] > 0).all()
    assert (tmp_path / "dispersion.png").exists() and (tmp_path / "mode-1.png").exists()
    numbers, eigenvalues = point["dispersion"]["0"].values()
    assert numbers[np.argmin(eigenvalues)] == approx(WAVENUMBER, rel=1e-3)
    body = pyvista.read(tmp_path / point["mode_file"])
    top = body.points[:, 1] > 11 - 1e-9
    x, height = body.points[top, 0], body["mode"][top, 1]
    assert np.ptp(x) == 30 and len(x) == len(np.unique(x))
    waves = np.column_stack([f(point["wavenumber"] * x) for f in (np.cos, np.sin)])
    assert waves @ np.linalg.lstsq(waves, height)[0] == approx(height, abs=1e-3)
    assert np.ptp(x + body["displacement"][top, 0]) == approx(30 * point["value"])

    wave = ec.one_wavelength(cell, point)
    assert np.ptp(wave.mesh.bounds[:, 0]) == approx(2 * math.pi / point["wavenumber"])
    result = solve(wave, ec.Ramp("stretch", 0.93))
    (own,) = result.critical_points
    assert own["value"] == approx(point["value"], rel=1e-6) and own["multiplicity"] == 1
    assert result["stable"].all() and not result.summary["warnings"]
    assert np.ptp(wave.positions("ymax")[:, 1]) > 0.5


def test_a_tense_surface_stays_flat_on_a_graded_cell():
    """Its forces on the two periodic faces cancel, and leave a state that is all rounding."""
    for width in (0.3, 0.7, 1.0, 1.9):
        result = solve(film(width))
        assert result["max_displacement"][0] < 1e-12
        assert result.summary["work"]["factorisations"] < 5


def test_cells_and_points_that_do_not_fit_are_refused():
    cell = film()
    with pytest.raises(ec.InputError, match="bloch must be true or false"):
        solve(cell, bloch="yes")
    with pytest.raises(ec.InputError, match="'wavenumber' is taken"):
        solve(cell, bloch=True, measures=lambda model: {"wavenumber": 1.0})
    with pytest.raises(ec.InputError, match="a critical point of its run with bloch=True"):
        ec.one_wavelength(cell, {"value": 1.0})
    with pytest.raises(ec.InputError, match="the longest waves come first"):
        ec.one_wavelength(cell, {"wavevector": [0, 0, 0]})
    block = ec.Model(ec.box_mesh((1, 1, 1), (1, 1, 1), simplices=True), RUBBER, degree=1)
    with pytest.raises(ec.InputError, match="one or two periodic supports, but there are 0"):
        solve(block, bloch=True)


@pytest.mark.full_size
@pytest.mark.parametrize("length", [0.1, 1.0, 30.0])
@pytest.mark.parametrize("bending", [0.0, 0.5])
def test_a_cylinder_beads_in_the_limit_of_long_waves(length, bending):
    model = thread(ec.Helfrich(bending, on="mantle"), length)
    point = onset(model, "gamma", 10, bloch=True, whole_body=False)
    assert point["value"] == approx(6 + 1.5 * bending, rel=1e-4)
    assert (point["wavenumber"], point["azimuthal"]) == (0, 0)


@pytest.mark.full_size
def test_a_filled_channel_bulges_at_long_waves_since_its_liquid_flows_between_the_cells():
    mesh = ec.tube_mesh(1, 0.3, outer_radius=60)
    parts = ec.Fluid(0.0, on="inner"), ec.Periodic(on=["bottom", "top"]), ec.Cavity(on="inner")
    point = onset(ec.Model(mesh, GEL, *parts), "gamma", 4, bloch=True)
    assert point["value"] == approx(2, rel=1e-3) and point["wavenumber"] == 0


@pytest.mark.slow
def test_a_free_column_is_stable_until_it_is_compressed_and_then_bends_at_once(tmp_path):
    """At rest its long waves cost next to nothing, which rounding must not turn into less."""
    model = ec.Model(ec.cylinder_mesh(1, (12, 2)), RUBBER, (), ec.Periodic(on=["bottom", "top"]))
    stages = [ec.Ramp("stretch", 1.01), ec.Ramp("stretch", 0.98)]
    result = solve(model, stages, bloch=True, azimuthal=[0, 1, 2], output=tmp_path)
    assert np.array_equal(result["stable"], result["stretch"] >= 1)
    assert np.array_equal(result["azimuthal.1"] > 0, result["stable"])
    assert (result["azimuthal.0"] > 0).all() and (result["azimuthal.2"] > 0).all()
    (point,) = result.critical_points
    assert point["value"] == approx(1, abs=1e-4)
    assert (point["wavenumber"], point["azimuthal"]) == (0, 1)
    body = pyvista.read(tmp_path / point["mode_file"])
    assert np.ptp(body.points, axis=0) == approx([2, 16, 2])
    assert np.abs(body["mode"][:, 0]).max() > 10 * np.abs(body["mode"][:, 2]).max()


def thick_substrate(is_upright, width=1.5):
    """A film of thickness 1 and modulus 100 on a substrate of depth 40, in graded cells."""
    depths = np.array([0, 0.5, 1, 2, 3.5, 6, 10, 16, 26, 41])
    rows = len(depths) - 1
    faces = {"xmin": (0, 0.0), "xmax": (0, width), "free": (1, 0.0), "base": (1, rows)}
    source = grid([0.0, 0.0], [width, rows], [1, rows], False, faces)
    depth = np.interp(source.points[:, 1], np.arange(rows + 1), depths)
    source.points[:, 1] = -depth if is_upright else depth
    layers = [
        ec.NeoHookean(mu, math.inf, on=ec.Where(y=[-end, -top] if is_upright else [top, end]))
        for mu, top, end in ((100.0, 0, 1), (1.0, 1, 41))
    ]
    supports = [ec.Periodic(on=["xmin", "xmax"]), ec.Roller(on="base")]
    return ec.Model(ec.Mesh(lambda: source), layers, (), supports, geometry="plane-strain")


@pytest.mark.full_size
def test_wrinkles_double_their_period_whichever_way_up_the_film_is():
    """The roller lands on a crest of one film, and in a trough of the other."""
    strains = []
    for is_upright in (True, False):
        cell = thick_substrate(is_upright)
        wrinkles = onset(cell, "stretch", 0.9, bloch=True)
        result = solve(ec.one_wavelength(cell, wrinkles), ec.Ramp("stretch", 0.8), bloch=True)
        _, doubling = result.critical_points
        assert doubling["wavenumber"] == approx(wrinkles["wavenumber"] / 2, rel=1e-3)
        assert np.array_equal(result["stable"], result["stretch"] > doubling["value"])
        strains.append(1 - doubling["value"])
    # A cell of two wavelengths finds the same point without Bloch waves, and without a roller.
    longer = {"wavevector": np.divide(wrinkles["wavevector"], 2), "flat_crest": False}
    result = solve(ec.one_wavelength(cell, wrinkles | longer), ec.Ramp("stretch", 0.8))
    assert strains == approx([1 - result.critical_points[1]["value"]] * 2, rel=1e-4)
    assert strains[0] == approx(0.1898, rel=0.02)  # The mesh decides the third digit.


@pytest.mark.slow
def test_a_coarse_mesh_that_pushes_the_wrinkles_aside_fakes_no_long_wave():
    wave = ec.one_wavelength(
        thick_substrate(True, 3.5), {"wavevector": [0.29, 0, 0], "azimuthal": None}
    )
    result = solve(wave, ec.Ramp("stretch", 0.85), bloch=True)
    assert result["stable"][-1] and all(point["value"] > 0.97 for point in result.critical_points)


@pytest.mark.slow
def test_wrinkles_on_a_sheared_cell_lean_and_get_no_roller():
    layers = [
        ec.NeoHookean(mu, math.inf, on=ec.Where(y=y)) for mu, y in ((30.0, [7, 8]), (1.0, [0, 7]))
    ]
    faces = ec.Periodic(on=["xmin", "xmax"], stretch="s", shear=0.2)
    supports = [faces, ec.Support(on="ymin", ux="(s - 1) * x", uy="0.2 * x")]
    options = {"parameters": {"s": 1.0}, "geometry": "plane-strain"}
    cell = ec.Model(ec.box_mesh((1, 8), (1, 8)), layers, (), supports, **options)
    point = onset(cell, "s", 0.8, bloch=True)
    result = solve(ec.one_wavelength(cell, point), ec.Ramp("s", 0.9))
    (own,) = result.critical_points
    assert not point["flat_crest"] and own["value"] == approx(point["value"], rel=1e-5)
    assert result["stable"].all() and not result.summary["warnings"]


def strip(*supports, loads=()):
    faces = ec.Periodic(on=["xmin", "xmax"], stretch=1.1)
    mesh = ec.box_mesh((2, 1), (2, 2))
    return ec.Model(mesh, RUBBER, (), [faces, *supports], loads, geometry="plane-strain")


@pytest.mark.parametrize(
    "pin", [ec.Roller(on="xmax"), ec.Support(on=ec.Where(x=1, y=1), ux=0.0)], ids=["face", "point"]
)
def test_a_pin_does_not_restrain_bloch_waves(pin):
    base = ec.Roller(on="ymin")
    free, pinned = (solve(strip(base, *more), bloch=True).states[0] for more in ([], [pin]))
    assert pinned["bloch"] == approx(free["bloch"], rel=1e-4)


@pytest.mark.slow
def test_a_support_that_bears_a_load_stands_in_every_cell():
    """Long waves of sound then cost as much as the cell's own softest mode."""
    supports = ec.Roller(on="ymin"), ec.Support(on=ec.Where(x=1, y=1), ux=0.0)
    (state,) = solve(strip(*supports, loads=ec.BodyForce(bx=0.05)), bloch=True).states
    assert state["dispersion"]["0"]["eigenvalue"][0] == approx(state["eigenvalue"], rel=1e-2)


def striped(count):
    """A bonded layer under a skin in compression, which is stiffer in every other stripe."""
    mesh = ec.box_mesh((2 * count, 2), (6 * count, 4))
    skin = ec.CustomBending(
        lambda F, N, H, H0, load, k: (2 * k * H**2 - load) * ec.area_ratio(F, N),
        on="ymax",
        load=0.0,
        k="2 + 1.8 * cos(pi * x)",
    )
    supports = [ec.Periodic(on=["xmin", "xmax"]), ec.Support(on="ymin")]
    return ec.Model(mesh, RUBBER, skin, supports, geometry="plane-strain")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("expected", "mu", "skin", "support"),
    [
        (True, "1 + y", "ymax", None),
        (False, "1 + 1e-3 * cos(pi * x)", "ymax", None),
        (False, "1 + y", ec.Where(y=2, x=[0, 1]), None),
        (False, "1 + y", "ymax", ec.Support(on=ec.Where(x=1, y=0))),
        (False, "1 + y", "ymax", ec.Support(on="ymin", uy="0.01 * sin(pi * x / 2)")),
        (False, "1 + y", "ymax", ec.Roller(on="xmin")),
        (True, lambda x: np.where(x[1] > 1, 2.0, 1.0), "ymax", None),
        (False, lambda x: np.where(x[0] > 1, 2.0, 1.0), "ymax", None),
        (True, "1 + y", "ymax", ec.Support(on=["ymin", "ymax"], ux="0.1 * y")),
    ],
)
def test_only_a_cell_that_is_the_same_all_along_may_be_stretched(expected, mu, skin, support):
    supports = [ec.Periodic(on=["xmin", "xmax"]), support or ec.Support(on="ymin")]
    parts = ec.NeoHookean(mu, 4.0), ec.Fluid(1.0, on=skin), supports
    cell = ec.Model(ec.box_mesh((2, 2), (2, 2)), *parts, geometry="plane-strain", degree=1)
    assert is_uniform(cell, cell.restraints.links[0]) == expected


@pytest.mark.full_size
def test_a_patterned_cell_buckles_as_its_copies_together_do():
    point = onset(cell := striped(1), "load", 10, bloch=True)
    several = ec.one_wavelength(cell, point)
    count = round(np.ptp(several.mesh.bounds[:, 0]) / 2)
    assert count == 2 and len(several.terms) == len(cell.terms)
    by_count = {n: onset(striped(n), "load", 20)["value"] for n in {2, 3, 4, count}}
    assert onset(several, "load", 10)["value"] == approx(by_count[count], rel=1e-6)
    assert by_count[count] == approx(point["value"], rel=2e-3)
    assert min(by_count.values()) > point["value"] - point["uncertainty"] - 1e-6


@pytest.mark.full_size
def test_wrinkles_in_3d_run_across_the_growth_of_a_film():
    """The cell's own directions are turned against it, so the search must find the angle."""

    def growing(mesh, up, **options):
        layers = [
            ec.NeoHookean(30.0, math.inf, on=ec.Where(**{up: [4, 5]}), growth=["g", 1, 1]),
            ec.NeoHookean(1.0, math.inf, on=ec.Where(**{up: [0, 4]})),
        ]
        supports = [ec.Periodic(on=[f"{a}min", f"{a}max"]) for a in "xy"[: mesh.dim - 1]]
        supports.append(ec.Support(on=f"{up}min"))
        return ec.Model(mesh, layers, (), supports, parameters={"g": 1.0}, **options)

    faces = {f"{a}{end}": (i, x) for i, a in enumerate("xy") for end, x in (("min", 0), ("max", 1))}
    source = grid([0.0] * 3, [1.0, 1.0, 5.0], [1, 1, 5], False, faces | {"zmin": (2, 0)})
    source.points = Rotation.from_euler("z", 25, degrees=True).apply(source.points)
    point = onset(growing(ec.Mesh(lambda: source), "z"), "g", 1.2, bloch=True)
    section = growing(ec.box_mesh((1, 5), (1, 5)), "y", geometry="plane-strain")
    plane = onset(section, "g", 1.2, bloch=True)
    assert point["value"] - 1 == approx(plane["value"] - 1, rel=2e-3)
    assert np.abs(point["wavevector"]) == approx([plane["wavenumber"], 0, 0], abs=3e-3)


@pytest.mark.full_size
def test_the_mesh_s_error_in_an_onset_is_estimated_and_adapted_to():
    coarse = onset(film(degree=2), "stretch", 0.9, bloch=True, errors=True)
    assert coarse["errors"]["value"] == approx(abs(1 - coarse["value"] - STRAIN), rel=0.1)
    adapted = onset(film(degree=2), "stretch", 0.9, bloch=True, tolerance=1e-5)
    assert adapted["value"] == approx(1 - STRAIN, rel=1e-5)


@pytest.mark.slow
def test_the_boundary_of_long_waves_has_xuan_and_biggins_s_least_tension():
    stage = ec.StabilityBoundary("gamma", 10, second="stretch", between=(0.9, 1.6))
    result = solve(thread(ec.Fluid(0.0, on="mantle")), stage, bloch=True)
    ((gamma, stretch),) = result.summary["boundaries"][0]["turning_points"]
    assert (gamma, stretch) == approx((32**0.5, 2 ** (1 / 3)), rel=2e-4)


@pytest.mark.full_size
def test_pearls_have_their_wavelength_on_any_number_of_ranks(tmp_path):
    gamma, number = patterns.first_beads(4.0, 1.5)
    modes = []
    for ranks in (1, 3):
        folder = tmp_path / str(ranks)
        cli("run", ROOT / "examples/pearls.toml", "--output", folder, "--no-plots", ranks=ranks)
        (point,) = summary_of(folder)["critical_points"]
        assert point["value"] == approx(gamma, rel=1e-4)
        assert point["wavenumber"] == approx(number, rel=2e-3)
        body = pyvista.read(folder / point["mode_file"])
        modes.append(body["mode"][np.lexsort(body.points.round(9).T)])
    assert modes[0] == approx(modes[1], abs=1e-3)
    case = (ROOT / "examples/pearls.toml").read_text().replace("bloch = true", "")
    (tmp_path / "plain.toml").write_text(case)
    message = cli("run", tmp_path / "plain.toml", "--output", folder, "--resume", status=2).stderr
    assert "different inputs: bloch" in message
