"""This module gives a model elements that do not lock anywhere along its stages.

Elements without a pressure field are too stiff if the bulk modulus κ is far above the shear modulus
μ (volumetric locking). Linear hexahedra also show false instabilities under a large surface tension
γ. The stages may change κ, μ and γ, so these ratios are sampled over the whole range of the
parameters before anything is solved. The degree is then raised, and pressure fields are added, as
far as the model's `formulation` allows.
"""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np

from elastocap.analysis.stages.stage import Stage
from elastocap.base.errors import InputError, spelled
from elastocap.model import formulations
from elastocap.model.coefficients import Coefficients
from elastocap.model.course import with_course
from elastocap.model.formulas.ranges import ParameterRange, ParameterSegment, Values
from elastocap.model.formulations import Elements
from elastocap.model.materials import shear_modulus
from elastocap.model.model import Model
from elastocap.model.variants import with_elements
from elastocap.solutions.discretisation import Discretisation
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.state import State

# A formula for κ/μ is evaluated at RATIO_SAMPLES points spread over each segment of the parameter
# range, and at the ends of at most MOST_STEPS steps that follow the variation of the formulas.
RATIO_SAMPLES, MOST_STEPS = 32, 500
# From this γ/μ on, in cell sizes, linear bricks may buckle by themselves. A coarse liquid bridge
# does so at 8.6. Linear tetrahedra hold far beyond.
SLIDING_RATIO = 5.0
# This auxiliary parameter runs from 0 to 1 along a segment.
_SHARE = "share of the segment"
# Each stage that may end early doubles the points from which the next may start, up to so many.
MOST_STARTS = 16


def parameter_range_of(
    model: Model, stages: Sequence[Stage], first: Values, earlier: Values | None = None
) -> ParameterRange:
    """Return the range of parameters that the stages cover, starting from the `first` values.

    If the run starts from an `earlier` state, the range includes the path from there to the first
    values, on which the parameters change one after another.
    """
    changes = [{name: value} for name, value in first.items()]
    approach = accumulate(changes, dict.__or__, initial=first | (earlier or {}))
    segments = [
        ParameterSegment(first, first),
        *(ParameterSegment(*ends) for ends in pairwise(approach) if ends[0] != ends[1]),
    ]
    starts = [first]
    for stage in stages:
        is_known = len({start[stage.parameter] for start in starts}) == 1
        for start in starts:
            ends = stage.with_reported_values(()).extremes(start, is_known)
            segments += [ParameterSegment(start, start | end) for end in ends]
        early = starts if stage.may_end_early else []
        starts = [*(start | stage.final_values for start in starts), *early][:MOST_STARTS]
    return ParameterRange(segments, model.registry.shared, partial(_course_along, model))


def _course_along(model: Model, segment: ParameterSegment) -> list[float]:
    """Return the fractions of a segment at which steps that resolve the formulas would end."""
    rates = {name: segment.end[name] - segment.start[name] for name in model.registry.shared}
    line = Line(segment.start | {_SHARE: 0.0}, {_SHARE: 1.0} | rates, 1.0)
    shares, course = [0.0], with_course(line, model, 0.0, 1.0).course
    while course and shares[-1] < 1 and len(shares) < MOST_STEPS:
        shares.append(course.reach(shares[-1], 1.0))
    return shares


def _greatest_bulk_ratios(model: Model, covered: ParameterRange) -> dict[str, float]:
    """Return the greatest κ/μ of each material that has no pressure field."""
    ratios = {}
    for bulk in _without_pressure(model):
        names = bulk.constants.names_in([formulations.kappa_over_mu(bulk)])
        points = covered.samples(names, RATIO_SAMPLES) + covered.along_formulas(names)
        ratios[bulk.name] = formulations.greatest_ratio(bulk, points)
    return ratios


def _without_pressure(model: Model) -> list[Coefficients]:
    """Return the materials that can lock and have no pressure field."""
    materials = [model.coefficients[placed.name] for placed in model.system.potential.materials]
    return [m for m in materials if formulations.can_lock(m) and m.name not in model.elements.mixed]


def _sliding_causes(model: Model, covered: ParameterRange) -> list[str]:
    """Say which surface tensions would make the flat faces of linear bricks slide."""
    if model.degree > 1 or model.mesh.shape != "hexahedron":
        return []
    parts, causes = model.coefficients.values(), []
    materials = [part for part in parts if part.term.table == "bulk"]
    for part in (p for p in parts if p.term.table == "surface" and "gamma" in p.in_ufl):
        area = model.mesh.comm.allreduce(part.domain.sizes().sum())
        size, ratio = np.sqrt(area / model.mesh.count(part.domain.members)), 0.0
        for values in covered.samples(list(model.registry.initial), RATIO_SAMPLES):
            with model.constants.temporary_values(values):
                softest = min(map(shear_modulus, materials))
                ratio = max(ratio, part.typical_values()["gamma"] / (softest * size))
        if ratio >= SLIDING_RATIO:
            causes.append(f"gamma/mu of {part.name} reaches {ratio:.3g} cell sizes")
    return causes


