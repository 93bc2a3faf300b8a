"""Check an analysis from start to end before anything is solved."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from elastocap.analysis.stages import Arclength, Ramp, StabilityBoundary, Stage
from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.model.model import Model
from elastocap.model.review import review


def check_stages(
    model: Model, stages: Any, values: dict[str, float]
) -> tuple[list[Stage], list[str]]:
    """The stages with their parameters' full names, and the warnings of the whole path."""
    stages = list(stages) if isinstance(stages, list | tuple) else [stages]
    checked, warnings, values = [], review(model, values), dict(values)
    open_ended = set()
    for stage in stages:
        if not isinstance(stage, Ramp | Arclength | StabilityBoundary):
            raise InputError(f"{stage!r} is not a stage")
        stage = replace(stage, parameter=(name := model.registry.resolve(stage.parameter)))
        start, corners = values[name], [{name: stage.to}]
        if isinstance(stage, StabilityBoundary):
            stage = replace(stage, second=(second := model.registry.resolve(stage.second)))
            if second == name or not stage.between[0] <= values[second] <= stage.between[1]:
                raise InputError(
                    f"second must be another parameter, whose value ({second} = "
                    f"{values[second]:g}) lies in between = {list(stage.between)}"
                )
            corners += [{name: stage.to, second: end} for end in stage.between]
        elif name not in open_ended:
            if isinstance(stage, Arclength) and stage.back_to is not None:
                if (stage.to - start) * (start - stage.back_to) < 0:
                    raise InputError(
                        f"back_to must not lie between {start:g} and {stage.to:g}, or beyond"
                    )
                start = stage.back_to
                corners.append({name: start})
            low, high = sorted((start, stage.to))
            if outside := [value for value in stage.report if not low <= value <= high]:
                raise InputError(
                    f"{name} goes from {start:g} to {stage.to:g}, so never reaches {outside[0]:g}"
                )
        for corner in corners:
            warnings += review(model, values | corner)
        values[name] = stage.to
        if not isinstance(stage, Ramp) or stage.at_critical == "stop":
            open_ended.add(name)
        checked.append(stage)
    return checked, list(dict.fromkeys(warnings))


def check_wavenumbers(model: Model, wavenumbers: Any) -> list[int]:
    if not checks.is_list(wavenumbers):
        raise InputError(f"azimuthal must be a list of wavenumbers, not {wavenumbers!r}")
    if len(wavenumbers) and model.geometry != "axisymmetric":
        raise InputError("azimuthal modes need the axisymmetric geometry")
    return sorted({checks.integer("an azimuthal wavenumber", m, 0, 1000) for m in wavenumbers})


def stability_scope(model: Model, wavenumbers: Sequence[int]) -> str:
    """Which perturbations "stable" speaks of."""
    if not model.system.symmetric:
        return "nothing: a pressure is not conservative"
    scope = {"3d": "3D modes", "plane-strain": "plane-strain modes only"}.get(model.geometry)
    if scope is None:
        listed = ", ".join(map(str, sorted({0, *wavenumbers})))
        scope = (
            f"azimuthal wavenumbers m = {listed} only"
            if wavenumbers
            else "axisymmetric modes (m = 0) only"
        )
        scope += "" if 0 in wavenumbers else ", without twist"
    if planes := [f"{'xyz'[m.axis]} = {m.position:g}" for m in model.supports.mirrors]:
        scope += f", if symmetric about {' and '.join(planes)}"
    return scope
