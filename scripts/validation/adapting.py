"""Meshes that adapt: problems with known answers, each from a coarse mesh."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import elastocap as ec
from validation.cavities import GEL, ball_pressure, channel_onset
from validation.report import Report

RIDGE_TENSION = 0.3
# Loads so small that the theory of small strains is within a tenth of the tolerance.
RIDGE_PULL = 1e-4
PUNCH_DEPTH = 1e-5


class Outcome(NamedTuple):
    exact: float
    found: float
    result: ec.Result

    @property
    def error(self) -> float:
        return abs(self.found / self.exact - 1)

    @property
    def unknowns(self) -> int:
        last = (self.result.critical_points or self.result.states)[-1]
        return int(last.get("dofs", self.result.summary["dofs"]))


def _solve(model: ec.Model, stages: Any, tolerance: float | None) -> ec.Result:
    return ec.solve(model, stages, tolerance=tolerance, quiet=True)


def _onset(model: ec.Model, exact: float, tolerance: float) -> Outcome:
    result = _solve(model, ec.Ramp("gamma", 2 * exact, at_critical="stop"), tolerance)
    return Outcome(exact, result.critical_points[0]["value"], result)


def cylinder_onset(tolerance: float) -> Outcome:
    ends = ec.Support(on=["bottom", "top"], uy="0.2 * y")
    mesh, surface = ec.cylinder_mesh(10, (1, 2)), ec.Fluid(0.0, on="mantle")
    model = ec.Model(mesh, ec.NeoHookean(1.0, 4.0), surface, ends)
    return _onset(model, ec.reference.cylinder_onset(1.2, 0, 4.0, 10), tolerance)


def channel(tolerance: float) -> Outcome:
    mesh, ends = ec.tube_mesh(6, 2.0, outer_radius=80), ec.Support(on=["bottom", "top"], uy=0.0)
    model = ec.Model(mesh, GEL, ec.Fluid(0.0, on="inner"), ends, ec.Cavity(on="inner"))
    return _onset(model, channel_onset(6), tolerance)


def ball(tolerance: float, geometry: str = "axisymmetric", outer: float = 4.0) -> Outcome:
    mesh = ec.hollow_ball_mesh(0.8, outer_radius=outer, geometry=geometry)
    cuts = [ec.Symmetry(on=f"{axis}min") for axis in ("xyz" if geometry == "3d" else "y")]
    model = ec.Model(mesh, GEL, ec.Fluid(0.1, on="inner"), cuts, ec.Cavity(on="inner", fill=2.0))
    result = _solve(model, [], tolerance)
    exact = ball_pressure(2 ** (1 / 3), outer, 0.1)
    return Outcome(float(exact), result["reports.load.pressure"][-1], result)


def ball_in_3d(tolerance: float) -> Outcome:
    return ball(tolerance, "3d", outer=2.0)


def ridge(tolerance: float | None, finest: float | None = None) -> Outcome:
    """From cells of half the layer's depth, or graded by hand down to `finest`."""
    refine = {"at": (1, 0), "size": finest or 0.5, "slope": 0.25}
    model = ec.Model(
        ec.layer_mesh(1, 10, 0.5, refine=refine),
        GEL,
        ec.Fluid(RIDGE_TENSION, on="top"),
        [ec.Support(on="bottom"), ec.Support(on="side", ux=0.0)],
        ec.Drop(RIDGE_PULL, on=ec.Where(y=0, x=[0, 1])),
    )
    result = _solve(model, [], tolerance)
    exact = RIDGE_PULL * ec.reference.pinned_drop(1, 1, RIDGE_TENSION, 1)
    return Outcome(exact, result["reports.load.ridge_height"][-1], result)


def punch(tolerance: float | None, finest: float | None = None) -> Outcome:
    """Likewise."""
    refine = {"at": (1, 0), "size": finest or 1.0, "slope": 0.25}
    indenter = ec.Indenter("punch", radius=1.0, depth=PUNCH_DEPTH, on="top")
    mesh = ec.layer_mesh(2, 16, 1.0, refine=refine)
    result = _solve(ec.Model(mesh, GEL, [], ec.Support(on="bottom"), indenter), [], tolerance)
    exact = PUNCH_DEPTH * ec.reference.punch_stiffness(0, 2)
    return Outcome(exact, result["reports.load.force"][-1], result)


