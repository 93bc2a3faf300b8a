"""Each format, written by another library, gives the body and groups that went in."""

from mpi4py import MPI

import dolfinx
import gmsh
import h5py
import meshio
import numpy as np
import pytest
from helpers import cli, slow_after
from mesh_helpers import FILES, area, block, count, read_text, volume, write
from pytest import approx
from scipy.io import netcdf_file

import elastocap as ec
from elastocap.meshes.readers import isolation

BRICK_20 = {"bricks": True, "order": 2, "SecondOrderIncomplete": 1}


def test_msh_groups_that_share_an_entity():
    mesh = ec.read_mesh(FILES / "msh22_shared_entity.msh")
    assert [count(mesh, "top"), count(mesh, "bottom"), count(mesh, "soft", "cells")] == [2, 2, 2]
    assert mesh.corners(mesh.select("top", "facets"), "facets")[..., 1] == approx(2)


@pytest.mark.slow
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_partitioned_msh(version, tmp_path):
    with block(MshFileVersion=version):
        gmsh.model.mesh.partition(3)
        gmsh.write(str(tmp_path / "a.msh"))
    mesh = ec.read_mesh(tmp_path / "a.msh")
    assert [volume(mesh, "gel"), area(mesh, "ends"), area(mesh, 1)] == approx([1.5, 3, 1.5])


@pytest.mark.parametrize(
    ("name", "shape", "size"),
    [
        ("vtu_two_pieces.vtu", "hexahedron", 2),
        ("vtu_voxel.vtu", "hexahedron", 1),
        ("vtu_written_by_dolfinx.vtu", "tetrahedron", 1),
        ("legacy.vtk", "tetrahedron", 1 / 6),
    ],
)
def test_vtk_samples(name, shape, size):
    mesh = ec.read_mesh(FILES / name)
    assert (mesh.shape, volume(mesh), mesh.piece_count) == (shape, approx(size), 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "degree"), [("hexahedron", 2), ("tetrahedron", 3), ("quadrilateral", 4)]
)
def test_parallel_lagrange_vtu_from_dolfinx(cell, degree, tmp_path):
    maker = "square(comm, 3, 2" if cell == "quadrilateral" else "cube(comm, 3, 2, 2"
    (tmp_path / "write.py").write_text(
        "from mpi4py import MPI\nimport dolfinx\ncomm = MPI.COMM_WORLD\n"
        f"mesh = dolfinx.mesh.create_unit_{maker}, dolfinx.mesh.CellType.{cell})\n"
        f"u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ('P', {degree})))\n"
        "with dolfinx.io.VTKFile(comm, 'a.pvd', 'w') as file:\n    file.write_function(u)\n"
    )
    cli(program=["write.py"], cwd=tmp_path, ranks=2)
    mesh = ec.read_mesh(next(tmp_path.glob("*.pvtu")))
    assert [volume(mesh), area(mesh), mesh.piece_count] == approx([1, 2 * mesh.dim, 1])


@pytest.mark.parametrize("name", slow_after(1, ["lz4.vtu", "a.vti", "a.vtk", "apart.vtu"]))
def test_pixels_as_vtk_writes_them(name, tmp_path):
    from vtkmodules import vtkCommonDataModel, vtkFiltersCore, vtkFiltersGeneral, vtkIOXML
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkIOLegacy import vtkDataSetWriter

    image = vtkCommonDataModel.vtkImageData()
    image.SetDimensions(4, 3, 1)
    (tags := numpy_to_vtk(np.array([1, 1, 2, 2, 2, 2], np.int32))).SetName("material")
    image.GetCellData().AddArray(tags)
    writer = vtkDataSetWriter() if name == "a.vtk" else vtkIOXML.vtkXMLDataSetWriter()
    writer.SetInputData(image)
    if name.endswith("vtu"):
        step = vtkFiltersCore.vtkAppendFilter()
        if name == "apart.vtu":  # Each cell has nodes of its own.
            (step := vtkFiltersGeneral.vtkShrinkFilter()).SetShrinkFactor(1)
        step.SetInputData(image)
        writer.SetInputConnection(step.GetOutputPort())
        writer.SetCompressorTypeToLZ4()
    writer.SetFileName(str(tmp_path / name))
    writer.Write()
    mesh = ec.read_mesh(tmp_path / name)
    assert [volume(mesh, 1), volume(mesh, 2), area(mesh)] == approx([2, 4, 10])


