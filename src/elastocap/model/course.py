"""This module limits the steps of a stage, so that they resolve the model's formulas.

Each nonlinear subexpression of a formula is judged against the range that it covers itself, so a
small pulse on top of a large ramp counts in full. Over a step, a subexpression must be nearly
linear or change little. Steps also land on the kinks of min, max and abs, and on the extrema of a
subexpression.
"""

import ast
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.forms.term import Term
from elastocap.meshes.cells import Array
from elastocap.model.formulas.formula import Formula, evaluate, operation_of
from elastocap.model.formulas.intervals import OPERATIONS, Bounds, Interval, spanned
from elastocap.model.model import Model
from elastocap.solvers.nonlinear.equilibrium import Line

# A subexpression is nearly linear if its slopes in a step differ by at most this times their mean.
SLOPE_TOLERANCE = 0.5
# These fractions of a subexpression's range are a small change and a negligible change.
SMALL, NEGLIGIBLE = 1 / 32, 1e-6
# A subexpression's range counts as at least this fraction of its size, since its terms may cancel.
LEAST_RANGE = 1e-3
# Positions on the line that differ by less than this fraction of their size count as equal.
ROUNDING = 1e-13
# A step is judged with this fraction of its length added at each end, so that a kink there shows.
MARGIN = 1e-6
# A formula of the position is resolved at no more than the first number of nodes, and steps land on
# its kinks at no more than the second number.
MAX_POINTS, KINK_POINTS = 2000, 9
# A search tries the first number of ranges at once, for at most the second number of rounds.
BATCH, ROUNDS = 16, 60

_COORDINATES = ("x", "y", "z")
_KINKED = ("abs", "min", "max")


@dataclass(eq=False)
class _Subexpression:
    """This class is a node of a formula's tree whose value changes along the line.

    Without `operands` it is the parameter `name`. Otherwise `name` is that of its operation, and
    each operand is another such node or the fixed bounds of a constant.
    """

    name: str
    operands: list["_Subexpression | Bounds"]
    varies_in_space: bool

    @cached_property
    def children(self) -> list["_Subexpression"]:
        """Return the operands that change along the line."""
        return [operand for operand in self.operands if isinstance(operand, _Subexpression)]

    @cached_property
    def is_linear(self) -> bool:
        """Return whether this subexpression is a linear function of its children."""
        if self.name == "Mult":
            return len(self.children) == 1
        if self.name == "Div":
            return isinstance(self.operands[1], Bounds)
        return not self.operands or self.name in ("Add", "Sub", "USub", "UAdd")

    @property
    def negligible(self) -> float:
        """Return the relative change of this subexpression below which its children are ignored.

        It is zero for a linear subexpression, so that each term of a sum is judged on its own.
        """
        return 0.0 if self.is_linear else NEGLIGIBLE

    def descendants(self) -> Iterator["_Subexpression"]:
        """Yield all subexpressions within this one, each after its children, and this one last."""
        for child in self.children:
            yield from child.descendants()
        yield self


type _BoundsBySubexpression = dict[_Subexpression, Bounds]


def _parse(node: ast.expr, fixed: Mapping[str, Any]) -> _Subexpression | Bounds:
    """Turn a syntax tree into subexpressions, and evaluate those that use only `fixed` names."""
    names = {name.id for name in ast.walk(node) if isinstance(name, ast.Name)} - OPERATIONS.keys()
    if names <= fixed.keys():
        return Bounds.constant(evaluate(node, fixed))
    if isinstance(node, ast.Name):
        return _Subexpression(node.id, [], varies_in_space=False)
    name, operands = operation_of(node)
    return _Subexpression(
        name, [_parse(operand, fixed) for operand in operands], bool(names & {*_COORDINATES})
    )


def _greatest(values: Any) -> Array:
    """Reduce an array by (range, point) to its greatest value in each range."""
    return np.asarray(np.nan_to_num(values, nan=np.inf, posinf=np.inf).max(axis=-1))


