"""These tests split mixed or collapsed cells into simplices, which must keep body and regions."""

import math

import gmsh
import meshio
import numpy as np
import pytest
from helpers import cli, slow_after, solve, summary_of
from mesh_helpers import FILES, area, count, read_text, session, volume
from pytest import approx

import elastocap as ec

# Hexahedra lie beside prisms, under tetrahedra that meet the hexahedra through pyramids.
MIXED = """
Point(1) = {0, 0, 0, 0.5}; Point(2) = {1, 0, 0, 0.5}; Point(3) = {1, 1, 0, 0.5};
Point(4) = {0, 1, 0, 0.5}; Point(5) = {2, 0, 0, 0.5}; Point(6) = {2, 1, 0, 0.5};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {2, 5}; Line(6) = {5, 6}; Line(7) = {6, 3};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Curve Loop(2) = {5, 6, 7, -2}; Plane Surface(2) = {2};
Transfinite Surface{1}; Recombine Surface{1};
low[] = Extrude{0, 0, 1}{ Surface{1, 2}; Layers{2}; Recombine; };
up[] = Extrude{0, 0, 0.5}{ Surface{low[0], low[6]}; };
Physical Volume("low", 1) = {low[1], low[7]};
Physical Volume("up", 2) = {up[1], up[7]};
Physical Surface("base", 3) = {1, 2};
"""
PULL = """
[mesh]
file = "{}"
[model]
degree = 2
[bulk]
model = "neo-hookean"
mu = 1.0
kappa = 4.0
[[support]]
on = "boundary"
ux = "(1.2 ** -0.5 - 1) * x"
uy = "(1.2 ** -0.5 - 1) * y"
uz = "0.2 * z"
"""


def mixed(path, order=1, **options):
    """Mesh the geometry `MIXED` with these gmsh `options`, save it, and return its path."""
    (geometry := path.with_name("mixed.geo")).write_text(MIXED)
    with session(**options):
        gmsh.open(str(geometry))
        gmsh.model.mesh.generate(3)
        assert set(gmsh.model.mesh.getElementTypes(3)) == {4, 5, 6, 7}
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
    return path


def assert_is_the_block(mesh):
    """Check the volume and the surface area, to which non-conforming faces would add."""
    assert mesh.shape == "tetrahedron"
    assert [volume(mesh), area(mesh)] == approx([3, 13], 1e-6)


@pytest.mark.parametrize(
    ("suffix", "order", "options"),
    slow_after(
        2,
        [
            (".msh", 2, {}),
            (".bdf", 2, {"SecondOrderIncomplete": 1, "BdfFieldFormat": 2, "SaveElementTagType": 2}),
            (".msh", 1, {"MshFileVersion": 2.2}),
            (".msh", 2, {"SecondOrderIncomplete": 1}),
            (".bdf", 1, {"SaveElementTagType": 2}),
            (".med", 1, {}),
            (".med", 2, {"SecondOrderIncomplete": 1}),
            (".vtk", 1, {}),
            (".vtk", 2, {"SecondOrderIncomplete": 1}),
            (".inp", 1, {}),
        ],
    ),
)
def test_all_four_shapes_in_one_body(suffix, order, options, tmp_path):
    mesh = ec.read_mesh(mixed(tmp_path / f"a{suffix}", order, **options))
    assert_is_the_block(mesh)
    low, up, base = "low", "up", "base"
    if suffix not in (".msh", ".med", ".inp"):
        low, up, base = 1, 2, 3
    assert [volume(mesh, low), volume(mesh, up)] == approx([2, 1], 1e-6)
    if suffix != ".inp":
        assert area(mesh, base) == approx(2, 1e-6)
    assert mesh.degree == order
    assert f"so it is split into {mesh.cell_count} tetrahedra" in mesh.notes[-1]


def test_a_geometry_that_is_meshed_with_all_four(tmp_path):
    assert_is_the_block(read_text(tmp_path / "a.geo", MIXED))


@pytest.mark.parametrize("suffix", slow_after(1, [".vtu", ".xdmf", ".mesh", ".meshb"]))
def test_any_numbering_and_distortion(suffix, tmp_path):
    given = meshio.read(mixed(tmp_path / "a.msh"))
    for seed in range(5):
        random, points = np.random.default_rng(seed), given.points.copy()
        is_free = (points > 1e-9) & (points < np.array([2, 1, 1.5]) - 1e-9)
        is_free &= points[:, 2:] < 1 - 1e-9
        points += is_free * random.uniform(-0.08, 0.08, points.shape)
        order = random.permutation(len(points))
        solids = [(c.type, np.argsort(order)[c.data]) for c in given.cells if c.dim == 3]
        meshio.write(tmp_path / f"b{suffix}", meshio.Mesh(points[order], solids))
        assert_is_the_block(ec.read_mesh(tmp_path / f"b{suffix}"))


