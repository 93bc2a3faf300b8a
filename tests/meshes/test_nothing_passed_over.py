"""What could change the body or a region is understood, left out with a note, or refused."""

import pytest
from mesh_helpers import FILES, count, read_text, volume
from pytest import approx

import elastocap as ec

BAR = (FILES / "bar.inp").read_text()
GRIDS = "GRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,0.,1.,0.\nGRID,4,,0.,0.,1.\nGRID,5,,1.,1.,1.\n"
BULK = f"BEGIN BULK\n{GRIDS}CTETRA,1,1,1,2,3,4\n{{}}\nENDDATA\n"
MEDIT, XDMF = ((FILES / name).read_text() for name in ("medit_2d.mesh", "xdmf_order.xdmf"))


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("vtk_lower_case_binary.vtk", 1 / 6),
        ("vtu_single_quotes.vtu", 1 / 6),
        ("inp_cplstn.inp", 1),
        ("medit_2d.mesh", 1),
        ("xdmf_order.xdmf", 1),
    ],
)
def test_understood(name, size):
    mesh = ec.read_mesh(FILES / name)
    assert volume(mesh) == approx(size) and not mesh.notes


def test_abaqus_keywords_may_be_cut_short(tmp_path):
    short = BAR.replace("*Element, type", "*Elem, ty") + "*Else, els=first, gen\n1, 1\n"
    mesh = read_text(tmp_path / "a.inp", short)
    assert [volume(mesh), count(mesh, "first", "cells")] == approx([2, 1]) and not mesh.notes


@pytest.mark.parametrize(
    ("name", "cells", "note"),
    [("inp_acoustic.inp", 1, "the AC3D8 elements"), ("inp_beam_orientation_node.inp", 2, "B31")],
)
def test_samples_with_a_note(name, cells, note):
    mesh = ec.read_mesh(FILES / name)
    assert mesh.cell_count == cells and note in mesh.notes[0]


@pytest.mark.parametrize(
    ("suffix", "text", "size", "note"),
    [
        ("inp", BAR + "*Newfangled\n1\n", 2, "*Newfangled"),
        ("inp", BAR + "*Nset, nset=none\n999\n", 2, "groups are empty"),
        ("bdf", BULK.format("CTETRA,2,7,2,3,4,5\nPSOLID,7,1,,,,,PFLUID"), 1 / 6, "PSOLID 7"),
        ("bdf", BULK.format("CTRIA3,2,7,1,2,5"), 1 / 6, "groups are empty"),
        ("bdf", BULK.format("CONM2,2,1,0,1."), 1 / 6, "the CONM2 cards"),
        ("mesh", MEDIT.replace("End", "SubDomainFromMesh\n1\n3 1 1 5\nEnd"), 1, "SubDomain"),
    ],
    ids=lambda value: value if len(str(value)) < 20 else "",
)
def test_left_out_with_a_note(suffix, text, size, note, tmp_path):
    mesh = read_text(tmp_path / f"a.{suffix}", text)
    assert volume(mesh) == approx(size) and note in mesh.notes[0]


@pytest.mark.parametrize(
    ("suffix", "text", "cause"),
    [
        ("bdf", (FILES / "bdf_replication.bdf").read_text(), "replicated .* '="),
        ("bdf", (FILES / "bdf_superelement.bdf").read_text(), "BEGIN SUPER"),
        ("bdf", BULK.format("GRID,*(1),,=,=,2."), "replicated fields"),
        ("bdf", BULK.format("GRID,4,,0.,0.,2."), "GRID 4 has two places"),
        ("bdf", BULK.format("CTETRA,2,1,2,3,4,5,1"), "only some of its midside nodes"),
        ("bdf", BULK.format("CGEN,TRIA3,1,1,1"), "CGEN cards"),
        ("bdf", BULK.format("CIFHEX,2,7,1,2,5"), "the card CIFHEX connects"),
        ("bdf", BULK.format("RBE2,2,1,123,2"), "the card RBE2 connects"),
        ("bdf", BULK.format("RBE3,2,,5,123,1.,123,1,2"), "the card RBE3 connects"),
        ("bdf", BULK.format("MPC,2,1,1,1.,2,1,-1."), "the card MPC connects"),
        ("bdf", BULK.format("BGSET,2,1,2"), "the card BGSET connects"),
        ("bdf", BULK.format("CELAS2,2,1.,1,1,2,1"), "the card CELAS2 connects"),
        ("bdf", BULK.format("CROD,2,7,1,2\nPROD,7,1,1."), "beam or shell is attached"),
        ("bdf", BULK.format("CTRIA3,2,7,1,2,5\nPSHELL,7,1,1."), "beam or shell is attached"),
        ("inp", BAR + "*Imperfection, file=a\n1, 0.1\n", "it moves the nodes"),
        ("mesh", MEDIT.replace("End", "HexahedraQ2\n0\nEnd"), "HexahedraQ2"),
        ("inp", BAR + "*Symmetric Model Generation, revolve\n", "generated meshes"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_refused_by_name(suffix, text, cause, tmp_path):
    with pytest.raises(ec.InputError, match=cause):
        read_text(tmp_path / f"a.{suffix}", text)


def test_a_group_that_has_lost_elements_cannot_be_used(tmp_path):
    mesh = read_text(tmp_path / "a.bdf", BULK.format("CTRIA3,2,7,1,2,3\nCTRIA3,3,7,1,2,5"))
    assert mesh.notes and not mesh.warnings
    with pytest.raises(ec.InputError, match="group '7' are no facets of the body"):
        count(mesh, 7)


def test_a_surface_that_single_precision_would_spoil_is_refused(tmp_path):
    text = (
        "ply\nformat ascii 1.0\nelement vertex 4\nproperty double x\nproperty double y\n"
        "property double z\nelement face 4\nproperty list uchar int vertex_indices\nend_header\n"
        "1e6 0 0\n1000000.1 0 0\n1e6 0.1 0\n1e6 0 0.1\n3 0 2 1\n3 0 1 3\n3 1 2 3\n3 0 3 2\n"
    )
    with pytest.raises(ec.InputError, match="centre it"):
        read_text(tmp_path / "a.ply", text)


def test_a_large_field_psolid_needs_no_continuation(tmp_path):
    mesh = read_text(tmp_path / "a.bdf", BULK.format(f"PSOLID* {1:16}{1:16}"))
    assert volume(mesh) == approx(1 / 6)
