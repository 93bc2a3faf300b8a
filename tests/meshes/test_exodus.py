"""Exodus files with every kind of element, numbered as the format's manual draws them."""

import numpy as np
import pytest
from helpers import cli, slow_after
from mesh_helpers import FILES, area, count, volume
from pytest import approx
from scipy.io import netcdf_file

import elastocap as ec

SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
TRIANGLE = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
CORNERS = {
    "TRI": TRIANGLE,
    "QUAD": SQUARE,
    "TETRA": [*TRIANGLE, [0, 0, 1]],
    "HEX": SQUARE + [[x, y, 1] for x, y, _ in SQUARE],
    "WEDGE": TRIANGLE + [[x, y, 1] for x, y, _ in TRIANGLE],
    "PYRAMID": [*SQUARE, [0, 0, 1]],
}
# The corners, from 1, that each further node lies between.
FURTHER = {
    "TRI": "12 23 31 123",
    "QUAD": "12 23 34 41 1234",
    "TETRA": "12 23 31 14 24 34 1234",
    "HEX": "12 23 34 41 15 26 37 48 56 67 78 85 12345678 1234 5678 1458 2367 1256 3478",
    "WEDGE": "12 23 31 14 25 36 45 56 64 1254 2365 1364",
    "PYRAMID": "12 23 34 41 15 25 35 45 1234",
}
# The planes n · x = d of the sides 1, 2, …, as (n, d), and their areas.
X0, Y0, Z0, X1, Y1, Z1 = ([*normal, d] for d in (0, 1) for normal in np.eye(3))
SIDES = {
    "TRI": [(Y0, 1), ([1, 1, 0, 1], 2**0.5), (X0, 1)],
    "QUAD": [(Y0, 1), (X1, 1), (Y1, 1), (X0, 1)],
    "TETRA": [(Y0, 0.5), ([1, 1, 1, 1], 0.75**0.5), (X0, 0.5), (Z0, 0.5)],
    "HEX": [(Y0, 1), (X1, 1), (Y1, 1), (X0, 1), (Z0, 1), (Z1, 1)],
    "WEDGE": [(Y0, 1), ([1, 1, 0, 1], 2**0.5), (X0, 1), (Z0, 0.5), (Z1, 0.5)],
    "PYRAMID": [(Y0, 0.5), ([1, 0, 1, 1], 0.5**0.5), ([0, 1, 1, 1], 0.5**0.5), (X0, 0.5), (Z0, 1)],
}
VOLUMES = {"TRI": 0.5, "QUAD": 1, "TETRA": 1 / 6, "HEX": 1, "WEDGE": 0.5, "PYRAMID": 1 / 3}


def nodes_of(family, count):
    corners = np.array(CORNERS[family], dtype=float)
    further = [corners[[int(c) - 1 for c in word]].mean(axis=0) for word in FURTHER[family].split()]
    return np.vstack([corners, further])[:count]


def read(path, points, blocks, side_sets):
    """`blocks` are pairs of a type and its rows, and `side_sets` list (element, side) by id."""
    with netcdf_file(path, "w", version=2) as file:

        def put(name, values, **dimensions):
            for dimension, size in dimensions.items():
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            kind = "d" if name == "coord" else "i"
            file.createVariable(name, kind, list(dimensions))[:] = values

        file.createDimension("num_elem", sum(len(rows) for _, rows in blocks))
        put("coord", points.T, num_dim=points.shape[1], num_nodes=len(points))
        put("eb_prop1", 100 + np.arange(len(blocks)), num_el_blk=len(blocks))
        for n, (kind, rows) in enumerate(blocks, 1):
            sizes = {f"num_el_in_blk{n}": len(rows), f"num_nod_per_el{n}": len(rows[0])}
            put(f"connect{n}", rows, **sizes)
            file.variables[f"connect{n}"].elem_type = kind
        put("ss_prop1", list(side_sets), num_side_sets=len(side_sets))
        for n, members in enumerate(side_sets.values(), 1):
            for name, values in zip(["elem", "side"], zip(*members, strict=True), strict=False):
                put(f"{name}_ss{n}", values, **{f"num_side_ss{n}": len(members)})
    return ec.read_mesh(path)


