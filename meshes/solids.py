"""This module joins the solids of a geometry that touch or overlap, and keeps their groups."""

from typing import Any

from elastocap.meshes.body import body_of
from elastocap.meshes.cells import components
from elastocap.meshes.cleaning import without_constant_axis
from elastocap.meshes.gmsh_model import Entity
from elastocap.meshes.pieces import PieceContact, find_piece_contact
from elastocap.meshes.regions import Facets
from elastocap.meshes.source import Source


def find_unjoined_contact(source: Source) -> PieceContact | None:
    """Return a point where separately meshed solids touch or overlap, or None."""
    body = without_constant_axis(body_of(source))
    facets = Facets(body)
    return find_piece_contact(body, facets, components(facets.labels.reshape(len(body.nodes), -1)))


def join_solids(gmsh: Any) -> bool:
    """Fragment the solids so that they share their faces, and return whether that was possible.

    An overlap goes to the groups of the smaller solid. Only solids of the OpenCASCADE kernel can be
    joined.
    """
    model, dim = gmsh.model, gmsh.model.getDimension()
    if set(model.getEntities(dim)) != set(model.occ.getEntities(dim)):
        return False
    groups = {
        (group_dim, tag, model.getPhysicalName(group_dim, tag)): [
            (group_dim, int(entity)) for entity in model.getEntitiesForPhysicalGroup(group_dim, tag)
        ]
        for group_dim, tag in model.getPhysicalGroups()
    }
    solids = sorted(model.getEntities(dim), key=lambda solid: model.occ.getMass(*solid))
    marked = sorted({entity for group in groups.values() for entity in group} - set(solids))
    model.mesh.clear()
    model.removePhysicalGroups()
    _, successors = model.occ.fragment(solids, marked)
    model.occ.synchronize()

    fragments: dict[Entity, set[Entity]] = dict(
        zip(solids + marked, map(set, successors), strict=True)
    )
    taken: set[Entity] = set()
    for solid in solids:
        if any(solid in group for group in groups.values()):
            fragments[solid] -= taken
            taken |= fragments[solid]
    for (group_dim, tag, name), members in groups.items():
        tags = sorted({fragment for member in members for _, fragment in fragments[member]})
        model.removePhysicalName(name)
        model.addPhysicalGroup(group_dim, tags, tag)
    for group_dim, tag, name in groups:
        model.setPhysicalName(group_dim, tag, name)
    return True
