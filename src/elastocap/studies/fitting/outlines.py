"""This module compares measured points with the deformed surface of a region.

The foot of a point is its closest point on the surface.
"""

from typing import Any

import numpy as np

from elastocap.base import parallel
from elastocap.forms.planes import Plane
from elastocap.results.outline import outline_of
from elastocap.results.storage import Array
from elastocap.results.stored_mesh import StoredMesh, grid_arrays
from elastocap.studies.fitting.comparisons import Comparison, PlotData, Series, Values
from elastocap.studies.fitting.readings import DISTANCE
from elastocap.studies.fitting.tracing import Requirements, Trial

# If a point is within this many cell sizes of the surface, rounding errors decide the direction
# from its foot, so the normal is used instead.
ON_SURFACE = 1e-6
# This many reflections in each mirror plane bring any point into a sector of 1°.
MAX_REFLECTIONS = 90


class OutlineComparison(Comparison):
    """An OutlineComparison has as residuals the signed distances of points from a surface."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.complete = {DISTANCE: self._complete_rows([*self.readings.columns], DISTANCE)}

    def prepare(self) -> None:
        """Gather the mesh on every rank, and find the region's facets and the mirror planes."""
        model = self.experiment.model
        arrays = grid_arrays(model.system.loaded)
        whole = {key: parallel.joined(model.mesh.comm, rows) for key, rows in arrays.items()}
        self._mesh = StoredMesh(model.mesh.shape, model.degree, model.geometry, whole)
        self._facets = self._mesh.surface(self.data.outline)
        self._planes = list(model.restraints.planes)
        if model.geometry == "axisymmetric":
            self._planes.append(Plane(-np.eye(3)[0], 0.0, 0.0))

    def add_requirements(self, requirements: Requirements, values: Values) -> None:
        """Require the positions of the nodes in the last state."""
        requirements.nodes = True

    def _mirrored(self, points: Array) -> tuple[Array, Array]:
        """Mirror points into the meshed part of the body.

        Return the mirrored points, and for each the product of the reflection matrices applied to
        it.
        """
        dim = points.shape[1]
        points, reflections = points.copy(), np.tile(np.eye(dim), (len(points), 1, 1))
        for plane in self._planes * MAX_REFLECTIONS:
            normal, distance = plane.normal[:dim], plane.distance(points).clip(0)
            points -= 2 * np.outer(distance, normal)
            reflections[distance > 0] = (np.eye(dim) - 2 * np.outer(normal, normal)) @ reflections[
                distance > 0
            ]
        return points, reflections

    def compare(self, trial: Trial, values: Values, rows: dict[str, Array]) -> list[Series]:
        """Return one series with the signed distance of each point from the deformed surface."""
        assert trial.nodes is not None
        columns, x = self.readings.columns, trial.nodes.values
        measured = np.column_stack([self._in_model_units(name, values) for name in columns])[
            rows[DISTANCE]
        ]
        points, reflections = self._mirrored(measured)
        feet = self._mesh.at(x).nearest(self._facets, points)
        places, unit = feet.places, np.mean([abs(column.scale) for column in columns.values()])
        gaps = points[places.point] - places.values(x)
        side = np.where((gaps * feet.normal).sum(axis=1) < 0, -1, 1)
        # Beyond the edge of the region, a point does not lie along the normal from its foot.
        is_off = feet.distance > ON_SURFACE * feet.size
        directions = np.divide(
            gaps.T * side, feet.distance, out=feet.normal.T.copy(), where=is_off
        ).T
        # Of several feet at the same distance, any one will do.
        first = np.unique(places.point, return_index=True)[1]
        places, directions, gaps = places.only(first), directions[first] / unit, gaps[first]
        derivatives = {
            name: -(directions * places.values(trial.nodes.derivative(model_name))).sum(axis=1)
            for name, model_name in self.names.items()
        }
        for axis, (name, column) in enumerate(columns.items()):
            if name in self.data.offsets:
                component = (directions * reflections[:, :, axis]).sum(axis=1)
                derivatives[self.offset_name(name)] = -component * column.scale
        series = Series(
            self.name,
            DISTANCE,
            residuals=(directions * gaps).sum(axis=1),
            derivatives=derivatives,
            sigma=self._sigma(DISTANCE, rows[DISTANCE]),
            weight=self.data.weight,
            spread=float(np.ptp(points, axis=0).max() or np.ptp(x, axis=0).max()) / unit,
            plot_data=self._plot_data(x, points, feet=points - gaps),
        )
        return [series]

    def _plot_data(self, x: Array, points: Array, feet: Array) -> PlotData:
        """Return the data for plotting the points and the outline at the node positions `x`.

        In three dimensions there is no outline curve, so the feet of the points represent the
        model.
        """
        from scipy.spatial import KDTree

        if self._mesh.dim == 3:
            labels = "distance from the z axis", "z"
            return PlotData(
                labels, _cylindrical(points), _cylindrical(feet), np.arange(len(points))
            )
        curve = outline_of(self._mesh, self._facets, x - self._mesh.x)
        node = KDTree(curve.points).query(points)[1]
        tangents = curve.normal[node] @ [[0, 1], [-1, 0]]
        arc_lengths = curve.arc_length[node] + ((feet - curve.points[node]) * tangents).sum(axis=1)
        breaks = np.flatnonzero(np.diff(curve.piece)) + 1
        return PlotData(
            ("x", "y"), points, np.insert(curve.points, breaks, np.nan, axis=0), arc_lengths
        )


def _cylindrical(points: Array) -> Array:
    """Return the cylindrical coordinates r and z of points in three dimensions."""
    return np.column_stack([np.hypot(points[:, 0], points[:, 1]), points[:, 2]])
