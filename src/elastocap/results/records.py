"""This module declares the entries of a summary, which users get as dictionaries.

docs/output.md describes their keys.
"""

from typing import NotRequired, TypedDict


class CriticalRecord(TypedDict):
    """A CriticalRecord holds the entries that a critical point has besides its measures."""

    parameter: str
    value: float
    kind: str
    criticality: str | None
    multiplicity: int
    wavenumber: float | None
    uncertainty: float
    step: int


class JumpRecord(TypedDict):
    """A JumpRecord describes a jump to another branch, which lands on the state `step`."""

    parameter: str
    value: float
    cause: str
    energy_before: float
    energy_after: float
    step: int


class BoundaryRecord(TypedDict):
    """A BoundaryRecord holds the points of a stability boundary in a plane of two parameters."""

    parameters: list[str]
    kind: str
    points: list[list[float]]
    turning_points: NotRequired[list[list[float]]]
