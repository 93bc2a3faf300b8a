"""This module defines `Result`, through which users read the states and fields of a run."""

import json
import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.fields import output_field_names
from elastocap.results import diagram, migrations, notebook, plots, xdmf
from elastocap.results import summary as summary_file
from elastocap.results.archive import Archive, Arrays, FolderArchive
from elastocap.results.final_state import FinalState
from elastocap.results.names import owners
from elastocap.results.outline import Outline, outline_of
from elastocap.results.sampling import Sampler, Samples, SurfaceSamples
from elastocap.results.storage import Array
from elastocap.results.stored_mesh import GRID, StoredMesh

type Step = int | Mapping[str, Any]
"""A step is a state's number, or the state as `Result.at` returns it."""

# A few sums and products can leave this error, relative to a parameter's largest value.
ROUNDING = 1e-12
_MAY_BE_UNKNOWN = ("stable", "stable_relaxed", "unstable_modes", "eigenvalue")


def _shown(arrays: Arrays) -> list[str]:
    """Return the names of the nodal fields among a state's arrays that solution.xdmf shows."""
    return output_field_names(name for name in arrays if name not in GRID)


class Result:
    """A Result holds the states of a run, and reads their fields.

    `solve` returns one, and `Result.load` reads one from an output folder. `result["energy"]` is a
    column of states.csv. One rank alone may read a result.

    Args:
        summary: The contents of summary.json. They are kept as the attribute `summary`.
        folder: The output folder, or None if the run has none. It is kept as `folder`.
    """

    final_state: FinalState | None = None
    archive: Archive | None = None

    def __init__(self, summary: dict[str, Any], folder: Path | None = None) -> None:
        self.summary, self.folder = summary, folder

    @classmethod
    def load(cls, folder: str | Path) -> "Result":
        """Return the result of the earlier run whose output is in `folder`."""
        path = Path(folder) / "summary.json"
        try:
            summary = json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {error}") from None
        return cls(migrations.current_summary(summary, path), Path(folder))

    @property
    def states(self) -> list[dict[str, Any]]:
        """Return the states of the run in order, each as a dictionary from the summary."""
        return list(self.summary["states"])

    @property
    def critical_points(self) -> list[dict[str, Any]]:
        """Return the critical points of the run in order, each as a dictionary from the summary."""
        return list(self.summary["critical_points"])

    def __getitem__(self, name: str) -> Array:
        """Return an array with one value for each state.

        `name` is a column of states.csv, or the full name of a parameter, such as "grip.uy". Names
        such as "reactions.top" and "probes.tip" give a vector for each state. NaN stands for a
        number that is left out, or for an error that is not known. The columns on stability and the
        user's own measures have None instead.
        """
        rows = [summary_file.flattened(state) for state in self.summary["states"]]
        columns = list(dict.fromkeys(column for row in rows for column in row))
        if name.startswith("errors.") and any(
            map(self.summary["inputs"].get, ["errors", "tolerance"])
        ):
            known = [{k: v for k, v in row.items() if v is not None} for row in rows]
            rows = [dict.fromkeys(columns, math.nan) | row for row in known]
        if name in columns:
            keeps_none = name in (*_MAY_BE_UNKNOWN, *self.summary["inputs"]["measures"])
            values = [row.get(name) for row in rows]
            return np.array([math.nan if v is None and not keeps_none else v for v in values])
        if name in summary_file.NUMBERED and f"{name}.1" in columns:
            parts = [column for column in columns if column.startswith(f"{name}.")]
            return np.array([[row.get(part) for part in parts] for row in rows], dtype=float)
        if parts := [f"{name}.{axis}" for axis in "xyz" if f"{name}.{axis}" in columns]:
            return np.array([[row[part] for part in parts] for row in rows], dtype=float)
        if listed := self._parameter_names().get(name.removeprefix("parameters.")):
            return np.array([state["parameters"][listed] for state in self.summary["states"]])
        raise checks.unknown("result", name, columns)

    def _parameter_names(self) -> dict[str, str]:
        """Return a map from every name of a parameter to the name under which states list it."""
        listed = [name for state in self.summary["states"][:1] for name in state["parameters"]]
        by_owner = owners(self.summary["inputs"], listed).items()
        return {owner.full_name: name for name, owner in by_owner} | {n: n for n in listed}

    def at(self, **parameters: float) -> dict[str, Any]:
        """Return the last state that has these values of the `parameters`, as in `at(gamma=0.5)`.

        If no state has them exactly, return the last one that has them to within rounding.
        """
        states = self.summary["states"]
        mismatch = np.zeros(len(states))
        for name, wanted in parameters.items():
            listed = self._parameter_names().get(name)
            values = np.array([state["parameters"].get(listed, math.nan) for state in states])
            scale = np.abs(values).max(initial=1e-300)
            mismatch += np.abs(values - checks.number(name, np.asarray(wanted).tolist())) / scale
        for tolerance in (0.0, ROUNDING):
            if len(matches := np.flatnonzero(mismatch <= tolerance)):
                return dict(states[matches[-1]])
        raise InputError(f"no state has {parameters}: list the value in the stage's `report`")

    def _file(self, name: str) -> Path:
        """Return the path of `name` in the output folder. Raise an error if the run has none."""
        if self.folder is None:
            raise InputError("this needs an output folder, and the run has none")
        return self.folder / name

    def figure(
        self, name: str, xlabel: str = "", ylabel: str = "", size: tuple[float, float] = (7.5, 4)
    ) -> AbstractContextManager[Any]:
        """Return a context that yields matplotlib axes, and saves them in the output folder.

        Args:
            name: The name of the PNG file.
            xlabel: The label of the horizontal axis.
            ylabel: The label of the vertical axis.
            size: The width and the height of the figure, in inches.
        """
        return plots.figure(self._file(name), xlabel, ylabel, size)

    def plot(self, axes: Any, *measures: str) -> None:
        """Draw the bifurcation diagram of the last stage.

        Args:
            axes: The matplotlib axes to draw on.
            measures: The columns of states.csv to plot against the stage's parameter.
        """
        diagram.draw(axes, self.summary, measures)

    def _repr_html_(self) -> str:
        stored = FolderArchive(self.folder) if self.folder else None
        return notebook.page(self.summary, self.archive or stored)

    def _arrays(self, step: Step) -> Arrays:
        """Return the stored arrays of a state, from memory or from the output folder."""
        states = self.summary["states"]
        if isinstance(step, Mapping) and step in states:
            step = len(states) - 1 - states[::-1].index(step)
        if not (isinstance(step, Integral) and -len(states) <= int(step) < len(states)):
            raise InputError(
                f"step must be one of this run's {len(states)} states, or its number from 0"
            )
        if not (self.archive or self.folder):
            raise InputError("this needs an output folder or keep_fields, and the run has neither")
        archive = self.archive or FolderArchive(self._file(""))
        return archive[int(step) % len(states)]

    def _mesh(self, arrays: Arrays) -> StoredMesh:
        return StoredMesh.of(self.summary["inputs"], arrays)

    def field(self, name: str, step: Step = -1) -> Array:
        """Return a nodal field of a state, with a row for each node of the whole mesh.

        Args:
            name: A field of solution.xdmf, such as "displacement". "points" gives the positions
                of the nodes at rest, and "cells" the nodes of each cell.
            step: The number of the state, or the state as `at` returns it. The default is the last.
        """
        arrays = self._arrays(step)
        return arrays[checks.choice("field", name, ["cells", "points", *_shown(arrays)])]

    def outline(self, region: Any = None, step: Step = -1) -> Outline:
        """Return the deformed curve of a region of a 2D mesh, with its normal and curvature.

        Args:
            region: The facets of the curve. The default is the whole outer surface.
            step: The number of the state, or the state as `at` returns it. The default is the last.
        """
        arrays = self._arrays(step)
        if (mesh := self._mesh(arrays)).dim == 3:
            raise InputError("a 3D body has no one outline: slice the mesh from `to_pyvista`")
        return outline_of(mesh, mesh.surface(region), arrays["displacement"])

    def sample(self, points: Any, step: Step = -1, *, deformed: bool = False) -> Samples:
        """Return the displacement, the stress and the stretches at points of the body.

        Args:
            points: One point, or rows of points.
            step: The number of the state, or the state as `at` returns it. The default is the last.
            deformed: Whether the points are positions in the deformed body, and not at rest.
        """
        arrays = self._arrays(step)
        return Sampler(self._mesh(arrays), arrays, points, deformed).in_bulk()

    def sample_surface(
        self, points: Any, region: Any = None, step: Step = -1, *, deformed: bool = False
    ) -> SurfaceSamples:
        """Return the displacement, the surface stress and the stretches at points of a surface.

        Args:
            points: One point, or rows of points.
            region: The facets on which the points lie. The default is the outer surface, with
                every interface that has a surface energy.
            step: The number of the state, or the state as `at` returns it. The default is the last.
            deformed: Whether the points are positions in the deformed body, and not at rest.
        """
        arrays = self._arrays(step)
        mesh = self._mesh(arrays)
        facets = mesh.surface(region)
        if region is None:
            facets = np.union1d(facets, arrays.get("stressed_facets", facets))
        return Sampler(mesh, arrays, points, deformed).on_surface(facets)

    def to_pyvista(self, step: Step = -1, *, deformed: bool = True) -> Any:
        """Return a state as a `pyvista.UnstructuredGrid`, with the fields of solution.xdmf.

        Args:
            step: The number of the state, or the state as `at` returns it. The default is the last.
            deformed: Whether the grid has the deformed shape, and not the shape at rest.
        """
        import pyvista

        arrays = self._arrays(step)
        kind = xdmf.CELL_KINDS[self._mesh(arrays).dim, arrays["cells"].shape[1]]
        points = arrays["points"] + arrays["displacement"] * deformed
        grid = pyvista.UnstructuredGrid({pyvista.CellType[kind.in_vtk]: arrays["cells"]}, points)
        grid.point_data.update({name: arrays[name] for name in _shown(arrays)})
        return grid
