"""This module meshes gmsh's scripts, and STEP, IGES and BREP files from CAD programs."""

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
from elastocap.meshes.readers.isolation import run_in_subprocess
from elastocap.meshes.solids import find_unjoined_contact, join_solids
from elastocap.meshes.source import Source

# This tolerance is a fraction of the geometry's extent. OpenCASCADE pads bounding boxes, and CAD
# faces have gaps between them.
CAD_TOLERANCE = 1e-6


def read_script(path: Path, sizing: Sizing) -> Source:
    """Run a gmsh script in a subprocess, and return the mesh of its geometry."""
    text = decode(path.read_bytes())
    # gmsh silently drops a last statement that no newline follows. Exit would end the subprocess.
    text = re.sub(r"(?m)(^|;)[ \t]*Exit\s*;", r"\1 Abort;", text).removesuffix("\n") + "\n"
    with tempfile.TemporaryDirectory() as folder:
        script = path.absolute()
        if text.encode() != path.read_bytes():
            # The changed copy lies among links to the files beside the script, because the script
            # may include or merge them.
            for neighbour in script.parent.iterdir():
                if neighbour.name != path.name:
                    (Path(folder) / neighbour.name).symlink_to(neighbour)
            (script := Path(folder) / path.name).write_text(text, encoding="utf-8")
        return run_in_subprocess("gmsh", partial(_mesh_script, script, sizing), SIZE_ADVICE)


def read_cad(path: Path, sizing: Sizing) -> Source:
    """Mesh a STEP, IGES or BREP file with gmsh, in a subprocess."""
    text = decode(path.read_bytes())
    _check_complete(text, path.suffix.lower())
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"shape{path.suffix.lower()}"
        copy.write_text(text, encoding="utf-8")
        return run_in_subprocess("gmsh", partial(_mesh_cad, copy, sizing), SIZE_ADVICE)


def _check_complete(text: str, suffix: str) -> None:
    """Raise an error if the text of a CAD file is truncated.

    OpenCASCADE reads half a file without complaint, or never returns from it.
    """
    if suffix in (".igs", ".iges"):
        kind, is_complete = "IGES", bool(re.search(r"T[ 0]*1\s*$", text[-1000:]))
    elif suffix == ".brep":
        # Each shape ends in an asterisk. A reference to the top-level shape follows the last one.
        shapes = re.search(r"(?s)TShapes\s+(\d+)(.*\*)\s+[-+]\d+ \d", text)
        kind, is_complete = "BREP in text", bool(shapes and shapes[2].count("*") == int(shapes[1]))
    else:
        kind, is_complete = "STEP", "END-ISO-10303-21" in text
    if not is_complete:
        raise InputError(f"the file is truncated, or no {kind}: it does not end as one does")


def _mesh_script(path: Path, sizing: Sizing) -> Source:
    """Mesh the geometry of a gmsh script, and note the parts that are in no physical group."""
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
    """Mesh a CAD file. If it has several solids, each becomes a group, named by its label."""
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
    """Sew loose faces, as IGES files have them, into solids, unless they form a flat drawing."""
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    tolerance = CAD_TOLERANCE * max(high - low)
    if min(high - low) <= max(tolerance, CAD_TOLERANCE):
        return
    gmsh.model.occ.healShapes([], tolerance, False, False, False, sewFaces=True, makeSolids=True)
    gmsh.model.occ.synchronize()
    if gmsh.model.getDimension() < 3:
        raise InputError("its faces do not close a solid: export the part as a solid, in STEP")
    if len(gmsh.model.getEntities(3)) > 1 and find_unjoined_contact(meshed(gmsh, Sizing(order=1))):
        raise InputError(
            "its loose faces form shells that meet or nest, so solids and hollows cannot be told "
            "apart: export the part as a solid, in STEP"
        )
    gmsh.model.mesh.clear()


def _joined_mesh(gmsh: Any, sizing: Sizing) -> Source:
    """Mesh gmsh's current model, so that solids that touch or overlap share their nodes.

    If the first mesh shows such solids without shared nodes, they are joined and meshed again.
    """
    source = meshed(gmsh, sizing)
    if len(gmsh.model.getEntities(source.dim)) < 2 or not (
        meeting := find_unjoined_contact(source)
    ):
        return source
    for field in gmsh.model.mesh.field.list() if sizing.refine else []:
        gmsh.model.mesh.field.remove(field)  # Joining renumbers the entities that fields refer to.
    if join_solids(gmsh) and not find_unjoined_contact(source := meshed(gmsh, sizing)):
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
