"""This module evaluates coefficients with NumPy at any points, and bounds them in between.

Formulas, and Python functions that accept UFL, both become UFL, so one evaluator serves them.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.expand_indices import expand_indices
from ufl.corealg.traversal import traverse_unique_terminals

from elastocap.base.errors import InputError
from elastocap.discrete.integration.constants import Constants
from elastocap.forms.kinematics import Expr
from elastocap.meshes.cells import Array
from elastocap.model.formulas.intervals import OPERATIONS, Bounds, Interval, spanned

# A subexpression hides a feature if its bounds exceed its samples by the first number times their
# spread, plus the second times their size. Less is the usual overestimate of interval arithmetic.
HIDDEN_SPREADS, HIDDEN_FRACTION = 2.0, 0.25

type _Bound = Callable[..., Interval]


def _bound_by_name(name: str) -> _Bound:
    """Return the function that bounds the value of the operation `name` in `OPERATIONS`."""

    def bound(*operands: Interval) -> Interval:
        return OPERATIONS[name](
            *(Bounds(operand, Interval(0.0, 0.0)) for operand in operands)
        ).value

    return bound


def _monotonic(function: Callable[..., Any]) -> tuple[Callable[..., Any], _Bound]:
    """Pair a function that is monotonic in each of its one or two operands with its bounds."""

    def bound(first: Interval, *second: Interval) -> Interval:
        if not second:
            return spanned(*map(function, first))
        return spanned(*(function(a, b) for a in first for b in second[0]))

    return function, bound


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


def _bound_conditional(condition: Interval, true: Interval, false: Interval) -> Interval:
    """Bound a conditional by one branch where its condition is certain, and else by both."""
    both = spanned(*true, *false)
    ends = zip(true, false, both, strict=True)
    return Interval(
        *(np.where(condition.low, a, np.where(condition.high, c, b)) for a, b, c in ends)
    )


_FUNCTIONS = {"Sqrt": "sqrt", "Exp": "exp", "Ln": "log", "Abs": "abs"}
_FUNCTIONS |= {name: name.lower() for name in ("Sin", "Cos", "Tan", "Sinh", "Cosh", "Tanh")}
# For the name of each UFL class this gives the NumPy function and the function that bounds it.
# MinValue and MaxValue ignore NaN, as they do in the generated C code.
_RULES: dict[str, tuple[Callable[..., Any], _Bound]] = {
    **{
        name: (getattr(np, numpy_name), _bound_by_name(numpy_name))
        for name, numpy_name in _FUNCTIONS.items()
    },
    "Sum": (np.add, _bound_by_name("Add")),
    "Product": (np.multiply, _bound_by_name("Mult")),
    "Division": (np.divide, _bound_by_name("Div")),
    "Power": (operator.pow, _bound_by_name("Pow")),
    "Atan2": (np.arctan2, _bound_by_name("atan2")),
    "Conditional": (np.where, _bound_conditional),
    "MinValue": _monotonic(np.fmin),
    "MaxValue": _monotonic(np.fmax),
    "Asin": _monotonic(np.arcsin),
    "Acos": _monotonic(np.arccos),
    "Atan": _monotonic(np.arctan),
    "Erf": _monotonic(_erf),
    "LT": _monotonic(np.less),
    "LE": _monotonic(np.less_equal),
    "GT": _monotonic(np.greater),
    "GE": _monotonic(np.greater_equal),
    "AndCondition": _monotonic(np.logical_and),
    "OrCondition": _monotonic(np.logical_or),
    "NotCondition": _monotonic(np.logical_not),
}


def _axis_of(node: Expr) -> int | None:
    """Return which coordinate the node is, if it is one."""
    if isinstance(node, classes.Indexed):
        vector, (index, *_) = node.ufl_operands
        return int(index) if isinstance(vector, classes.SpatialCoordinate) else None
    return None


def _post_order(expression: Expr) -> list[Expr]:
    """Return the distinct nodes, each after its operands. A coordinate counts as a leaf."""
    visited: dict[int, Expr] = {}

    def visit(node: Expr) -> None:
        if id(node) not in visited:
            for operand in node.ufl_operands if _axis_of(node) is None else ():
                visit(operand)
            visited[id(node)] = node

    visit(expression)
    return list(visited.values())


def _degree(node: Expr, degrees: dict[int, float]) -> float:
    """Return the node's degree as a polynomial of position, from the `degrees` of its operands."""
    if _axis_of(node) is not None:
        return 1
    operands = [degrees[id(operand)] for operand in node.ufl_operands]
    if not any(operands):
        return 0
    if isinstance(node, classes.Sum):
        return max(operands)
    if isinstance(node, classes.Product) or (
        isinstance(node, classes.Division) and not operands[1]
    ):
        return sum(operands)
    exponent = node.ufl_operands[-1]
    is_power = isinstance(node, classes.Power) and isinstance(exponent, classes.ScalarValue)
    is_whole = is_power and float(exponent) > 0 and float(exponent).is_integer()
    return operands[0] * float(exponent) if is_whole else math.inf


class _Step(NamedTuple):
    """A _Step is a `node` to evaluate, with the indices of the steps that give its `operands`.

    `degree` is the node's degree as a polynomial of the position.
    """

    node: Expr
    operands: tuple[int, ...]
    degree: float


def _steps_of(nodes: list[Expr], degrees: dict[int, float]) -> list[_Step]:
    """List the steps that evaluate `nodes`, with one step for all nodes that are written alike.

    This saves time because the derivatives in a manufactured load repeat the same few
    subexpressions thousands of times.
    """
    steps: list[_Step] = []
    by_content: dict[object, int] = {}
    by_node: dict[int, int] = {}
    for node in nodes:
        axis = _axis_of(node)
        operands = tuple(by_node[id(operand)] for operand in node.ufl_operands if axis is None)
        content = (type(node), operands, axis) if node.ufl_operands else repr(node)
        by_node[id(node)] = by_content.setdefault(content, len(steps))
        if by_node[id(node)] == len(steps):
            steps.append(_Step(node, operands, degrees[id(node)]))
    return steps


