"""Cells that shrink towards points and regions, by gmsh's size fields."""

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

# Cells grow by this share of their distance. Quadratic ones then follow a 1/r field to 0.1%.
SLOPE = 0.3
# gmsh's triangulation loses points below this ratio of the smallest cell to the whole.
FINEST = 1e-9
# A group's distance is that to points on it. Each of its curves or faces gets at most so many.
MAX_SAMPLES = 250_000


@dataclass(frozen=True)
class Refinement:
    """Cells of `size` up to the distance `within` of the point `at` or the region `on`."""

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
        """The place as a rule, unless it is a group."""
        if self.at is not None:
            return Where(*self.at)
        return self.on if isinstance(self.on, Where) else None


def refinements(refine: Any) -> list[Refinement]:
    """From the user's table, or list of tables."""
    found = []
    for entry in refine if checks.is_list(refine) else [refine]:
        if not isinstance(entry, dict) or "size" not in entry:
            raise InputError(f"refine lists tables with `size`, and `at` or `on`, not {entry!r}")
        found.append(_from_table(Refinement, entry | {"on": _region(entry.get("on"))}))
    return found


def _region(on: Any) -> Any:
    return _from_table(Where, on) if isinstance(on, dict) else on


def _from_table(cls: Any, table: dict[str, Any]) -> Any:
    for key in table:
        checks.choice("key in refine", key, [field.name for field in fields(cls)])
    return cls(**table)


def grade(gmsh: Any, wishes: Sequence[Refinement], unit: float = 1.0) -> None:
    """Make the current model's cells obey `wishes`. Its lengths are multiples of `unit`."""
    if not wishes:
        return
    field, dim = gmsh.model.mesh.field, gmsh.model.getDimension()
    bounds = unit * np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))[:, :dim]
    if len(field.list()):
        raise InputError("refine would replace the script's own size fields: use one or the other")
    laws = []
    for wish in wishes:
        if wish.size < FINEST * np.ptp(bounds, axis=0).max():
            raise InputError(f"refine: cells of {wish.size:g} are below {FINEST:g} of the body")
        if wish.rule is None:
            distance = f"{_number(unit)}*F{_group_distance(gmsh, wish, unit)}"
        else:
            _check_rule(wish, wish.rule, bounds)
            distance = _rule_distance(wish.rule, unit)
        growth = f"{_number(wish.slope)}*max(0,{distance}-{_number(wish.within)})"
        laws.append(field.add("MathEval"))
        field.setString(laws[-1], "F", f"({_number(wish.size)}+{growth})/{_number(unit)}")
    least = field.add("Min")
    field.setNumbers(least, "FieldsList", laws)
    field.setAsBackgroundMesh(least)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0)
    # Sizes that spread from the boundary would fill the body with the finest cells.
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.Algorithm", 5 if dim == 3 else 6)
    gmsh.option.setNumber("Mesh.RandomFactor", 1e-3 * FINEST)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)


def _number(value: float) -> str:
    return f"({float(value):.17g})"


def _rule_distance(rule: Where, unit: float) -> str:
    """The distance from the points of `rule`, in the syntax of gmsh's fields."""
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
    return "sqrt(" + "+".join(f"{part}^2" for part in parts) + ")"


def _check_rule(wish: Refinement, rule: Where, bounds: Any) -> None:
    dim, limits = bounds.shape[1], rule.limits()
    rule.check_dimension(dim)
    if wish.at is not None:
        checks.numbers("at", wish.at, [dim])
    spans = []
    for axis, low, high in zip("xyz", *bounds, strict=False):
        first, last = limits.get(axis, (low, high))
        if max(first - high, low - last) > wish.size + wish.within:
            place = repr(rule) if wish.at is None else checks.position(wish.at)
            raise InputError(f"refine: {place} lies outside the body")
        spans.append(max(min(last, high) - max(first, low), 0))
    if "radius" in limits:
        inner, outer = limits["radius"]
        spans = sorted(min(span, 2 * outer) for span in spans)
        spans[-1] = min(spans[-1], outer - inner)
    _check_count(wish, spans)


def _check_count(wish: Refinement, spans: list[float]) -> None:
    across = [(span + wish.within) / wish.size + 1 / wish.slope for span in spans]
    check_cell_count(2 * math.prod(across), "raise the size in refine")


def _group_distance(gmsh: Any, wish: Refinement, unit: float) -> int:
    """A field that holds the distance from the group `wish.on`, or from its outline."""
    model, field = gmsh.model, gmsh.model.mesh.field
    by_label = {str(tag): (dim, tag) for dim, tag in model.getPhysicalGroups()}
    by_name = {model.getPhysicalName(*group): group for group in model.getPhysicalGroups()}
    groups = by_label | by_name
    if str(wish.on) not in groups:
        raise checks.unknown("region in refine", wish.on, [n for n in by_name if n] or by_label)
    dim, tag = groups[str(wish.on)]
    entities = [(dim, entity) for entity in model.getEntitiesForPhysicalGroup(dim, tag)]
    boxes = np.array([model.getBoundingBox(*entity) for entity in entities]).reshape(-1, 2, 3)
    spans = unit * np.sort(np.ptp(boxes, axis=1).max(axis=0))[::-1]
    _check_count(wish, [*spans[:dim], *[0.0] * (model.getDimension() - dim)])
    is_solid = dim == model.getDimension()
    outline = model.getBoundary(entities, oriented=False) if is_solid else entities
    outline_dim = outline[0][0]
    distance = field.add("Distance")
    kind = ("PointsList", "CurvesList", "SurfacesList")[outline_dim]
    field.setNumbers(distance, kind, [entity for _, entity in outline])
    samples = min(4 * spans[0] / wish.size + 20, MAX_SAMPLES ** (1 / max(outline_dim, 1)))
    field.setNumber(distance, "Sampling", round(samples))
    if not is_solid:
        return int(distance)
    inside = field.add("Constant")
    field.setNumbers(inside, ("SurfacesList", "VolumesList")[dim - 2], [e for _, e in entities])
    field.setNumber(inside, "VIn", 0)
    nearest = field.add("Min")
    field.setNumbers(nearest, "FieldsList", [distance, inside])
    return int(nearest)