@pytest.mark.parametrize(
    ("suffix", "options", "base"),
    slow_after(
        3,
        [
            ("mesh", {}, 5),
            ("med", BRICK_20, "fond collé"),
            ("bdf", BRICK_20, 5),
            ("mesh", {"order": 2}, 5),
            ("mesh", {"bricks": True}, 5),
            ("med", {"order": 2}, "fond collé"),
            ("med", {"bricks": True, "order": 2}, "fond collé"),
            ("bdf", {"order": 2, "BdfFieldFormat": 0}, 5),
            ("bdf", {"BdfFieldFormat": 2}, 5),
            ("vtk", {"order": 2}, ec.Where(z=0)),
            ("msh", {"order": 3}, 1),
        ],
    ),
)
def test_written_by_gmsh(suffix, options, base, tmp_path):
    path = write(tmp_path / f"a.{suffix}", **options)
    mesh = ec.read_mesh(path)
    assert [volume(mesh), area(mesh), area(mesh, base)] == approx([1.5, 8, 1.5], 1e-5)
    assert mesh.corners(mesh.select(base, "facets"), "facets")[..., 2] == approx(0)
    path.write_bytes(path.read_bytes()[: int(0.8 * path.stat().st_size)])
    with pytest.raises(ec.InputError):
        ec.read_mesh(path)


@pytest.mark.parametrize("suffix", slow_after(1, ["meshb", "mesh", "nas", "med", "vtk"]))
def test_written_by_meshio(suffix, tmp_path):
    given = meshio.read(write(tmp_path / "a.msh", MshFileVersion=2.2, groups=False))
    tetrahedra = given.get_cells_type("tetra")
    tags = 1 + (given.points[tetrahedra, 0].mean(axis=1) > 0.7)
    key = "nastran:ref" if suffix == "nas" else "medit:ref"
    mesh = meshio.Mesh(given.points, [("tetra", tetrahedra)], cell_data={key: [tags]})
    meshio.write(tmp_path / f"b.{suffix}", mesh)
    mesh = ec.read_mesh(tmp_path / f"b.{suffix}")
    assert volume(mesh) == approx(1.5)
    assert suffix == "med" or count(mesh, 2, "cells") == (tags == 2).sum()


def test_node_groups_in_med(tmp_path):
    bar = meshio.read(FILES / "bar.inp")
    mesh = meshio.Mesh(bar.points, bar.cells, {"point_tags": 1 * (bar.points[:, 0] == 2)})
    mesh.point_tags = {1: ["tip", "right end"]}
    meshio.write(tmp_path / "a.med", mesh)
    mesh = ec.read_mesh(tmp_path / "a.med")
    assert mesh.corners(mesh.select("right end", "facets"), "facets")[..., 0] == approx(2)


NASTRAN = """SOL 101\nCEND\nTITLE = a plate\nBEGIN BULK\n$ short reals, and three field widths
GRID           1              0.      0.      0.
GRID,2,,2.+0,0.,0.
GRID*                  3                              2.           1.5-1+A
*A                    0.
GRID\t4\t\t0.\t.15\t0.
CQUAD4         1       8       1       2       3       4     30.
CONM2          9       1       0     1.0\nENDDATA\n"""


def test_nastran_by_hand(tmp_path):
    mesh = read_text(tmp_path / "a.bdf", NASTRAN)
    assert volume(mesh, 8) == approx(0.3) and "CONM2" in mesh.notes[0]
    with pytest.raises(ec.InputError, match="local coordinate system"):
        read_text(tmp_path / "a.bdf", NASTRAN.replace("GRID,2,,", "GRID,2,5,"))


def test_exodus_with_blocks_side_sets_and_node_sets(tmp_path):
    bar = meshio.read(FILES / "bar.inp")
    sizes = {"len_name": 33, "len_string": 33, "num_dim": 3, "num_nodes": 12, "num_elem": 2}
    sizes |= {"num_el_blk": 2, "num_side_sets": 1, "num_side_ss1": 1, "num_node_sets": 1}
    sizes |= {"num_nod_ns1": 4, "num_el_in_blk1": 1, "num_el_in_blk2": 1}
    sizes |= {"num_nod_per_el1": 8, "num_nod_per_el2": 8}
    with netcdf_file(tmp_path / "a.exo", "w", version=2) as file:
        file.api_version = file.version = np.float32(5.22)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "bar"
        for name, size in ({"time_step": None} | sizes).items():
            file.createDimension(name, size)

        def put(name, dimensions, values, kind="i", **attributes):
            variable = file.createVariable(name, kind, dimensions.split())
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)

        for axis, values in zip("xyz", bar.points.T, strict=True):
            put(f"coord{axis}", "num_nodes", values, "d")
        for n, nodes in enumerate(bar.cells[0].data + 1, 1):
            put(f"connect{n}", f"num_el_in_blk{n} num_nod_per_el{n}", nodes, elem_type="HEX8")
        for kind, dimension, ids in [
            ("eb", "num_el_blk", [20, 10]),
            ("ss", "num_side_sets", 1),
            ("ns", "num_node_sets", 1),
        ]:
            put(f"{kind}_status", dimension, 1)
            put(f"{kind}_prop1", dimension, ids)
        names = np.array([list(name.ljust(33, "\0")) for name in ("soft", "")], "S1")
        put("eb_names", "num_el_blk len_name", names, "c")
        put("elem_ss1", "num_side_ss1", 2)
        put("side_ss1", "num_side_ss1", 6)
        put("node_ns1", "num_nod_ns1", [1, 2, 3, 4])
    mesh = ec.read_mesh(tmp_path / "a.exo")
    for region, x in [(1, 2), ("nodeset:1", 0)]:
        assert mesh.corners(mesh.select(region, "facets"), "facets")[..., 0] == approx(x)
    for region, x in [("soft", 0.5), (20, 0.5), (10, 1.5)]:
        assert mesh.cell_nodes()[mesh.select(region, "cells"), :, 0].mean() == approx(x)
    (tmp_path / "cut.exo").write_bytes((tmp_path / "a.exo").read_bytes()[:-20])
    with pytest.raises(ec.InputError, match="truncated"):
        ec.read_mesh(tmp_path / "cut.exo")


