"""Run gmsh and take its current model as a source."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes.source import Block, Group, Source, renumber

_SHAPES = {"point": "point", "line": "interval"}


@contextmanager
def session() -> Iterator[Any]:
    """A silent gmsh that ignores the user's settings files, so that meshes are reproducible."""
    try:
        import gmsh
    except OSError as error:
        raise InputError(
            f"gmsh lacks a system library ({error}). On Debian or Ubuntu: apt-get install "
            "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"
        ) from None
    if gmsh.isInitialized():
        raise InputError("gmsh is already in use: call gmsh.finalize() before building a mesh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def current_source(gmsh: Any) -> Source:
    labels, coordinates, _ = gmsh.model.mesh.getNodes()
    kinds, all_nodes, owners = [], [], []
    for dim, entity in gmsh.model.getEntities():
        types, _, node_lists = gmsh.model.mesh.getElements(dim, entity)
        for element_type, nodes in zip(types, node_lists, strict=True):
            kinds.append(element_type)
            all_nodes.append(nodes)
            owners.append((dim, entity))
    if not kinds:
        return Source(np.empty((0, 3)), [])
    ends = np.cumsum([len(nodes) for nodes in all_nodes])[:-1]
    numbered = np.split(renumber(labels, np.concatenate(all_nodes)), ends)
    blocks = [_block(gmsh, kind, nodes) for kind, nodes in zip(kinds, numbered, strict=True)]
    groups = []
    for dim, tag in gmsh.model.getPhysicalGroups():
        entities = {(dim, e) for e in gmsh.model.getEntitiesForPhysicalGroup(dim, tag)}
        members = [b.corners() for b, e in zip(blocks, owners, strict=True) if e in entities]
        groups.append(Group(gmsh.model.getPhysicalName(dim, tag) or None, tag, dim, members))
    return Source(coordinates.reshape(-1, 3), blocks, groups)


def _block(gmsh: Any, element_type: int, nodes: Any) -> Block:
    name, dim, _, count, local, _ = gmsh.model.mesh.getElementProperties(element_type)
    shape = name.split()[0].lower()
    shape = _SHAPES.get(shape, shape)
    reference = None
    if shape in ("triangle", "tetrahedron"):
        reference = local.reshape(count, dim)
    elif shape in ("interval", "quadrilateral", "hexahedron"):
        reference = (local.reshape(count, dim) + 1) / 2
    return Block(shape, nodes.reshape(-1, count).astype(np.int64), reference)