class FormulaCourse:
    """A FormulaCourse limits the steps along a `line`, for a stage from `start` to `end`.

    `roots` are the formulas that are not linear along the line. The class implements
    `solvers.equilibrium.Course`, and gives the same answers on all ranks.
    """

    def __init__(self, roots: list[_Subexpression], line: Line, start: float, end: float) -> None:
        self._roots, self._line, self._stage = roots, line, sorted((start, end))

    def _bounds(self, roots: list[_Subexpression], a: Any, b: Any) -> _BoundsBySubexpression:
        """Bound every subexpression of the `roots` over each of the ranges from `a` to `b`."""
        ends = spanned(np.reshape(a, (-1, 1)), np.reshape(b, (-1, 1)))
        start = self._stage[0]
        all_bounds: _BoundsBySubexpression = {}
        start_values = self._line.at(start)
        for part in (part for root in roots for part in root.descendants()):
            if part.operands:
                operands = [
                    all_bounds[operand] if isinstance(operand, _Subexpression) else operand
                    for operand in part.operands
                ]
                all_bounds[part] = OPERATIONS[part.name](*operands)
                continue
            rate = self._line.direction[part.name]
            if part.name == self._line.parameter:
                values = ends
            else:
                values = spanned(*(start_values[part.name] + rate * (t - start) for t in ends))
            all_bounds[part] = Bounds(values, Interval(rate + 0 * ends.low, rate + 0 * ends.low))
        return all_bounds

    @cached_property
    def _ranges(self) -> dict[_Subexpression, float]:
        """Return the range that each subexpression covers in the stage, or at least half of it.

        Interval bounds alone may be far too wide. So the values are sampled, ever more densely in
        the intervals whose bounds lie furthest beyond the samples so far.
        """
        sampled: dict[_Subexpression, Interval] = {}
        intervals, postponed = np.array([self._stage]), np.zeros((0, 2))
        for _ in range(ROUNDS):
            cuts = np.linspace(intervals[:, 0], intervals[:, 1], 5, axis=1)
            for part, bounds in self._bounds(self._roots, cuts, cuts).items():
                values = np.where(np.isfinite(bounds.value.low), bounds.value.low, np.nan)
                values = np.vstack([values, *sampled.get(part, ())])
                sampled[part] = Interval(np.fmin.reduce(values), np.fmax.reduce(values))
            ranges = {part: _range_of(values) for part, values in sampled.items()}
            pieces = np.vstack(
                [np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()]), postponed]
            )
            excess = np.zeros(len(pieces))
            for part, bounds in self._bounds(self._roots, *pieces.T).items():
                beyond = np.fmax(
                    sampled[part].low - bounds.value.low, bounds.value.high - sampled[part].high
                )
                excess = np.fmax(excess, _greatest(beyond) / ranges[part])
            order = np.argsort(-excess, kind="stable")[: min((excess > 0.5).sum(), 4 * BATCH)]
            intervals, postponed = pieces[order[: BATCH // 2]], pieces[order[BATCH // 2 :]]
            if not len(intervals):
                break
        return ranges

    def _change(self, part: _Subexpression, bounds: Bounds, lengths: Array) -> Array:
        """Bound the change of `part` over each step, as a fraction of its range."""
        change = _greatest(np.fmin(bounds.value.width, bounds.slope.magnitude * lengths[:, None]))
        if self._ranges[part]:
            return np.asarray(change / self._ranges[part])
        # A load that is zero at all nodes may still act between them.
        return np.where(part.varies_in_space, SMALL, np.where(change > 0, SMALL, 0.0))

    def _is_resolved(
        self, part: _Subexpression, all_bounds: _BoundsBySubexpression, lengths: Array
    ) -> Array:
        """Return, for each step, whether it resolves `part` and the subexpressions within it."""
        change = self._change(part, all_bounds[part], lengths)
        is_resolved = part.is_linear | (change <= SMALL) | _is_nearly_linear(all_bounds[part])
        for child in part.children:
            is_resolved = is_resolved & self._is_resolved(child, all_bounds, lengths)
        return np.asarray(is_resolved | (change <= part.negligible))

    def _bounds_with_margins(self, a: Any, b: Any) -> tuple[_BoundsBySubexpression, Array]:
        """Return the bounds over each step with its margins, and the lengths of these ranges."""
        low, high = spanned(np.atleast_1d(a), np.atleast_1d(b))
        margin = MARGIN * (high - low) + ROUNDING * np.maximum(-low, high)
        return self._bounds(self._roots, low - margin, high + margin), high - low + 2 * margin

    def _longest_step(self, t: float, longest: float, ends: Callable[[Array], Any]) -> float:
        """Return the longest step near `t`, up to `longest`, that resolves all formulas.

        `ends` gives the two ends of the steps for an array of lengths.
        """

        def first_resolved(lengths: Array) -> int | None:
            """Return the index of the first of the `lengths` that resolves all formulas, if any."""
            all_bounds, widened = self._bounds_with_margins(*ends(lengths))
            resolved = [self._is_resolved(root, all_bounds, widened) for root in self._roots]
            return next(map(int, np.flatnonzero(np.all(resolved, axis=0))), None)

        least = min(max(10 * ROUNDING * abs(t), ROUNDING**2 * longest), longest)
        while longest > least:
            lengths = longest / 2.0 ** np.arange(BATCH)
            if (index := first_resolved(lengths)) == 0:
                return longest
            if index is not None:
                lengths = np.linspace(lengths[index - 1], lengths[index], BATCH + 1)
                return max(float(lengths[first_resolved(lengths) or -1]), least)
            longest = float(lengths[-1])
        return least

    @np.errstate(all="ignore")
    def scale(self, t: float, longest: float) -> float:
        """Return how far, up to `longest`, one step resolves the formulas on both sides of `t`."""
        return self._longest_step(t, longest, lambda lengths: (t - lengths, t + lengths))

    @np.errstate(all="ignore")
    def reach(self, t: float, target: float) -> float:
        """Return where a step from `t` towards `target` must end to resolve all formulas.

        The step ends no later than the first kink or extremum.
        """
        direction, remaining = math.copysign(1.0, target - t), abs(target - t)
        length = self._longest_step(t, remaining, lambda lengths: (t, t + direction * lengths))
        end = target if length >= remaining else t + direction * length
        all_bounds, lengths = self._bounds_with_margins(t, end)
        for root in self._roots:
            for part in self._changing(root, all_bounds, lengths):
                for switch in self._event_functions(part, all_bounds[part]):
                    end = _first_root(switch, t, end)
        return end

    @np.errstate(all="ignore")
    def bends(self, a: float, b: float) -> bool:
        """Return whether the step from `a` to `b` is a short one at a kink or an extremum."""
        all_bounds, lengths = self._bounds_with_margins(a, b)
        bent = [root for root in self._roots if not _is_nearly_linear(all_bounds[root]).all()]
        changes = [self._change(root, all_bounds[root], lengths).item() for root in bent]
        # At a kink the margin alone may show the change. Less than that is the far tail of a pulse.
        return bool(NEGLIGIBLE * MARGIN < max(changes, default=0.0) <= 2 * SMALL)

    def _changing(
        self,
        part: _Subexpression,
        all_bounds: _BoundsBySubexpression,
        lengths: Array,
        is_inner: bool = False,
    ) -> Iterator[_Subexpression]:
        """Yield the subexpressions whose change over the one step in `all_bounds` matters.

        `is_inner` says that `part` lies within a nonlinear subexpression.
        """
        change = self._change(part, all_bounds[part], lengths).item()
        # The inner kink of min(1, max(0, 1000 * time)) counts, however far the max goes on to rise.
        if change > (0.0 if is_inner and part.name in _KINKED else part.negligible):
            for child in part.children:
                yield from self._changing(
                    child, all_bounds, lengths, is_inner or not part.is_linear
                )
            yield part

    def _event_functions(
        self, part: _Subexpression, bounds: Bounds
    ) -> Iterator[Callable[[Array], Array]]:
        """Yield functions of t that change sign where `part` has a kink or an extremum.

        Each function returns an array by (t, point).
        """

        def kink(t: Array) -> Array:
            all_bounds = self._bounds(part.children, t, t)
            sides = [
                (all_bounds[operand] if isinstance(operand, _Subexpression) else operand).value.low
                for operand in part.operands
            ]
            return _subsample((sides[0] - sum(sides[1:])).T, KINK_POINTS).T

        def turn(t: Array) -> Array:
            slopes = self._bounds([part], t, t)[part].slope.low
            # Where terms cancel, the slope is all rounding.
            return np.asarray(slopes * (np.abs(slopes) > ROUNDING * bounds.slope.magnitude))

        if part.name in _KINKED and (bounds.slope.width > 0).any():
            yield kink
        if not part.varies_in_space and (bounds.slope.low * bounds.slope.high < 0).all():
            yield turn


def _range_of(values: Interval) -> float:
    """Return the greatest width of `values` at any point, with the floor `LEAST_RANGE`."""
    spread = np.fmax(values.width, LEAST_RANGE * values.magnitude)
    return float(np.nan_to_num(spread).max())


def _is_nearly_linear(bounds: Bounds) -> Array:
    """Return, for each step, whether the slope varies little compared with its mean."""
    slope = bounds.slope
    spread, mean = _greatest(slope.width), _greatest(np.abs(slope.low + slope.high) / 2)
    return np.asarray(np.isfinite(spread) & (spread <= SLOPE_TOLERANCE * mean))


def _first_root(function: Callable[[Array], Array], start: float, end: float) -> float:
    """Return where a column of `function` first changes its sign after `start`, or else `end`."""
    direction = math.copysign(1.0, end - start)
    a, b = (
        start + direction * _rounding_distance(start, end),
        end - direction * _rounding_distance(start, end),
    )
    if (b - a) * direction <= 0:
        return end
    for _ in range(ROUNDS):
        t = np.linspace(a, b, 4 * BATCH)
        signs = np.sign(function(t))
        has_changed = np.logical_or.accumulate(signs > 0) & np.logical_or.accumulate(signs < 0)
        if not has_changed.any():
            return end
        index = int(has_changed.any(axis=1).argmax())
        column = has_changed[index].argmax()
        a, b = float(t[np.flatnonzero(signs[:index, column])[-1]]), float(t[index])
        if abs(b - a) <= _rounding_distance(start, b) / 4 or (a, b) == (t[0], t[-1]):
            break
    # Round the root, so that the kink of max(0, time - 0.3) lies at 0.3 exactly.
    return round((a + b) / 2, -math.floor(math.log10(_rounding_distance(start, b)))) + 0.0


def _rounding_distance(a: float, b: float) -> float:
    """Return the distance below which positions of the size of `a` and `b` count as equal."""
    return ROUNDING * max(abs(a), abs(b))


def _subsample(rows: Array, count: int) -> Array:
    """Return at most `count` of the `rows`, evenly spaced."""
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int)]


