"""A data set beside a trial: the residuals, and their derivatives by the unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from elastocap.analysis.stages import Ramp
from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.results.outline import outline_of
from elastocap.results.storage import Array
from elastocap.results.stored_mesh import StoredMesh, grid_arrays
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.experiment import Experiment
from elastocap.studies.fitting.interpolation import Curve
from elastocap.studies.fitting.readings import DISTANCE, Readings
from elastocap.studies.fitting.tracing import Needs, Request, Trial

# Of a stage's range: states that are closer than this cannot both be knots.
SAME_KNOT = 1e-6
DRAWN_POINTS = 300

type Values = Mapping[str, float]
"""Those of the fit's unknowns, by name."""


@dataclass
class Series:
    """One measure of one data set, in the table's units.

    `residuals` are the data less the model. `derivatives` are theirs, by the unknowns' names.
    `spread` is the size of the data. `points` and `line` draw the data and the model in the plane
    of the `labels`, and the residuals belong at the `positions`.
    """

    name: str
    measure: str
    residuals: Array
    derivatives: dict[str, Array]
    sigma: Array | None
    weight: float
    spread: float
    labels: tuple[str, str]
    points: Array
    line: Array
    positions: Array


@dataclass
class Comparison:
    """`names` are the experiment's own for the fitted parameters that it has."""

    name: str
    data: Data
    readings: Readings
    experiment: Experiment
    names: dict[str, str]
    prefix: str

    def offset_name(self, column: str) -> str:
        return f"{self.prefix}offset.{column}"

    def _offset(self, column: str, values: Values) -> float:
        return values[self.offset_name(column)] if column in self.data.offsets else 0.0

    def _in_model(self, column: str, values: Values) -> Array:
        own = self.readings.columns[column]
        return (own.values - self._offset(column, values)) * own.scale

    def _complete_rows(self, columns: list[str], measure: str) -> Array:
        arrays = [self.readings.columns[name].values for name in columns]
        arrays += [self.readings.sigmas[measure]] if measure in self.readings.sigmas else []
        rows = np.flatnonzero(np.isfinite(arrays).all(axis=0))
        if not len(rows):
            raise InputError(f"no row has a value for each of {', '.join(columns)}")
        return rows

    def omissions(self) -> list[str]:
        total = len(next(iter(self.readings.columns.values())).values)
        return [
            f"{total - count} of {total} rows in {self.name} lack {measure}, and are left out"
            for measure, count in self.counts().items()
            if count < total
        ]

    def _sigma(self, measure: str, rows: Array) -> Array | None:
        return self.readings.sigmas[measure][rows] if measure in self.readings.sigmas else None

    def prepare(self) -> None:
        """Check it against the experiment, which has been opened."""
        raise NotImplementedError

    def counts(self) -> dict[str, int]:
        """The number of values, by measure."""
        raise NotImplementedError

    def ask(self, needs: Needs, values: Values) -> None:
        raise NotImplementedError

    def compare(self, trial: Trial, values: Values) -> list[Series]:
        raise NotImplementedError

    def refine(self, trial: Trial, values: Values, allowed: list[Array]) -> bool:
        """Ask for more states from now on, if some series is less exact than is `allowed`."""
        return False


