"""This module makes cells shrink towards points and regions, by means of gmsh's size fields."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes.selectors import Where
from elastocap.meshes.source import check_cell_count

# Cells grow by this fraction of their distance. Quadratic ones then follow a 1/r field to 0.1%.
SLOPE = 0.3
# gmsh's triangulation loses points below this ratio of the smallest cell to the whole.
FINEST = 1e-9
# The distance from a group is measured to sample points, at most this many on each curve or face.
MAX_SAMPLES = 250_000


@dataclass(frozen=True)
class Refinement:
    """A Refinement asks for smaller cells around the point `at` or the region `on`.

    The cells have this `size` up to the distance `within`. Further away their size grows by `slope`
    times the additional distance.
    """

    size: float
    at: Any = None
    on: Any = None
    within: float = 0.0
    slope: float = SLOPE

    def __post_init__(self) -> None:
        checks.number("size in refine", self.size, above=0)
        checks.number("within", self.within, at_least=0)
        checks.number("slope", self.slope, above=0)
        if (self.at is None) == (self.on is None):
            raise InputError("each entry of refine needs either a point `at` or a region `on`")
        if self.at is not None:
            checks.numbers("at", self.at, [2, 3])
        elif not isinstance(self.on, Where | str | Integral):
            raise InputError(f"refine is `on` one group or one rule, not {self.on!r}")

    @property
    def rule(self) -> Where | None:
        """Return the point or region as a `Where` rule, or None if it is a named group."""
        if self.at is not None:
            return Where(*self.at)
        return self.on if isinstance(self.on, Where) else None

    def is_symmetric(self, axis: int, position: float) -> bool:
        """Tell whether the sizes are symmetric about a mirror plane of a built-in body.

        The plane lies at this `position` on the `axis`.
        """
        name = "xyz"[axis]
        if self.rule is None:
            return isinstance(self.on, str) and self.on not in (f"{name}min", f"{name}max")
        limits = self.rule.limits()
        low, high = limits.get(name, (position, position))
        is_centred = "radius" not in limits or [*self.rule.centre, 0.0][axis] == position
        return is_centred and math.isclose(position - low, high - position)


def refinements(refine: Any) -> list[Refinement]:
    """Return the refinements that the user's dictionary, or list of dictionaries, describes."""
    parsed = []
    for entry in refine if checks.is_list(refine) else [refine]:
        if not isinstance(entry, dict) or "size" not in entry:
            raise InputError(f"refine lists tables with `size`, and `at` or `on`, not {entry!r}")
        parsed.append(_from_table(Refinement, entry | {"on": _region(entry.get("on"))}))
    return parsed


def _region(region: Any) -> Any:
    """Return a region as it is given, or as a `Where` rule if it is a dictionary."""
    return _from_table(Where, region) if isinstance(region, dict) else region


def _from_table(cls: Any, table: dict[str, Any]) -> Any:
    """Build the dataclass `cls` from a dictionary, and raise an error for an unknown key."""
    for key in table:
        checks.choice("key in refine", key, [field.name for field in fields(cls)])
    return cls(**table)


def grade(gmsh: Any, local_sizes: Sequence[Refinement], unit: float = 1.0) -> None:
    """Set size fields on gmsh's current model, so that its cells obey the `local_sizes`.

    The model's lengths are multiples of `unit`.
    """
    if not local_sizes:
        return
    field, dim = gmsh.model.mesh.field, gmsh.model.getDimension()
    bounds = unit * np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))[:, :dim]
    if len(field.list()):
        raise InputError("refine would replace the script's own size fields: use one or the other")
    size_fields = []
    for refinement in local_sizes:
        if refinement.size < FINEST * np.ptp(bounds, axis=0).max():
            raise InputError(
                f"refine: cells of {refinement.size:g} are below {FINEST:g} of the body"
            )
        if refinement.rule is None:
            distance = f"{_number(unit)}*F{_group_distance(gmsh, refinement, unit)}"
        else:
            _check_rule(refinement, refinement.rule, bounds)
            distance = _rule_distance(refinement.rule, unit)
        growth = f"{_number(refinement.slope)}*max(0,{distance}-{_number(refinement.within)})"
        size_fields.append(field.add("MathEval"))
        field.setString(
            size_fields[-1], "F", f"({_number(refinement.size)}+{growth})/{_number(unit)}"
        )
    minimum = field.add("Min")
    field.setNumbers(minimum, "FieldsList", size_fields)
    field.setAsBackgroundMesh(minimum)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0)
    # Sizes that spread from the boundary would fill the body with the finest cells.
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.Algorithm", 5 if dim == 3 else 6)
    gmsh.option.setNumber("Mesh.RandomFactor", 1e-3 * FINEST)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)


