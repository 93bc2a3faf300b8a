"""Pass between relaxed states, as a ramp has them, and states in time.

One in time has a `STEP` of zero among its parameters: its history is that of its own moment.
"""

from dataclasses import replace

import numpy as np

from elastocap.analysis.discretisation import Place
from elastocap.analysis.restart import Progress
from elastocap.base.errors import SolverError
from elastocap.discrete.constants import LOAD_FACTOR
from elastocap.solvers.continuation.branch import Branch, Point
from elastocap.solvers.continuation.switching import descend
from elastocap.solvers.equilibrium import Line
from elastocap.solvers.evolution.schedule import Schedule, at_leisure
from elastocap.solvers.evolution.stride import sunk
from elastocap.solvers.system import STEP


def remember_rest(branch: Branch, progress: Progress) -> None:
    """Give a relaxed state the history of a body that has rested so for ever."""
    system = branch.equilibrium.system
    system.past = progress.past or system.past
    system.load(progress.x, at_leisure(progress.values))
    progress.past = system.past = system.advanced()


def relax(branch: Branch, progress: Progress) -> Point:
    """Move `progress` on to the equilibrium that its state in time relaxes to."""
    system, z = branch.equilibrium.system, np.append(progress.x, 1.0)
    system.past = progress.past or system.past
    before = branch.on(Line.along(progress.values, LOAD_FACTOR, 1.0))
    after = branch.on(Line.along(at_leisure(progress.values), LOAD_FACTOR, 1.0))
    energy = before.energy(z)
    point = sunk(after, z)
    if point is None and not branch.newton.solver.symmetric:
        raise SolverError("no equilibrium was found that the body could relax to")
    point = point or descend(after, z, "that the body could relax to")
    lost = system.energy_unit * (energy - after.energy(point.z))
    point.past = system.past = replace(system.past, dissipated=system.past.dissipated + lost)
    progress.values, progress.x, progress.past = at_leisure(progress.values), point.x, point.past
    return point


def looking_ahead(place: Place, horizon: float) -> Place | None:
    """One implicit step on from a state in time, under the loads that it has.

    The cells' error builds up in the history, where no richer space would see it. They err about
    as much in a step as long as the time that has passed.
    """
    if STEP not in place.parameters or not horizon:
        return place
    assert isinstance(place.line, Schedule)
    place.load()
    line = place.line.stepping(horizon)
    point = sunk(place.on.branch.on(line), place.point.z)
    return place._replace(line=line, point=point) if point else None
