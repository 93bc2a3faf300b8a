"""From one table of a case file to the term or stage that it describes."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import elastocap
from elastocap.analysis.stages import Stage
from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms.term import REGION_KEYS, Term
from elastocap.meshes.selectors import Where


class _Selector(NamedTuple):
    """The key that picks a table's class, and its default."""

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
    """The public terms or stages that `table` can hold, by their names in case files."""
    public = [getattr(elastocap, name) for name in elastocap.__all__]
    parts = [cls for cls in public if isinstance(cls, type) and issubclass(cls, Term | Stage)]
    return {cls.case_name: cls for cls in parts if cls.table == table and cls.case_name}


def check_keys(function: Callable[..., Any], table: dict[str, Any], *others: str) -> None:
    accepted = inspect.signature(function).parameters
    for key in table:
        checks.choice("key", key, [*others, *accepted])
    for key, parameter in accepted.items():
        if parameter.default is parameter.empty and key not in table:
            raise InputError(f"the key {key!r} is missing")


def region_of(value: Any) -> Any:
    if isinstance(value, list):
        return [region_of(part) for part in value]
    if isinstance(value, dict):
        check_keys(Where, value)
        return Where(**value)
    return value


def build_term(kind: str, table: dict[str, Any]) -> Any:
    """The energy, support, load or stage that a table describes."""
    selector, default = SELECTORS[kind]
    classes = classes_of(kind)
    table = dict(table)
    if (chosen := table.pop(selector, default)) is None:
        known = [key for c in classes.values() for key in inspect.signature(c).parameters]
        for key in table:
            checks.choice("key", key, [selector, *known])
        raise InputError(f"the key {selector!r} is missing. Valid: {', '.join(map(repr, classes))}")
    cls = classes[checks.choice(f"{kind} {selector}", chosen, classes)]
    check_keys(cls, table, selector)
    for key in table.keys() & set(REGION_KEYS):
        table[key] = region_of(table[key])
    return cls(**table)
