"""Closed surfaces in OBJ and PLY files are filled as those in STL are."""

import meshio
import numpy as np
import pytest
from helpers import slow_after
from mesh_helpers import FILES, area, read_text, volume
from pytest import approx

import elastocap as ec

POINTS = np.array([[x, y, z] for z in (0, 0.3) for x, y in [(0, 0), (2, 0), (2, 1), (0, 1)]])
FACES = np.array([[*map(int, face)] for face in ["0321", "4567", "0154", "1265", "2376", "3047"]])
VERTICES = "".join(f"v {x} {y} {z}\n" for x, y, z in POINTS)


def obj(corner="{}", faces=FACES, first=1):
    lines = ["f " + " ".join(corner.format(n + first) for n in face) for face in faces]
    return VERTICES + "vt 0 0\nvn 0 0 1\n" + "\n".join(lines) + "\n"


def assert_is_the_box(mesh):
    assert [volume(mesh), area(mesh)] == approx([0.6, 5.8], 1e-12)


@pytest.mark.parametrize("suffix", ["obj", "ply"])
def test_samples(suffix):
    assert volume(ec.read_mesh(FILES / f"closed_surface.{suffix}")) == approx(1 / 6)


@pytest.mark.parametrize(
    "text",
    slow_after(
        1,
        [
            obj("{}/1/1").replace("1/1/1 4/1/1 3/1/1 2/1/1", "1 4 3 2"),
            obj(first=-8),
            "# é\r\nmtllib a.mtl\r\no box\r\n" + obj("{}//1").replace("\n", "\r\n"),
            obj(faces=FACES[:, ::-1]),
        ],
    ),
    ids=["some textures", "counted from the end", "from Windows", "inside out"],
)
def test_obj_with_quadrilaterals(text, tmp_path):
    mesh = read_text(tmp_path / "a.obj", text)
    assert_is_the_box(mesh)
    assert not mesh.notes


def test_binary_ply_is_remeshed_to_a_size(tmp_path):
    meshio.write(tmp_path / "a.ply", meshio.Mesh(POINTS, [("quad", FACES.astype("i4"))]))
    mesh = ec.read_mesh(tmp_path / "a.ply", size=0.25, order=1)
    assert_is_the_box(mesh)
    assert mesh.cell_count > 0.6 / 0.25**3


@pytest.mark.parametrize(
    ("text", "message"),
    [(obj(faces=FACES[1:]), "is open near"), (obj(first=2), "not defined"), (VERTICES, "no faces")],
    ids=["open", "unknown vertex", "points"],
)
def test_refusals(text, message, tmp_path):
    with pytest.raises(ec.InputError, match=message):
        read_text(tmp_path / "a.obj", text)
