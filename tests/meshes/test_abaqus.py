"""Abaqus decks as CAE, mesh generators and this field's own codes write them."""

import numpy as np
import pytest
from helpers import solve
from mesh_helpers import FILES, area, count, read_text, volume, write
from pytest import approx

import elastocap as ec

BAR = (FILES / "bar.inp").read_text()
NODES, ELEMENTS = BAR[: BAR.index("*Element")], BAR[BAR.index("*Element") : BAR.index("*Nset")]
PART = f"*Part, name=Gel\n{BAR}*End Part\n"


@pytest.fixture
def deck(tmp_path):
    return lambda text: read_text(tmp_path / "a.inp", text)


def assembly(*lines):
    return "\n".join([PART + "*Assembly, name=A", *lines, "*End Assembly\n"])


@pytest.mark.parametrize(
    "name", ["user_element", "orientation", "reference_point", "heading_cp1252", "free_surface"]
)
def test_what_does_not_change_the_bar(name):
    mesh = ec.read_mesh(FILES / f"inp_{name}.inp")
    assert (mesh.cell_count, volume(mesh)) == (2, approx(2))


@pytest.mark.parametrize(
    ("name", "region", "facets"),
    [("free_surface", "skin", 10), ("node_surface", "grip", 1), ("thin_plate", "caps", 88)],
)
def test_facets_of_surfaces_and_node_sets(name, region, facets):
    mesh = ec.read_mesh(FILES / f"inp_{name}.inp")
    assert count(mesh, region) == count(mesh.first_order(), region) == facets


def test_27_node_bricks():
    mesh = ec.read_mesh(FILES / "inp_c3d27.inp")
    assert (mesh.degree, volume(mesh), area(mesh)) == (2, approx(1), approx(6))


def test_a_set_of_the_assembly_is_not_the_parts():
    result = ec.run_case(FILES / "inp_same_name_part_assembly.toml", quiet=True)
    grip, pull = ec.Support(on="left"), ec.Traction(tx=0.1, on="right")
    bar = ec.Model(ec.read_mesh(FILES / "bar.inp"), ec.NeoHookean(1.0, 4.0), [], grip, pull)
    assert result["max_displacement"][-1] == approx(solve(bar)["max_displacement"][-1])
    assert "'Gel-1.Set-1'" in result.summary["warnings"][0]


def test_two_instances():
    mesh = ec.read_mesh(FILES / "inp_two_instances.inp")
    assert (mesh.cell_count, mesh.piece_count, mesh.bounds[1, 1]) == (4, 2, 4)


def test_each_instance_has_its_own_sets_and_place(deck):
    mesh = deck(
        assembly(
            "*Instance, name=a, part=Gel\n*End Instance",
            "*Instance, name=b, part=GEL\n0, 0, 3\n0, 0, 0, 0, 0, 1, 90\n*End Instance",
            "*Nset, nset=grips\na.left, B.9, b.10, b.11, b.12",
            "*Elset, elset=one, instance=b\n2",
        )
    )
    assert mesh.bounds == approx(np.array([[-1, 0, 0], [2, 2, 4]]))
    centres = mesh.corners(mesh.select("grips", "facets"), "facets").mean(axis=1)
    assert np.array(sorted(centres.tolist())) == approx(np.array([[-0.5, 2, 3.5], [0, 0.5, 0.5]]))
    assert (count(mesh, "b.left"), count(mesh, "one", "cells")) == (1, 1)
    with pytest.raises(ec.InputError, match=r"several instances.*'a\.left', 'b\.left'"):
        count(mesh, "left")


def test_a_lone_instance_keeps_its_short_names_and_may_hold_its_mesh(deck):
    instance = f"*Instance, name=Gel-1, part=Empty\n{BAR}*End Instance\n"
    mesh = deck(f"{PART}*Part, name=Empty\n*End Part\n*Assembly\n{instance}*End Assembly")
    assert count(mesh, "left") == count(mesh, "Gel-1.left") == 1
    assert "no instance are left out: 'Gel'" in mesh.notes[0]


def test_instances_that_touch_are_warned_of_and_those_that_overlap_refused(deck):
    def two_bars(shift):
        instance = "*Instance, name={}, part=Gel\n{}\n*End Instance"
        return deck(assembly(instance.format("a", ""), instance.format("b", shift)))

    assert "two pieces of the mesh touch near" in two_bars("2, 0.3, 0").warnings[-1]
    with pytest.raises(ec.InputError, match="two pieces of the mesh overlap near"):
        two_bars("0.7, 0.2, 0")


@pytest.mark.parametrize(
    ("kind", "row"), [("MASS", "12"), ("M3D4R", "1, 2, 3, 4"), ("T3D2", "1, 5")]
)
def test_other_elements_are_left_out_and_named(kind, row, deck):
    extra = f"*Element, type={kind}, elset=extra\n7, {row}\n*Elset, elset=all\ngel, extra, 7\n"
    mesh = deck(f"{BAR}{extra}*Solid Section, elset=gel, material=m\n")
    assert count(mesh, "all", "cells") == 2
    assert mesh.notes == [f"left out of the deck: the {kind} elements"]