@dataclass
class CurveComparison(Comparison):
    knots: list[float] = field(default_factory=list)

    def prepare(self) -> None:
        self._along, *self._measures = self.readings.columns
        self._parameter = self.experiment.model.registry.resolve(self._along)
        if self._parameter in self.names.values():
            raise InputError(f"{self._along} cannot be fitted, as the curve runs along it")
        self._stage = self._stage_number()
        for name in self._measures:
            checks.choice("measure", name, self.experiment.measurer.columns)
        self._rows = {m: self._complete_rows([self._along, m], m) for m in self._measures}

    def counts(self) -> dict[str, int]:
        return {measure: len(rows) for measure, rows in self._rows.items()}

    def _stage_number(self) -> int:
        stages, chosen = self.experiment.stages, self.data.stage
        numbers = [i for i, stage in enumerate(stages, 1) if stage.parameter == self._parameter]
        if not numbers:
            raise InputError(
                f"the first column must be a stage's parameter, and {self._along} is none"
            )
        if chosen not in numbers and (chosen or len(numbers) > 1):
            listed = " or ".join(map(str, numbers))
            raise InputError(f"say which stage moves {self._along} in these data: stage = {listed}")
        if not isinstance(stages[(chosen or numbers[0]) - 1], Ramp):
            raise InputError("a curve needs a ramp, since on an arclength a value may recur")
        return chosen or numbers[0]

    def ask(self, needs: Needs, values: Values) -> None:
        t = self._in_model(self._along, values)[np.concatenate([*self._rows.values()])]
        request = needs.requests.setdefault(self._stage, Request())
        request.low, request.high = (
            min(request.low, float(t.min())),
            max(request.high, float(t.max())),
        )
        request.knots += self.knots
        needs.columns += self._measures

    def _curve(self, trial: Trial, measure: str) -> Curve:
        states, index = trial.knots[self._stage], trial.columns.index(measure)
        knots = np.array(sorted(states))
        knots = knots[np.diff(knots, append=np.inf) > SAME_KNOT * np.ptp(knots)]
        if len(knots) < 2:
            raise InputError(f"neither the stage nor the data move {self._along}")
        kept = [states[knot] for knot in knots]
        return Curve(
            knots,
            np.array([state.values[index] for state in kept]),
            np.array([state.by(self._parameter)[index] for state in kept]),
            np.array([[state.by(own)[index] for own in self.names.values()] for state in kept]),
        )

    def compare(self, trial: Trial, values: Values) -> list[Series]:
        return [self._series(self._curve(trial, name), name, values) for name in self._measures]

    def _series(self, curve: Curve, measure: str, values: Values) -> Series:
        rows, x, y = (
            self._rows[measure],
            *(self.readings.columns[k] for k in (self._along, measure)),
        )
        t = self._in_model(self._along, values)[rows]

        def predicted(t: Array) -> Array:
            return np.asarray(curve.at(t) / y.scale + self._offset(measure, values))

        derivatives = dict(zip(self.names, -curve.sensitivities_at(t).T / y.scale, strict=True))
        derivatives[self.offset_name(self._along)] = curve.at(t, 1) * x.scale / y.scale
        derivatives[self.offset_name(measure)] = -np.ones(len(rows))
        drawn = np.linspace(t.min(), t.max(), DRAWN_POINTS)
        measured = y.values[rows]
        return Series(
            self.name,
            measure,
            measured - predicted(t),
            derivatives,
            self._sigma(measure, rows),
            self.data.weight,
            float(np.ptp(measured) or np.abs(measured).max() or 1.0),
            (x.label, y.label),
            np.column_stack([x.values[rows], measured]),
            np.column_stack(
                [drawn / x.scale + self._offset(self._along, values), predicted(drawn)]
            ),
            x.values[rows],
        )

    def refine(self, trial: Trial, values: Values, allowed: list[Array]) -> bool:
        t, wanted = self._in_model(self._along, values), set()
        for measure, tolerance in zip(self._measures, allowed, strict=True):
            in_model = tolerance * abs(self.readings.columns[measure].scale)
            wanted |= {*self._curve(trial, measure).further_knots(t[self._rows[measure]], in_model)}
        if not wanted - {*self.knots}:
            return False
        # The path's own states must stay too, or its steps would shift and leave other gaps.
        self.knots = sorted(wanted | {*self.knots, *trial.knots[self._stage]})
        return True