class UflFunction:
    """A UflFunction evaluates a UFL scalar of the position and the parameters with NumPy.

    It implements `discrete.adaptive_quadrature.Integrand`. Its `degree` is its degree as a
    polynomial of the position, which is infinite if it is not a polynomial.
    """

    has_bounds = True

    def __init__(self, expression: Expr) -> None:
        self.expression, self._nodes = expression, _post_order(expression)
        self.axes = sorted({axis for node in self._nodes if (axis := _axis_of(node)) is not None})
        # Comparing two equal UFL expressions makes one take the other's operands, so keep these.
        self._operands = {id(node): node.ufl_operands for node in self._nodes}
        self._degrees: dict[int, float] = {}
        for node in self._nodes:
            self._degrees[id(node)] = _degree(node, self._degrees)
        self.degree = self._degrees[id(expression)]
        self._steps = _steps_of(self._nodes, self._degrees)
        self._last_uses = {
            operand: number for number, step in enumerate(self._steps) for operand in step.operands
        }

    @classmethod
    def of(cls, expression: Expr, constants: Constants) -> "UflFunction | None":
        """Return `expression` as a UflFunction, or None if NumPy cannot evaluate it.

        That is so if it needs the mesh, as a normal does, or uses an operator that has no rule
        here.
        """
        known = {id(constant) for constant in constants.by_name.values()}
        plain = classes.SpatialCoordinate | classes.ConstantValue | classes.MultiIndex
        terminals = traverse_unique_terminals(expression)
        if not all(isinstance(node, plain) or id(node) in known for node in terminals):
            return None
        scalar = expand_indices(expand_derivatives(expression))
        operators = [
            node for node in _post_order(scalar) if node.ufl_operands and _axis_of(node) is None
        ]
        return cls(scalar) if all(type(node).__name__ in _RULES for node in operators) else None

    def factored(self) -> tuple[Expr, "UflFunction"]:
        """Return the factor that is the same everywhere, and the function that it multiplies."""
        uniform, varying = ufl.as_ufl(1.0), ufl.as_ufl(1.0)
        stack = [(self.expression, operator.mul)]
        while stack:
            node, apply = stack.pop()
            if not self._degrees[id(node)]:
                uniform = apply(uniform, node)
            elif isinstance(node, classes.Product | classes.Division) and apply is operator.mul:
                second_operator = (
                    operator.mul if isinstance(node, classes.Product) else operator.truediv
                )
                first, second = self._operands[id(node)]
                stack += [(second, second_operator), (first, operator.mul)]
            else:
                varying = apply(varying, node)
        return uniform, UflFunction(varying)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return the values at `x`, and the height of any feature hidden between the points.

        `x` is by (axis, box, point), the values are by (box, point), and the heights are by box.
        """
        values: dict[int, Any] = {}
        bounds: dict[int, Interval] = {}
        hides = np.zeros(x.shape[1], dtype=bool)
        for number, (node, operands, degree) in enumerate(self._steps):
            if operands:
                function, bound = _RULES[type(node).__name__]
                values[number] = function(*(values[operand] for operand in operands))
            else:
                axis = _axis_of(node)
                values[number] = np.float64(float(node)) if axis is None else x[axis]
            if degree <= 1:  # A linear function has its extremes at the corners of a box.
                bounds[number] = _sampled(values[number])
            else:
                bounds[number] = bound(*(bounds[operand] for operand in operands))
            if degree == math.inf:
                hides |= _exceeds(bounds[number], _sampled(values[number]))
            for operand in set(operands):
                if self._last_uses[operand] == number:
                    del values[operand]
        last = len(self._steps) - 1
        result, height = values[last], bounds[last].width
        result = np.broadcast_to(result, x.shape[1:])
        # Next to a pole, or to a quotient such as 0/0, the bounds are infinite.
        height = np.where(np.isfinite(height), height, np.nan_to_num(_sampled(result).magnitude))
        return result, np.where(hides, height, 0.0)


def _sampled(values: Any) -> Interval:
    """Return the interval that the `values` span in each box."""
    if not np.ndim(values):
        return Interval(values, values)
    return Interval(np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1))


def _exceeds(bounds: Interval, samples: Interval) -> Array:
    """Return, for each box, whether the `bounds` lie unusually far outside the `samples`."""
    low, high = (np.asarray(end, dtype=float) for end in samples)
    excess = np.maximum(low - bounds.low, bounds.high - high)
    usual = HIDDEN_SPREADS * (high - low) + HIDDEN_FRACTION * np.maximum(-low, high)
    return np.asarray(excess > usual)


class PythonFunction:
    """A PythonFunction wraps a user's function of NumPy arrays as an `Integrand`.

    Nothing is known of the function but its samples, so it has no bounds.
    """

    has_bounds, degree = False, math.inf

    def __init__(self, label: str, function: Callable[[Array], Any]) -> None:
        self._label, self._function, self.axes = label, function, [0, 1, 2]

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return the values at `x` by (box, point), and zero as the hidden height of each box."""
        try:
            values = np.asarray(self._function(x.reshape(3, -1)) if x.size else 0, dtype=float)
            values = np.broadcast_to(values.squeeze(), x[0].size)
        except Exception as error:
            raise InputError(f"the function for {self._label} failed: {error}") from error
        return values.reshape(x.shape[1:]), np.zeros(x.shape[1])


type PointFunction = UflFunction | PythonFunction