def rod(sectors, order):
    """Return an Abaqus deck of a cylinder of radius and height 1, collapsed on its axis."""
    numbers, elements = {}, []

    def node(ring, sector, level):
        radius, angle = ring / 2, 2 * math.pi * (sector % sectors) / sectors
        position = (radius * math.cos(angle) + 0, radius * math.sin(angle) + 0, level)
        return numbers.setdefault(position, len(numbers) + 1)

    corners = np.array([[r, s, z] for z in (0, 1) for r, s in [(0, 0), (1, 0), (1, 1), (0, 1)]])
    edges = [
        [*map(int, edge)]
        for edge in ["01", "12", "23", "30", "45", "56", "67", "74", "04", "15", "26", "37"]
    ]
    positions = np.vstack([corners, corners[edges].mean(axis=1)])[: 8 if order == 1 else 20]
    for ring in range(2):
        for sector in range(sectors):
            elements.append(
                [node(*position) for position in (positions + np.array([ring, sector, 0]))]
            )
    lines = ["*Node", *(f"{n}, {x}, {y}, {z}" for (x, y, z), n in numbers.items())]
    lines.append(f"*Element, type=C3D{len(positions)}")
    lines += [", ".join(map(str, [n, *nodes])) for n, nodes in enumerate(elements, 1)]
    lines += ["*Elset, elset=core, generate", f"1, {sectors}"]
    lines += ["*Elset, elset=rind, generate", f"{sectors + 1}, {2 * sectors}"]
    lines += ["*Surface, name=mantle", "rind, S4", "*Surface, name=lid", "core, S2"]
    lines += ["*Nset, nset=foot", *(str(n) for position, n in numbers.items() if not position[2])]
    return "\n".join([*lines, ""])


def test_bricks_that_collapse_on_an_axis_keep_their_regions(tmp_path):
    mesh = read_text(tmp_path / "a.inp", rod(7, order=1))
    section, perimeter = 3.5 * math.sin(2 * math.pi / 7), 14 * math.sin(math.pi / 7)
    assert [volume(mesh), volume(mesh, "core")] == approx([section, section / 4])
    areas = [area(mesh, region) for region in ("mantle", "lid", "foot", None)]
    assert areas == approx([perimeter, section / 4, section, perimeter + 2 * section])
    assert "collapsed cells, so it is split" in mesh.notes[0]


def test_curved_cells_keep_their_order_of_convergence(tmp_path):
    meshes = [read_text(tmp_path / "a.inp", rod(sectors, order=2)) for sectors in (12, 24)]
    coarse, fine = (abs(volume(mesh) - math.pi) for mesh in meshes)
    assert coarse / fine == approx(16, 0.1) and fine < 1e-4
    assert [count(meshes[1], name) for name in ("mantle", "lid", "foot")] == [48, 24, 72]


def test_a_node_set_does_not_gain_the_half_of_a_face(tmp_path):
    deck = (FILES / "inp_wedge.inp").read_text() + "*Nset, nset=three\n1, 2, 3\n"
    mesh = read_text(tmp_path / "a.inp", deck)
    assert count(mesh, "three", "edges") == 2


@pytest.mark.parametrize("name", ["inp_collapsed_brick", "inp_wedge", "inp_collapsed_quad"])
def test_samples_solve(name):
    mesh = ec.read_mesh(FILES / f"{name}.inp")
    stretched = ec.Support(on="boundary", ux="0.25 * x", uy="-0.2 * y")
    options = {"geometry": "plane-strain"} if mesh.dim == 2 else {}
    state = solve(ec.Model(mesh, ec.NeoHookean(2.0, 4.0), [], stretched, **options)).states[0]
    assert [state["volume"], state["energy"]] == approx([1.5, 1.5 * (1.25**2 + 0.8**2 - 2)])


@pytest.mark.full_size
def test_a_split_mesh_on_two_ranks(tmp_path):
    mixed(tmp_path / "a.msh", order=2)
    (tmp_path / "case.toml").write_text(PULL.format("a.msh"))
    cli("run", tmp_path / "case.toml", "--output", tmp_path / "out", ranks=2)
    summary = summary_of(tmp_path / "out")
    assert summary["states"][0]["energy"] == approx(3 * (1.2**2 + 2 / 1.2 - 3) / 2)
    assert "so it is split into" in summary["warnings"][0]
