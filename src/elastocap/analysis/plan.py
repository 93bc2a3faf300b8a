"""Check an analysis from start to end before anything is solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from elastocap.analysis.origin import Origin, origin_at
from elastocap.analysis.stages import Arclength, Ramp, StabilityBoundary, Stage
from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.model.description import describe, describe_model
from elastocap.model.model import Model
from elastocap.model.review import review
from elastocap.results.ending import Ending


@dataclass
class Plan:
    """`stages` have their parameters' full names. `scope` says what "stable" speaks of.

    Without an `origin` the body starts from rest.
    """

    stages: list[Stage]
    wavenumbers: list[int]
    probes: dict[str, list[float]]
    conservative: bool
    scope: str
    warnings: list[str]
    origin: Origin | None

    def inputs(self, model: Model) -> dict[str, Any]:
        """All that decides the result, as data."""
        stages = [describe(stage) for stage in self.stages]
        own = {"stages": stages, "azimuthal": self.wavenumbers, "probes": self.probes}
        start = self.origin and {
            "parameters": self.origin.values,
            "written": model.registry.initial,
        }
        return describe_model(model) | own | {"start": start}


def make_plan(
    model: Model,
    stages: Any,
    azimuthal: Any,
    probes: Mapping[str, Sequence[float]],
    start: Ending | None = None,
) -> Plan:
    wavenumbers = _check_wavenumbers(model, azimuthal)
    named = named_stages(model, stages)
    origin, first, passed = None, model.registry.initial, []
    if start:
        origin = origin_at(start, model, {stage.parameter for stage in named})
        named = _without_passed_reports(named, first, origin.first)
        first, passed = origin.first, [origin.values]
    reviewed = review(model, passed + _corners(named, first))
    points = {name: list(checks.numbers(f"probe {name!r}", at)) for name, at in probes.items()}
    scope = "nothing: a load is not conservative"
    if reviewed.conservative:
        scope = _stability_scope(model, wavenumbers)
    warnings = model.mesh.notes + reviewed.warnings
    return Plan(named, wavenumbers, points, reviewed.conservative, scope, warnings, origin)


def named_stages(model: Model, stages: Any) -> list[Stage]:
    """One stage or several as a list, with their parameters' full names."""
    listed = stages if isinstance(stages, list | tuple) else [stages]
    return [_with_full_names(model, stage) for stage in listed]


def _with_full_names(model: Model, stage: Any) -> Stage:
    if not isinstance(stage, Ramp | Arclength | StabilityBoundary):
        raise InputError(f"{stage!r} is not a stage")
    stage = replace(stage, parameter=model.registry.resolve(stage.parameter))
    if isinstance(stage, StabilityBoundary):
        if model.system.has_fronts:
            raise InputError("a stability boundary cannot be followed with an indenter: sweep")
        return replace(stage, second=model.registry.resolve(stage.second))
    return stage


def _without_passed_reports(
    stages: list[Stage], written: dict[str, float], first: dict[str, float]
) -> list[Stage]:
    """The stages may list values for which a run that starts at `first` comes too late."""
    kept, seen = [], set()
    for stage in stages:
        name = stage.parameter
        if isinstance(stage, Ramp | Arclength) and name not in seen:
            behind = sorted((written[name], first[name]))
            ahead = sorted((first[name], stage.to))
            report = [
                value
                for value in stage.report
                if ahead[0] <= value <= ahead[1] or not behind[0] <= value <= behind[1]
            ]
            stage = replace(stage, report=report)
        kept.append(stage)
        seen.add(name)
    return kept


def _corners(stages: list[Stage], initial: dict[str, float]) -> list[dict[str, float]]:
    """The extreme parameters of the whole path. Refuses a stage that does not fit its start."""
    values, corners = dict(initial), [dict(initial)]
    open_ended = set()  # Parameters that an earlier stage may leave anywhere.
    for stage in stages:
        name = stage.parameter
        ends = [{name: stage.to}]
        if isinstance(stage, StabilityBoundary):
            _check_second(stage, values[stage.second])
            ends += [{name: stage.to, stage.second: end} for end in stage.between]
        elif isinstance(stage, Ramp | Arclength) and name not in open_ended:
            ends.append({name: _far_end(stage, values[name])})
        corners += [values | end for end in ends if values | end not in corners]
        values[name] = stage.to
        if not isinstance(stage, Ramp) or stage.at_critical == "stop" or stage.until:
            open_ended.add(name)
    return corners


def _check_second(stage: StabilityBoundary, value: float) -> None:
    if stage.second == stage.parameter or not stage.between[0] <= value <= stage.between[1]:
        raise InputError(
            f"second must be another parameter, whose value ({stage.second} = "
            f"{value:g}) lies in between = {list(stage.between)}"
        )


def _far_end(stage: Ramp | Arclength, start: float) -> float:
    """The end of the stage's range that is not `to`. All reported values must lie in between."""
    if isinstance(stage, Arclength) and stage.back_to is not None:
        if (stage.to - start) * (start - stage.back_to) < 0:
            raise InputError(f"back_to must not lie between {start:g} and {stage.to:g}, or beyond")
        start = stage.back_to
    low, high = sorted((start, stage.to))
    if outside := [value for value in stage.report if not low <= value <= high]:
        raise InputError(
            f"{stage.parameter} goes from {start:g} to {stage.to:g}, "
            f"so never reaches {outside[0]:g}"
        )
    return start


def _check_wavenumbers(model: Model, wavenumbers: Any) -> list[int]:
    if not checks.is_list(wavenumbers):
        raise InputError(f"azimuthal must be a list of wavenumbers, not {wavenumbers!r}")
    if len(wavenumbers) and model.geometry != "axisymmetric":
        raise InputError("azimuthal modes need the axisymmetric geometry")
    for load in model.system.potential.loads if len(wavenumbers) else []:
        if not load.term.admits_waves:
            raise InputError(f"azimuthal modes cannot be checked: {load.name} stays axisymmetric")
    return sorted({checks.integer("an azimuthal wavenumber", m, 0, 1000) for m in wavenumbers})


def _stability_scope(model: Model, wavenumbers: Sequence[int]) -> str:
    scope = {"3d": "3D modes", "plane-strain": "plane-strain modes only"}.get(model.geometry)
    if scope is None:
        listed = ", ".join(map(str, sorted({0, *wavenumbers})))
        scope = (
            f"azimuthal wavenumbers m = {listed} only"
            if wavenumbers
            else "axisymmetric modes (m = 0) only"
        )
        scope += "" if 0 in wavenumbers else ", without twist"
    if planes := [f"{'xyz'[m.axis]} = {m.position:g}" for m in model.dirichlet.mirrors]:
        scope += f", if symmetric about {' and '.join(planes)}"
    return scope
