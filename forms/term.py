"""What energies, loads and supports share: a region, a name and checked coefficients."""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError

type Expr = Any
"""A UFL expression."""

type Coefficient = float | str | Callable[..., Any] | Expr
"""A number, a formula in x, y, z and named parameters, a function of position, or UFL."""


def coefficient(*default: Any, listed: bool = False, **bounds: float) -> Any:
    """A dataclass field that holds a coefficient, or a list of them, within `bounds`."""
    metadata = {"bounds": bounds, "listed": listed}
    return field(default=default[0], metadata=metadata) if default else field(metadata=metadata)


@dataclass
class Term:
    """A part of a model. `name` qualifies its parameters, as in "coating.gamma"."""

    _: KW_ONLY
    on: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        if self.name is not None:
            checks.text("name", self.name)
        for key, value in self.coefficients().items():
            self.check(key, value)

    def coefficients(self) -> dict[str, Any]:
        """Every scalar coefficient by name. List entries are numbered from 1."""
        found = {}
        for item in fields(self):
            value = getattr(self, item.name)
            if "bounds" not in item.metadata or (value is None and item.default is None):
                continue
            if not item.metadata["listed"]:
                found[item.name] = value
            elif checks.is_list(value) and len(value):
                found |= {f"{item.name}{i}": entry for i, entry in enumerate(value, 1)}
            else:
                raise InputError(f"{item.name} must be a list with at least one entry")
        return found

    def assign(self, key: str, value: Coefficient) -> None:
        """Replace the field or list entry `key`."""
        self.check(key, value)
        if hasattr(self, key):
            setattr(self, key, value)
        else:
            stem = key.rstrip("0123456789")
            entries = list(getattr(self, stem))
            entries[int(key.removeprefix(stem)) - 1] = value
            setattr(self, stem, entries)

    def check(self, key: str, value: Coefficient) -> None:
        """Refuse a value that coefficient `key` cannot take."""
        if isinstance(value, str | ufl.core.expr.Expr) or callable(value):
            return
        bounds = {item.name: item.metadata.get("bounds", {}) for item in fields(self)}
        checks.number(key, value, **bounds.get(key, bounds.get(key.rstrip("0123456789"), {})))


def check_signature(function: Any, leading: list[str], parameters: dict[str, Any]) -> None:
    """Refuse a user's energy function that cannot be called with these arguments."""
    try:
        inspect.signature(function).bind(*leading, **parameters)
    except TypeError as error:
        expected = ", ".join([*leading, *parameters])
        raise InputError(f"the energy must be a function of ({expected}): {error}") from None
