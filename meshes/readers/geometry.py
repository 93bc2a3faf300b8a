"""Geometries that gmsh meshes: its own scripts, and STEP, IGES and BREP from CAD programs."""

import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode
from elastocap.meshes import gmsh_model
from elastocap.meshes.meshing import SIZE_ADVICE, Sizing, meshed
from elastocap.meshes.notes import Information
from elastocap.meshes.readers.isolation import isolated
from elastocap.meshes.solids import join_solids, loose_meeting
from elastocap.meshes.source import Source

# Of the extent: OCC pads bounding boxes, and CAD faces have gaps.
CAD_TOLERANCE = 1e-6


def read_script(path: Path, sizing: Sizing) -> Source:
    text = decode(path.read_bytes())
    # gmsh silently drops a last statement that no line end follows. Exit would end our helper.
    text = re.sub(r"(?m)(^|;)[ \t]*Exit\s*;", r"\1 Abort;", text).removesuffix("\n") + "\n"
    with tempfile.TemporaryDirectory() as folder:
        script = path.absolute()
        if text.encode() != path.read_bytes():
            # A decoded copy among links to its neighbours, which it may include or merge.
            for neighbour in script.parent.iterdir():
                if neighbour.name != path.name:
                    (Path(folder) / neighbour.name).symlink_to(neighbour)
            (script := Path(folder) / path.name).write_text(text, encoding="utf-8")
        return isolated("gmsh", partial(_mesh_script, script, sizing), SIZE_ADVICE)


def read_cad(path: Path, sizing: Sizing) -> Source:
    text = decode(path.read_bytes())
    _check_whole(text, path.suffix.lower())
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"shape{path.suffix.lower()}"
        copy.write_text(text, encoding="utf-8")
        return isolated("gmsh", partial(_mesh_cad, copy, sizing), SIZE_ADVICE)


def _check_whole(text: str, suffix: str) -> None:
    """OpenCASCADE reads half a file without complaint, or never returns from it."""
    if suffix in (".igs", ".iges"):
        kind, is_whole = "IGES", bool(re.search(r"T[ 0]*1\s*$", text[-1000:]))
    elif suffix == ".brep":
        # Each shape ends in a star, and then the whole is named.
        shapes = re.search(r"(?s)TShapes\s+(\d+)(.*\*)\s+[-+]\d+ \d", text)
        kind, is_whole = "BREP in text", bool(shapes and shapes[2].count("*") == int(shapes[1]))
    else:
        kind, is_whole = "STEP", "END-ISO-10303-21" in text
    if not is_whole:
        raise InputError(f"the file is truncated, or no {kind}: it does not end as one does")


def _mesh_script(path: Path, sizing: Sizing) -> Source:
    with gmsh_model.session() as gmsh:
        gmsh.open(str(path))
        source = _joined_mesh(gmsh, sizing)
        source.points = source.points * gmsh.option.getNumber("Mesh.ScalingFactor")
        if unlisted := gmsh_model.unlisted_cells(gmsh):
            kind = "volume" if source.dim == 3 else "surface"
            tags = ", ".join(str(tag) for _, tag in unlisted)
            source.notes += [f"{kind} {tags} is in no physical group, so it is left out"] * (
                not gmsh.option.getNumber("Mesh.SaveAll")
            )
        return source


def _mesh_cad(path: Path, sizing: Sizing) -> Source:
    with gmsh_model.session() as gmsh:
        gmsh.open(str(path))
        if gmsh.model.getDimension() == 2:
            _sew(gmsh)
        solids = gmsh.model.getEntities(gmsh.model.getDimension())
        for dim, tag in solids * (len(solids) > 1):
            name = gmsh.model.getEntityName(dim, tag).rpartition("/")[2]
            is_label = name and not name.startswith("Open CASCADE")
            gmsh.model.addPhysicalGroup(dim, [tag], tag, name if is_label else "")
        return _joined_mesh(gmsh, sizing)


def _sew(gmsh: Any) -> None:
    """Make solids of loose faces, as IGES has them, unless they form a flat drawing."""
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    tolerance = CAD_TOLERANCE * max(high - low)
    if min(high - low) <= max(tolerance, CAD_TOLERANCE):
        return
    gmsh.model.occ.healShapes([], tolerance, False, False, False, sewFaces=True, makeSolids=True)
    gmsh.model.occ.synchronize()
    if gmsh.model.getDimension() < 3:
        raise InputError("its faces do not close a solid: export the part as a solid, in STEP")
    if len(gmsh.model.getEntities(3)) > 1 and loose_meeting(meshed(gmsh, Sizing(order=1))):
        raise InputError(
            "its loose faces form shells that meet or nest, so solids and hollows cannot be told "
            "apart: export the part as a solid, in STEP"
        )
    gmsh.model.mesh.clear()


def _joined_mesh(gmsh: Any, sizing: Sizing) -> Source:
    source = meshed(gmsh, sizing)
    if len(gmsh.model.getEntities(source.dim)) < 2 or not (meeting := loose_meeting(source)):
        return source
    for field in gmsh.model.mesh.field.list() if sizing.refine else []:
        gmsh.model.mesh.field.remove(field)  # Joining renumbers what they refer to.
    if join_solids(gmsh) and not loose_meeting(source := meshed(gmsh, sizing)):
        if meeting.overlaps:
            source.notes.append(
                "solids that overlap are joined, and the smaller gets the shared part"
            )
        else:
            source.notes.append(Information("solids that touch are joined"))
        return source
    raise InputError(
        f"two of its parts {meeting}: let them share their boundary, by listing an inner loop as "
        "a hole, by Coherence, or with OpenCASCADE by BooleanFragments"
    )
