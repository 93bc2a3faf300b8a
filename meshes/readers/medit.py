"""Medit's .mesh through gmsh, and its binary .meshb through meshio. References are tags."""

import io
import re
import tempfile
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode
from elastocap.meshes import gmsh_model
from elastocap.meshes.readers.grids import add_fields, named_block
from elastocap.meshes.readers.isolation import isolated
from elastocap.meshes.source import Group, Source

# By section, the nodes of each element. A reference follows them.
_ELEMENTS = {"Edges": 2, "Triangles": 3, "Quadrilaterals": 4, "Tetrahedra": 4, "Pyramids": 5}
_ELEMENTS |= {"Prisms": 6, "Hexahedra": 8, "EdgesP2": 3, "TrianglesP2": 6, "TetrahedraP2": 10}
# gmsh passes over these, but reads them as collapsed bricks. The last entry is the reference.
_AS_BRICKS = {"Prisms": [0, 1, 2, 2, 3, 4, 5, 5, 6], "Pyramids": [0, 1, 2, 3, 4, 4, 4, 4, 5]}
_FRAME = ("MeshVersionFormatted", "Dimension", "Vertices", "End")
_CELLS = ("Triangles", "Quadrilaterals", "Tetra", "Hexa", "Prisms", "Pyramids", "Penta", "Poly")
# Hints for a mesher.
_HARMLESS = re.compile(r"Required|Normal|Tangent|Corners|Ridges|Angle|Bounding|Identifier|Geometry")
_KEYWORD = re.compile(r"(?<!\S)([A-Z]\w+)(?!\S)")


def read_text(path: Path) -> Source:
    text = re.sub(r'#.*|"[^"]*"', "", decode(path.read_bytes()))
    before, *parts = _KEYWORD.split(text)
    if before.strip() or parts[:1] != ["MeshVersionFormatted"]:
        raise InputError("not a Medit mesh: it does not start with MeshVersionFormatted")
    names, contents = parts[::2], [content.split() for content in parts[1::2]]
    if names.count("Vertices") > 1:
        raise InputError("it has several sections Vertices: save the body as one mesh")
    notes = _left_out(set(names) - {*_FRAME, *_ELEMENTS})
    tables = {"Vertices": _vertices(dict(zip(names, contents, strict=True)))}
    for name, words in zip(names, contents, strict=True):
        if name in _ELEMENTS:
            tables.setdefault(name, []).extend(_table(name, words, [_ELEMENTS[name] + 1]))
    for name, order in _AS_BRICKS.items():
        if rows := tables.pop(name, []):
            tables.setdefault("Hexahedra", []).extend([row[i] for i in order] for row in rows)
    if "End" not in names and not path.read_bytes()[-4:].strip(b"\0")[-1:].isspace():
        raise InputError("it stops within a line and has no End; is it truncated?")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "mesh.mesh").write_text(_for_gmsh(tables), encoding="utf-8")
        source = isolated("gmsh", partial(_load_text, copy))
    announced = sum(len(table) for name, table in tables.items() if name != "Vertices")
    if sum(len(block.nodes) for block in source.blocks) != announced:
        raise InputError(f"gmsh cannot read all of its {', '.join(tables)}")
    source.notes += notes
    return source


def _left_out(sections: set[str]) -> list[str]:
    """A note of the `sections` that are not read. Those that hold cells are refused."""
    if unread := sorted(name for name in sections if name.startswith(_CELLS)):
        raise InputError(f"its {unread[0]} are not supported: save it at first order")
    others = sorted(name for name in sections if not _HARMLESS.match(name))
    return [f"left out of the file: its {', '.join(others)}"] * bool(others)


def _table(name: str, words: list[str], widths: list[int]) -> list[list[str]]:
    """A section's rows, which have one of these `widths`. Line ends mean nothing in the format."""
    count = int(words[0]) if words else -1
    for width in widths:
        if len(words) == 1 + count * width:
            return [words[start : start + width] for start in range(1, len(words), width)]
    raise InputError(f"its {name} are not as many as announced; is it truncated?")


def _vertices(sections: dict[str, list[str]]) -> list[list[str]]:
    """With three coordinates, which some programs also write under Dimension 2."""
    widths = [3, 4] if sections.get("Dimension") == ["2"] else [4]
    rows = _table("Vertices", sections.get("Vertices", []), widths)
    return [row if len(row) == 4 else [*row[:2], "0", row[2]] for row in rows]


def _for_gmsh(tables: dict[str, list[list[str]]]) -> str:
    lines = ["MeshVersionFormatted 2", "Dimension", "3"]
    for name, rows in tables.items():
        lines += [name, str(len(rows)), *map(" ".join, rows)]
    return "\n".join([*lines, "End", ""])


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

    # meshio only prints what it passes over.
    with redirect_stderr(io.StringIO()) as printed:
        mesh = meshio.medit.read(path)
    skipped = set(re.findall(r"Gmf(\w+)", printed.getvalue()))
    if "End" in skipped:
        raise InputError("it has no End; is it truncated?")
    blocks = [named_block(block.type, block.data) for block in mesh.cells]
    source = Source(mesh.points, blocks, notes=_left_out(skipped))
    add_fields(source, {"ref": list(zip(blocks, mesh.cell_data["medit:ref"], strict=True))}, {})
    return source
