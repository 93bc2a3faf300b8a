"""This module turns a state of the cohesive law into one with a sharp contact line.

The gap between the indenter and the body shows roughly how wide the adhesive contact will be. The
line is held at such a radius, and the share of the work of adhesion that balances it there is
solved for. The line is then released, and a ramp raises the adhesion to its full value. If adhesion
is strong, this is done for a small contact under a share of all loads, which a second ramp then
raises.

W is the work of adhesion, μ the shear modulus and a the radius of the contact.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import ufl

from elastocap.base import parallel
from elastocap.base.errors import SolverError
from elastocap.discrete.integration.constants import ADHESION_FACTOR
from elastocap.forms.declarations import Role
from elastocap.forms.obstacles import Indenter
from elastocap.meshes.cells import Array
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import ConvergedStep, Point
from elastocap.solvers.continuation.steppers.ramp import RampStepper
from elastocap.solvers.continuation.steppers.stepper import converged_steps
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.state import LOAD_FACTOR, State

# The gap is sampled at so many points on each facet.
SAMPLES = 10
# Adhesion closes a gap of about this times √(W a / μ) at the radius a, by JKR's theory.
NECK = 0.5
# Newton's method closes a gap of at most this share of the radius in one solve.
WIDEST_GAP = 0.1
# At such a mean slope of the indenter the body is linear, even with a tense surface.
SMALL_SLOPE = 0.04
# If this share of the adhesion already closes that linear range, the loads are raised gradually.
# A weaker adhesion makes a contact at most about twice as wide, which is solved for directly.
SLIGHT = 0.1
# A line that is too near the centre is unstable, and is moved out by this factor.
WIDENING = 1.5
# At most so many radii are tried for the line.
ATTEMPTS = 6
# A vertex whose radius is off by a factor of e is as bad as cells of this share of the radius.
DISTANCE_PENALTY = 0.02
# The mesh stretches less well than it shrinks, so stretching counts so many times as far.
STRETCHING = 4.0
# Cells of this share of the line's radius leave an error of about 0.1% there.
FINEST_AT_LINE = 0.004
# The edge is blunt over this share of W/μ. Finer cells would gain nothing, and be torn.
BLUNTING = 0.5


class ContactRadii(NamedTuple):
    """This class holds estimates of a contact's radius, in the undeformed body.

    Attributes:
        closed: The radius up to which the gap is closed already.
        first: The radius at which the line is tried first.
        expected: The radius that the line is expected to reach.
        small: The radius of a contact that is so small that the body responds linearly.
        share: The share of all loads under which the contact would have about that small radius.
            It is 1 if the full loads can be applied at once.
    """

    closed: float
    first: float
    expected: float
    small: float
    share: float

    @property
    def neck(self) -> float:
        """Return the share by which adhesion widens the contact."""
        return self.expected / self.closed - 1 if self.closed else 1e9


class ContactGap:
    """This class measures the gap under the indenter `name`, and chooses where its line can be.

    The indenter has its cohesive law, and the gap is that of the loaded state of `discretisation`.
    """

    def __init__(self, discretisation: Discretisation, name: str) -> None:
        self._discretisation = discretisation
        terms = discretisation.system.potential.terms
        self.placed = next(placed for placed in terms if placed.name == name)
        self._modulus = float(self.placed.patch.modulus)
        self._indenter = cast(Indenter, self.placed.term)
        self._tip = self._indenter.tip(self.placed.patch)
        self._centre = float(self._tip[0])

    @cached_property
    def _sample(self) -> Any:
        """Return the function that samples x and the `Cohesion` on this rank's facets."""
        system, domain = self._discretisation.system, self.placed.domain
        site = system.potential.site(self.placed, system.loaded.configuration)
        cohesion = self._indenter.cohesion(site)
        values = ufl.as_vector([site.x[0], *cohesion])
        return domain.at_points(np.linspace(0, 1, SAMPLES)[:, None]).sampler(values)

    def _profiles(self) -> Array:
        """Return a row of radii, and a row for each field of the `Cohesion`.

        The columns are the samples of all ranks, from the centre outwards.
        """
        samples = self._sample()
        rows = parallel.joined(
            self._discretisation.system.comm, samples.reshape(-1, samples.shape[2])
        )
        rows[:, 0] = np.abs(rows[:, 0] - self._centre)
        return np.asarray(rows[rows[:, 0].argsort()].T)

    def touches(self) -> bool:
        """Tell whether the indenter touches the body."""
        _, gap, closed, *_ = self._profiles()
        # A contact may be so small that only a quadrature point between the samples has it.
        reports = self._discretisation.model.reports()[self.placed.name]
        return bool((gap < closed).any() or reports["contact_cells"])

    def contact_radii(self) -> ContactRadii:
        """Estimate the radii of the contact from the gap, and from what adhesion can close."""
        radius, gap, closed, work, tension, at_rest = self._profiles()
        bridged = NECK * radius * np.sqrt(work / (self._modulus * radius + tension + 1e-300))
        opening = gap - max(gap[0], 0)

        def extent(widest: Array) -> float:
            """Return the interpolated radius at which the opening first exceeds `widest`."""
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
        return ContactRadii(pressed, first, expected, small, float(share))

    @staticmethod
    def _small_radius(radius: Array, height: Array, largest: float) -> float:
        """Return the radius up to which the indenter is so flat that the body is linear.

        `height` is the indenter's profile at each `radius`. The result is at most `largest`.
        """
        slopes = np.append(0, height[1:] / radius[1:].clip(1e-300))
        return float(min(np.interp(SMALL_SLOPE, np.maximum.accumulate(slopes), radius), largest))

    def response_to_pull(self) -> Array:
        """Return the displacement under a pull at the tip, as in the jump to contact."""
        system, nodes = self._discretisation.system, self._discretisation.model.nodes
        distances = np.linalg.norm(nodes.x - self._tip, axis=1)
        is_nearest = distances <= min(system.comm.allgather(distances.min())) + nodes.mesh.tolerance
        pull = system.prolongation.transposed(
            system.layout.from_nodes(np.outer(is_nearest, (0, 1.0)))
        )
        return self._discretisation.solvers.newton.solver.solve(pull)

    def _vertex_radii(self) -> Array:
        """Return the radii of the outer vertices of the indenter's facets, in ascending order."""
        mesh, domain = self._discretisation.model.mesh, self.placed.domain
        radii = np.abs(mesh.corners(domain.members, "facets")[..., 0] - self._centre)
        return np.unique(parallel.joined(mesh.comm, radii.max(axis=1)))

    def first_radius(self) -> float:
        """Return the radius of the innermost vertex that could carry the line."""
        return float(self._vertex_radii()[0])

    def line_keys_for(self, radius: float, adapts: bool) -> dict[str, Any]:
        """Return the indenter's keys for a line on the vertex that suits this `radius` best.

        The vertex should be near the radius, and have fine cells unless the mesh `adapts`. If it
        does not adapt, its cells are also drawn towards the line, down to the relative size
        "finest".
        """
        x = self._vertex_radii()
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
            else max(FINEST_AT_LINE, BLUNTING * self._profiles()[3, 0] / self._modulus / radius)
        )
        return {"centre": self._centre, "line": float(x[0]), "finest": finest}


