"""This module parses and evaluates the formulas that users write as text.

A formula is evaluated by walking its syntax tree, and is never executed as Python.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}
# For each function's name this gives the number of arguments, and the NumPy and UFL functions.
_FUNCTIONS: dict[str, tuple[int, Any, Any]] = {
    name: (1, getattr(np, name), getattr(ufl, name))
    for name in ("sqrt", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")
} | {
    "log": (1, np.log, ufl.ln),
    "abs": (1, np.abs, abs),
    "atan2": (2, np.arctan2, ufl.atan2),
    "min": (2, np.minimum, ufl.min_value),
    "max": (2, np.maximum, ufl.max_value),
}
RESERVED = ("x", "y", "z", "pi", *_FUNCTIONS)


class Formula:
    """A Formula is an arithmetic expression, which is checked when it is created.

    It may use numbers, x, y, z, pi, the named `parameters`, + - * / **, and a few functions.
    `names` holds the variables that it does use, and `tree` its syntax tree.
    """

    def __init__(self, text: str, parameters: Iterable[str]) -> None:
        self.text = text
        self._known = ["x", "y", "z", "pi", *parameters]
        self.names: set[str] = set()
        if len(text) > 500:
            raise InputError("a formula may have 500 characters at most")
        try:
            self.tree = ast.parse(text.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            has_unit = re.fullmatch(r"\s*[-+]?[\d.]+(e[-+]?\d+)?\s*[^\W\d].*", text)
            advice = ": write it without a unit, in consistent units throughout" * bool(has_unit)
            raise InputError(f"{text!r} is neither a number nor a formula{advice}") from None
        self._check(self.tree)

    def _check(self, node: ast.expr) -> None:
        """Raise an error for anything in `node` that is not allowed, and collect the names used."""
        children: list[ast.expr] = []
        match node:
            case ast.Constant(value) if checks.is_number(value):
                checks.number(f"a number in {self.text!r}", value)
            case ast.Name(name):
                self.names.add(checks.choice(f"name in {self.text!r}:", name, self._known))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                children = [operand]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                children = [left, right]
            case ast.Call(ast.Name(name), children, []):
                checks.choice(f"function in {self.text!r}:", name, _FUNCTIONS)
                if len(children) != _FUNCTIONS[name][0]:
                    raise InputError(f"{name} takes {_FUNCTIONS[name][0]} argument(s)")
            case _:
                raise InputError(
                    f"{self.text!r} is not a formula: use numbers, names, + - * / ** and "
                    + ", ".join(_FUNCTIONS)
                )
        for child in children:
            self._check(child)

    def __call__(self, x: Any, parameters: dict[str, Any]) -> Any:
        """Return the formula's value at the three coordinates `x`, which are arrays or UFL."""
        variables = parameters | {"x": x[0], "y": x[1], "z": x[2], "pi": math.pi}
        try:
            with np.errstate(all="ignore"):
                return evaluate(self.tree, variables)
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"the formula {self.text!r} has no finite value: {error}") from None


def operation_of(node: Any) -> tuple[str, list[ast.expr]]:
    """Return the name of a node's function or operator, and its operands."""
    if isinstance(node, ast.Call):
        return ast.unparse(node.func), node.args
    operands = [node.operand] if isinstance(node, ast.UnaryOp) else [node.left, node.right]
    return type(node.op).__name__, operands


def evaluate(node: Any, variables: Mapping[str, Any]) -> Any:
    """Return the value of a node of a formula's tree, for `variables` that are arrays or UFL."""
    if isinstance(node, ast.Constant):
        return float(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.Name):
        return variables[node.id]
    name, children = operation_of(node)
    functions = _FUNCTIONS[name][1:] if name in _FUNCTIONS else (_OPERATORS[type(node.op)],) * 2
    values = [evaluate(child, variables) for child in children]
    is_ufl = any(isinstance(value, ufl.core.expr.Expr) for value in values)
    result = functions[is_ufl](*values)
    if isinstance(result, complex) or (isinstance(result, float) and not math.isfinite(result)):
        raise ValueError(f"{ast.unparse(node)} is {result}")
    return float(result) if isinstance(result, float) else result
