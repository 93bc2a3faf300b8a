"""From a state of the cohesive law to the one in which the gap is closed up to a contact line."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import ufl

from elastocap.base import parallel
from elastocap.base.errors import SolverError
from elastocap.discrete.integration.constants import ADHESION_FACTOR
from elastocap.forms.obstacles import Indenter
from elastocap.meshes.cells import Array
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import AcceptedStep, Point
from elastocap.solvers.continuation.steppers.ramp import RampStepper
from elastocap.solvers.continuation.steppers.stepper import converged_steps
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.state import LOAD_FACTOR, State

# Each facet is sampled at so many places.
SAMPLES = 10
# Adhesion closes a gap of about this times √(W a / μ) at the radius a, by JKR's theory.
NECK = 0.5
# Per the radius: the widest gap that Newton's method closes in one go.
WIDEST_GAP = 0.1
# At such a mean slope of the indenter the body is linear, even with a tense surface.
SMALL_SLOPE = 0.04
# An adhesion whose contact is no more than twice that wide needs no way there.
SLIGHT = 0.1
# A line that is too near the centre is unstable, and moves out by this factor.
WIDENING = 1.5
ATTEMPTS = 6
# A vertex far from the line's radius is as bad as cells of this share of it, per power of e.
DISTANCE_PENALTY = 0.02
# The mesh stretches less well than it shrinks.
STRETCHING = 4.0
# Of the line's radius: cells of this size there leave an error of about 0.1%.
FINEST_AT_LINE = 0.004
# Of W/μ, over which the edge is blunt. Finer cells would gain nothing, and be torn.
BLUNTING = 0.5


class Widths(NamedTuple):
    """Radii at rest: of the `closed` gap, of a `first` try for the line, and its `expected` one.

    At the `share` of all loads, the contact would have about the radius `small`.
    """

    closed: float
    first: float
    expected: float
    small: float
    share: float

    @property
    def neck(self) -> float:
        """The share by which adhesion widens the contact."""
        return self.expected / self.closed - 1 if self.closed else 1e9


class Closing:
    """For the indenter `name` with its cohesive law, in the loaded state of `discretisation`."""

    def __init__(self, discretisation: Discretisation, name: str) -> None:
        self._discretisation = discretisation
        self.placed = next(own for own in discretisation.system.potential.terms if own.name == name)
        self._modulus = float(self.placed.patch.modulus)
        self._indenter = cast(Indenter, self.placed.term)
        self._tip = self._indenter.tip(self.placed.patch)
        self._centre = float(self._tip[0])

    @cached_property
    def _sample(self) -> Any:
        system, domain = self._discretisation.system, self.placed.domain
        site = system.potential.site(self.placed, system.loaded.configuration)
        cohesion = self._indenter.cohesion(site)
        values = ufl.as_vector([site.x[0], *cohesion])
        return domain.at_points(np.linspace(0, 1, SAMPLES)[:, None]).sampler(values)

    def _rows(self) -> Array:
        """The radius and the `Cohesion`, from the centre outwards."""
        own = self._sample()
        rows = parallel.joined(self._discretisation.system.comm, own.reshape(-1, own.shape[2]))
        rows[:, 0] = np.abs(rows[:, 0] - self._centre)
        return np.asarray(rows[rows[:, 0].argsort()].T)

    def touches(self) -> bool:
        _, gap, closed, *_ = self._rows()
        # A contact may be so small that only a quadrature point between the samples has it.
        reports = self._discretisation.model.reports()[self.placed.name]
        return bool((gap < closed).any() or reports["contact_cells"])

    def widths(self) -> Widths:
        radius, gap, closed, work, tension, at_rest = self._rows()
        bridged = NECK * radius * np.sqrt(work / (self._modulus * radius + tension + 1e-300))
        opening = gap - max(gap[0], 0)

        def extent(widest: Array) -> float:
            """Up to where the opening first exceeds `widest`, between the samples."""
            excess = opening - widest
            if not len(beyond := np.flatnonzero(excess[1:] > 0)):
                return float(radius[-1])
            pair = slice(beyond[0], beyond[0] + 2)
            return float(np.interp(0, excess[pair], radius[pair]))

        # Between the centre and the first sample, the gap opens as a square.
        least = radius[1] * min(bridged[1] / max(opening[1], 1e-300), 1) ** (2 / 3)
        first = max(extent(np.minimum(bridged, WIDEST_GAP * radius)), least)
        expected = max(extent(np.minimum(bridged, radius / 2)), least)
        pressed = extent(0 * closed) if gap[0] <= 0 else 0.0
        small = self._small_radius(radius, at_rest - at_rest[0], expected)
        slope = np.interp(small, radius, at_rest - at_rest[0]) / small
        by_adhesion = (slope / NECK) ** 2 * self._modulus * small / work.max()
        by_pressure = (small / (WIDENING * pressed)) ** 3 if pressed else 1.0
        share = min(by_adhesion, by_pressure) if by_adhesion < SLIGHT else 1.0
        return Widths(pressed, first, expected, small, float(share))

    @staticmethod
    def _small_radius(radius: Array, height: Array, most: float) -> float:
        """Up to which the indenter, with this `height`, is so flat that the body is linear."""
        slopes = np.append(0, height[1:] / radius[1:].clip(1e-300))
        return float(min(np.interp(SMALL_SLOPE, np.maximum.accumulate(slopes), radius), most))

    def pulled_up(self) -> Array:
        """How the body yields to a pull at the tip, as it does in the jump to contact."""
        system, nodes = self._discretisation.system, self._discretisation.model.nodes
        distances = np.linalg.norm(nodes.x - self._tip, axis=1)
        is_there = distances <= min(system.comm.allgather(distances.min())) + nodes.mesh.tolerance
        pull = system.prolongation.transposed(
            system.layout.from_nodes(np.outer(is_there, (0, 1.0)))
        )
        return self._discretisation.solvers.newton.solver.solve(pull)

    def _vertices(self) -> Array:
        mesh, domain = self._discretisation.model.mesh, self.placed.domain
        own = np.abs(mesh.corners(domain.members, "facets")[..., 0] - self._centre)
        return np.unique(parallel.joined(mesh.comm, own.max(axis=1)))

    def first_radius(self) -> float:
        return float(self._vertices()[0])

    def anchor_for(self, radius: float, adapts: bool) -> dict[str, Any]:
        """The vertex that serves a line near this `radius` best: where the cells are finest.

        Unless the mesh `adapts`, its cells draw closer to the line.
        """
        x = self._vertices()
        if len(x) > 1:
            coarseness = (x[1:] - np.append(0, x[:-2])) / (2 * x[:-1])
            distance = np.log(x[:-1] / radius)
            cost = (
                coarseness * (not adapts)
                + DISTANCE_PENALTY * np.maximum(distance, -STRETCHING * distance) ** 2
            )
            x = x[[cost.round(9).argmin()]]
        finest = (
            None
            if adapts
            else max(FINEST_AT_LINE, BLUNTING * self._rows()[3, 0] / self._modulus / radius)
        )
        return {"centre": self._centre, "line": float(x[0]), "finest": finest}


def line_state(solution: Solution, sticking: Discretisation, widths: Widths) -> Solution | None:
    """Return the stable state of `sticking` at the parameters of a solution, if there is one.

    A tense surface slides so easily that a guess must be nearly right. So unless adhesion is
    slight, the contact sets out small, and grows with all the loads.
    """
    at_rest, point = sticking.system.at_rest(solution.parameters), None
    if widths.share < 1:
        lightly_loaded = at_rest.with_parameters({LOAD_FACTOR: widths.share})
        small = _with_line(sticking, lightly_loaded, widths.small, 0.0, None)
        point = small and _ramped(sticking.solvers.loading(at_rest), small, widths.share)
    if point is None:
        point = _with_line(sticking, at_rest, widths.first, widths.closed, solution)
    if point is None:
        return None
    branch = sticking.solvers.branch(solution.line, point.history)
    z = np.append(point.x, solution.point.t)
    return Solution(sticking, solution.line, branch.revisit(z, point))


def _with_line(
    discretisation: Discretisation,
    at_rest: State,
    radius: float,
    closed: float,
    near: Solution | None,
) -> Point | None:
    """With the line held, some share of the adhesion is in balance. That then grows to all."""
    branch, mesh_motion, layout = (
        discretisation.solvers.branch_through(at_rest, ADHESION_FACTOR, 1.0),
        discretisation.system.loaded.mesh_motion,
        discretisation.system.layout,
    )
    assert mesh_motion is not None
    held = np.zeros(layout.owned + 1)
    held[layout.of_fields : -1] = [
        own.name == mesh_motion.name for own in layout.scalars.declared[: layout.scalars.owned]
    ]
    widest = np.inf
    for _ in range(ATTEMPTS):
        guess = held * mesh_motion.slide_to(radius) / discretisation.system.loaded.length
        if near:
            interpolated = near.guess_in(discretisation, radius).point
            guess, branch = np.append(interpolated.x, 0.0), branch.at(interpolated)
        guess[-1] = 1.0  # Without adhesion the line of a flat body would have no stiffness.
        point = branch.settle(guess, Task(held, fresh=True))
        if point and not point.unstable and point.t > 0:
            return _ramped(branch, point, point.t)
        widest = widest if point else radius
        wider = min(WIDENING * radius, (radius + widest) / 2)
        radius = wider if point else (radius + closed) / 2
    return None


def _ramped(branch: Branch, point: Point, start: float) -> Point | None:
    """From `point`, which lies at t = `start` on the branch, to t = 1."""
    branch = branch.at(point).on(replace(branch.line, span=max(abs(1 - start), start)))
    try:
        point = branch.revisit(np.append(point.x, start), point)
        for event in converged_steps(RampStepper(branch, point, [1.0], "stop", is_drawn=False)):
            point = event.point if isinstance(event, AcceptedStep) else point
    except SolverError:
        return None
    return point if point.t == 1 else None
