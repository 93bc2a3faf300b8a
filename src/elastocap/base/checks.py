"""This module checks the values that users give, with messages that name the cause.

The argument `name` or `what` of a check is what its error message calls the value.
"""

import difflib
import inspect
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from elastocap.base.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf", re.ASCII)
# A valid name is suggested for a misspelt one if they share at least this fraction of letters.
CLOSE_SPELLING = 0.7


def is_number(value: Any) -> bool:
    """Return whether `value` is a real number. A boolean does not count as one."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_list(value: Any) -> bool:
    """Return whether `value` is a list, a tuple, a range or an array with at least one axis."""
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def parse_number(text: str, otherwise: Any) -> Any:
    """Return the number that `text` spells, or `otherwise` if it spells none."""
    return float(text) if _NUMBER.fullmatch(text.strip()) else otherwise


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
) -> float:
    """Return `value` as a float, or raise an error unless it is finite and within the bounds."""
    if not is_number(value) or not abs(value) < 1e300:
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if above is not None and value <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {value:g}")
    if at_least is not None and value < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {value:g}")
    if below is not None and value >= below:
        raise InputError(f"{name} must be less than {below:g}, not {value:g}")
    return float(value)


def numbers(name: str, values: Any, lengths: Sequence[int] = ()) -> tuple[float, ...]:
    """Return `values` as finite floats. If `lengths` are given, their count must be among them."""
    if not is_list(values) or (lengths and len(values) not in lengths):
        count = " or ".join(map(str, lengths)) + " " if lengths else ""
        raise InputError(f"{name} must be a list of {count}numbers, not {values!r}")
    return tuple(number(name, value) for value in values)


def interval(name: str, values: Any) -> tuple[float, float]:
    """Return `values` as (low, high), or raise an error unless they are two ascending numbers."""
    low, high = numbers(name, values, [2])
    if low >= high:
        raise InputError(f"{name} must be [low, high] with low < high, not {values!r}")
    return low, high


def integer(name: str, value: Any, at_least: int, at_most: float = math.inf) -> int:
    """Return `value` as an int, or raise an error unless it is an integer within the bounds."""
    if not is_number(value) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not at_least <= int(value) <= at_most:
        limit = f"from {at_least} to {at_most}" if at_most < math.inf else f"at least {at_least}"
        raise InputError(f"{name} must be {limit}, not {value}")
    return int(value)


def text(name: str, value: Any) -> str:
    """Return `value`, or raise an error unless it is a non-empty string without null characters."""
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError(f"{name} must be a non-empty text, not {value!r}")
    return value


def flag(name: str, value: Any) -> bool:
    """Return `value`, or raise an error unless it is a boolean."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return value


def choice(what: str, value: Any, valid: Iterable[str]) -> str:
    """Return `value`, or raise an error unless it is one of the `valid` strings."""
    valid = list(valid)
    if not isinstance(value, str) or value not in valid:
        raise unknown(what, value, valid)
    return value


def unknown(what: str, value: Any, valid: Iterable[str]) -> InputError:
    """Return the error for a name that is not `valid`. It lists the valid names and the nearest."""
    names = list(dict.fromkeys(valid))
    by_lower = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(value).lower(), by_lower, n=1, cutoff=CLOSE_SPELLING)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(map(repr, names)) or "none"
    return InputError(f"unknown {what} {value!r}.{hint} Valid: {listed}")


def dotted(name: str, table: Any) -> dict[str, Any]:
    """Flatten nested tables into one dictionary with dotted keys.

    TOML reads a key such as probes.tip.x as nested tables, and this function joins it again.
    """
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must map names to values, not {table!r}")
    entries: dict[str, Any] = {}
    for key, value in table.items():
        text(f"a name in {name}", key)
        if isinstance(value, Mapping):
            entries |= {f"{key}.{inner}": entry for inner, entry in dotted(name, value).items()}
        else:
            entries[key] = value
    return entries


def takes(function: Any, name: str) -> bool:
    """Return whether a user's function accepts a keyword argument called `name`."""
    try:
        inspect.signature(function).bind_partial(**{name: None})
    except TypeError:
        return False
    return True


def position(point: Iterable[float]) -> str:
    """Format the coordinates of a point for a message."""
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in point) + ")"
