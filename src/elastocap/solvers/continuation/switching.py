"""This module finds a stable state of lower energy, from an unstable state or from beyond a fold.

Past a supercritical bifurcation a stable state is close by. It is sought by Algorithm 1 of Horák,
Šmejkal and Kružík (arXiv:2503.24294): an exact line search along the unstable eigenvector, and then
along Newton directions, on the residual deflated by all known unstable states. If that fails, and
past any other critical point, the energy is descended by implicit gradient steps, or by a damped
Newton method. All these methods keep t fixed.
"""

from functools import cache

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.descent import NoStableState
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.roots import find_root
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


def find_stable(branch: Branch, unstable: Point, nearby: bool) -> Point:
    """Return a stable state at the same parameters as an `unstable` one.

    If one is expected `nearby`, the deflated search is tried before the descent. Raise
    `NoStableState` if none is found.
    """
    try:
        stable = deflated_search(branch, unstable) if nearby else None
    except LinearSolveFailed:
        stable = None
    description = f"from the unstable one at {branch.describe(unstable.t)}"
    return stable or descend(branch, unstable.z, description)


def _is_lower(branch: Branch, z: Array, energy: float) -> bool:
    """Tell whether the energy at z is at most `energy`, apart from rounding."""
    return branch.energy(z) <= energy + 1e-12 * abs(energy)


def _lowest_mode(branch: Branch, z: Array) -> tuple[float, Array]:
    """Return the lowest eigenvalue at z and its mode, or a fixed mixture if it is repeated."""
    branch.linearise(z)
    modes = branch.stability.lowest(3)
    repeated = modes.values - modes.values[0] <= 1e-4 * abs(modes.values[0])
    return float(modes.values[0]), branch.stability.generic_direction(modes.vectors[repeated])


def deflated_search(branch: Branch, unstable: Point) -> Point | None:
    """Return a stable state of lower energy near an `unstable` one, or None.

    This is Algorithm 1 of Horák, Šmejkal and Kružík, with two changes. Each direction is turned
    downhill, so that the search cannot climb back to a saddle, and plain Newton takes over once the
    tangent is positive definite. If the search ends at another unstable state, that state is
    deflated too and the search starts again from it.
    """
    equilibrium, deflated, energy = branch.equilibrium, [unstable.z], branch.energy(unstable.z)
    for _ in range(3):
        z: Array | None = deflated[-1]
        direction = _lowest_mode(branch, deflated[-1])[1]
        direction *= 1e-2 / equilibrium.system.strain(direction)
        solution = None
        for iteration in range(8):
            assert z is not None
            if (
                z := _line_search(branch, z, direction, deflated, 10 if iteration else 1e3)
            ) is None:
                return None
            forces = branch.residual(z)
            assert forces is not None
            equilibrium.solver.update()
            direction = -equilibrium.solver.solve(forces)
            if not equilibrium.solver.inertia().negative and (
                solution := branch.solve_and_assess(z)
            ):
                break
            direction *= -np.sign(equilibrium.comm.allreduce(direction @ forces))
        if solution is None or any(
            equilibrium.norm((solution.z - saddle)[:-1]) < 1e-8 for saddle in deflated
        ):
            return None
        if solution.unstable == 0:
            return solution if _is_lower(branch, solution.z, energy) else None
        deflated.append(solution.z)
    return None


def _line_search(
    branch: Branch, z: Array, direction: Array, deflated: list[Array], limit: float
) -> Array | None:
    """Return the first minimum of the energy along a `direction` d from z, or None.

    The minimum is a root β of d·R(x + βd) Π(1 + 1/‖x + βd − xₖ‖²), where R is the residual and the
    xₖ are the `deflated` states. The root is bracketed by factors of 3 from β = 1, up to the
    `limit` and short of any β at which cells invert or a barrier is passed.
    """
    equilibrium, step = branch.equilibrium, np.append(direction, 0.0)

    @cache
    def deflated_slope(beta: float) -> float:
        is_reachable = equilibrium.max_step(z, z + beta * step, branch.step) >= 1
        if not is_reachable or (forces := branch.residual(z + beta * step)) is None:
            return np.inf
        distances = [equilibrium.norm((z + beta * step - saddle)[:-1]) for saddle in deflated]
        deflation = np.prod([1 + 1 / max(distance, 1e-100) ** 2 for distance in distances])
        return float(equilibrium.comm.allreduce(direction @ forces) * deflation)

    low, high, inadmissible, beta = None, None, np.inf, 1.0
    for _ in range(40):
        value = deflated_slope(beta)
        if value < 0:
            low = beta
        elif value < np.inf:
            high = beta
        else:
            inadmissible = beta
        if low is not None and high is not None:
            return np.asarray(z + find_root(deflated_slope, low, high, 1e-6 * high) * step)
        beta = beta / 3 if low is None else min(3 * low, (low + inadmissible) / 2)
        if beta > limit:  # With a multiplier the energy is a saddle, and may fall without end.
            break
    return None


