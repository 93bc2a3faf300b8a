"""This module checks an analysis from start to end before anything is solved.

A mistake in the last stage should not show only after hours of computing. So the model is reviewed
over the whole range of parameters that the stages will cover, and is given the elements that this
range needs. The outcome is a `Plan`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from elastocap.analysis.formulation import (
    adopt_elements,
    adopt_suitable_elements,
    parameter_range_of,
)
from elastocap.analysis.origin import Origin, origin_at
from elastocap.analysis.stages.stage import Stage
from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.system import DiscreteSystem
from elastocap.model.description import describe, describe_model
from elastocap.model.model import Model
from elastocap.model.review import review, review_baths
from elastocap.model.variants import with_varying
from elastocap.results.final_state import FinalState
from elastocap.solutions.hidden_modes import coverage_of
from elastocap.solutions.solver_setup import StabilityChecks
from elastocap.solvers.state import TIME, State


@dataclass
class Plan:
    """A Plan holds the checked inputs of a run, apart from the model.

    Attributes:
        stages: The stages, with the full names of their parameters.
        wavenumbers: The azimuthal wavenumbers that the user wants to have checked.
        probes: The reference coordinates of each probe, by name.
        conservative: Whether all loads have a potential, so that stability can be judged.
        scope: The modes of which the verdict "stable" speaks, in words.
        warnings: The warnings about the mesh and the model.
        origin: The state of an earlier run from which to start. Without one, the first state is
            loaded from rest.
        first: The parameters of the first state.
        bloch: Whether Bloch waves of all wavelengths are checked.
        adapts: Whether the mesh adapts, as it does if there is a tolerance.
        whole_body: Whether the modes that axisymmetry and mirror planes hide are checked.
        likely_cause: A text that becomes part of the reason if the run fails.
        starts_relaxed: Whether the first state is relaxed. Otherwise its loads act suddenly,
            because time runs from the start.
        is_replayed: Whether the path will be followed again, for an error estimate or a fit.
        needs_collisions: Whether one piece of the body may come to rest on another.
    """

    stages: list[Stage]
    wavenumbers: list[int]
    probes: dict[str, list[float]]
    conservative: bool
    scope: str
    warnings: list[str]
    origin: Origin | None
    first: dict[str, float]
    bloch: bool = False
    adapts: bool = False
    whole_body: bool = False
    likely_cause: str | None = None
    starts_relaxed: bool = True
    is_replayed: bool = False
    needs_collisions: bool = False

    @property
    def checks(self) -> StabilityChecks:
        """Return which modes the solvers are to check."""
        return StabilityChecks(
            self.conservative, self.wavenumbers, self.bloch, self.whole_body, self.adapts
        )

    def needs_whole_path(self, system: DiscreteSystem) -> bool:
        """Tell whether the run must keep all its states, because its history depends on them."""
        return self.is_replayed and system.follows_path

    def initial_state(self, system: DiscreteSystem) -> State[DiscreteSystem]:
        """Return the undeformed state of a system at the parameters of the first state."""
        at_rest = system.at_rest(self.first)
        if self.needs_whole_path(system):
            at_rest = replace(at_rest, history=replace(at_rest.history, earlier_states=()))
        return at_rest if self.starts_relaxed else at_rest.instantaneous()

    def inputs(self, model: Model) -> dict[str, Any]:
        """Return all inputs that decide the result, as plain data for the summary."""
        stages = [describe(stage) for stage in self.stages]
        options = {"stages": stages, "azimuthal": self.wavenumbers, "probes": self.probes}
        options |= {"bloch": self.bloch, "whole_body": self.whole_body}
        start = self.origin and {
            "parameters": self.origin.state.parameters,
            "written": model.registry.initial,
        }
        return describe_model(model) | options | {"start": start}


def make_plan(
    model: Model,
    stages: Any,
    azimuthal: Any,
    probes: Mapping[str, Sequence[float]],
    start: FinalState | None = None,
    bloch: Any = False,
    whole_body: Any = False,
) -> Plan:
    """Check the arguments of `solve` against the model, and return the plan of the run.

    `start` is the last state of an earlier run, if the run starts from one. The model is changed in
    place if the stages need other elements. Wrong inputs raise an `InputError`.
    """
    if checks.flag("bloch", bloch):
        _check_bloch(model)
    wavenumbers = _check_wavenumbers(model, azimuthal)
    whole_body = checks.flag("whole_body", whole_body)
    named = named_stages(model, stages)
    origin, first, passed = None, dict(model.registry.initial), []
    if any(stage.takes_time for stage in named):
        first.setdefault(TIME, 0.0)
    starts_relaxed = not (named and named[0].takes_time and model.system.relaxes)
    moving = {name for stage in named for name in stage.final_values}
    model.adopt_state_of(with_varying(model, moving))
    if start:
        adopt_elements(model, start.summary["inputs"])
        origin = origin_at(start, model, first, moving)
        moved = {name for name in first if origin.state.parameters[name] != first[name]}
        if (with_fields := with_varying(model, moved)) is not model:
            model.adopt_state_of(with_fields)
            origin = origin_at(start, model, first, moving)
        named = _without_passed_reports(named, first, origin.first)
        first, passed = origin.first, [origin.state.parameters]
    corners = passed + _corners(named, first)
    covered = parameter_range_of(model, named, first, origin.state.parameters if origin else None)
    element_warnings = adopt_suitable_elements(model, covered)
    reviewed = review(model, corners, covered, starts_relaxed)
    reviewed.warnings[:0] = element_warnings
    points = {
        name: list(checks.numbers(f"probe {name!r}", position)) for name, position in probes.items()
    }
    scope = "nothing: a load is not conservative"
    if reviewed.conservative:
        scope = _stability_scope(model, wavenumbers, bloch, whole_body)
    warnings = model.mesh.warnings + reviewed.warnings
    cause = None
    if model.system.relaxes and not (named and all(stage.takes_time for stage in named)):
        cause = next((text for corner in corners for text in review_baths(model, corner)), None)
    conservative = reviewed.conservative
    plan = Plan(named, wavenumbers, points, conservative, scope, warnings, origin, first, bloch)
    plan.needs_collisions = reviewed.needs_collisions
    return replace(plan, whole_body=whole_body, likely_cause=cause, starts_relaxed=starts_relaxed)


def named_stages(model: Model, stages: Any) -> list[Stage]:
    """Return one stage or several as a list, with the full names of their parameters."""
    listed = stages if isinstance(stages, list | tuple) else [stages]
    for stage in listed:
        if not isinstance(stage, Stage):
            raise InputError(f"{stage!r} is not a stage")
    return [stage.resolved(model) for stage in listed]


def _without_passed_reports(
    stages: list[Stage], written: dict[str, float], first: dict[str, float]
) -> list[Stage]:
    """Return the stages without the reported values that an earlier run has already passed.

    The model was `written` to start at some parameters, but the run starts at the `first` ones. A
    value between the two is dropped from the first stage that moves its parameter, unless that
    stage reaches it anyway.
    """
    kept, seen = [], set()
    for stage in stages:
        name = stage.parameter
        behind, ahead = sorted((written[name], first[name])), sorted((first[name], stage.to))
        marks = [
            t
            for t in stage.reported_values
            if ahead[0] <= t <= ahead[1] or not behind[0] <= t <= behind[1]
        ]
        kept.append(stage if name in seen else stage.with_reported_values(marks))
        seen.add(name)
    return kept


def _corners(stages: list[Stage], initial: dict[str, float]) -> list[dict[str, float]]:
    """Return the sets of parameters at the extremes of the whole path.

    Raise an error if a stage does not fit the values from which it starts.
    """
    values, corners = dict(initial), [dict(initial)]
    open_ended: set[str] = set()  # An earlier stage may leave these parameters anywhere.
    for stage in stages:
        ends = stage.extremes(values, stage.parameter not in open_ended)
        corners += [values | end for end in ends if values | end not in corners]
        values |= stage.final_values
        if stage.may_end_early:
            open_ended |= stage.final_values.keys()
    return corners


def _check_wavenumbers(model: Model, wavenumbers: Any) -> list[int]:
    """Return the azimuthal wavenumbers in order, or raise an error if they cannot be checked."""
    if not checks.is_list(wavenumbers):
        raise InputError(f"azimuthal must be a list of wavenumbers, not {wavenumbers!r}")
    if len(wavenumbers) and model.geometry != "axisymmetric":
        raise InputError("azimuthal modes need the axisymmetric geometry")
    for placed in model.system.potential.terms if len(wavenumbers) else []:
        if not placed.term.admits_waves:
            raise InputError(f"azimuthal modes cannot be checked: {placed.name} stays axisymmetric")
    return sorted({checks.integer("an azimuthal wavenumber", m, 0, 1000) for m in wavenumbers})


def _check_bloch(model: Model) -> None:
    """Raise an error if a model has no periodic cell for Bloch waves."""
    for load in model.system.potential.nodal_loads + model.system.potential.contacts:
        raise InputError(f"Bloch waves cannot be checked: {load.name} knows only one cell's nodes")
    links = model.restraints.links
    if not 1 <= len(links) <= 2:
        raise InputError(f"bloch needs one or two periodic supports, but there are {len(links)}")
    if np.linalg.matrix_rank([link.shift for link in links], model.mesh.slack) < len(links):
        raise InputError("bloch needs one periodic support for each direction: list all its faces")


def _stability_scope(model: Model, asked: Sequence[int], bloch: bool, whole_body: bool) -> str:
    """Say in words which modes the verdict "stable" speaks of."""
    hidden = coverage_of(model.system, asked).symmetries if whole_body else []
    scope = {"3d": "3D modes", "plane-strain": "plane-strain modes only"}.get(model.geometry)
    if scope is None:
        wavenumbers = sorted({0, *asked, *(symmetry.azimuthal for symmetry in hidden)})
        scope = "axisymmetric modes (m = 0) only"
        if asked or len(wavenumbers) > 1:
            scope = f"azimuthal wavenumbers m = {', '.join(map(str, wavenumbers))} only"
        scope += "" if 0 in asked else ", without twist"
    if flipped := dict.fromkeys(name for mode in hidden for name in mode.antisymmetric_about):
        scope += f", symmetric or antisymmetric about {' and '.join(flipped)}"
    elif planes := list(map(str, model.restraints.mirrors)):
        scope += f", if symmetric about {' and '.join(planes)}"
    if model.restraints.links:
        scope += ", at all wavelengths" if bloch else ", with the period of the cell"
    return scope