def with_suitable_elements(model: Model, covered: ParameterRange) -> tuple[Model, list[str]]:
    """Return the model with the elements that a range of parameters needs, and warnings.

    The formulation "locked" keeps its elements and only gets warnings. The formulation
    "displacement" is refused if its elements would lock or slide.
    """
    for segment, name in product(covered.segments, model.registry.initial):
        model.registry.check(name, segment.end[name])
    ratios, (mixed, note), degree = (
        _greatest_bulk_ratios(model, covered),
        model.elements,
        model.degree,
    )
    cells = "linear cells" if degree == 1 else "cells without a pressure field"
    faults = [
        f"volumetric locking: {name} reaches kappa/mu = {ratio:.3g}, where {cells} are too stiff"
        for name, ratio in ratios.items()
        if ratio >= formulations.locking_ratio(degree)
    ]
    faults += [
        f"false instabilities: {cause}, where the faces of linear bricks slide"
        for cause in _sliding_causes(model, covered)
    ]
    if model.formulation == "locked":
        return model, [f"{fault}. The results are the cells', not the body's" for fault in faults]
    if model.formulation == "displacement" and faults:
        raise InputError(
            f'formulation = "displacement" would give {faults[0]}. Leave the formulation at '
            '"auto", or write "locked" to reproduce such results'
        )
    if faults and degree == 1:
        degree, note = 2, f"the degree is 2 and not 1, which avoids {faults[0]}"
    if degree > 1 and model.formulation != "displacement":
        least = formulations.LOCKING_RATIO if model.formulation == "auto" else 0
        mixed |= {name for name, ratio in ratios.items() if ratio > least}
    return with_elements(model, Elements(mixed, note), degree), [note] if note else []


def adopt_suitable_elements(model: Model, covered: ParameterRange) -> list[str]:
    """Give `model` the elements that this range needs, until it is reverted. Return warnings."""
    better, warnings = with_suitable_elements(model, covered)
    model.adopt_state_of(better)
    return warnings


def adopt_elements(model: Model, inputs: dict[str, Any]) -> None:
    """Give an "auto" model the elements of the earlier run with these `inputs`, to start from."""
    materials = [name for name, term in model.terms.items() if term.table == "bulk"]
    earlier = list(inputs["terms"])[: len(materials)]  # Materials come first, and may be renamed.
    mixed = {new for old, new in zip(earlier, materials, strict=False) if old in inputs["mixed"]}
    may_be_raised = model.degree == 1 and inputs["degree"] == 2
    if model.formulation != "auto" or not (may_be_raised or inputs["degree"] == model.degree):
        return
    mixed &= {name for name in materials if formulations.can_lock(model.coefficients[name])}
    note = "the degree is 2 and not 1, as in the run to start from" if may_be_raised else None
    model.adopt_state_of(with_elements(model, Elements(frozenset(mixed), note), inputs["degree"]))


def as_stored(model: Model, summary: dict[str, Any]) -> Model:
    """Return `model` with only the pressure fields of the stored run that is to be resumed.

    Raise an error if the stored states have already locked for lack of a pressure field.
    """
    mixed = model.elements.mixed & set(summary["inputs"]["mixed"])
    stored = with_elements(model, model.elements._replace(mixed=mixed), model.degree)
    points = [state["parameters"] for state in summary["states"]]
    for bulk in _without_pressure(stored):
        if bulk.name in model.elements.mixed and formulations.needs_pressure_field(
            bulk, "auto", points
        ):
            raise InputError(
                f"cannot resume a run whose states are too stiff, since {bulk.name} locked without "
                f"a pressure field. Compute it anew with {spelled('overwrite')}, or write "
                'formulation = "locked" to go on as before'
            )
    return stored


def with_pressure(stored: State, discretisation: Discretisation) -> State:
    """Return the equilibrium near a `stored` state, in a discretisation with more pressures."""
    guess = discretisation.guess_from(stored)
    if (
        point := discretisation.solvers.loading(guess).solve_and_assess(np.append(guess.x, 1.0))
    ) is None:
        raise InputError(
            "cannot resume: the stages need a pressure field, and with one there is no equilibrium "
            f"near the stored state. Compute the run anew with {spelled('overwrite')}"
        )
    return guess.with_unknowns(point.x)