def _formula_texts(term: Term) -> list[str]:
    """Return the text of each formula in `term`."""
    directions = [
        direction_value
        for direction_value in term.directions().values()
        if checks.is_list(direction_value)
    ]
    values = [*term.coefficients().values(), *term.marked("of_point").values()]
    values += [component for direction in directions for component in direction]
    return [value for value in values if isinstance(value, str)]


def _points_of(model: Model, name: str, formula: Formula) -> Array:
    """Return the nodes of a term's region that differ in the coordinates which `formula` uses."""
    is_used = np.array([axis in formula.names for axis in _COORDINATES])
    if not is_used.any():
        return np.zeros((1, 3))
    if name in model.coefficients:
        domain = model.coefficients[name].domain
        nodes = model.nodes.touching(domain.members, domain.kind)
    else:
        nodes = next(hold.nodes for hold in model.restraints.supports if hold.name == name)
    # Snap the coordinates to a grid, because their rounding varies with the number of ranks.
    grid = 2.0 ** math.floor(math.log2(1e-9 * model.nodes.length))
    points = np.unique(np.round(model.nodes.x[nodes] / grid) * grid * is_used, axis=0)
    return _subsample(np.unique(np.vstack(model.mesh.comm.allgather(points)), axis=0), MAX_POINTS)