def test_a_pair_of_xdmf_files(tmp_path):
    body, facets = FILES / "xdmf_pair_body.xdmf", FILES / "xdmf_pair_facets.xdmf"
    mesh = ec.read_mesh(body, facets=facets)
    assert [area(mesh, 2), area(mesh, 3)] == approx([0.5, 0.75**0.5]) and not mesh.notes
    with pytest.raises(ec.InputError, match=r'unknown region.*facets="xdmf_pair_facets\.xdmf"'):
        count(ec.read_mesh(body), 2)
    (tmp_path / "other.xdmf").write_text(facets.read_text().replace("1.00000", "2.00000"))
    with pytest.raises(ec.InputError, match="belongs to another mesh"):
        ec.read_mesh(body, facets=tmp_path / "other.xdmf")


def test_a_facet_file_without_points_in_a_case_file(tmp_path):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 3, 2)
    left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
    mesh.topology.create_connectivity(1, 2)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "b.xdmf", "w") as file:
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 1, left, 5), mesh.geometry)
    (tmp_path / "case.toml").write_text(
        'mesh = { file = "a.xdmf", facets = "b.xdmf" }\nmodel.geometry = "plane-strain"\n'
        'bulk = { model = "neo-hookean", mu = 1, kappa = 4 }\nsupport.on = 5\n'
        'load = { type = "traction", on = { x = 1 }, tx = 0.1 }'
    )
    result = ec.run_case(tmp_path / "case.toml", quiet=True)
    assert result["reactions.support.x"] == approx([-0.1])


REFERENCES = """<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
<DataItem Name="x" Dimensions="4">0 2 2 0</DataItem>
<Geometry GeometryType="X_Y"><DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="x"]</DataItem>
<DataItem Format="Binary" Precision="8" Endian="Big" Dimensions="4">y.bin</DataItem></Geometry>
<Grid><Geometry Reference="/Xdmf/Domain/Geometry[1]"/>
<xi:include href="cells/c.xmf" xpointer="xpointer(//Grid/*[self::Topology or self::Set])"/></Grid>
</Domain></Xdmf>"""


def test_xdmf_references_and_includes(tmp_path):
    np.array([0, 0, 3, 3], ">f8").tofile(tmp_path / "y.bin")
    (tmp_path / "cells").mkdir()
    with h5py.File(tmp_path / "cells/c.h5", "w") as file:
        file["cells"] = [1, 2, 3, 1, 3, 4]
    (tmp_path / "cells/c.xmf").write_text(
        '<Xdmf><Domain><Grid><Topology Type="Triangle" BaseOffset="1"><DataItem Format="HDF" '
        'Dimensions="6">c.h5:/cells</DataItem></Topology><Set Name="base" SetType="Node">'
        '<DataItem Dimensions="2">0 1</DataItem></Set></Grid></Domain></Xdmf>'
    )
    mesh = read_text(tmp_path / "a.xmf", REFERENCES)
    assert [volume(mesh), area(mesh, "base")] == approx([6, 2])


def test_limits_hold_for_files_that_are_small_but_describe_much(tmp_path, monkeypatch):
    image = (
        "# vtk DataFile Version 3.0\na\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS {0} {0} {0}\n"
    )
    with pytest.raises(ec.InputError, match="past the limit"):
        read_text(tmp_path / "a.vtk", image.format(1000) + "ORIGIN 0 0 0\nSPACING 1 1 1\n")
    with pytest.raises(ec.InputError, match="past the limit"):
        read_text(
            tmp_path / "a.xmf",
            (FILES / "xdmf_pair_body.xdmf")
            .read_text()
            .replace('Dimensions="4 3"', 'Dimensions="999999999 3"'),
        )
    monkeypatch.setattr(isolation, "MEMORY_LIMIT", 1)
    with pytest.raises(ec.InputError, match="VTK needs more than"):
        ec.read_mesh(FILES / "legacy.vtk")


def test_a_failure_without_a_message_is_named_by_its_type(tmp_path, monkeypatch):
    def exhausted(path):
        raise MemoryError

    monkeypatch.setattr("elastocap.meshes.readers.nastran_cards.cards", exhausted)
    (tmp_path / "a.bdf").write_text("BEGIN BULK\n")
    with pytest.raises(ec.InputError, match=r"cannot read .*a\.bdf: MemoryError"):
        ec.read_mesh(tmp_path / "a.bdf")
