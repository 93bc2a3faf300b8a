"""Read users' meshes."""

from pathlib import Path

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.base.textfiles import find_file
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.readers import abaqus, geometry, msh, vtu, xdmf
from elastocap.meshes.source import Source

MAX_FILE_SIZE = 2 * 1024**3
_READERS = {
    ".msh": msh.read,
    ".inp": abaqus.read,
    ".vtu": vtu.read,
    ".xdmf": xdmf.read,
    ".xmf": xdmf.read,
}
_GEOMETRIES = (".geo", ".step", ".stp")


def read_mesh(
    file: str | Path, *, size: float | None = None, order: int | None = None, scale: float = 1.0
) -> Mesh:
    """A mesh from .msh, .xdmf, .vtu or .inp, or made by gmsh from .geo or STEP.

    Args:
        size: The largest cell size for .geo and STEP, in the file's units.
        order: 1 for straight or 2 for curved cells, for .geo and STEP. The default is 2.
        scale: Multiplies all coordinates, as 1e-6 does from micrometres to metres.
    """
    path = Path(file if isinstance(file, Path) else checks.text("the mesh file", file))
    scale = checks.number("scale", scale, above=0)
    suffix = checks.choice("mesh format", path.suffix.lower(), [*_READERS, *_GEOMETRIES])
    if suffix not in _GEOMETRIES and (size, order) != (None, None):
        raise InputError(
            f"size and order apply to .geo and STEP files; {path.name} is a mesh already"
        )
    largest = None if size is None else checks.number("size", size, above=0)
    degree = 2 if order is None else checks.integer("order", order, 1, 2)

    def load() -> Source:
        found = find_file(path, MAX_FILE_SIZE)
        try:
            if suffix in _GEOMETRIES:
                source = geometry.read(found, largest, degree)
            else:
                source = _READERS[suffix](found)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except Exception as error:  # Parsers fail in many ways on damaged files.
            cause = str(error) or type(error).__name__
            raise InputError(
                f"cannot read {path}, which is damaged or truncated: {cause}"
            ) from error
        source.points = source.points * scale
        return source

    return Mesh(load)
