"""The results of a run, as arrays."""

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
from elastocap.discrete.fields import shown_among
from elastocap.results import diagram, migrations, notebook, plots, xdmf
from elastocap.results import summary as summary_file
from elastocap.results.archive import Archive, Arrays, FolderArchive
from elastocap.results.ending import Ending
from elastocap.results.names import owners
from elastocap.results.outline import Outline, outline_of
from elastocap.results.sampling import Sampler, Samples, SurfaceSamples
from elastocap.results.storage import Array
from elastocap.results.stored_mesh import GRID, StoredMesh

type Step = int | Mapping[str, Any]
"""A state's number, or the state as `at` returns it."""

# Of a parameter's largest value: what a few sums and products can leave.
ROUNDING = 1e-12
_MAY_BE_UNKNOWN = ("stable", "stable_relaxed", "unstable_modes", "eigenvalue")


def _shown(arrays: Arrays) -> list[str]:
    return shown_among(name for name in arrays if name not in GRID)


class Result:
    """`result["energy"]` is a column of states.csv; `summary` is summary.json.

    One rank alone may read it.
    """

    ending: Ending | None = None
    archive: Archive | None = None

    def __init__(self, summary: dict[str, Any], folder: Path | None = None) -> None:
        self.summary, self.folder = summary, folder

    @classmethod
    def load(cls, folder: str | Path) -> "Result":
        """The results in an output folder."""
        path = Path(folder) / "summary.json"
        try:
            summary = json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {error}") from None
        return cls(migrations.current_summary(summary, path), Path(folder))

    @property
    def states(self) -> list[dict[str, Any]]:
        return list(self.summary["states"])

    @property
    def critical_points(self) -> list[dict[str, Any]]:
        return list(self.summary["critical_points"])

    def __getitem__(self, name: str) -> Array:
        """One value per state. "reactions.top" and "probes.tip" give a vector per state."""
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
        """By each name of a parameter, the one under which the states list it."""
        listed = [name for state in self.summary["states"][:1] for name in state["parameters"]]
        by_owner = owners(self.summary["inputs"], listed).items()
        return {owner.full_name: name for name, owner in by_owner} | {n: n for n in listed}

    def at(self, **parameters: float) -> dict[str, Any]:
        """The last state with these parameter values, or else with these but for rounding."""
        states = self.summary["states"]
        excess = np.zeros(len(states))
        for name, wanted in parameters.items():
            listed = self._parameter_names().get(name)
            values = np.array([state["parameters"].get(listed, math.nan) for state in states])
            scale = np.abs(values).max(initial=1e-300)
            excess += np.abs(values - checks.number(name, np.asarray(wanted).tolist())) / scale
        for tolerance in (0.0, ROUNDING):
            if len(matches := np.flatnonzero(excess <= tolerance)):
                return dict(states[matches[-1]])
        raise InputError(f"no state has {parameters}: list the value in the stage's `report`")

    def _file(self, name: str) -> Path:
        if self.folder is None:
            raise InputError("this needs an output folder, and the run has none")
        return self.folder / name

    def figure(
        self, name: str, xlabel: str = "", ylabel: str = "", size: tuple[float, float] = (7.5, 4)
    ) -> AbstractContextManager[Any]:
        """Matplotlib axes that are saved as the PNG `name` in the output folder."""
        return plots.figure(self._file(name), xlabel, ylabel, size)

    def plot(self, axes: Any, *measures: str) -> None:
        """Draw the last stage's bifurcation diagram of `measures` on matplotlib `axes`."""
        diagram.draw(axes, self.summary, measures)

    def _repr_html_(self) -> str:
        stored = FolderArchive(self.folder) if self.folder else None
        return notebook.page(self.summary, self.archive or stored)

    def _arrays(self, step: Step) -> Arrays:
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
        """A whole nodal field of solution.xdmf, or the reference "points", or the "cells"."""
        arrays = self._arrays(step)
        return arrays[checks.choice("field", name, ["cells", "points", *_shown(arrays)])]

    def outline(self, region: Any = None, step: Step = -1) -> Outline:
        """The deformed curve of a 2D mesh's `region`; by default of its whole outer surface."""
        arrays = self._arrays(step)
        if (mesh := self._mesh(arrays)).dim == 3:
            raise InputError("a 3D body has no one outline: slice the mesh from `to_pyvista`")
        return outline_of(mesh, mesh.surface(region), arrays["displacement"])

    def sample(self, points: Any, step: Step = -1, *, deformed: bool = False) -> Samples:
        """At one point or at rows of points, which are positions at rest unless `deformed`."""
        arrays = self._arrays(step)
        return Sampler(self._mesh(arrays), arrays, points, deformed).in_bulk()

    def sample_surface(
        self, points: Any, region: Any = None, step: Step = -1, *, deformed: bool = False
    ) -> SurfaceSamples:
        """Like `sample`, on `region`; by default on the outer surface or any with an energy."""
        arrays = self._arrays(step)
        mesh = self._mesh(arrays)
        facets = mesh.surface(region)
        if region is None:
            facets = np.union1d(facets, arrays.get("stressed_facets", facets))
        return Sampler(mesh, arrays, points, deformed).on_surface(facets)

    def to_pyvista(self, step: Step = -1, *, deformed: bool = True) -> Any:
        """A state as a `pyvista.UnstructuredGrid`, with the fields of solution.xdmf."""
        import pyvista

        arrays = self._arrays(step)
        kind = xdmf.CELL_KINDS[self._mesh(arrays).dim, arrays["cells"].shape[1]]
        points = arrays["points"] + arrays["displacement"] * deformed
        grid = pyvista.UnstructuredGrid({pyvista.CellType[kind.in_vtk]: arrays["cells"]}, points)
        grid.point_data.update({name: arrays[name] for name in _shown(arrays)})
        return grid
