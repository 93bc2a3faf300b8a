"""Join the solids of a geometry that touch or overlap, keeping their groups."""

from typing import Any

from elastocap.meshes.body import body_of
from elastocap.meshes.cells import components
from elastocap.meshes.cleaning import in_own_dimension
from elastocap.meshes.gmsh_model import Entity
from elastocap.meshes.pieces import Meeting, find_meeting
from elastocap.meshes.regions import Facets
from elastocap.meshes.source import Source


def loose_meeting(source: Source) -> Meeting | None:
    """Where separately meshed solids touch or overlap."""
    body = in_own_dimension(body_of(source))
    facets = Facets(body)
    return find_meeting(body, facets, components(facets.labels.reshape(len(body.nodes), -1)))


def join_solids(gmsh: Any) -> bool:
    """Make them share their faces; an overlap goes to the smaller. False if OCC has no say."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    if set(model.getEntities(dim)) != set(model.occ.getEntities(dim)):
        return False
    groups = {
        (d, tag, model.getPhysicalName(d, tag)): [
            (d, int(entity)) for entity in model.getEntitiesForPhysicalGroup(d, tag)
        ]
        for d, tag in model.getPhysicalGroups()
    }
    solids = sorted(model.getEntities(dim), key=lambda solid: model.occ.getMass(*solid))
    marked = sorted({entity for group in groups.values() for entity in group} - set(solids))
    model.mesh.clear()
    model.removePhysicalGroups()
    _, successors = model.occ.fragment(solids, marked)
    model.occ.synchronize()

    heirs: dict[Entity, set[Entity]] = dict(zip(solids + marked, map(set, successors), strict=True))
    taken: set[Entity] = set()
    for solid in solids:
        if any(solid in group for group in groups.values()):
            heirs[solid] -= taken
            taken |= heirs[solid]
    for (d, tag, name), members in groups.items():
        tags = sorted({heir for member in members for _, heir in heirs[member]})
        model.removePhysicalName(name)
        model.addPhysicalGroup(d, tags, tag)
    for d, tag, name in groups:
        model.setPhysicalName(d, tag, name)
    return True
