"""How a model's formulas change along a stage, and how long a step may be to follow them.

Each nonlinear part of a formula is judged against the range that it covers itself, so a small pulse
on top of a large ramp counts in full. Over a step a part must be nearly straight, or change little.
Steps also land on the kinks of min, max and abs, and where a part turns back.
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
from elastocap.model.formula import Formula, evaluate, operation_of
from elastocap.model.intervals import OPERATIONS, Bounds, Interval, spanned
from elastocap.model.model import Model
from elastocap.solvers.equilibrium import Line

# A part is nearly straight if its slopes within a step differ by this share of their mean.
STRAIGHT = 0.5
# As shares of a part's range, the change that is small, and the change that is negligible.
SMALL, NEGLIGIBLE = 1 / 32, 1e-6
# A part's range counts as at least this share of its size, since its terms may cancel.
LEAST_RANGE = 1e-3
# Positions on the line that differ by less than this share of their size count as one.
ROUNDING = 1e-13
# A step is judged with this share of its length added at each end, so that a kink there shows.
MARGIN = 1e-6
# A formula of the position is followed at so many nodes, and steps land on its kinks at so many.
MOST_POINTS, KINK_POINTS = 2000, 9
# A search tries so many ranges at once, in at most so many rounds.
BATCH, ROUNDS = 16, 60

_COORDINATES = ("x", "y", "z")
_KINKED = ("abs", "min", "max")


@dataclass(eq=False)
class _Part:
    """A subexpression that changes along the line. Its `operands` are parts or fixed bounds.

    Without operands it is the parameter `name`. Otherwise that is the name of its operation.
    """

    name: str
    operands: list["_Part | Bounds"]
    varies_in_space: bool

    @cached_property
    def children(self) -> list["_Part"]:
        return [operand for operand in self.operands if isinstance(operand, _Part)]

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is a linear function of its children."""
        if self.name == "Mult":
            return len(self.children) == 1
        if self.name == "Div":
            return isinstance(self.operands[1], Bounds)
        return not self.operands or self.name in ("Add", "Sub", "USub", "UAdd")

    @property
    def negligible(self) -> float:
        """The change below which its children do not matter. Each term of a sum counts itself."""
        return 0.0 if self.is_linear else NEGLIGIBLE

    def descendants(self) -> Iterator["_Part"]:
        """Yield all parts within this one, each after its children, and last this one itself."""
        for child in self.children:
            yield from child.descendants()
        yield self


type _Found = dict[_Part, Bounds]


def _parse(node: ast.expr, fixed: Mapping[str, Any]) -> _Part | Bounds:
    names = {name.id for name in ast.walk(node) if isinstance(name, ast.Name)} - OPERATIONS.keys()
    if names <= fixed.keys():
        return Bounds.constant(evaluate(node, fixed))
    if isinstance(node, ast.Name):
        return _Part(node.id, [], varies_in_space=False)
    name, operands = operation_of(node)
    return _Part(name, [_parse(own, fixed) for own in operands], bool(names & {*_COORDINATES}))


def _greatest(values: Any) -> Array:
    """Reduce an array by (range, point) to its greatest value in each range."""
    return np.asarray(np.nan_to_num(values, nan=np.inf, posinf=np.inf).max(axis=-1))


