"""The full names of a stored run's parameters, as in "grip.uy" for the one listed as "uy"."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple


class Owner(NamedTuple):
    term: str
    key: str

    @property
    def full_name(self) -> str:
        return f"{self.term}.{self.key}"


def owners(inputs: dict[str, Any], listed: Collection[str]) -> dict[str, Owner]:
    """Of the parameters that a run with these `inputs` has `listed`, but for the shared ones."""
    found = {}
    for term, description in inputs["terms"].items():
        for owner in (Owner(term, key) for key in _numeric_keys(description)):
            name = owner.full_name if owner.full_name in listed else owner.key
            if name in listed and name not in inputs["parameters"]:
                found[name] = owner
    return found


def _numeric_keys(description: dict[str, Any]) -> Iterator[str]:
    for key, value in description.items():
        if isinstance(value, dict):
            yield from _numeric_keys(value)
        elif isinstance(value, list):
            yield from _numeric_keys({f"{key}{i}": entry for i, entry in enumerate(value, 1)})
        elif isinstance(value, float):
            yield key
