"""This module integrates a function of position over cells, facets or edges to a tolerance.

It computes the moments of a force against the Lagrange polynomials of each entity, from which
`model.load_projection` finds the polynomial that stands for that force in forms.

Each entity is the image of a unit cube, which is collapsed for a simplex. The cube is cut into
boxes, each with a tensor-product Lobatto rule. The highest Legendre coefficients of the integrand
estimate a box's error, and the boxes with the largest errors are cut again along their worst axis.
All decisions rest on sums over all ranks, so the boxes do not depend on the partition.
"""

from functools import cache
from itertools import product
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np
from numpy.polynomial import legendre

from elastocap.base import parallel
from elastocap.discrete.integration.domains import Domain
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh

# A box has at least so many Lobatto points along each axis, by the dimension of the entities.
# The numbers are even, since a formula often has its singular point in the middle of a cell.
POINTS = {1: 12, 2: 8, 3: 6}
# The outer points lie so far inside, where a jump or a pole on the box's edge does not reach them.
INSET = 1e-7
# No thinner box is cut, since its coordinates would be lost in rounding.
THINNEST = 2.0**-44
# The boxes whose errors lie within this factor of the largest are cut together.
SPREAD = 16.0
# The boxes' errors are combined in this p-norm. They partly cancel along a curved jump (p = 2), and
# add up along a straight one (p = 1).
NORM = 1.5
# So many points, on all ranks together, may be spent to reach the tolerance or an acceptable error.
BUDGET, LAST_BUDGET = 2**23, 2**26
# A function that gives no bounds between its samples is first sampled at so many points, by
# dimension, and then at this many times more if all samples are zero.
SEARCH_POINTS, CLOSER_SEARCH = {1: 2**17, 2: 2**21, 3: 2**21}, 8
# About so many points are evaluated at once, which limits the memory.
CHUNK = 2**17


class Integrand(Protocol):
    """An Integrand is a scalar function of position that depends on the coordinates `axes`."""

    axes: list[int]
    has_bounds: bool

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Take `x` by (axis, box, point), and return the values by (box, point).

        If the function `has_bounds`, also return by box the height of any peak between the points.
        """


class Goal(NamedTuple):
    """A Goal asks for a relative error below the `tolerance`, or at least an `acceptable` one.

    The error is relative to the integral of the absolute value, or to `least` if that is more.
    `search` scales the number of first samples of a function without bounds.
    """

    tolerance: float
    acceptable: float
    least: float = 0.0
    search: float = 1.0


class Integral(NamedTuple):
    """An Integral holds the results of an adaptive integration.

    For each entity of this rank, `moments` are the integrals against its Lagrange polynomials, and
    `magnitude` is the integral of the absolute value. Over all ranks, `peak` is the largest
    absolute value, and `error` is the estimated error relative to the sum of the magnitudes.
    `worst` marks the entity with the largest error.
    """

    moments: Array
    magnitude: Array
    peak: float
    error: float
    worst: Array


class _Boxes(NamedTuple):
    """A _Boxes tuple holds parts of the entities' unit cubes, with `low` and `width` by (box,
    axis).
    """

    entity: Array
    low: Array
    width: Array

    def take(self, rows: Array | slice) -> "_Boxes":
        return _Boxes(*(column[rows] for column in self))

    def cut(self, axes: Array, parts: int) -> "_Boxes":
        """Cut each box along its entry of `axes`."""
        along = np.eye(self.low.shape[1])[axes]
        width = self.width / (1 + along * (parts - 1))
        lows = [self.low + number * along * width for number in range(parts)]
        return _Boxes(np.tile(self.entity, parts), np.vstack(lows), np.tile(width, (parts, 1)))


class _Sums(NamedTuple):
    """A _Sums tuple holds each box's Legendre `moments`, its `error`, and the `axis` to cut.

    The Legendre polynomials are those of the entity's whole unit cube.
    """

    moments: Array
    magnitude: Array
    peak: Array
    error: Array
    axis: Array


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Return points in (0, 1), and the matrix from values there to Legendre coefficients."""
    inner = legendre.Legendre.basis(count - 1).deriv().roots().real
    points = np.concatenate([[2 * INSET - 1], inner, [1 - 2 * INSET]])
    return (points + 1) / 2, np.linalg.inv(legendre.legvander(points, count - 1))


