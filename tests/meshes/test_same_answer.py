"""Meshes as people have them give the clean file's result, or a clear refusal."""

import re

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
from helpers import cli, geo_mesh, refusal, slow_after, solve, summary_of
from mesh_helpers import write
from pytest import approx

import elastocap as ec

BASE, TOP = ec.Where(z=0), ec.Where(z=1)
CASE = """
[mesh]
file = "{}"
[bulk]
model = "neo-hookean"
mu = 1.0
kappa = 4.0
[[surface]]
on = "boundary"
model = "isotropic"
gamma = 0.2
"""


def answer(path, base=BASE, top=TOP, scale=1.0, **options):
    model = ec.Model(
        ec.read_mesh(path, **options),
        ec.NeoHookean(1.0, 4.0),
        [ec.Isotropic(0.1 * scale), ec.Fluid(0.2 * scale, on=top)],
        ec.Support(on=base),
    )
    state = solve(model).states[0]
    powers = {"energy": 3, "bulk_energy": 3, "area": 2, "max_displacement": 1}
    return [state[name] / scale**power for name, power in powers.items()]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("clean") / "block.msh")
    return path, approx(answer(path), rel=1e-9)


def arrays(path):
    mesh = meshio.read(path)
    return mesh.points, mesh.cells[-1].type, np.vstack([c.data for c in mesh.cells if c.dim == 3])


@pytest.mark.parametrize(
    "options",
    slow_after(
        1,
        [
            {"MshFileVersion": 2.2},
            {"MshFileVersion": 2.2, "Binary": 1},
            {"Binary": 1},
            {"SaveAll": 1},
            {"order": 2},
            {"FirstNodeTag": 500, "FirstElementTag": 77},
        ],
    ),
)
def test_msh_with_named_unnamed_and_overlapping_groups(options, clean, tmp_path):
    assert answer(write(tmp_path / "la pièce.msh", **options), "fond collé", 70) == clean[1]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"groups": False}, {"SaveAll": 1, "MshFileVersion": 2.2}])
def test_msh_without_groups(options, clean, tmp_path):
    assert answer(write(tmp_path / "block.msh", **options)) == clean[1]


@pytest.mark.parametrize("encoding", slow_after(1, ["utf-8-sig", "utf-16"]))
def test_msh_saved_on_windows(encoding, clean, tmp_path):
    (tmp_path / "a.msh").write_text(clean[0].read_text(), encoding=encoding, newline="\r\n")
    assert answer(tmp_path / "a.msh", "fond colle\u0301", 70) == clean[1]


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "inp"])
@pytest.mark.parametrize("order", slow_after(1, [1, 2]))
def test_other_formats_with_flipped_cells_unused_nodes_and_other_units(
    suffix, order, clean, tmp_path
):
    points, kind, cells = arrays(write(tmp_path / "a.msh", order=order))
    cells[::2] = cells[::2][:, [1, 0, 2, 3, 4, 6, 5, 8, 7, 9][: cells.shape[1]]]
    points = np.vstack([[[9, 9, 9]], points]) * 1e-6
    meshio.write(tmp_path / f"b.{suffix}", meshio.Mesh(points, [(kind, cells[::-1] + 1)]))
    assert answer(tmp_path / f"b.{suffix}", top=ec.Where(z=1e-6), scale=1e-6) == clean[1]


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_tags_converted_by_meshio(suffix, clean, tmp_path):
    mesh = meshio.read(write(tmp_path / "a.msh", MshFileVersion=2.2))
    meshio.write(
        tmp_path / f"b.{suffix}", meshio.Mesh(mesh.points, mesh.cells, cell_data=mesh.cell_data)
    )
    assert answer(tmp_path / f"b.{suffix}", 1, 70) == clean[1]


def test_xdmf_with_tags_as_dolfinx_writes_them(clean, tmp_path):
    mesh = ec.read_mesh(clean[0]).dolfinx
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[2] < 1e-9)
    mesh.topology.create_connectivity(2, 3)
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 2, facets, 5), mesh.geometry)
    assert answer(tmp_path / "a.xdmf", 5) == clean[1]


def test_abaqus_part_with_sets_and_a_surface(clean, tmp_path):
    points, _, cells = arrays(clean[0])
    lines = ["*Heading", "** Généré", "*Part, name=Part-1", "*NODE"]
    lines += [
        f"{10 * i + 3}, {x!r}, {y!r}, {z - 2!r}" for i, (x, y, z) in enumerate(points.tolist())
    ]
    lines += ["*Element, type=C3D4H"]
    lines += [f"{2 * i + 1}, " + ", ".join(map(str, 10 * c + 3)) for i, c in enumerate(cells)]
    lines += ["*End Part", "*Assembly, name=A", "*Instance, name=P-1, part=Part-1", "0., 0., 2."]
    lines += ["*End Instance", '*Nset, nset="the base", instance=P-1']
    lines += [f"{10 * i + 3}," for i in np.flatnonzero(points[:, 2] < 1e-9)]
    surface = ["*Surface, type=ELEMENT, name=Top"]
    for face, corners in enumerate(([0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 3]), 1):
        if len(on_top := np.flatnonzero((points[cells[:, corners], 2] > 0.999).all(axis=1))):
            lines += [f"*Elset, elset=_Top_S{face}, internal", ", ".join(map(str, 2 * on_top + 1))]
            surface.append(f"_top_s{face}, S{face}")
    text = "\n".join([*lines, *surface, "*End Assembly"])
    (tmp_path / "a.inp").write_text(text, encoding="cp1252", newline="\r\n")
    assert answer(tmp_path / "a.inp", "the base", "Top") == clean[1]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["msh", "inp"])
