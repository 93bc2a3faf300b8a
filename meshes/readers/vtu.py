"""VTU, through meshio."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from elastocap.meshes.readers.grids import add_fields, named_block
from elastocap.meshes.source import Source


def read(path: Path) -> Source:
    import meshio

    try:
        mesh = meshio.vtu.read(path)
    except meshio.ReadError:
        ElementTree.parse(path)  # Unlike meshio, this names the line at which the XML is broken.
        raise
    blocks = [named_block(block.type, block.data) for block in mesh.cells]
    source = Source(mesh.points, blocks)
    names = {(int(v[1]), int(v[0])): k for k, v in mesh.field_data.items() if np.shape(v) == (2,)}
    fields = {name: list(zip(blocks, parts, strict=True)) for name, parts in mesh.cell_data.items()}
    add_fields(source, fields, names)
    return source