def test_surfaces_of_all_kinds(deck):
    mesh = deck(
        f"""{BAR}*Element, type=M3D4, elset=skin\n7, 9, 10, 11, 12
        *Surface, name=front\nskin, SPOS\n*Surface, name=all\n,\n*Surface, name=first\n1
        *Surface, name=rest, combine=DIFFERENCE\nall, first
        *Surface, type=SEGMENTS, name=die\nSTART, 0, 0\nLINE, 1, 1
        *Nset, nset=of cells, elset=skin\n*Nset, nset=gaps, generate\n9, 400
        """
    )
    names = ["skin", "front", "all", "first", "rest", "of cells", "gaps"]
    assert [count(mesh, name) for name in names] == [1, 1, 10, 5, 5, 1, 1]
    assert "the surface 'die' is left out" in mesh.notes[0]


@pytest.mark.parametrize(
    ("options", "kind", "nodes"),
    [
        ({}, "C3D4", 4),
        ({"order": 2}, "C3D10", 10),
        ({"bricks": True}, "C3D8", 8),
        ({"bricks": True, "order": 2, "SecondOrderIncomplete": 1}, "C3D20", 20),
    ],
)
def test_user_elements_of_each_shape(options, kind, nodes, deck, tmp_path):
    text = write(tmp_path / "b.inp", **options).read_text().replace(f"type={kind}", "type=U3")
    mesh = deck(f"*User Element, nodes={nodes},\n type=U3, coordinates=3,\n unsymm\n1,2,3\n{text}")
    assert (volume(mesh), area(mesh, "ends")) == approx((1.5, 3))


def test_flat_user_elements_with_a_linear_dummy_mesh(deck):
    places = [(0, 0), (2, 0), (2, 1), (0, 1), (1, 0), (2, 0.5), (1, 1.3), (0, 0.5)]
    nodes = "".join(f"{n}, {x}, {y}\n" for n, (x, y) in enumerate(places, 1))
    mesh = deck(
        f"*Node\n{nodes}*User Element, type=U1, nodes=8, coordinates=2\n1, 2\n*Element, type=U1\n"
        "1, 1, 2, 3, 4,\n5, 6, 7, 8\n*Element, type=CPE4, elset=dummy\n2, 1, 2, 3, 4\n"
    )
    assert volume(mesh, "dummy") == approx(2 + 2 / 3 * 2 * 0.3)  # Under a parabola.


def test_the_placeholder_beside_user_elements_is_left_out(deck):
    nodes = "".join(f"{90 + n}, {n % 2}e-6, {n // 2 % 2}e-6, {n // 4}e-6\n" for n in range(8))
    extra = f"*Node\n{nodes}*Element, type=C3D8T\n999, 90, 91, 93, 92, 94, 95, 97, 96\n"
    mesh = deck((FILES / "inp_user_element.inp").read_text() + extra)
    assert mesh.cell_count == 2 and mesh.notes == ["left out of the deck: the C3D8T elements"]


def test_continued_keywords_data_files_and_banners(deck, tmp_path):
    (tmp_path / "nodes.txt").write_text(NODES.removeprefix("*Node\n").replace("7,", "*---\n7,"))
    elements = ELEMENTS.replace(", type=C3D8H, elset", ",\n TYPE = c3d8h ,\n El Set")
    later = "*Nset, nset=left,\n1, 2, 3, 4,\n*Step\n*Include, input=loads.inp\n"
    mesh = deck(f"* NODE, input=nodes.txt\n{elements}{later}")
    assert (volume(mesh, "gel"), count(mesh, "left")) == (approx(2), 1)
    assert "'loads.inp' is missing" in mesh.notes[0]


def test_local_and_cylindrical_coordinates(deck):
    mesh = deck(
        "*System\n5, 0, 0, 5, 1, 0\n*Node, system=C\n1, 1, 0\n2, 2, 90\n*System\n*Node\n3, 5, 0\n"
        "*Element, type=CPE3\n1, 1, 2, 3\n"
    )
    assert mesh.bounds == approx(np.array([[3, 0], [5, 1]]))


def test_a_whole_deck_with_a_spare_node_and_no_last_line_end(deck):
    mesh = deck(f"{NODES}99, 5, 5, 5\n{ELEMENTS.rstrip()}")
    assert volume(mesh) == approx(2) and "truncated" not in str(mesh)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BAR + "*Ngen\n1, 5", r"\*Ngen in line 21"),
        (BAR.replace("2., 1., 1.", "<w>, 1., 1."), "'<w>' is not a number"),
        (BAR.replace("C3D8H", "U2"), r"no \*User Element defines the type U2"),
        (NODES + "*Include, input=cells.inp", r"cells\.inp does not exist"),
        (BAR + "*Node\n3, 9, 9, 9", "node 3 has two places"),
        (BAR + "*Surface, name=s\ngel, S7", "no face S7"),
        (PART[:-10], "truncated"),
    ],
)
def test_refusals_name_their_cause(text, cause, deck):
    with pytest.raises(ec.InputError, match=cause):
        deck(text)


def test_a_cut_is_sought_in_the_file_that_holds_the_last_elements(deck, tmp_path):
    first_cell = ELEMENTS[: ELEMENTS.index("\n2,")]
    (tmp_path / "nodes.inp").write_text(NODES)
    with pytest.raises(ec.InputError, match="truncated"):
        deck(f"*Include, input=nodes.inp\n{first_cell}")
    (tmp_path / "nodes.inp").write_text(NODES.rstrip())
    assert volume(deck(f"*Include, input=nodes.inp\n{first_cell}\n")) == approx(1)
    (tmp_path / "cells.inp").write_text(first_cell)
    with pytest.raises(ec.InputError, match="truncated"):
        deck(f"{NODES}*Include, input=cells.inp\n")