def line_state(
    solution: Solution, sticking: Discretisation, contact_radii: ContactRadii
) -> Solution | None:
    """Return the stable state of `sticking` at the parameters of a solution, if there is one.

    `sticking` is a discretisation with a contact line. A tense surface slides so easily that a
    guess must be nearly right. So unless adhesion is slight, the contact sets out small, and grows
    with all the loads.
    """
    at_rest = sticking.system.at_rest(solution.parameters)
    at_rest, point = replace(at_rest, history=solution.history_in(sticking)), None
    if contact_radii.share < 1:
        lightly_loaded = at_rest.with_parameters({LOAD_FACTOR: contact_radii.share})
        small = _solve_with_line(sticking, lightly_loaded, contact_radii.small, 0.0, None)
        point = small and _ramped(sticking.solvers.loading(at_rest), small, contact_radii.share)
    if point is None:
        point = _solve_with_line(
            sticking, at_rest, contact_radii.first, contact_radii.closed, solution
        )
    if point is None:
        return None
    branch = sticking.solvers.branch(solution.line, point.history)
    z = np.append(point.x, solution.point.t)
    return Solution(sticking, solution.line, branch.assessed_point(z, point))


def _solve_with_line(
    discretisation: Discretisation,
    at_rest: State,
    radius: float,
    closed: float,
    near: Solution | None,
) -> Point | None:
    """Return the equilibrium with a contact line at the parameters of `at_rest`, or None.

    The line is held at `radius`, and the share t of the adhesion that balances it is solved for. A
    ramp then raises t to 1. If that state is unstable a wider radius is tried, and if the solve
    fails a radius nearer to `closed`. The first guess is interpolated from the solution `near`, if
    there is one.
    """
    branch = discretisation.solvers.branch_through(at_rest, ADHESION_FACTOR, 1.0)
    state, layout = discretisation.system.loaded, discretisation.system.layout
    scalars = layout.scalars.declared[: layout.scalars.owned]
    held = np.zeros(layout.owned + 1)
    held[layout.nodal_size : -1] = [scalar.field.role is Role.MESH_MOTION for scalar in scalars]
    widest = np.inf
    for _ in range(ATTEMPTS):
        values, guess = state.material_map.values_for([radius]), np.zeros(len(held))
        guess[layout.nodal_size : -1] = [values.get(name, 0) / state.length for name, *_ in scalars]
        if near:
            interpolated = near.guess_in(discretisation, [radius]).point
            guess, branch = np.append(interpolated.x, 0.0), branch.with_history_of(interpolated)
        guess[-1] = 1.0  # Without adhesion the line of a flat body would have no stiffness.
        point = branch.solve_and_assess(guess, Task(held, refactorise=True))
        if point and not point.unstable and point.t > 0:
            return _ramped(branch, point, point.t)
        widest = widest if point else radius
        wider = min(WIDENING * radius, (radius + widest) / 2)
        radius = wider if point else (radius + closed) / 2
    return None


def _ramped(branch: Branch, point: Point, start: float) -> Point | None:
    """Ramp from a `point` at t = `start` to t = 1, and return the end, or None on failure."""
    branch = branch.with_history_of(point).on_line(
        replace(branch.line, span=max(abs(1 - start), start))
    )
    try:
        point = branch.assessed_point(np.append(point.x, start), point)
        for event in converged_steps(RampStepper(branch, point, [1.0], "stop", is_drawn=False)):
            point = event.point if isinstance(event, ConvergedStep) else point
    except SolverError:
        return None
    return point if point.t == 1 else None
