"""This module leaves a number that may be wrong out of a record, and notes the reason."""

from typing import Any

from elastocap.results.summary import NUMBERED


def withhold(record: dict[str, Any], column: str, reason: str) -> None:
    """Set a column of a state or a critical point to None, and list it under "withheld".

    `column` is a name from states.csv, such as "reactions.top.y". The start of a name, such as
    "reactions.top", stands for all columns below it. Their error estimates are left out too.
    """
    for key in record.keys() - {"parameters", "withheld"}:
        record[key] = _without(record[key], key, (column, f"errors.{column}"))
    record.setdefault("withheld", {})[column] = reason


def _without(value: Any, name: str, columns: tuple[str, ...]) -> Any:
    """Return the entry called `name`, with None for each number that lies in the `columns`."""
    if isinstance(value, dict):
        return {key: _without(entry, f"{name}.{key}", columns) for key, entry in value.items()}
    if isinstance(value, list):
        labels = range(1, len(value) + 1) if name in NUMBERED else "xyz"
        if len(value) <= len(labels):
            pairs = zip(labels, value, strict=False)
            return [_without(entry, f"{name}.{label}", columns) for label, entry in pairs]
    is_withheld = any(name == column or name.startswith(f"{column}.") for column in columns)
    return None if is_withheld else value
