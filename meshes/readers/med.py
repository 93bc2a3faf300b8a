"""This module reads Salome's MED files through gmsh. Their groups have names, but no tags."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes import gmsh_model
from elastocap.meshes.cells import Array
from elastocap.meshes.readers.isolation import run_in_subprocess
from elastocap.meshes.source import Group, Source, renumber

# gmsh silently skips all other types of cell.
_READ_BY_GMSH = {"PO1", "SE2", "SE3", "TR3", "TR6", "QU4", "QU8", "QU9", "TE4", "T10"}
_READ_BY_GMSH |= {"HE8", "H20", "H27", "PE6", "P15", "P18", "PY5", "P13"}


def read(path: Path) -> Source:
    """Read a MED file that holds exactly one mesh."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        meshes = list(file.get("ENS_MAA", []))
        if len(meshes) != 1:
            raise InputError(f"it holds {len(meshes)} meshes: save the body alone, as one")
        _check_supported(file["ENS_MAA"][meshes[0]])
        node_groups = _node_groups(file, meshes[0])
    return run_in_subprocess("gmsh", partial(_load, path.absolute(), node_groups))


def _first_step(mesh: Any) -> Any:
    """Return the HDF5 group with the nodes and cells of a mesh, at its first step if it has any."""
    return mesh if "NOE" in mesh else next(iter(mesh.values()))


def _check_supported(mesh: Any) -> None:
    """Raise an error unless a mesh is unstructured, Cartesian, and of cells that gmsh reads."""
    if mesh.attrs.get("TYP", 0):
        raise InputError("a structured grid is not supported: save an unstructured mesh")
    if mesh.attrs.get("REP", 0):
        raise InputError("cylindrical or spherical coordinates are not supported")
    if unsupported := sorted(set(_first_step(mesh).get("MAI", [])) - _READ_BY_GMSH):
        raise InputError(f"cells of MED's type {', '.join(unsupported)} are not supported")


def _node_groups(file: Any, name: str) -> dict[str, list[Array]]:
    """Return the labels of the nodes in each group of nodes, since gmsh does not read these."""
    mesh = file["ENS_MAA"][name]
    nodes = _first_step(mesh)["NOE"]
    families = file.get(f"FAS/{name}/NOEUD") or mesh.get("FAS/NOEUD") or {}
    groups: dict[str, list[Array]] = {}
    for family in families.values():
        if "FAM" in nodes and "GRO" in family:
            chosen = np.flatnonzero(nodes["FAM"][()] == family.attrs["NUM"])
            labels = nodes["NUM"][()][chosen] if "NUM" in nodes else chosen + 1
            for letters in family["GRO/NOM"][()]:
                title = letters.tobytes().partition(b"\0")[0].decode(errors="replace").strip()
                groups.setdefault(title, []).append(labels)
    return groups


def _load(path: Path, node_groups: dict[str, list[Array]]) -> Source:
    """Read the cells and their groups with gmsh, and add the groups of nodes.

    A group of nodes is left out if a group of facets has the same name.
    """
    with gmsh_model.session() as gmsh:
        gmsh.open(str(path))
        source, labels = gmsh_model.current_source(gmsh), gmsh.model.mesh.getNodes()[0]
    named = [group for group in source.groups if group.name]
    source.groups = [
        Group(str(group.name).strip(), None, group.dim, group.members) for group in named
    ]
    facet_names = {group.name for group in source.groups if group.dim == source.dim - 1}
    for name, parts in node_groups.items():
        if name not in facet_names:
            members = np.intersect1d(np.concatenate(parts), labels.astype(np.int64))
            source.groups.append(Group(name, None, 0, [renumber(labels.astype(np.int64), members)]))
    return source
