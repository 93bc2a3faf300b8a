"""This module reads gmsh's .msh files."""

import re
import tempfile
from functools import partial
from pathlib import Path

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, stripped_lines
from elastocap.meshes import gmsh_model
from elastocap.meshes.readers.isolation import run_in_subprocess
from elastocap.meshes.source import Group, Source


def read(path: Path) -> Source:
    """Check that a .msh file is a complete mesh, and read it with gmsh in a subprocess."""
    data = path.read_bytes()
    if not re.match(rb"\$MeshFormat\s+\S+\s+1\s", data):
        data = stripped_lines(decode(data)).encode()
    # gmsh would run a file with any other beginning as a script.
    if not data.startswith((b"$MeshFormat", b"$Comments", b"$NOD\n")):
        raise InputError("not a gmsh mesh: it does not start with $MeshFormat")
    after_last_section = data[max(data.rfind(b"$End"), data.rfind(b"$END")) + 1 :]
    if re.search(rb"\n\$", after_last_section) or not re.search(rb"\$End\w|\$END", data):
        raise InputError("the file is truncated: it does not end with a complete section")
    if b"$EndElements" not in data and b"$ENDELM" not in data:
        raise InputError("it has no $Elements: it was saved before meshing, or is truncated")
    tags_by_element = not re.search(rb"\$MeshFormat\s+4", data)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "mesh.msh").write_bytes(data)
        return run_in_subprocess("gmsh", partial(_load, copy, tags_by_element))


def _load(path: Path, tags_by_element: bool) -> Source:
    """Read a .msh file with gmsh.

    `tags_by_element` says that each element carries its own physical tag, as it does before version
    4 of the format.
    """
    with gmsh_model.session() as gmsh:
        gmsh.option.setNumber("Mesh.PartitionCreateTopology", 0)
        gmsh.open(str(path))
        source = gmsh_model.current_source(gmsh)
        if tags_by_element:
            # gmsh assigns physical groups to whole entities. Reading the file again with the
            # physical and elementary tags swapped makes each group an entity of its own.
            labels = gmsh.model.mesh.getNodes()[0]
            named = [(group.dim, group.tag or 0, group.name) for group in source.groups]
            gmsh.clear()
            gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
            gmsh.open(str(path))
            gmsh.model.mesh.unpartition()
            blocks = gmsh_model.blocks_by_entity(gmsh, labels)
            source.groups = [
                Group(name, tag, dim, [block.corners() for block in blocks.get((dim, tag), [])])
                for dim, tag, name in named
            ]
        return source
