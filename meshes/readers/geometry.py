"""Geometries, in .geo or STEP files, that gmsh meshes."""

import tempfile
from pathlib import Path

from elastocap.base.textfiles import decode
from elastocap.meshes.readers.gmsh_process import run_gmsh
from elastocap.meshes.source import Source


def read(path: Path, size: float | None, order: int) -> Source:
    with tempfile.TemporaryDirectory() as name:
        folder, source = Path(name), path.absolute()
        if path.suffix.lower() == ".geo":
            # A decoded copy among links to its neighbours, which it may include or merge.
            (mirror := folder / "geometry").mkdir()
            # gmsh silently drops a last statement that no line end follows.
            text = decode(path.read_bytes(), comment="//").removesuffix("\n") + "\n"
            if text.encode() != path.read_bytes():
                for neighbour in source.parent.iterdir():
                    if neighbour.name != path.name:
                        (mirror / neighbour.name).symlink_to(neighbour)
                (source := mirror / path.name).write_text(text, encoding="utf-8")
        return run_gmsh(source, folder, size or 0, order)