@cache
def _to_legendre(shape: str, degree: int) -> Array:
    """Return the matrix from an entity's nodal values to Legendre coefficients in its cube."""
    dim, line = cells.DIMENSION[shape], legendre.leggauss(degree + 1)[0]
    points = np.array(list(product((line + 1) / 2, repeat=dim)))
    if shape in ("triangle", "tetrahedron"):
        for axis in range(1, dim):
            points[:, :axis] *= 1 - points[:, [axis]]
    values = cells.lagrange(shape, degree).tabulate(0, points)[0, :, :, 0].T
    fit = np.linalg.inv(legendre.legvander(line, degree))
    return _contracted(values.reshape(-1, *[degree + 1] * dim), [fit] * dim).reshape(
        len(values), -1
    )


def _contracted(tensors: Array, matrices: list[Array]) -> Array:
    """Multiply each of the last axes of `tensors` by its matrix, which may vary with the first."""
    kept = tensors.ndim - len(matrices)
    for matrix in reversed(matrices):
        rows = tensors.reshape(len(tensors), -1, tensors.shape[-1]) @ matrix.mT
        tensors = np.moveaxis(rows.reshape(*tensors.shape[:-1], -1), -1, kept)
    return tensors


def nodes_on_entities(mesh: Mesh, kind: str, shape: str, degree: int) -> Array:
    """Return, for each of a cell's entities, the cell's nodes in the entity's own order."""
    shares = cells.linear_weights(shape, cells.lagrange(shape, degree).points)
    corners = cells.corners(mesh.shape)[cells.entity_corners(mesh.shape, kind)]
    available = cells.lagrange(mesh.shape, degree).points
    return np.array([cells.match_nodes(shares @ entity, available) for entity in corners])


def _measure(tangents: list[Array]) -> Array:
    """Return the length, area or volume that these vectors span. Their components come first."""
    if len(tangents) == 1:
        return np.asarray(np.sqrt((tangents[0] ** 2).sum(axis=0)))
    (a, b, c), (d, e, f) = tangents[:2]
    normal = [b * f - c * e, c * d - a * f, a * e - b * d]
    if len(tangents) == 2:
        return np.asarray(np.sqrt(sum(part**2 for part in normal)))
    return np.asarray(np.abs(sum(n * t for n, t in zip(normal, tangents[2], strict=True))))


