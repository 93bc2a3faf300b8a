"""Measured points beside a region's deformed surface."""

from typing import Any

import numpy as np

from elastocap.base import parallel
from elastocap.forms.planes import Plane
from elastocap.results.outline import outline_of
from elastocap.results.storage import Array
from elastocap.results.stored_mesh import StoredMesh, grid_arrays
from elastocap.studies.fitting.comparisons import Comparison, Drawing, Series, Values
from elastocap.studies.fitting.readings import DISTANCE
from elastocap.studies.fitting.tracing import Needs, Trial

# In cell sizes: from a point nearer than this, rounding decides the way to its foot.
ON_SURFACE = 1e-6
# In each plane. They bring any point into a sector of 1°.
MAX_REFLECTIONS = 90


class OutlineComparison(Comparison):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.complete = {DISTANCE: self._complete_rows([*self.readings.columns], DISTANCE)}

    def prepare(self) -> None:
        model = self.experiment.model
        arrays = grid_arrays(model.system.state)
        whole = {key: parallel.joined(model.mesh.comm, rows) for key, rows in arrays.items()}
        self._mesh = StoredMesh(model.mesh.shape, model.degree, model.geometry, whole)
        self._facets = self._mesh.surface(self.data.outline)
        self._planes = list(model.restraints.planes)
        if model.geometry == "axisymmetric":
            self._planes.append(Plane(-np.eye(3)[0], 0.0, 0.0))

    def ask(self, needs: Needs, values: Values) -> None:
        needs.nodes = True

    def _folded(self, points: Array) -> tuple[Array, Array]:
        """Mirrored onto the side that is meshed, and the matrix by which each has turned."""
        dim = points.shape[1]
        points, turns = points.copy(), np.tile(np.eye(dim), (len(points), 1, 1))
        for plane in self._planes * MAX_REFLECTIONS:
            normal, distance = plane.normal[:dim], plane.distance(points).clip(0)
            points -= 2 * np.outer(distance, normal)
            turns[distance > 0] = (np.eye(dim) - 2 * np.outer(normal, normal)) @ turns[distance > 0]
        return points, turns

    def compare(self, trial: Trial, values: Values, rows: dict[str, Array]) -> list[Series]:
        assert trial.nodes is not None
        columns, x = self.readings.columns, trial.nodes.values
        given = np.column_stack([self._in_model(name, values) for name in columns])[rows[DISTANCE]]
        points, turns = self._folded(given)
        feet = self._mesh.at(x).nearest(self._facets, points)
        places, unit = feet.places, np.mean([abs(column.scale) for column in columns.values()])
        misses = points[places.point] - places.values(x)
        side = np.where((misses * feet.normal).sum(axis=1) < 0, -1, 1)
        # Beyond the region's rim a point is not along the normal from its foot.
        is_off = feet.distance > ON_SURFACE * feet.size
        away = np.divide(misses.T * side, feet.distance, out=feet.normal.T.copy(), where=is_off).T
        # Of several feet at the same distance, any one will do.
        first = np.unique(places.point, return_index=True)[1]
        places, away, misses = places.only(first), away[first] / unit, misses[first]
        derivatives = {
            name: -(away * places.values(trial.nodes.by(own))).sum(axis=1)
            for name, own in self.names.items()
        }
        for axis, (name, column) in enumerate(columns.items()):
            if name in self.data.offsets:
                along = (away * turns[:, :, axis]).sum(axis=1)
                derivatives[self.offset_name(name)] = -along * column.scale
        series = Series(
            self.name,
            DISTANCE,
            residuals=(away * misses).sum(axis=1),
            derivatives=derivatives,
            sigma=self._sigma(DISTANCE, rows[DISTANCE]),
            weight=self.data.weight,
            spread=float(np.ptp(points, axis=0).max() or np.ptp(x, axis=0).max()) / unit,
            drawing=self._drawing(x, points, feet=points - misses),
        )
        return [series]

    def _drawing(self, x: Array, points: Array, feet: Array) -> Drawing:
        """A surface has no line, so there the feet stand for the model."""
        from scipy.spatial import KDTree

        if self._mesh.dim == 3:
            labels = "distance from the z axis", "z"
            return Drawing(labels, _in_plane(points), _in_plane(feet), np.arange(len(points)))
        curve = outline_of(self._mesh, self._facets, x - self._mesh.x)
        node = KDTree(curve.points).query(points)[1]
        tangents = curve.normal[node] @ [[0, 1], [-1, 0]]
        along = curve.arc_length[node] + ((feet - curve.points[node]) * tangents).sum(axis=1)
        breaks = np.flatnonzero(np.diff(curve.piece)) + 1
        return Drawing(("x", "y"), points, np.insert(curve.points, breaks, np.nan, axis=0), along)


def _in_plane(points: Array) -> Array:
    return np.column_stack([np.hypot(points[:, 0], points[:, 1]), points[:, 2]])
