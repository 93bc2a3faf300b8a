"""The entries of a summary, as docs/output.md describes them. Users get them as dictionaries."""

from typing import NotRequired, TypedDict


class CriticalRecord(TypedDict):
    """What a critical point has beside its measures."""

    parameter: str
    value: float
    kind: str
    criticality: str | None
    multiplicity: int
    wavenumber: float | None
    uncertainty: float
    step: int


class JumpRecord(TypedDict):
    parameter: str
    value: float
    cause: str
    energy_before: float
    energy_after: float
    step: int


class BoundaryRecord(TypedDict):
    parameters: list[str]
    kind: str
    points: list[list[float]]
    turning_points: NotRequired[list[list[float]]]