class AdaptiveQuadrature:
    """An AdaptiveQuadrature integrates a function against Lagrange polynomials on each entity.

    The entities are those of `domain`, and the polynomials have this `degree`. In axisymmetry the
    integrals have the weight r, without the factor 2π.
    """

    def __init__(self, domain: Domain, degree: int) -> None:
        self.domain, self.degree, mesh = domain, degree, domain.mesh
        self.dim = cells.DIMENSION[domain.shape]
        self._points = max(POINTS[self.dim], (degree + 5) // 2 * 2)
        cell, local = np.divmod(domain.members, mesh.per_cell(domain.kind))
        nodes = nodes_on_entities(mesh, domain.kind, domain.shape, mesh.degree)[local]
        self._nodes = mesh.cell_nodes()[cell[:, None], nodes].mT

    def ordinary_rule(self, rows: slice = slice(None)) -> tuple[Array, Array]:
        """Return the points of the forms' own rule by (axis, entity, point), and its weights."""
        domain, nodes = self.domain, self._nodes[rows]
        tables = cells.lagrange(domain.shape, domain.mesh.degree).tabulate(1, domain.points)
        x, *tangents = (np.moveaxis(nodes @ table[..., 0].T, 1, 0) for table in tables)
        return x, domain.weights * self._density(x, tangents)

    def _density(self, x: Array, tangents: list[Array]) -> Array:
        """Return the measure per unit reference measure, with the weight r in axisymmetry."""
        return _measure(tangents) * (x[0] if self.domain.geometry == "axisymmetric" else 1.0)

    def __call__(self, function: Integrand, goal: Goal, minus: Array | float = 0.0) -> Integral:
        """Integrate `function`, less the polynomials whose values by (entity, node) are `minus`."""
        to_modes = _to_legendre(self.domain.shape, self.degree)
        modes = None
        if np.ndim(minus) or minus:
            modes = np.broadcast_to(minus, (len(self._nodes), len(to_modes))) @ to_modes
        search = 0 if function.has_bounds else goal.search * SEARCH_POINTS[self.dim]
        integral = self._refined(self._first_boxes(search), function, goal, modes)
        if goal.search >= 1 and search and not integral.peak:
            return self._refined(self._first_boxes(search * CLOSER_SEARCH), function, goal, modes)
        return integral

    def _first_boxes(self, points: float) -> _Boxes:
        """Return equal boxes that have about so many `points` in all, and at least one each."""
        count, total = len(self._nodes), self.domain.mesh.count(self.domain.members)
        parts = max(int((points / max(total, 1)) ** (1 / self.dim) / self._points), 1)
        boxes = _Boxes(np.arange(count), np.zeros((count, self.dim)), np.ones((count, self.dim)))
        for axis in range(self.dim):
            boxes = boxes.cut(np.full(len(boxes.entity), axis), parts)
        return boxes

    def _refined(
        self, boxes: _Boxes, function: Integrand, goal: Goal, minus: Array | None
    ) -> Integral:
        """Cut the worst boxes until the goal is met or the budget is spent, and return the result.

        `minus` holds the Legendre coefficients, by entity, of a polynomial to subtract.
        """
        comm, spent, parts = self.domain.mesh.comm, 0, 4 if self.dim == 1 else 2
        sums = self._sums(boxes, function, minus)
        while True:
            can_be_cut = boxes.width[np.arange(len(sums.axis)), sums.axis] > THINNEST
            errors = np.where(can_be_cut & np.isfinite(sums.error), sums.error, 0.0)
            size = max(comm.allreduce(sums.magnitude.sum()), goal.least)
            error = self._relative(errors, size)
            budget = BUDGET if error <= goal.acceptable else LAST_BUDGET
            if not error > goal.tolerance or spent > budget:
                return self._integral(boxes, sums, size)
            chosen = errors >= comm.allreduce(errors.max(initial=0.0), MPI.MAX) / SPREAD
            new = boxes.take(chosen).cut(sums.axis[chosen], parts)
            spent += comm.allreduce(len(new.entity)) * self._points**self.dim
            sums = _joined(_Sums(*(a[~chosen] for a in sums)), self._sums(new, function, minus))
            boxes = _joined(boxes.take(~chosen), new)

    def _relative(self, errors: Array, size: float) -> float:
        """Return the relative error of the whole, from the `errors` of the boxes."""
        comm = self.domain.mesh.comm
        if (largest := comm.allreduce(errors.max(initial=0.0), MPI.MAX)) in (0, np.inf):
            return float(largest)
        powers = comm.allreduce(((errors / largest) ** NORM).sum())
        return float(largest * powers ** (1 / NORM) / max(size, largest))

    def _integral(self, boxes: _Boxes, sums: _Sums, size: float) -> Integral:
        """Add up the boxes' sums by entity, and convert their moments to the Lagrange basis."""
        comm, count = self.domain.mesh.comm, len(self._nodes)
        moments, errors = np.zeros((count, sums.moments.shape[1])), np.zeros(count)
        np.add.at(moments, boxes.entity, sums.moments)
        np.maximum.at(errors, boxes.entity, sums.error)
        return Integral(
            moments @ _to_legendre(self.domain.shape, self.degree).T,
            np.bincount(boxes.entity, sums.magnitude, count),
            comm.allreduce(float(sums.peak.max(initial=0.0)), MPI.MAX),
            self._relative(sums.error, size),
            errors == comm.allreduce(errors.max(initial=0.0), MPI.MAX),
        )

    def _sums(self, boxes: _Boxes, function: Integrand, minus: Array | None) -> _Sums:
        """Integrate over all `boxes`, a chunk at a time."""
        step = CHUNK // self._points**self.dim + 1
        moments, empty = np.zeros((0, (self.degree + 1) ** self.dim)), np.zeros(0)
        no_sums = _Sums(moments, empty, empty, empty, np.arange(0))
        with parallel.together(self.domain.mesh.comm), np.errstate(all="ignore"):
            chunks = [boxes.take(slice(i, i + step)) for i in range(0, len(boxes.entity), step)]
            return _joined(no_sums, *(self._chunk(chunk, function, minus) for chunk in chunks))

    def _chunk(self, boxes: _Boxes, function: Integrand, minus: Array | None) -> _Sums:
        """Apply the Lobatto rule to each box, and estimate its error along each axis."""
        points, to_modes = _rule(self._points)
        count, coordinates = (
            len(boxes.entity),
            boxes.low[..., None] + boxes.width[..., None] * points,
        )
        degree = max(self.degree, self.domain.mesh.degree)
        tables = list(legendre.legvander(2 * coordinates.swapaxes(0, 1) - 1, degree))
        x, density = self._geometry(boxes.entity, tables)
        density *= boxes.width.prod(axis=1).reshape(-1, *[1] * self.dim)
        tables = [table[..., : self.degree + 1] for table in tables]

        values, hidden = function(x.reshape(3, count, -1))
        is_finite = np.isfinite(values)
        values = np.where(is_finite, values, 0.0).reshape(density.shape)
        if minus is not None:
            modes = minus[boxes.entity].reshape(-1, *[self.degree + 1] * self.dim)
            values -= _contracted(modes, tables)
        integrand, weights = values * density, [to_modes[:1]] * self.dim

        errors = _truncation_errors(_contracted(integrand, [to_modes] * self.dim))
        if hidden.any():
            hidden = hidden * _contracted(density, weights).ravel()
            errors += hidden[:, None] * _spans(x[function.axes])
        return _Sums(
            _contracted(integrand, [table.mT * to_modes[0] for table in tables]).reshape(count, -1),
            _contracted(np.abs(integrand), weights).ravel(),
            np.abs(values).reshape(count, -1).max(axis=1),
            np.where(is_finite.any(axis=1), errors.max(axis=1), np.inf),
            errors.argmax(axis=1),
        )

    def _geometry(self, entities: Array, tables: list[Array]) -> tuple[Array, Array]:
        """Return the positions by (axis, box, points...), and the measure per unit cube volume."""
        degree = self.domain.mesh.degree
        modes = self._nodes[entities] @ _to_legendre(self.domain.shape, degree)
        modes = modes.reshape(-1, 3, *[degree + 1] * self.dim)
        values = [table[..., : degree + 1] for table in tables]
        slopes = [
            table[..., :degree] @ legendre.legder(np.eye(degree + 1), scl=2) for table in tables
        ]
        x = _contracted(modes, values).swapaxes(0, 1)
        tangents = [
            _contracted(modes, [*values[:axis], slopes[axis], *values[axis + 1 :]]).swapaxes(0, 1)
            for axis in range(self.dim)
        ]
        return x, self._density(x, tangents)


def _truncation_errors(modes: Array) -> Array:
    """Estimate the error by (box, axis) from the last two Legendre modes along that axis.

    Where the modes fall fast, the rule is exact far beyond them, and the estimate is lowered.
    """
    errors = []
    for axis in range(1, modes.ndim):
        sizes = np.abs(np.moveaxis(modes, axis, 1)).reshape(len(modes), modes.shape[axis], -1)
        sizes = sizes.max(axis=2)
        tail, variation = sizes[:, -2:].sum(axis=1), sizes[:, 1:].sum(axis=1)
        errors.append(tail / 8 * np.fmin(1.0, 100 * tail / variation))
    return np.column_stack(errors)


def _spans(x: Array) -> Array:
    """Return by (box, axis) how far the coordinates `x` move, as a share of the greatest move."""
    moves = [np.abs(x.take(-1, axis) - x.take(0, axis)).sum(axis=0) for axis in range(2, x.ndim)]
    spans = np.column_stack([move.reshape(len(move), -1).max(axis=1) for move in moves])
    return np.asarray(np.nan_to_num(spans / spans.max(axis=1, keepdims=True)))


def _joined[T: (_Boxes, _Sums)](first: T, *others: T) -> T:
    """Concatenate tuples of arrays, field by field."""
    return type(first)(*map(np.concatenate, zip(first, *others, strict=True)))