def _number(value: float) -> str:
    """Return a number at full precision, in brackets, for use in a gmsh formula."""
    return f"({float(value):.17g})"


def _rule_distance(rule: Where, unit: float) -> str:
    """Return the formula, in gmsh's syntax, for the distance from the points that meet `rule`."""
    values = {axis: f"({_number(unit)}*{axis})" for axis in "xyz"}
    offsets = zip(values.values(), [*rule.centre, 0.0], strict=False)
    values["radius"] = _norm([f"({value}-{_number(centre)})" for value, centre in offsets])
    return _norm(
        [
            f"max(0,{_number(low)}-{values[key]},{values[key]}-{_number(high)})"
            for key, (low, high) in rule.limits().items()
        ]
    )


def _norm(parts: list[str]) -> str:
    """Return the gmsh formula for the Euclidean norm of the formulas `parts`."""
    return "sqrt(" + "+".join(f"{part}^2" for part in parts) + ")"


def _check_rule(refinement: Refinement, rule: Where, bounds: Any) -> None:
    """Raise an error if the rule lies outside the body's `bounds`, or asks for too many cells."""
    dim, limits = bounds.shape[1], rule.limits()
    rule.check_dimension(dim)
    if refinement.at is not None:
        checks.numbers("at", refinement.at, [dim])
    spans = []
    for axis, low, high in zip("xyz", *bounds, strict=False):
        first, last = limits.get(axis, (low, high))
        if max(first - high, low - last) > refinement.size + refinement.within:
            place = repr(rule) if refinement.at is None else checks.position(refinement.at)
            raise InputError(f"refine: {place} lies outside the body")
        spans.append(max(min(last, high) - max(first, low), 0))
    if "radius" in limits:
        inner, outer = limits["radius"]
        spans = sorted(min(span, 2 * outer) for span in spans)
        spans[-1] = min(spans[-1], outer - inner)
    _check_count(refinement, spans)


def _check_count(refinement: Refinement, spans: list[float]) -> None:
    """Raise an error if refining a box with the side lengths `spans` would give too many cells."""
    counts = [(span + refinement.within) / refinement.size + 1 / refinement.slope for span in spans]
    check_cell_count(2 * math.prod(counts), "raise the size in refine")


def _group_distance(gmsh: Any, refinement: Refinement, unit: float) -> int:
    """Add a gmsh field for the distance from the group `refinement.on`, and return its tag.

    For a group of cells the field is the distance from its boundary, and zero inside it.
    """
    model, field = gmsh.model, gmsh.model.mesh.field
    by_label = {str(tag): (dim, tag) for dim, tag in model.getPhysicalGroups()}
    by_name = {model.getPhysicalName(*group): group for group in model.getPhysicalGroups()}
    groups = by_label | by_name
    if str(refinement.on) not in groups:
        raise checks.unknown(
            "region in refine", refinement.on, [name for name in by_name if name] or by_label
        )
    dim, tag = groups[str(refinement.on)]
    entities = [(dim, entity) for entity in model.getEntitiesForPhysicalGroup(dim, tag)]
    boxes = np.array([model.getBoundingBox(*entity) for entity in entities]).reshape(-1, 2, 3)
    spans = unit * np.sort(np.ptp(boxes, axis=1).max(axis=0))[::-1]
    _check_count(refinement, [*spans[:dim], *[0.0] * (model.getDimension() - dim)])
    is_solid = dim == model.getDimension()
    boundary = model.getBoundary(entities, oriented=False) if is_solid else entities
    boundary_dim = boundary[0][0]
    distance = field.add("Distance")
    kind = ("PointsList", "CurvesList", "SurfacesList")[boundary_dim]
    field.setNumbers(distance, kind, [entity for _, entity in boundary])
    samples = min(4 * spans[0] / refinement.size + 20, MAX_SAMPLES ** (1 / max(boundary_dim, 1)))
    field.setNumber(distance, "Sampling", round(samples))
    if not is_solid:
        return int(distance)
    inside = field.add("Constant")
    field.setNumbers(
        inside, ("SurfacesList", "VolumesList")[dim - 2], [member for _, member in entities]
    )
    field.setNumber(inside, "VIn", 0)
    nearest = field.add("Min")
    field.setNumbers(nearest, "FieldsList", [distance, inside])
    return int(nearest)