def assert_sides(mesh, family):
    assert volume(mesh) == approx(VOLUMES[family])
    for side, (plane, size) in enumerate(SIDES[family], 1):
        corners = mesh.corners(mesh.select(side, "facets"), "facets")[..., : mesh.dim]
        assert corners @ plane[: mesh.dim] == approx(plane[3])
        assert area(mesh, side) == approx(size)


COUNTS = {"TRI": [3, 6, 7], "QUAD": [4, 8, 9], "TETRA": [4, 10, 11], "HEX": [8, 20, 27]}
COUNTS |= {"WEDGE": [6, 15, 18], "PYRAMID": [5, 13, 14]}


@pytest.mark.parametrize(
    ("family", "nodes"),
    slow_after(
        6, [(family, counts[index]) for index in (1, 0, 2) for family, counts in COUNTS.items()]
    ),
)
def test_the_sides_of_each_element(family, nodes, tmp_path):
    points = nodes_of(family, nodes)[:, : 2 if family in ("TRI", "QUAD") else 3]
    block = (f"{family}{nodes}", [range(1, nodes + 1)])
    sets = {side: [(1, side)] for side in range(1, len(SIDES[family]) + 1)}
    assert_sides(read(tmp_path / "a.e", points, [block], sets), family)


@pytest.mark.parametrize(
    ("kind", "family", "nodes"), [("SHELL8", "QUAD", 8), ("TRISHELL3", "TRI", 3)]
)
def test_a_shell_has_its_edges_after_its_faces(kind, family, nodes, tmp_path):
    sets = {side: [(1, side + 2)] for side in range(1, len(SIDES[family]) + 1)}
    block = (kind, [range(1, nodes + 1)])
    mesh = read(tmp_path / "a.e", nodes_of(family, nodes), [block], sets)
    assert_sides(mesh, family)


def test_a_shell_on_a_solid_names_its_facet(tmp_path):
    blocks = [("SHELL4", [[5, 6, 7, 8]]), ("HEX8", [range(1, 9)])]
    mesh = read(tmp_path / "a.e", nodes_of("HEX", 8), blocks, {1: [(1, 1)], 2: [(2, 5)], 3: []})
    for side_set, height in [(1, 1), (2, 0)]:
        assert mesh.corners(mesh.select(side_set, "facets"), "facets")[..., 2] == approx(height)
    assert mesh.notes == ["these groups are empty, or hold nothing of the body: '3'"]


@pytest.mark.parametrize(
    ("kind", "side", "message"),
    [("HEX8", 7, "the side 7 of element 1, which does not"), ("NFACED", 1, "NFACED elements")],
)
def test_refusals(kind, side, message, tmp_path):
    with pytest.raises(ec.InputError, match=message):
        read(tmp_path / "a.e", nodes_of("HEX", 8), [(kind, [range(1, 9)])], {1: [(1, side)]})


CONVERT = """
import sys, netCDF4
with netCDF4.Dataset("a.e") as old, netCDF4.Dataset("b.e", "w", format=sys.argv[1]) as new:
    for name, dimension in old.dimensions.items():
        new.createDimension(name, len(dimension))
    for name, array in old.variables.items():
        new.createVariable(name, array.dtype, array.dimensions).setncatts(vars(array))
        new[name][:] = array[:]
"""


@pytest.mark.parametrize("form", slow_after(1, ["NETCDF4", "NETCDF3_64BIT_DATA"]))
def test_the_later_forms_of_netcdf(form, tmp_path):
    """In a process of its own, since some builds of netCDF4 cannot be loaded beside petsc4py."""
    sets = {side: [(1, side)] for side in range(1, 7)}
    read(tmp_path / "a.e", nodes_of("HEX", 8), [("HEX8", [range(1, 9)])], sets)
    cli(form, program=["-c", CONVERT], cwd=tmp_path)
    assert_sides(ec.read_mesh(tmp_path / "b.e"), "HEX")


def test_samples():
    assert volume(ec.read_mesh(FILES / "exodus_tri7_curved.e")) == approx(0.6)
    mesh = ec.read_mesh(FILES / "exodus_quad8_side_set.e")
    assert count(mesh, 5) == 1
    assert mesh.corners(mesh.select(5, "facets"), "facets")[..., 1] == approx(1)
