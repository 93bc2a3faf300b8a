"""This module reads Medit's .mesh files through gmsh, and binary .meshb files through meshio.

The reference number of each element becomes its tag.
"""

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
from elastocap.meshes.readers.isolation import run_in_subprocess
from elastocap.meshes.source import Group, Source

# This gives the number of nodes of an element in each section. A reference number follows them.
_ELEMENTS = {"Edges": 2, "Triangles": 3, "Quadrilaterals": 4, "Tetrahedra": 4, "Pyramids": 5}
_ELEMENTS |= {"Prisms": 6, "Hexahedra": 8, "EdgesP2": 3, "TrianglesP2": 6, "TetrahedraP2": 10}
# gmsh skips prisms and pyramids, but reads them if they are written as collapsed bricks. These are
# the columns of such a brick, of which the last is the reference number.
_AS_BRICKS = {"Prisms": [0, 1, 2, 2, 3, 4, 5, 5, 6], "Pyramids": [0, 1, 2, 3, 4, 4, 4, 4, 5]}
_GENERAL_SECTIONS = ("MeshVersionFormatted", "Dimension", "Vertices", "End")
_CELLS = ("Triangles", "Quadrilaterals", "Tetra", "Hexa", "Prisms", "Pyramids", "Penta", "Poly")
# These sections hold only hints for a mesher.
_HARMLESS = re.compile(r"Required|Normal|Tangent|Corners|Ridges|Angle|Bounding|Identifier|Geometry")
_KEYWORD = re.compile(r"(?<!\S)([A-Z]\w+)(?!\S)")


def read_text(path: Path) -> Source:
    """Read a Medit text file, by checking its sections and rewriting them for gmsh."""
    text = re.sub(r'#.*|"[^"]*"', "", decode(path.read_bytes()))
    before, *parts = _KEYWORD.split(text)
    if before.strip() or parts[:1] != ["MeshVersionFormatted"]:
        raise InputError("not a Medit mesh: it does not start with MeshVersionFormatted")
    names, contents = parts[::2], [content.split() for content in parts[1::2]]
    if names.count("Vertices") > 1:
        raise InputError("it has several sections Vertices: save the body as one mesh")
    notes = _check_unread_sections(set(names) - {*_GENERAL_SECTIONS, *_ELEMENTS})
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
        (copy := Path(folder) / "mesh.mesh").write_text(_text_for_gmsh(tables), encoding="utf-8")
        source = run_in_subprocess("gmsh", partial(_load_text, copy))
    announced = sum(len(table) for name, table in tables.items() if name != "Vertices")
    if sum(len(block.nodes) for block in source.blocks) != announced:
        raise InputError(f"gmsh cannot read all of its {', '.join(tables)}")
    source.notes += notes
    return source


def _check_unread_sections(sections: set[str]) -> list[str]:
    """Return a note on the `sections` that are not read, or raise an error if one holds cells."""
    if unread := sorted(name for name in sections if name.startswith(_CELLS)):
        raise InputError(f"its {unread[0]} are not supported: save it at first order")
    others = sorted(name for name in sections if not _HARMLESS.match(name))
    return [f"left out of the file: its {', '.join(others)}"] * bool(others)


def _table(name: str, words: list[str], widths: list[int]) -> list[list[str]]:
    """Split the words of a section into rows, whose length must be one of `widths`.

    The first word is the number of rows. Line ends mean nothing in this format.
    """
    count = int(words[0]) if words else -1
    for width in widths:
        if len(words) == 1 + count * width:
            return [words[start : start + width] for start in range(1, len(words), width)]
    raise InputError(f"its {name} are not as many as announced; is it truncated?")


def _vertices(sections: dict[str, list[str]]) -> list[list[str]]:
    """Return the rows of the section Vertices, each with three coordinates and a reference.

    Some programs write three coordinates even under Dimension 2.
    """
    widths = [3, 4] if sections.get("Dimension") == ["2"] else [4]
    rows = _table("Vertices", sections.get("Vertices", []), widths)
    return [row if len(row) == 4 else [*row[:2], "0", row[2]] for row in rows]


def _text_for_gmsh(tables: dict[str, list[list[str]]]) -> str:
    """Return the text of a Medit file that holds these tables, in the layout that gmsh reads."""
    lines = ["MeshVersionFormatted 2", "Dimension", "3"]
    for name, rows in tables.items():
        lines += [name, str(len(rows)), *map(" ".join, rows)]
    return "\n".join([*lines, "End", ""])


def _load_text(path: Path) -> Source:
    """Read a Medit text file with gmsh, which makes one entity for each reference number."""
    with gmsh_model.session() as gmsh:
        gmsh.open(str(path))
        source = gmsh_model.current_source(gmsh)
        by_entity = gmsh_model.blocks_by_entity(gmsh, gmsh.model.mesh.getNodes()[0])
    for (dim, tag), blocks in by_entity.items():
        source.groups.append(Group(None, tag, dim, [block.corners() for block in blocks]))
    return source


def read_binary(path: Path) -> Source:
    """Read a binary Medit file, in a subprocess."""
    return run_in_subprocess("meshio", partial(_load_binary, path.absolute()))


def _load_binary(path: Path) -> Source:
    """Read a binary Medit file with meshio, and note the sections that it skips."""
    import meshio

    # meshio reports the sections that it skips only by printing their names.
    with redirect_stderr(io.StringIO()) as printed:
        mesh = meshio.medit.read(path)
    skipped = set(re.findall(r"Gmf(\w+)", printed.getvalue()))
    if "End" in skipped:
        raise InputError("it has no End; is it truncated?")
    blocks = [named_block(block.type, block.data) for block in mesh.cells]
    source = Source(mesh.points, blocks, notes=_check_unread_sections(skipped))
    add_fields(source, {"ref": list(zip(blocks, mesh.cell_data["medit:ref"], strict=True))}, {})
    return source