def test_twenty_node_bricks(suffix, tmp_path):
    expected = answer(write(tmp_path / "linear.msh", bricks=True))
    path = write(tmp_path / f"a.{suffix}", bricks=True, order=2, SecondOrderIncomplete=1)
    assert answer(path, BASE) == approx(expected, rel=1e-9)


def test_step_is_meshed(tmp_path):
    mesh = ec.read_mesh(write(tmp_path / "a.step", groups=False), size=0.2)
    state = solve(ec.Model(mesh, ec.NeoHookean(1.0, 4.0), degree=1)).states[0]
    assert (state["volume"], state["area"]) == approx((1.5, 8)) and mesh.cell_count > 1.5 / 0.2**3


@pytest.mark.slow
def test_each_piece_of_a_free_body_is_free(tmp_path):
    energies = []
    for pieces in (1, 2):
        write(tmp_path / f"{pieces}.msh", groups=False, bricks=True, pieces=pieces)
        (tmp_path / "case.toml").write_text(CASE.format(f"{pieces}.msh"))
        cli(
            "run",
            tmp_path / "case.toml",
            "--no-plots",
            "--output",
            tmp_path / str(pieces),
            ranks=pieces,
        )
        (state,) = summary_of(tmp_path / str(pieces))["states"]
        assert state["stable"]
        energies.append(state["bulk_energy"] / pieces)
    assert energies[0] == approx(energies[1], rel=1e-8)


def test_mesh_info(clean):
    report = cli("mesh-info", clean[0], ranks=2).stdout
    assert report.count("tetrahedron") == 1 and "x from 0 to 1.5" in report
    assert re.search(r"'fond collé', tag 1: \d+ facets", report) and "tag 70" in report


@pytest.mark.slow
def test_mesh_info_in_an_ascii_terminal(clean):
    assert (
        r"'fond coll\xe9'" in cli("mesh-info", clean[0], env={"PYTHONIOENCODING": "ascii"}).stdout
    )


def test_unknown_region_lists_the_valid_ones(clean):
    with pytest.raises(ec.InputError, match=r"Did you mean 'ends'.*'boundary', 'fond collé', '70'"):
        answer(clean[0], "end")
    with pytest.raises(ec.InputError, match="holds cells"):
        answer(clean[0], "gel")


CORNERS = np.array(
    [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 0, -1], [-1, 0, 0]], float
)
UNSOLVABLE = {
    "surface-only": [("triangle", [[0, 1, 2], [0, 1, 3]])],
    "collapsed flat": [("tetra", [[0, 2, 6, 3]]), ("pyramid", [[0, 1, 1, 0, 3]])],
    "degenerate": [("tetra", [[0, 1, 2, 3], [0, 1, 2, 4]])],
    "no 2D or 3D cells": [("line", [[0, 1]])],
    "crosses the axis": [("triangle", [[0, 1, 2], [0, 2, 6]])],
}


@pytest.mark.parametrize("cause", slow_after(1, UNSOLVABLE))
def test_unsolvable_meshes_end_every_rank(cause, tmp_path):
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(CORNERS, UNSOLVABLE[cause]))
    (tmp_path / "case.toml").write_text(CASE.format("a.vtu") + '[model]\ngeometry = "axisymmetric"')
    assert cause in refusal("run", tmp_path / "case.toml", "--output", tmp_path / "out", ranks=2)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["a.msh", "binary.msh", "a.vtu", "a.xdmf", "a.inp", "a.step"])
def test_truncated_files(name, clean, tmp_path):
    path = tmp_path / name
    if path.suffix in (".vtu", ".xdmf"):
        points, kind, cells = arrays(clean[0])
        meshio.write(path, meshio.Mesh(points, [(kind, cells)]))
    else:
        write(path, Binary=int(name == "binary.msh"))
    kept = path.read_bytes()[: int(0.6 * path.stat().st_size)]
    # A deck has no end mark, so only a cut within a line is sure to show. Its heading holds the
    # path, whose length would otherwise decide where the cut falls.
    path.write_bytes(kept.rpartition(b",")[0] if path.suffix == ".inp" else kept)
    with pytest.raises(ec.InputError, match="truncated"):
        ec.read_mesh(path)


def test_a_script_named_msh_is_not_run(tmp_path):
    (tmp_path / "a.msh").write_text(f'SystemCall "touch {tmp_path}/ran";\n$EndElements\n')
    with pytest.raises(ec.InputError, match="not a gmsh mesh"):
        ec.read_mesh(tmp_path / "a.msh")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("extra", "size"),
    slow_after(
        1,
        [
            ("", 1e-4),
            ("MeshSize{PointsOf{Volume{1};}} = 1e-9;", None),
            ('Field[1] = MathEval; Field[1].F = "0.002"; Background Field = 1;', None),
        ],
    ),
)
def test_mistyped_size_is_refused_before_meshing(extra, size, tmp_path):
    with pytest.raises(ec.InputError, match=r"would have about .* cells, past the limit"):
        geo_mesh(
            tmp_path,
            f'SetFactory("OpenCASCADE"); Box(1) = {{0, 0, 0, 1, 1, 1}}; {extra}',
            size=size,
        )
