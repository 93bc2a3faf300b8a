"""The results of a run, as arrays."""

import json
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.results import diagram, plots
from elastocap.results import summary as summary_file
from elastocap.results.storage import Array


class Result:
    """`result["energy"]` is a column of states.csv; `summary` is summary.json."""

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
        if summary.get("format") != summary_file.FORMAT:
            raise InputError(f"{path} has format {summary.get('format')}: upgrade elastocap")
        return cls(summary, Path(folder))

    @property
    def states(self) -> list[dict[str, Any]]:
        return list(self.summary["states"])

    @property
    def critical_points(self) -> list[dict[str, Any]]:
        return list(self.summary["critical_points"])

    def __getitem__(self, name: str) -> Array:
        """One value per state. "reactions.top" and "probes.tip" give a vector per state."""
        rows = [summary_file.flattened(state) for state in self.summary["states"]]
        columns = list(rows[0]) if rows else []
        if name in columns:
            return np.array([row[name] for row in rows])
        if parts := [f"{name}.{axis}" for axis in "xyz" if f"{name}.{axis}" in columns]:
            return np.array([[row[part] for part in parts] for row in rows])
        raise checks.unknown("result", name, columns)

    def at(self, **parameters: float) -> dict[str, Any]:
        """The last state with these parameter values."""
        for state in reversed(self.summary["states"]):
            if all(state["parameters"].get(k) == v for k, v in parameters.items()):
                return dict(state)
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

    def field(self, name: str, step: int = -1) -> Array:
        """A whole nodal field of solution.xdmf, or the reference "points", or the "cells"."""
        grid = ElementTree.parse(self._file("solution.xdmf")).findall("Domain/Grid/Grid")[step]
        places = dict((item.text or "").split(":/")[::-1] for item in grid.iter("DataItem"))
        with h5py.File(
            self._file(places[checks.choice("field", name, places)]), locking=False
        ) as file:
            return np.asarray(file[name])
