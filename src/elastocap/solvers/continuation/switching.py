"""From an unstable state, or from beyond a fold, to a stable state of lower energy."""

from functools import cache

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.roots import find_root
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.state import State
from elastocap.solvers.system import Array


class NoStableState(SolverError):
    """The energy fell as far as the `state`, and no further step converged."""

    def __init__(self, message: str, state: State) -> None:
        super().__init__(message)
        self.state = state


def find_stable(branch: Branch, unstable: Point, nearby: bool) -> Point:
    """A stable state at the same parameters. `nearby` says that one is expected close by."""
    try:
        found = deflated_search(branch, unstable) if nearby else None
    except LinearSolveFailed:
        found = None
    where = f"from the unstable one at {branch.describe(unstable.t)}"
    return found or descend(branch, unstable.z, where)


def _is_lower(branch: Branch, z: Array, energy: float) -> bool:
    return branch.energy(z) <= energy + 1e-12 * abs(energy)


def _lowest_mode(branch: Branch, z: Array) -> tuple[float, Array]:
    branch.linearise(z)
    modes = branch.stability.lowest(3)
    repeated = modes.values - modes.values[0] <= 1e-4 * abs(modes.values[0])
    return float(modes.values[0]), branch.stability.generic_direction(modes.vectors[repeated])


def deflated_search(branch: Branch, unstable: Point) -> Point | None:
    """Algorithm 1 of the paper, with two changes.

    Directions point downhill, so that the search cannot climb back to a saddle, and plain
    Newton takes over once the tangent is positive definite.
    """
    equilibrium, known, energy = branch.equilibrium, [unstable.z], branch.energy(unstable.z)
    for _ in range(3):
        z: Array | None = known[-1]
        direction = _lowest_mode(branch, known[-1])[1]
        direction *= 1e-2 / equilibrium.system.strain(direction)
        found = None
        for iteration in range(8):
            assert z is not None
            if (z := _line_search(branch, z, direction, known, 10 if iteration else 1e3)) is None:
                return None
            forces = branch.residual(z)
            assert forces is not None
            equilibrium.solver.update()
            direction = -equilibrium.solver.solve(forces)
            if not equilibrium.solver.inertia().negative and (found := branch.settle(z)):
                break
            direction *= -np.sign(equilibrium.comm.allreduce(direction @ forces))
        if found is None or any(equilibrium.norm((found.z - old)[:-1]) < 1e-8 for old in known):
            return None
        if found.unstable == 0:
            return found if _is_lower(branch, found.z, energy) else None
        known.append(found.z)
    return None


def _line_search(
    branch: Branch, z: Array, direction: Array, known: list[Array], limit: float
) -> Array | None:
    """The first root of d·R(x + βd) Π(1 + 1/‖x + βd − xₖ‖²) at which the energy is least."""
    equilibrium, step = branch.equilibrium, np.append(direction, 0.0)

    @cache
    def projected(beta: float) -> float:
        if (forces := branch.residual(z + beta * step)) is None:
            return np.inf
        distances = [equilibrium.norm((z + beta * step - old)[:-1]) for old in known]
        deflation = np.prod([1 + 1 / max(distance, 1e-100) ** 2 for distance in distances])
        return float(equilibrium.comm.allreduce(direction @ forces) * deflation)

    low, high, wall, beta = None, None, np.inf, 1.0
    for _ in range(40):
        value = projected(beta)
        if value < 0:
            low = beta
        elif value < np.inf:
            high = beta
        else:
            wall = beta
        if low is not None and high is not None:
            return np.asarray(z + find_root(projected, low, high, 1e-6 * high) * step)
        beta = beta / 3 if low is None else min(3 * low, (low + wall) / 2)
        if beta > limit:  # With a multiplier the energy is a saddle, and may fall without end.
            break
    return None


def descend(branch: Branch, z: Array, where: str) -> Point:
    """Follow the energy downhill by implicit gradient steps until a stable state is reached.

    Each step minimises the energy plus a pull towards the last state. Unlike a line search it
    keeps the incompressibility constraint, and so works for mixed forms.
    """
    equilibrium = branch.equilibrium
    try:
        lowest, mode = _lowest_mode(branch, z)
        pull, energy = 2 * abs(lowest), np.inf
        stalled = lowest < 0
        for _ in range(SETTINGS.descent_steps):
            guess = z + stalled * np.append(mode * 1e-2 / equilibrium.system.strain(mode), 0.0)
            moved = branch.newton.solve(guess, branch.step, Task(pull=pull, lag=1e-3, rough=1e-6))
            if moved is None or not _is_lower(branch, moved, energy):
                pull *= 4
                if pull > 1e12:
                    break
                continue
            energy, progress = branch.energy(moved), equilibrium.system.strain((moved - z)[:-1])
            z, nearest = moved, branch.stability.nearest(1, 1e-3)
            lowest, mode = (
                float(nearest.values[0]),
                branch.stability.generic_direction(nearest.vectors),
            )
            if lowest > 0 and (pull < 2 * lowest or progress < 1e-4):
                found = branch.settle(z)
                if (
                    found
                    and found.unstable == 0
                    and branch.energy(found.z) <= energy + 1e-7 * abs(energy)
                ):
                    return found
            stalled = lowest < 0 and progress < 1e-4
            if stalled:
                energy = np.inf  # The push off a saddle may cost a little.
            pull = max(pull / 3, -1.5 * lowest)
    except LinearSolveFailed:
        pass
    raise NoStableState(f"no stable state was found {where}", branch.state_of(branch.point(z)))
