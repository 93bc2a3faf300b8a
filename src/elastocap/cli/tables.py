"""This module builds the term or stage that one table of a case file describes."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import elastocap
from elastocap.analysis.stages.stage import Stage
from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms.term import REGION_KEYS, Term
from elastocap.meshes.selectors import Where


class _Selector(NamedTuple):
    """A _Selector names the key whose value picks a table's class, and that key's default."""

    key: str
    default: str | None = None


SELECTORS = {
    "bulk": _Selector("model"),
    "surface": _Selector("model"),
    "support": _Selector("type", "displacement"),
    "load": _Selector("type"),
    "stage": _Selector("type", "ramp"),
}


def classes_of(table: str) -> dict[str, Any]:
    """Return the public classes of terms or stages for `table`, by their names in case files."""
    public = [getattr(elastocap, name) for name in elastocap.__all__]
    parts = [cls for cls in public if isinstance(cls, type) and issubclass(cls, Term | Stage)]
    return {cls.case_name: cls for cls in parts if cls.table == table and cls.case_name}


def check_keys(function: Callable[..., Any], table: dict[str, Any], *extra_keys: str) -> None:
    """Raise an error if a table has a key that `function` does not take, or lacks a required one.

    `extra_keys` are allowed in addition to the function's parameters.
    """
    accepted = inspect.signature(function).parameters
    for key in table:
        checks.choice("key", key, [*extra_keys, *accepted])
    for key, parameter in accepted.items():
        if parameter.default is parameter.empty and key not in table:
            raise InputError(f"the key {key!r} is missing")


def region_of(value: Any) -> Any:
    """Convert a region from a case file. A table becomes a `Where`, and a name or tag stays."""
    if isinstance(value, list):
        return [region_of(part) for part in value]
    if isinstance(value, dict):
        check_keys(Where, value)
        return Where(**value)
    return value


def build_term(kind: str, table: dict[str, Any]) -> Any:
    """Return the energy, support, load or stage that a table describes.

    `kind` is the name of the table, such as "bulk" or "stage".
    """
    selector, default = SELECTORS[kind]
    classes = classes_of(kind)
    table = dict(table)
    if (class_name := table.pop(selector, default)) is None:
        known_keys = [key for cls in classes.values() for key in inspect.signature(cls).parameters]
        for key in table:
            checks.choice("key", key, [selector, *known_keys])
        raise InputError(f"the key {selector!r} is missing. Valid: {', '.join(map(repr, classes))}")
    cls = classes[checks.choice(f"{kind} {selector}", class_name, classes)]
    check_keys(cls, table, selector)
    for key in table.keys() & set(REGION_KEYS):
        table[key] = region_of(table[key])
    return cls(**table)
