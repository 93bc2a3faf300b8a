"""Medit's .mesh through gmsh, and its binary .meshb through meshio. References are tags."""

import re
import tempfile
from functools import partial
from pathlib import Path

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, stripped_lines
from elastocap.meshes import gmsh_model
from elastocap.meshes.readers.grids import add_fields, named_block
from elastocap.meshes.readers.isolation import isolated
from elastocap.meshes.source import Group, Source

_ELEMENTS = ("Triangles", "Quadrilaterals", "Tetrahedra", "Hexahedra", "Prisms", "Pyramids")


def read_text(path: Path) -> Source:
    text = re.sub(r"#.*", "", decode(path.read_bytes(), comment="#"))
    # gmsh wants each count on a line of its own.
    text = re.sub(r"(?m)^\s*(?!MeshVersion)([A-Z]\w+)[ \t]+(?=\d)", r"\1\n", text)
    text = stripped_lines(re.sub(r"MeshVersionFormatted\s+", "MeshVersionFormatted ", text))
    if not text.startswith("MeshVersionFormatted"):
        raise InputError("not a Medit mesh: it does not start with MeshVersionFormatted")
    sections = re.split(r"(?m)^([A-Z]\w+)\n", text)[1:]
    counts = {}
    for name, content in zip(sections[::2], sections[1::2], strict=True):
        if name == "Vertices" or name.startswith(_ELEMENTS):
            counts[name] = int(content.partition("\n")[0] or -1)
            if counts[name] != content.count("\n") - 1:
                raise InputError(f"its {name} are not as many as announced; is it truncated?")
    if "End" not in sections[::2] and not path.read_bytes()[-4:].strip(b"\0")[-1:].isspace():
        raise InputError("it stops within a line and has no End; is it truncated?")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "mesh.mesh").write_text(text, encoding="utf-8")
        source = isolated("gmsh", partial(_load_text, copy))
    announced = sum(count for name, count in counts.items() if name != "Vertices")
    if sum(len(block.nodes) for block in source.blocks if block.dim >= 2) != announced:
        raise InputError(f"gmsh cannot read all of its {', '.join(counts)}: save it at first order")
    return source


def _load_text(path: Path) -> Source:
    with gmsh_model.session() as gmsh:
        gmsh.open(str(path))
        source = gmsh_model.current_source(gmsh)
        by_entity = gmsh_model.blocks_by_entity(gmsh, gmsh.model.mesh.getNodes()[0])
    for (dim, tag), blocks in by_entity.items():
        source.groups.append(Group(None, tag, dim, [block.corners() for block in blocks]))
    return source


def read_binary(path: Path) -> Source:
    return isolated("meshio", partial(_load_binary, path.absolute()))


def _load_binary(path: Path) -> Source:
    import meshio

    mesh = meshio.medit.read(path)
    blocks = [named_block(block.type, block.data) for block in mesh.cells]
    source = Source(mesh.points, blocks)
    add_fields(source, {"ref": list(zip(blocks, mesh.cell_data["medit:ref"], strict=True))}, {})
    return source