class FormulaCourse:
    """The formulas of a model on a `line`, for a stage from `start` to `end`.

    It implements `solvers.equilibrium.Course`, and gives the same answers on all ranks.
    """

    def __init__(self, roots: list[_Part], line: Line, start: float, end: float) -> None:
        self._roots, self._line, self._stage = roots, line, sorted((start, end))

    def _bounds(self, roots: list[_Part], a: Any, b: Any) -> _Found:
        """Bound every part of the `roots` over each of the ranges from `a` to `b`."""
        ends = spanned(np.reshape(a, (-1, 1)), np.reshape(b, (-1, 1)))
        start = self._stage[0]
        found: _Found = {}
        at_start = self._line.at(start)
        for part in (part for root in roots for part in root.descendants()):
            if part.operands:
                operands = [found[own] if isinstance(own, _Part) else own for own in part.operands]
                found[part] = OPERATIONS[part.name](*operands)
                continue
            rate = self._line.direction[part.name]
            if part.name == self._line.parameter:
                values = ends
            else:
                values = spanned(*(at_start[part.name] + rate * (t - start) for t in ends))
            found[part] = Bounds(values, Interval(rate + 0 * ends.low, rate + 0 * ends.low))
        return found

    @cached_property
    def _ranges(self) -> dict[_Part, float]:
        """The range that each part covers in the stage, or at least half of it.

        Bounds alone may be far too wide. So values are sampled, ever more densely in the stretches
        whose bounds lie furthest beyond the samples so far.
        """
        seen: dict[_Part, Interval] = {}
        stretches, waiting = np.array([self._stage]), np.zeros((0, 2))
        for _ in range(ROUNDS):
            cuts = np.linspace(stretches[:, 0], stretches[:, 1], 5, axis=1)
            for part, bounds in self._bounds(self._roots, cuts, cuts).items():
                values = np.where(np.isfinite(bounds.value.low), bounds.value.low, np.nan)
                values = np.vstack([values, *seen.get(part, ())])
                seen[part] = Interval(np.fmin.reduce(values), np.fmax.reduce(values))
            ranges = {part: _range_of(values) for part, values in seen.items()}
            pieces = np.vstack(
                [np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()]), waiting]
            )
            excess = np.zeros(len(pieces))
            for part, bounds in self._bounds(self._roots, *pieces.T).items():
                beyond = np.fmax(
                    seen[part].low - bounds.value.low, bounds.value.high - seen[part].high
                )
                excess = np.fmax(excess, _greatest(beyond) / ranges[part])
            order = np.argsort(-excess, kind="stable")[: min((excess > 0.5).sum(), 4 * BATCH)]
            stretches, waiting = pieces[order[: BATCH // 2]], pieces[order[BATCH // 2 :]]
            if not len(stretches):
                break
        return ranges

    def _change(self, part: _Part, bounds: Bounds, lengths: Array) -> Array:
        """Bound the part's change over each step, as a share of its range."""
        change = _greatest(np.fmin(bounds.value.width, bounds.slope.magnitude * lengths[:, None]))
        if self._ranges[part]:
            return np.asarray(change / self._ranges[part])
        # A load that is zero at all nodes may still act between them.
        return np.where(part.varies_in_space, SMALL, np.where(change > 0, SMALL, 0.0))

    def _is_followed(self, part: _Part, found: _Found, lengths: Array) -> Array:
        change = self._change(part, found[part], lengths)
        is_followed = part.is_linear | (change <= SMALL) | _is_straight(found[part])
        for child in part.children:
            is_followed = is_followed & self._is_followed(child, found, lengths)
        return np.asarray(is_followed | (change <= part.negligible))

    def _around(self, a: Any, b: Any) -> tuple[_Found, Array]:
        """Return the bounds over each step with its margins, and the lengths of these ranges."""
        low, high = spanned(np.atleast_1d(a), np.atleast_1d(b))
        margin = MARGIN * (high - low) + ROUNDING * np.maximum(-low, high)
        return self._bounds(self._roots, low - margin, high + margin), high - low + 2 * margin

    def _longest(self, t: float, longest: float, ends: Callable[[Array], Any]) -> float:
        """Return the greatest length for which all formulas are followed between its `ends`."""

        def first_followed(lengths: Array) -> int | None:
            found, widened = self._around(*ends(lengths))
            followed = [self._is_followed(root, found, widened) for root in self._roots]
            return next(map(int, np.flatnonzero(np.all(followed, axis=0))), None)

        least = min(max(10 * ROUNDING * abs(t), ROUNDING**2 * longest), longest)
        while longest > least:
            lengths = longest / 2.0 ** np.arange(BATCH)
            if (index := first_followed(lengths)) == 0:
                return longest
            if index is not None:
                lengths = np.linspace(lengths[index - 1], lengths[index], BATCH + 1)
                return max(float(lengths[first_followed(lengths) or -1]), least)
            longest = float(lengths[-1])
        return least

    @np.errstate(all="ignore")
    def scale(self, t: float, longest: float) -> float:
        return self._longest(t, longest, lambda lengths: (t - lengths, t + lengths))

    @np.errstate(all="ignore")
    def reach(self, t: float, target: float) -> float:
        way, left = math.copysign(1.0, target - t), abs(target - t)
        length = self._longest(t, left, lambda lengths: (t, t + way * lengths))
        end = target if length >= left else t + way * length
        found, lengths = self._around(t, end)
        for root in self._roots:
            for part in self._changing(root, found, lengths):
                for switch in self._switches(part, found[part]):
                    end = _first_root(switch, t, end)
        return end

    @np.errstate(all="ignore")
    def bends(self, a: float, b: float) -> bool:
        found, lengths = self._around(a, b)
        bent = [root for root in self._roots if not _is_straight(found[root]).all()]
        changes = [self._change(root, found[root], lengths).item() for root in bent]
        # At a kink the margin alone may show the change. Less than that is the far tail of a pulse.
        return bool(NEGLIGIBLE * MARGIN < max(changes, default=0.0) <= 2 * SMALL)

    def _changing(
        self, part: _Part, found: _Found, lengths: Array, is_inner: bool = False
    ) -> Iterator[_Part]:
        """Yield the parts whose change over the one step in `found` is not negligible."""
        change = self._change(part, found[part], lengths).item()
        # The inner kink of min(1, max(0, 1000 * time)) counts, however far the max goes on to rise.
        if change > (0.0 if is_inner and part.name in _KINKED else part.negligible):
            for child in part.children:
                yield from self._changing(child, found, lengths, is_inner or not part.is_linear)
            yield part

    def _switches(self, part: _Part, bounds: Bounds) -> Iterator[Callable[[Array], Array]]:
        """Yield functions of t, by (t, point), that change sign where the part kinks or turns."""

        def kink(t: Array) -> Array:
            found = self._bounds(part.children, t, t)
            sides = [(found[a] if isinstance(a, _Part) else a).value.low for a in part.operands]
            return _thinned((sides[0] - sum(sides[1:])).T, KINK_POINTS).T

        def turn(t: Array) -> Array:
            slopes = self._bounds([part], t, t)[part].slope.low
            # Where terms cancel, the slope is all rounding.
            return np.asarray(slopes * (np.abs(slopes) > ROUNDING * bounds.slope.magnitude))

        if part.name in _KINKED and (bounds.slope.width > 0).any():
            yield kink
        if not part.varies_in_space and (bounds.slope.low * bounds.slope.high < 0).all():
            yield turn


def _range_of(values: Interval) -> float:
    spread = np.fmax(values.width, LEAST_RANGE * values.magnitude)
    return float(np.nan_to_num(spread).max())


def _is_straight(bounds: Bounds) -> Array:
    slope = bounds.slope
    turn, mean = _greatest(slope.width), _greatest(np.abs(slope.low + slope.high) / 2)
    return np.asarray(np.isfinite(turn) & (turn <= STRAIGHT * mean))


def _first_root(function: Callable[[Array], Array], start: float, end: float) -> float:
    """Return where a column of `function` first changes its sign after `start`, or else `end`."""
    way = math.copysign(1.0, end - start)
    a, b = start + way * _blur(start, end), end - way * _blur(start, end)
    if (b - a) * way <= 0:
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
        if abs(b - a) <= _blur(start, b) / 4 or (a, b) == (t[0], t[-1]):
            break
    # The kink of max(0, time - 0.3) is to lie at 0.3 exactly.
    return round((a + b) / 2, -math.floor(math.log10(_blur(start, b)))) + 0.0


def _blur(a: float, b: float) -> float:
    return ROUNDING * max(abs(a), abs(b))


def _thinned(rows: Array, most: int) -> Array:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]


def _texts_of(term: Term) -> list[str]:
    directions = [own for own in term.directions().values() if checks.is_list(own)]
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
    # Rounding in the coordinates varies with the ranks.
    grid = 2.0 ** math.floor(math.log2(1e-9 * model.nodes.length))
    points = np.unique(np.round(model.nodes.x[nodes] / grid) * grid * is_used, axis=0)
    return _thinned(np.unique(np.vstack(model.mesh.comm.allgather(points)), axis=0), MOST_POINTS)


def with_course[L: Line](line: L, model: Model, start: float, end: float) -> L:
    """Give the `line` the course of the model's formulas, if any of them is not linear along it."""
    moving = {name for name, rate in line.direction.items() if rate} & {*model.registry.shared}
    if start == end or not moving:
        return line
    fixed = {name: np.float64(v) for name, v in line.at(start).items() if name not in moving}
    roots, domain = [], [-math.inf, math.inf]
    for name, term in model.terms.items():
        for formula in (Formula(text, model.registry.shared) for text in _texts_of(term)):
            if formula.names & moving:
                points = _points_of(model, name, formula).T
                for side, t in enumerate(sorted((start, end))):
                    beyond = line.at(t + (2 * side - 1) * MARGIN * abs(end - start))
                    values = formula(points, {k: np.array([v]) for k, v in beyond.items()})
                    domain[side] = t if np.isnan(values).any() else domain[side]
                x = dict(zip(_COORDINATES, points, strict=True))
                with np.errstate(all="ignore"):
                    root = _parse(formula.tree, fixed | x | {"pi": math.pi})
                assert isinstance(root, _Part)
                roots += [] if all(part.is_linear for part in root.descendants()) else [root]
    if not roots:
        return line
    return replace(
        line, course=FormulaCourse(roots, line, start, end), domain=(domain[0], domain[1])
    )
