"""Geometries give the body that gmsh would save, in one piece and with no tangled cell."""

import math

import gmsh
import meshio
import numpy as np
import pytest
from helpers import geo_mesh, slow_after
from mesh_helpers import FILES, area, session, volume
from pytest import approx

import elastocap as ec

OCC = 'SetFactory("OpenCASCADE");\n'


def saved(path, draw, mesh=False, **options):
    with session(**options):
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        if mesh:
            gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    return path


def hollow_block(occ):
    occ.cut([(3, occ.addBox(0, 0, 0, 3, 2, 2))], [(3, occ.addBox(1, 0.5, 0.5, 1, 1, 1))])


def test_scaling_factor():
    assert ec.read_mesh(FILES / "geo_scaling_factor.geo").bounds[1] == approx([0.01, 0.01])


def test_entities_outside_the_groups_are_left_out(tmp_path):
    mesh = ec.read_mesh(FILES / "geo_unlisted_surface.geo")
    assert volume(mesh) == approx(4 - math.pi / 4, 1e-4) and "left out" in mesh.notes[0]
    text = (FILES / "geo_unlisted_surface.geo").read_text()
    assert volume(geo_mesh(tmp_path, text + "Mesh.SaveAll = 1; Mesh 2;\nExit;")) == approx(4)


def test_an_inclusion_that_was_not_fragmented():
    mesh = ec.read_mesh(FILES / "geo_inclusion_not_fragmented.geo")
    assert (volume(mesh), mesh.piece_count) == (approx(8), 1)


def test_joined_solids_keep_their_groups(tmp_path):
    mesh = geo_mesh(
        tmp_path,
        OCC + "Rectangle(1) = {0, 0, 0, 4, 2}; Rectangle(2) = {1, 1, 0, 1, 2};\n"
        'Physical Surface("gel") = 1; Physical Surface("post", 7) = 2;\n'
        'Physical Curve("top") = 3;',
    )
    assert [volume(mesh, "gel"), volume(mesh, 7), area(mesh, "top")] == approx([7, 2, 4])
    assert mesh.piece_count == 1 and "the smaller gets the shared part" in mesh.notes[0]


def test_a_surface_drawn_over_another_is_refused(tmp_path):
    text = ""
    for base, low, high in [(0, 0, 3), (10, 1, 2)]:
        corners = enumerate([(low, low), (high, low), (high, high), (low, high)], base + 1)
        text += "".join(f"Point({n}) = {{{x}, {y}, 0}};" for n, (x, y) in corners)
        text += "".join(
            f"Line({base + n}) = {{{base + n}, {base + n % 4 + 1}}};" for n in (1, 2, 3, 4)
        )
        text += f"Curve Loop({base + 1}) = {{{base + 1}:{base + 4}}};"
        text += f"Plane Surface({base + 1}) = {{{base + 1}}};\n"
    with pytest.raises(ec.InputError, match=r"overlap near.*as a hole"):
        geo_mesh(tmp_path, text)


def test_touching_solids_in_step_are_one_body_with_a_tag_each():
    mesh = ec.read_mesh(FILES / "step_two_touching_solids.step")
    assert (mesh.piece_count, area(mesh), volume(mesh, 2)) == (1, approx(10), approx(1))


@pytest.mark.parametrize("suffix", slow_after(1, ["iges", "brep", "step"]))
def test_cad_formats(suffix, tmp_path):
    path = saved(tmp_path / f"a.{suffix}", lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 2, 1))
    assert volume(ec.read_mesh(path, size=0.5)) == approx(2 * math.pi, 1e-3)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ec.InputError, match="truncated"):
        ec.read_mesh(path)


@pytest.mark.parametrize("suffix", ["iges", "step"])
@pytest.mark.slow
def test_a_hollow_is_never_filled(suffix, tmp_path):
    try:
        assert volume(ec.read_mesh(saved(tmp_path / f"a.{suffix}", hollow_block))) == approx(11)
    except ec.InputError as error:
        assert suffix == "iges" and "solids and hollows cannot be told apart" in str(error)


def test_a_closed_stl():
    assert volume(ec.read_mesh(FILES / "closed_surface.stl")) == approx(1 / 6)


@pytest.mark.parametrize(("binary", "size"), slow_after(1, [(1, 0.4), (0, None)]))
def test_an_stl_with_a_hollow_and_a_second_body(binary, size, tmp_path):
    def draw(occ):
        hollow_block(occ)
        occ.addBox(5, 0, 0, 1, 1, 1)

    path = saved(tmp_path / "a.stl", draw, mesh=True, Binary=binary, MeshSizeMin=1)
    mesh = ec.read_mesh(path, size=size)
    assert (volume(mesh), area(mesh), mesh.piece_count) == (approx(12), approx(44), 2)
    assert size is None or mesh.cell_count > 12 / size**3


