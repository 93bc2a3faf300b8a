"""Many force curves: their mean, their quartiles, and the thicknesses of a map."""

import csv

import numpy as np
import pytest
from helpers import cli
from pytest import approx
from validation.cantilevers import SPRING, approach
from validation.force_curves import DEPTH, RADIUS, YOUNG, curve, hertz, noise
from validation.instrument_files import write_jpk_map

import elastocap as ec

pytestmark = pytest.mark.slow


def spots(moduli, radius=RADIUS, first_seed=0):
    """Return a curve for each modulus, all at the same small strain."""
    depth = DEPTH * radius / RADIUS
    return [
        curve(lambda at, young=young: hertz(at, young, radius), depth, seed=first_seed + index)
        for index, young in enumerate(moduli)
    ]


def test_the_error_of_a_mean_includes_the_scatter_between_spots():
    moduli = YOUNG * (1 + 0.1 * noise(20))
    found = ec.afm(spots(moduli), RADIUS, together=True, quiet=True)
    assert found.parameters["E"].value == approx(moduli.mean(), rel=2e-3)
    assert found.parameters["E"].error == approx(moduli.std(ddof=1) / np.sqrt(20), rel=0.02)
    assert found.summary["scatter"]["E"] == approx(moduli.std(ddof=1), rel=0.02)
    assert [row["E_spot"] for row in found.curves] == approx(moduli, rel=0.01)


def test_several_radii_alone_pool_nothing():
    curves = spots([YOUNG]) + spots([2 * YOUNG], RADIUS / 4)
    found = ec.afm(curves, [RADIUS, RADIUS / 4], quiet=True)
    assert [row["E"] for row in found.curves] == approx([YOUNG, 2 * YOUNG], rel=0.01)
    assert not found.parameters


@pytest.mark.parametrize("seed", range(4))
def test_the_scatter_between_spots_is_no_surface_tension(seed):
    radii, moduli = [RADIUS / 4] * 4 + [RADIUS] * 4, YOUNG * (1 + 0.1 * noise(8, seed))
    curves = spots(moduli[:4], radii[0]) + spots(moduli[4:], radii[4], first_seed=4)
    found = ec.afm(curves, radii, tension="fit", quiet=True)
    tension, young = found.parameters["tension"], found.parameters["E"]
    assert tension.value < 2 * tension.error and "tension" in found.summary["undetermined"]
    assert abs(young.value - YOUNG) < 3 * young.error < 0.3 * YOUNG


def test_a_folder_is_summed_up_by_its_subfolders(tmp_path):
    moduli = {"soft": YOUNG * np.array([0.5, 0.6, 0.8, 0.9, 1.4]), "stiff": [2 * YOUNG, 3 * YOUNG]}
    for name, values in moduli.items():
        (folder := tmp_path / "day" / name).mkdir(parents=True)
        for number, table in enumerate(spots(values)):
            heading = f"# tip radius: {RADIUS} m\ndepth,force"
            rows = np.transpose(list(table.values()))
            np.savetxt(folder / f"{number}.csv", rows, delimiter=",", header=heading, comments="")
    (tmp_path / "day/soft/notes.txt").write_text("The gel was cast on Monday.")
    (tmp_path / "day/soft/photo.png").write_bytes(b"\x89PNG")
    cli("afm", "day", cwd=tmp_path)
    with (tmp_path / "out/day-afm/batch.csv").open() as file:
        groups = {row["source"]: row for row in csv.DictReader(file)}
    counts = {name: (int(row["curves"]), int(row["fitted"])) for name, row in groups.items()}
    assert counts == {"day": (8, 7), "day/soft": (6, 5), "day/stiff": (2, 2)}
    quartiles = [groups["day/soft"][key] for key in ("lower_quartile", "median", "upper_quartile")]
    assert [float(value) / YOUNG for value in quartiles] == approx([0.6, 0.8, 0.9], rel=0.01)
    assert (tmp_path / "out/day-afm/histogram.png").exists()


def on_layer(thickness):
    """Return the law of a bonded layer at small strain."""
    depths = DEPTH * np.linspace(0.05, 1, 8) ** 2
    forces = [
        ec.reference.sphere_at_depth(depth / RADIUS, thickness=thickness / RADIUS).force
        for depth in depths
    ]
    ratios = np.array(forces) * YOUNG / 3 * RADIUS**2 / hertz(depths)
    ratio = np.polynomial.Polynomial.fit(np.sqrt(depths), ratios, 5)
    return lambda depth: hertz(depth) * ratio(np.sqrt(depth))


def cell_on_glass(path, thicknesses):
    """Write a map of 3×3 curves on tilted glass, which is bare where the thickness is 0."""
    curves = []
    for index, thickness in enumerate(thicknesses):
        height = thickness + 2e-6 * (index % 3) - 1e-6 * (index // 3)
        bare = lambda depth: 1e3 * SPRING * depth  # noqa: E731
        ramp = approach(on_layer(thickness)) if thickness else approach(bare, DEPTH / 1e3)
        base = ramp.base
        if not thickness:
            base = np.linspace(base[-1] - 3 * DEPTH, base[-1], len(base))
        force = np.interp(base, ramp.base, ramp.force)
        force = force + 2e-3 * force.max() * noise(len(force), index)
        curves.append([height - base, force, height - base[::-1], force[::-1]])
    return write_jpk_map(path, curves, spring_constant=SPRING)


def test_each_curve_of_a_map_gets_its_own_thickness(tmp_path):
    thicknesses = 1e-6 * np.array([0, 40, 0, 45, 70, 52, 0, 60, 0])
    file = cell_on_glass(tmp_path / "cell.jpk-force-map", thicknesses)
    rows = ec.afm(file, RADIUS, thickness="map", quiet=True).curves
    for row, thickness in zip(rows, thicknesses, strict=True):
        if thickness:
            assert row["thickness"] == approx(thickness, abs=DEPTH / 20)
            assert row["E"] == approx(YOUNG, rel=0.01) and row["E_hertz"] > 1.4 * YOUNG
        else:
            assert row["status"] == "too stiff: it lies on the substrate"


def test_a_map_without_bare_substrate_has_no_thicknesses(tmp_path):
    file = cell_on_glass(tmp_path / "cell.jpk-force-map", [0, 50e-6, 50e-6, 50e-6])
    with pytest.raises(ec.SolverError, match=r"only 1 curve\(s\) of the map lie on a rigid"):
        ec.afm(file, RADIUS, thickness="map", quiet=True)
