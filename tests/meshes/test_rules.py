"""Geometric rules allow for rounded coordinates, and for no more."""

import numpy as np
import pytest
from helpers import RUBBER, solve
from mesh_helpers import FILES, count, read_text
from pytest import approx

import elastocap as ec


def disc(path, radius, style, centre=(0, 0)):
    angles = 0.1 + np.arange(40) * np.pi / 20
    rim = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    nodes = [f"{n}, {x:{style}}, {y:{style}}" for n, (x, y) in enumerate([*rim, centre], 1)]
    cells = [f"{n}, 41, {n}, {n % 40 + 1}" for n in range(1, 41)]
    return read_text(
        path / "a.inp", "\n".join(["*Node", *nodes, "*Element, type=CPE3", *cells, ""])
    )


def test_six_digits():
    result = ec.run_case(FILES / "rule_six_digits.toml", quiet=True)
    assert result["surface_energy"][-1] == approx(1e-5 * 48 * np.sin(np.pi / 24), 1e-4)
    assert not result.summary["warnings"]


@pytest.mark.parametrize(("radius", "centre"), [(1.1e-6, (0, 0)), (130.0, (0, 0)), (2.0, (50, 9))])
def test_six_digits_at_any_size_and_place(radius, centre, tmp_path):
    mesh, rule = disc(tmp_path, radius, ".5e", centre), ec.Where(radius=radius, centre=centre)
    assert count(mesh, rule) == 40


def test_a_rule_takes_the_facets_that_it_misses_by_a_hair(tmp_path):
    film = ec.Fluid(1e-7, on=ec.Where(radius=0.03))
    model = ec.Model(disc(tmp_path, 0.03, ".6f"), RUBBER, film, geometry="plane-strain")
    result = solve(model, keep_fields=True)
    assert result["surface_energy"][-1] == approx(1e-7 * 0.03 * 80 * np.sin(np.pi / 40), 1e-4)
    assert not result.summary["warnings"]
    assert result.sample_surface([0.03 * np.cos(0.1), 0.03 * np.sin(0.1)], film.on)


@pytest.mark.parametrize(
    ("rule", "facets"),
    [
        ({"y": 0.3333}, 3),
        ({"y": 0, "x": [0, 0.333]}, 1),
        ({"y": 0, "x": [0.3334, 1]}, 2),
        ({"x": [1e-5, 1]}, 7),  # The bottom, the top and the right end, but not the left end.
    ],
)
def test_numbers_that_are_typed_short(rule, facets):
    assert count(ec.box_mesh((1, 1 / 3), (3, 1)), ec.Where(**rule)) == facets


def test_a_surface_that_leaves_a_rule_gradually_is_refused(tmp_path):
    top = [1, 1, 1.002, 1.02]
    nodes = [f"{i + 1}, {i}, 0\n{i + 11}, {i}, {y}" for i, y in enumerate(top)]
    cells = [f"{i}, {i}, {i + 1}, {i + 11}, {i + 10}" for i in (1, 2, 3)]
    text = "\n".join(["*Node", *nodes, "*Element, type=CPE4", *cells, ""])
    mesh = read_text(tmp_path / "a.inp", text)
    with pytest.raises(ec.InputError, match="unclear which belong to it"):
        count(mesh, ec.Where(y=1))
    assert [count(mesh, ec.Where(y=[0.9, high])) for high in (1, 1.1)] == [1, 3]


def test_the_two_faces_of_a_thin_film_stay_apart(tmp_path):
    nodes = "*Node\n1, 0, 100\n2, 1, 100\n3, 1, 100.0002\n4, 0, 100.0002\n"
    mesh = read_text(tmp_path / "a.inp", nodes + "*Element, type=CPE4\n1, 1, 2, 3, 4\n")
    assert count(mesh, ec.Where(y=100)) == 1


@pytest.mark.parametrize("name", ["rule", "formula"])
def test_a_2d_mesh_has_no_z(name):
    with pytest.raises(ec.InputError, match=r"uses z.*write y"):
        ec.run_case(FILES / f"{name}_z_in_axisymmetry.toml")


@pytest.mark.parametrize(("cells", "count"), [((2, 3), 12), ((1, 1, 2), 12)])
def test_the_limit_on_cells_counts_the_simplices_of_a_box(cells, count, monkeypatch):
    monkeypatch.setattr("elastocap.meshes.source.MAX_CELLS", count)
    assert ec.box_mesh(cells, cells, simplices=True).cell_count == count
    monkeypatch.setattr("elastocap.meshes.source.MAX_CELLS", count - 1)
    with pytest.raises(ec.InputError, match="about 12 cells"):
        ec.box_mesh(cells, cells, simplices=True)
