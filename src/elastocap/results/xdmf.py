"""This module writes XDMF time series that ParaView and PyVista read.

Every grid lists its topology, geometry and fields itself, since readers crash on XInclude. Each
step has a separate HDF5 file, which is never opened for writing again.
"""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np

from elastocap.meshes import cells
from elastocap.results import storage
from elastocap.results.storage import Array


class CellKind(NamedTuple):
    """A CellKind holds the names that XDMF and VTK have for one type of cell."""

    in_xdmf: str
    in_vtk: str


# The keys are the dimension of a cell and the number of its nodes.
CELL_KINDS = {
    (2, 3): CellKind("Triangle", "TRIANGLE"),
    (2, 6): CellKind("Triangle_6", "QUADRATIC_TRIANGLE"),
    (2, 4): CellKind("Quadrilateral", "QUAD"),
    (2, 9): CellKind("Quadrilateral_9", "BIQUADRATIC_QUAD"),
    (3, 4): CellKind("Tetrahedron", "TETRA"),
    (3, 10): CellKind("Tetrahedron_10", "QUADRATIC_TETRA"),
    (3, 6): CellKind("Wedge", "WEDGE"),
    (3, 8): CellKind("Hexahedron", "HEXAHEDRON"),
    (3, 27): CellKind("Hexahedron_27", "TRIQUADRATIC_HEXAHEDRON"),
}
_ATTRIBUTE = {1: "Scalar", 3: "Vector", 9: "Tensor"}
_SERIES = """<?xml version="1.0"?>
<Xdmf Version="3.0">
  <Domain>
    <Grid Name="states" GridType="Collection" CollectionType="Temporal">
{grids}    </Grid>
  </Domain>
</Xdmf>
"""
# A body of revolution is drawn with this many segments around the axis.
SEGMENTS = 32
# A state whose time is already taken is shown later by this fraction of the shortest time step.
REPEAT_DELAY = 1e-6


def tiles(shape: str, degree: int, linear: bool = False) -> Array:
    """Return the VTK cells that make up one cell, as rows of its local node numbers.

    VTK's cells are at most quadratic, so a cell of a higher degree is divided into linear ones.
    With `linear`, a quadratic cell is divided too.
    """
    if degree != 2 or linear:
        return cells.linear_subcells(shape, degree)
    reference = cells.lagrange(shape, degree).points
    return cells.match_nodes(cells.vtk_nodes(shape, len(reference)), reference)[None]


@dataclass
class Grid:
    """A Grid holds one rank's nodes, and its cells as global node numbers in VTK's order."""

    dim: int
    points: Array
    cells: Array

    @classmethod
    def of(cls, nodes: Any, linear: bool = False) -> "Grid":
        """Return this rank's part of the grid on `nodes`. `linear` is as for `tiles`."""
        pattern = tiles(nodes.mesh.shape, nodes.degree, linear)
        numbers = nodes.index_map.local_to_global(np.arange(len(nodes.x), dtype=np.int32))
        connectivity = numbers[nodes.of_cell[:, pattern]].reshape(-1, pattern.shape[1])
        return cls(nodes.mesh.dim, nodes.x[: nodes.owned], connectivity)

    def revolved(self) -> "Grid":
        """Return the solid that this linear (r, z) grid sweeps about the y axis."""
        segment = np.arange(SEGMENTS)[None, :, None]
        rings = self.cells[:, None, :] * SEGMENTS
        sides = [rings + segment, rings + (segment + 1) % SEGMENTS]
        connectivity = np.concatenate(sides, axis=2).reshape(-1, 2 * self.cells.shape[1])
        return Grid(3, revolve(self.points), connectivity)


def revolve(amplitudes: Array, m: int = 0) -> Array:
    """Return the field (U cos mθ, W cos mθ, V sin mθ) on a revolved grid, in Cartesian axes.

    The rows of `amplitudes` are the radial, axial and hoop components (U, W, V) at the nodes of the
    2D grid. For m = 0 the hoop component is V itself.
    """
    angle = 2 * np.pi * np.arange(SEGMENTS) / SEGMENTS
    radial, axial = (amplitudes[:, [i]] * np.cos(m * angle) for i in (0, 1))
    hoop = amplitudes[:, [2]] * (np.sin(m * angle) if m else 1)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([radial * cos - hoop * sin, axial, radial * sin + hoop * cos], 2).reshape(-1, 3)


def write_grid(
    comm: MPI.Comm, folder: Path, name: str, dim: int, arrays: dict[str, Array]
) -> dict[str, Any]:
    """Write `arrays`, among them "points" and "cells", and return their entry for `series`."""
    storage.write_arrays(comm, folder / name, arrays)
    count, width = arrays["cells"].shape
    return {
        "grid": name,
        "topology": CELL_KINDS[dim, width].in_xdmf,
        "cells": [comm.allreduce(count), width],
        "points": comm.allreduce(len(arrays["points"])),
    }


def write_fields(
    comm: MPI.Comm, folder: Path, name: str, arrays: dict[str, Array], shown: Iterable[str]
) -> dict[str, Any]:
    """Write `arrays`, and return what `series` needs to show the nodal fields among them."""
    storage.write_arrays(comm, folder / name, arrays)
    return {"file": name, "fields": {key: arrays[key].shape[1] for key in shown}}


def series(steps: list[dict[str, Any]], times: Sequence[float] | None = None) -> str:
    """Return the XML of a time series. Without `times`, the time of a step is its number."""
    axis = range(len(steps)) if times is None else strictly_increasing(times)
    pairs = zip(axis, steps, strict=True)
    return _SERIES.format(grids="".join(_grid_xml(t, json.dumps(step)) for t, step in pairs))


def strictly_increasing(times: Sequence[float]) -> list[float]:
    """Return the times with each repeated one a little later, since readers show one per time.

    A time repeats where the body jumps, or where a stage changes a parameter at once.
    """
    shortest = min((b - a for a, b in pairwise(times) if b > a), default=1.0)
    axis = [float(time) for time in times[:1]]
    for time in times[1:]:
        delay = max(REPEAT_DELAY * shortest, 4 * math.ulp(axis[-1]))
        axis.append(float(time) if time > axis[-1] else axis[-1] + delay)
    return axis


# A series is written again after each of its steps. The number 1 and the time 1.0 differ in XML.
@lru_cache(maxsize=10_000, typed=True)
def _grid_xml(time: float, description: str) -> str:
    """Return the XML of one time step, from the JSON text of its entry in the series."""
    step, add = json.loads(description), ElementTree.SubElement

    def data(parent: Any, file: str, name: str, shape: list[int], kind: str = "Float") -> None:
        size = " ".join(map(str, shape))
        item = add(
            parent, "DataItem", Dimensions=size, NumberType=kind, Precision="8", Format="HDF"
        )
        item.text = f"{file}:/{name}"

    grid = ElementTree.Element("Grid", Name="body", GridType="Uniform")
    add(grid, "Time", Value=str(time))
    count = str(step["cells"][0])
    topology = add(grid, "Topology", TopologyType=step["topology"], NumberOfElements=count)
    data(topology, step["grid"], "cells", step["cells"], "Int")
    data(add(grid, "Geometry", GeometryType="XYZ"), step["grid"], "points", [step["points"], 3])
    for name, width in step["fields"].items():
        field = add(grid, "Attribute", Name=name, AttributeType=_ATTRIBUTE[width], Center="Node")
        data(field, step["file"], name, [step["points"], width])
    ElementTree.indent(grid, level=3)
    return f"      {ElementTree.tostring(grid, encoding='unicode')}\n"