def _on_half_space(
    indenter: ec.Indenter, tension: float = 0.0, geometry: str = "axisymmetric"
) -> ec.Model:
    """For a contact whose radius is about 1."""
    mesh, surface = ec.layer_mesh(1e4, 1e4, geometry=geometry), ec.Fluid(tension, on="top")
    supports = [ec.Support(on="bottom"), ec.Support(on="side", ux=0.0)]
    supports += [ec.Symmetry(on="xmin")] * (geometry == "plane-strain")
    return ec.Model(mesh, GEL, surface, supports, indenter)


def sphere(tolerance: float) -> Outcome:
    radius, tension = 1e3, 2.0
    indenter = ec.Indenter("sphere", radius=radius, depth=1 / radius, on="top")
    result = _solve(_on_half_space(indenter, tension), [], tolerance)
    exact = ec.reference.sphere_at_depth(radius**-2, tension / radius).force * radius**2
    return Outcome(exact, result["reports.load.force"][-1], result)


def cylinder_contact(tolerance: float) -> Outcome:
    indenter = ec.Indenter("cylinder", radius=1e3, force=math.pi / 1e3, on="top")
    result = _solve(_on_half_space(indenter, geometry="plane-strain"), [], tolerance)
    return Outcome(1.0, result["reports.load.contact_radius"][-1], result)


def cone(tolerance: float) -> Outcome:
    slope = 1e-3
    angle = 90 - math.degrees(math.atan(slope))
    indenter = ec.Indenter("cone", half_angle=angle, depth=math.pi / 2 * slope, on="top")
    result = _solve(_on_half_space(indenter), [], tolerance)
    return Outcome(2 * math.pi * slope, result["reports.load.force"][-1], result)


def pull_off(tolerance: float) -> Outcome:
    radius, work = 1e3, 1e-6
    indenter = ec.Indenter("sphere", radius=radius, force=0.0, adhesion=work, on="top")
    exact = -1.5 * math.pi * radius * work
    stage = ec.Ramp("force", 1.5 * exact, at_critical="stop")
    result = _solve(_on_half_space(indenter), stage, tolerance)
    return Outcome(exact, result.critical_points[-1]["value"], result)


class Known(NamedTuple):
    what: str
    run: Callable[[float], Outcome]
    tolerance: float


KNOWN = [
    Known("onset of beading, from 2 cells", cylinder_onset, 1e-4),
    Known("onset in a sealed channel", channel, 1e-3),
    Known("pressure in a hollow ball", ball, 1e-4),
    Known("the same in 3D", ball_in_3d, 1e-2),
    Known("height of a wetting ridge", ridge, 3e-3),
    Known("force of a punch on a layer", punch, 3e-3),
    Known("force of a sphere on a tense surface", sphere, 3e-3),
    Known("half-width of Hertz's contact in plane strain", cylinder_contact, 3e-3),
    Known("force of Sneddon's cone", cone, 3e-3),
    Known("JKR's pull-off, as a fold under force", pull_off, 3e-3),
]


def graded_by_hand(problem: Callable[..., Outcome], error: float) -> Outcome:
    """The first mesh with no more than this `error`, as the finest cells are halved."""
    outcomes = (problem(None, finest=2.0**-halvings) for halvings in range(3, 16))
    return next(own for own in outcomes if own.error <= error)


def adapting(report: Report) -> None:
    report.section("Meshes that adapt")
    outcomes = {}
    for what, run, tolerance in KNOWN:
        outcomes[run] = own = run(tolerance)
        report.compare(f"{what}; {own.unknowns} unknowns", own.exact, own.found, tolerance)
    for problem in (ridge, punch):
        by_hand, adapted = graded_by_hand(problem, 3e-3).unknowns, outcomes[problem].unknowns
        what = f"the {problem.__name__} needs under twice the {by_hand} unknowns of graded cells"
        report.require(what, adapted <= 2 * by_hand)
