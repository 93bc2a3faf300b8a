"""This module finds the full names of a stored run's parameters, such as "grip.uy" for "uy"."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple


class Owner(NamedTuple):
    """An Owner names the term to which a parameter belongs, and the parameter's key in it."""

    term: str
    key: str

    @property
    def full_name(self) -> str:
        return f"{self.term}.{self.key}"


def owners(inputs: dict[str, Any], listed: Collection[str]) -> dict[str, Owner]:
    """Return the owner of each parameter that a run with these `inputs` has `listed`, by name.

    The named parameters of formulas, which several terms may share, have no owner and are left out.
    """
    owner_by_name = {}
    for term, description in inputs["terms"].items():
        for owner in (Owner(term, key) for key in _numeric_keys(description)):
            name = owner.full_name if owner.full_name in listed else owner.key
            if name in listed and name not in inputs["parameters"]:
                owner_by_name[name] = owner
    return owner_by_name


def _numeric_keys(description: dict[str, Any]) -> Iterator[str]:
    """Yield the keys of all floats in a term's description. List entries are numbered from 1."""
    for key, value in description.items():
        if isinstance(value, dict):
            yield from _numeric_keys(value)
        elif isinstance(value, list):
            yield from _numeric_keys({f"{key}{i}": entry for i, entry in enumerate(value, 1)})
        elif isinstance(value, float):
            yield key