def descend(branch: Branch, z: Array, description: str) -> Point:
    """Follow the energy downhill from z, and return a stable state.

    A gradient flow stays close to the way that a damped body would take, but it comes to a halt
    where a few small cells are unstable, as at the tip of a crease. A damped Newton method takes
    over there, and comes first if the surface may touch itself.

    Raise `NoStableState` on failure, or if the body meets a surface whose contact is not yet part
    of the energy. The message ends with the `description`.
    """
    system, methods = branch.equilibrium.system, [_by_gradient_flow, _by_damped_newton]
    for method in methods[::-1] if system.touches_itself else methods:
        if isinstance(end := method(branch, z), Point):
            return end
        z = end
        branch.load(z)
        if system.lacks_contact():
            break
    raise NoStableState(
        f"no stable state was found {description}", branch.state_of(branch.point(z))
    )


def _by_damped_newton(branch: Branch, z: Array) -> Point | Array:
    """Return the stable state to which `Descent` leads from z, or else the last vector z reached.

    The body is pushed off any saddle on which the descent ends.
    """
    if not branch.newton.can_minimise:
        return z
    try:
        for _ in range(SETTINGS.descent_saddles):
            if (end := branch.solve_and_assess(z, Task.for_stable_state())) is None:
                break
            if not end.unstable:
                return end
            z = _pushed(branch, end.z, _lowest_mode(branch, end.z)[1])
    except LinearSolveFailed:
        pass
    except NoStableState as error:
        return np.append(error.state.x, z[-1])
    return z


def _pushed(branch: Branch, z: Array, mode: Array) -> Array:
    """Return z with a small multiple of a `mode` added."""
    return np.asarray(z + np.append(mode * 1e-2 / branch.equilibrium.system.strain(mode), 0.0))


def _by_gradient_flow(branch: Branch, z: Array) -> Point | Array:
    """Return the stable state to which implicit gradient steps lead, or the last vector z reached.

    Each step minimises the energy plus a quadratic penalty on the distance from the last state,
    whose stiffness per mass is `pull`. Unlike a line search this keeps the incompressibility
    constraint, and so works for mixed forms. The penalty grows after a failed step, and shrinks
    after a successful one. Where the descent rests on a saddle, it is pushed off along the unstable
    mode.
    """
    equilibrium = branch.equilibrium
    try:
        eigenvalue, mode = _lowest_mode(branch, z)
        pull, energy = 2 * abs(eigenvalue), np.inf
        is_on_saddle = eigenvalue < 0
        for _ in range(SETTINGS.descent_steps):
            guess = _pushed(branch, z, mode) if is_on_saddle else z
            next_z = branch.newton.solve(
                guess, branch.step, Task(spring_stiffness=pull, lag=1e-3, loose_tolerance=1e-6)
            )
            if next_z is None or not _is_lower(branch, next_z, energy):
                pull *= 4
                if pull > 1e12:
                    break
                continue
            energy, progress = branch.energy(next_z), equilibrium.system.strain((next_z - z)[:-1])
            z = next_z
            if equilibrium.system.lacks_contact():
                break
            nearest = branch.stability.nearest(1, 1e-3)
            eigenvalue = float(nearest.values[0])
            mode = branch.stability.generic_direction(nearest.vectors)
            if eigenvalue > 0 and (pull < 2 * eigenvalue or progress < 1e-4):
                solution = branch.solve_and_assess(z)
                if (
                    solution
                    and solution.unstable == 0
                    and branch.energy(solution.z) <= energy + 1e-7 * abs(energy)
                ):
                    return solution
            is_on_saddle = eigenvalue < 0 and progress < 1e-4
            if is_on_saddle:
                energy = np.inf  # The push off a saddle may cost a little.
            pull = max(pull / 3, -1.5 * eigenvalue)
    except LinearSolveFailed:
        pass
    return z
