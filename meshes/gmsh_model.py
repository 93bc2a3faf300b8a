"""This module runs gmsh, and converts its current model to a `Source`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes.cells import DIMENSION, Array
from elastocap.meshes.source import Block, Group, Source, renumber

type Entity = tuple[int, int]
"""An entity of a gmsh model is identified by its dimension and its tag."""

_SHAPES = {"point": "point", "line": "interval"}


@contextmanager
def session() -> Iterator[Any]:
    """Yield the gmsh module, initialised and silent, and finalise it afterwards.

    The user's settings files are ignored, so that meshes are reproducible.
    """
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


def current_source(gmsh: Any, only_groups: bool = False) -> Source:
    """Return the mesh and the physical groups of gmsh's current model.

    With `only_groups` the `unlisted_cells` are left out, as they are when gmsh saves a mesh.
    """
    labels, coordinates, _ = gmsh.model.mesh.getNodes()
    by_entity = blocks_by_entity(gmsh, labels)
    for entity in unlisted_cells(gmsh) if only_groups else []:
        by_entity.pop(entity, None)
    groups = []
    for dim, tag in gmsh.model.getPhysicalGroups():
        member_tags = gmsh.model.getEntitiesForPhysicalGroup(dim, tag)
        members = [
            block.corners() for member in member_tags for block in by_entity.get((dim, member), [])
        ]
        groups.append(Group(gmsh.model.getPhysicalName(dim, tag) or None, tag, dim, members))
    blocks = [block for entity_blocks in by_entity.values() for block in entity_blocks]
    return Source(coordinates.reshape(-1, 3), blocks, groups)


def unlisted_cells(gmsh: Any) -> list[Entity]:
    """Return the solids, or in 2D the surfaces, that are in no physical group while others are."""
    solids = gmsh.model.getEntities(gmsh.model.getDimension())
    unlisted = [solid for solid in solids if not len(gmsh.model.getPhysicalGroupsForEntity(*solid))]
    return unlisted if len(unlisted) < len(solids) else []


def blocks_by_entity(gmsh: Any, labels: Array) -> dict[Entity, list[Block]]:
    """Return the elements of each entity, with their nodes numbered by position in `labels`."""
    elements = [
        (entity, element_type, nodes)
        for entity in gmsh.model.getEntities()
        for element_type, _, nodes in zip(*gmsh.model.mesh.getElements(*entity), strict=True)
    ]
    by_entity: dict[Entity, list[Block]] = {}
    if elements:
        ends = np.cumsum([len(nodes) for _, _, nodes in elements])[:-1]
        numbered = renumber(labels, np.concatenate([nodes for _, _, nodes in elements]))
        for (entity, element_type, _), nodes in zip(
            elements, np.split(numbered, ends), strict=True
        ):
            by_entity.setdefault(entity, []).append(_block(gmsh, element_type, nodes))
    return by_entity


def _block(gmsh: Any, element_type: int, nodes: Any) -> Block:
    """Return the block of elements of one gmsh type, given the flat array of their `nodes`."""
    name, dim, _, count, local, _ = gmsh.model.mesh.getElementProperties(element_type)
    shape = name.split()[0].lower()
    shape = _SHAPES.get(shape, shape)
    if shape not in DIMENSION:
        raise InputError(f"elements of gmsh's type {name!r} are not supported")
    nodes = nodes.reshape(-1, count).astype(np.int64)
    if shape == "point":
        return Block(shape, nodes, None)
    # gmsh's reference cells run from -1 to 1 along the axes of a square.
    reference = local.reshape(count, dim)
    if shape in ("interval", "quadrilateral", "hexahedron"):
        reference = (reference + 1) / 2
    elif shape == "prism":
        reference[:, 2] = (reference[:, 2] + 1) / 2
    elif shape == "pyramid":
        reference[:, :2] = (reference[:, :2] + 1 - reference[:, 2:]) / 2
    return Block(shape, nodes, reference)