def with_course[L: Line](line: L, model: Model, start: float, end: float) -> L:
    """Return `line` with a `FormulaCourse`, if any of the model's formulas is nonlinear on it.

    The stage runs from `start` to `end`. If a formula has no value just beyond one of these, as
    sqrt(time) has none before 0, the line's domain ends there.
    """
    moving = {name for name, rate in line.direction.items() if rate} & {*model.registry.shared}
    if start == end or not moving:
        return line
    fixed = {
        name: np.float64(value) for name, value in line.at(start).items() if name not in moving
    }
    roots, domain = [], [-math.inf, math.inf]
    for name, term in model.terms.items():
        for formula in (Formula(text, model.registry.shared) for text in _formula_texts(term)):
            if formula.names & moving:
                points = _points_of(model, name, formula).T
                for side, t in enumerate(sorted((start, end))):
                    beyond = line.at(t + (2 * side - 1) * MARGIN * abs(end - start))
                    values = formula(
                        points, {key: np.array([value]) for key, value in beyond.items()}
                    )
                    domain[side] = t if np.isnan(values).any() else domain[side]
                x = dict(zip(_COORDINATES, points, strict=True))
                with np.errstate(all="ignore"):
                    root = _parse(formula.tree, fixed | x | {"pi": math.pi})
                assert isinstance(root, _Subexpression)
                roots += [] if all(part.is_linear for part in root.descendants()) else [root]
    if not roots:
        return line
    return replace(
        line, course=FormulaCourse(roots, line, start, end), domain=(domain[0], domain[1])
    )