class OutlineComparison(Comparison):
    def prepare(self) -> None:
        model = self.experiment.model
        arrays = grid_arrays(model.system.state)
        whole = {key: parallel.joined(model.mesh.comm, rows) for key, rows in arrays.items()}
        self._mesh = StoredMesh(model.mesh.shape, model.degree, model.geometry, whole)
        self._facets = self._mesh.surface(self.data.outline)
        self._rows = self._complete_rows([*self.readings.columns], DISTANCE)
        self._planes = [(plane.axis, plane.position) for plane in model.dirichlet.planes]
        self._planes += [(0, 0.0)] * (model.geometry == "axisymmetric")

    def ask(self, needs: Needs, values: Values) -> None:
        needs.nodes = True

    def counts(self) -> dict[str, int]:
        return {DISTANCE: len(self._rows)}

    def _folded(self, points: Array) -> tuple[Array, Array]:
        """Mirrored onto the side that is meshed, and the sign that each coordinate has taken."""
        points, signs, centre = points.copy(), np.ones(points.shape), self._mesh.x.mean(axis=0)
        for axis, position in self._planes:
            beyond = (points[:, axis] - position) * (centre[axis] - position) < 0
            points[beyond, axis] = 2 * position - points[beyond, axis]
            signs[beyond, axis] *= -1
        return points, signs

    def compare(self, trial: Trial, values: Values) -> list[Series]:
        assert trial.nodes is not None
        columns, x = self.readings.columns, trial.nodes.values
        given = np.column_stack([self._in_model(name, values) for name in columns])[self._rows]
        points, signs = self._folded(given)
        feet = self._mesh.at(x).nearest(self._facets, points)
        places, unit = feet.places, np.mean([abs(column.scale) for column in columns.values()])
        misses = points[places.point] - places.values(x)
        side = np.where((misses * feet.normal).sum(axis=1) < 0, -1, 1)
        # Beyond the region's rim a point is not along the normal from its foot.
        is_off = feet.distance > 1e-6 * feet.size
        away = np.divide(misses.T * side, feet.distance, out=feet.normal.T.copy(), where=is_off).T
        # Of several feet at the same distance, any one will do.
        first = np.unique(places.point, return_index=True)[1]
        places, away, misses = places.only(first), away[first] / unit, misses[first]
        derivatives = {
            name: -(away * places.values(trial.nodes.by(own))).sum(axis=1)
            for name, own in self.names.items()
        }
        for axis, (name, column) in enumerate(columns.items()):
            derivatives[self.offset_name(name)] = -away[:, axis] * signs[:, axis] * column.scale
        line, positions = self._drawing(x, points, points - misses)
        series = Series(
            self.name,
            DISTANCE,
            (away * misses).sum(axis=1),
            derivatives,
            self._sigma(DISTANCE, self._rows),
            self.data.weight,
            float(np.ptp(points, axis=0).max() or np.ptp(x, axis=0).max()) / unit,
            ("x", "y") if self._mesh.dim == 2 else ("distance from the z axis", "z"),
            _in_plane(points),
            line,
            positions,
        )
        return [series]

    def _drawing(self, x: Array, points: Array, feet: Array) -> tuple[Array, Array]:
        """The model's line, and how far along it each point is. In 3D, the points' numbers."""
        from scipy.spatial import KDTree

        if self._mesh.dim == 3:
            return _in_plane(feet), np.arange(len(points))
        curve = outline_of(self._mesh, self._facets, x - self._mesh.x)
        node = KDTree(curve.points).query(points)[1]
        tangents = curve.normal[node] @ [[0, 1], [-1, 0]]
        along = curve.arc_length[node] + ((feet - curve.points[node]) * tangents).sum(axis=1)
        breaks = np.flatnonzero(np.diff(curve.piece)) + 1
        return np.insert(curve.points, breaks, np.nan, axis=0), along


def _in_plane(points: Array) -> Array:
    if points.shape[1] == 2:
        return points
    return np.column_stack([np.hypot(points[:, 0], points[:, 1]), points[:, 2]])
