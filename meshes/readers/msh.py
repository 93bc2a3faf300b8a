"""gmsh's own mesh format."""

import re
import tempfile
from pathlib import Path

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode
from elastocap.meshes.readers.gmsh_process import run_gmsh
from elastocap.meshes.source import Source


def read(path: Path) -> Source:
    data = path.read_bytes()
    if not re.match(rb"\$MeshFormat\s+\S+ 1 ", data):
        lines = decode(data).replace("\t", " ").replace("\xa0", " ").split("\n")
        data = "\n".join([*filter(None, map(str.strip, lines)), ""]).encode()
    # gmsh runs anything else as a script.
    if not data.startswith((b"$MeshFormat", b"$Comments")):
        raise InputError("not a gmsh mesh: it does not start with $MeshFormat")
    if b"$EndElements" not in data or not re.search(rb"\$End\w+\s*$", data[-200:]):
        raise InputError("the file is truncated: it does not end with a complete section")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "mesh.msh").write_bytes(data)
        return run_gmsh(copy, Path(folder), 0, 0)