@pytest.mark.slow
def test_an_stl_of_slender_triangles_as_cad_programs_write(tmp_path):
    angles = np.arange(48) * np.pi / 24
    rims = [np.column_stack([np.cos(angles), np.sin(angles), 0 * angles + z]) for z in (0, 10)]
    triangles = [[i, (i + 1) % 48, 48 + i] for i in range(48)]
    triangles += [[(i + 1) % 48, 48 + (i + 1) % 48, 48 + i] for i in range(48)]
    triangles += [[0, i + 1, i] for i in range(1, 47)] + [[48, i, i + 1] for i in range(49, 95)]
    meshio.write_points_cells(tmp_path / "a.stl", np.vstack(rims), [("triangle", triangles)])
    exact = 240 * math.sin(math.pi / 24)
    mesh = ec.read_mesh(tmp_path / "a.stl")
    assert volume(mesh) == approx(exact) and "give a size" in mesh.notes[0]
    assert volume(ec.read_mesh(tmp_path / "a.stl", size=0.4)) == approx(exact, 2e-3)


def test_an_open_stl_and_a_tiny_size_are_refused(tmp_path):
    text = (FILES / "closed_surface.stl").read_text()
    (tmp_path / "a.stl").write_text(text[: text.rindex("facet normal")] + "endsolid")
    with pytest.raises(ec.InputError, match="the surface is open near"):
        ec.read_mesh(tmp_path / "a.stl")
    with pytest.raises(ec.InputError, match="past the limit"):
        ec.read_mesh(FILES / "closed_surface.stl", size=1e-4)


CURVED = [
    ((FILES / "geo_tube_tangled.geo").read_text(), math.pi * 0.36 * 10),
    (OCC + "Torus(1) = {0, 0, 0, 5, 0.3};", 2 * math.pi**2 * 5 * 0.09),
    (
        OCC + "Sphere(1) = {0, 0, 0, 2e-3}; Sphere(2) = {0, 0, 0, 1.94e-3};\n"
        "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};",
        4 / 3 * math.pi * (2e-3**3 - 1.94e-3**3),
    ),
    (
        OCC + "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0.08, 0, 0, 0.915};\n"
        "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};",
        math.pi * (1 - 0.915**2),
    ),
]


@pytest.mark.parametrize(("text", "exact"), slow_after(1, CURVED), ids=range(len(CURVED)))
def test_thin_curved_shapes(text, exact, tmp_path):
    mesh = geo_mesh(tmp_path, text)
    assert mesh.degree == 2 and volume(mesh) == approx(exact, 5e-3)


@pytest.mark.parametrize("options", slow_after(1, ["", "Mesh.SecondOrderIncomplete = 1;"]))
def test_quadrilaterals_among_triangles(options, tmp_path):
    assert volume(ec.read_mesh(FILES / "inp_quad_dominated.inp")) == approx(1.5)
    mesh = geo_mesh(
        tmp_path,
        OCC + "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.5};\n"
        "BooleanFragments{Surface{1, 2}; Delete;}{} Recombine Surface{2};\n"
        f'Physical Surface("core") = 2; Physical Surface("shell") = 3; {options}',
    )
    assert [volume(mesh, "core"), volume(mesh)] == approx(np.pi * np.array([0.25, 1]), 1e-3)
    assert mesh.shape == "triangle" and area(mesh) == approx(2 * np.pi, 1e-2)


TWO_SQUARES = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Point(5) = {2, 0, 0}; Point(6) = {2, 1, 0}; Point(7) = {3, 0, 0}; Point(8) = {3, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {2, 5}; Line(6) = {5, 6}; Line(7) = {6, 3};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Curve Loop(2) = {5, 6, 7, -2}; Plane Surface(2) = {2};
"""
COMPOUND = "Compound Surface{1, 2};\n"


@pytest.mark.parametrize("compound", ["", COMPOUND])
def test_a_surface_that_gets_no_cells_is_refused(compound, tmp_path):
    hidden = "Line(8) = {5, 7}; Line(9) = {7, 8}; Line(10) = {8, 6};\n"
    hidden += "Curve Loop(3) = {8, 9, 10, -6}; Plane Surface(3) = {3};\n"
    hidden += "Hide{Surface{3};} Mesh.MeshOnlyVisible = 1;\n"
    with pytest.raises(ec.InputError, match="its surface 3 gets no cells"):
        geo_mesh(tmp_path, TWO_SQUARES + hidden + compound)


@pytest.mark.parametrize("option", ["", "Mesh.CompoundClassify = 0;\n"])
def test_a_compound_surface_is_meshed_once(option, tmp_path):
    assert volume(geo_mesh(tmp_path, TWO_SQUARES + COMPOUND + option)) == approx(2)


def test_a_file_that_meshes_a_compound_surface_twice_is_refused(tmp_path):
    with pytest.raises(ec.InputError, match="holds that area twice"):
        geo_mesh(tmp_path, TWO_SQUARES + COMPOUND + "Mesh.CompoundClassify = 0;\nMesh 2;\n")
