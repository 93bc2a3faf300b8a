"""This module distributes many curves over the MPI ranks, and can pool their results."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from elastocap.analysis.log import Log, Status
from elastocap.base import parallel
from elastocap.base.errors import Interrupted
from elastocap.base.signals import stop_requests
from elastocap.studies.afm import columns, topography
from elastocap.studies.afm.curve import Outcome, Task, analyse_curve
from elastocap.studies.afm.fits import pooling
from elastocap.studies.afm.fits.pooling import Pooled
from elastocap.studies.afm.request import Request
from elastocap.studies.least_squares.estimates import Estimates

NOT_STARTED = "not started"
MAX_TENSION_STEPS = 25
# The search for a shared tension ends at a step below this fraction of it, or of its error.
LAST_TENSION_STEP = 2e-3
# The other values are differentiated by a change of the tension by this fraction of its error.
TENSION_DIFFERENCE = 0.05

type Outcomes = list[list[Outcome]]
"""An Outcomes list holds, for each task, the outcomes of its cycles."""


def _distribute[T](tasks: Sequence[Task], work: Callable[[Task], T], log: Log) -> dict[int, T]:
    """Return on every rank the result of each task by its index. The ranks take turns.

    After a signal the remaining tasks are not started, and have no result.
    """
    comm, results = parallel.world(), dict[int, T]()
    indices = range(comm.rank, len(tasks), comm.size)
    log.status = lambda: Status(
        f"curve {min(len(results) * comm.size + 1, len(tasks))} of {len(tasks)}",
        len(results) / len(indices),
    )
    with parallel.together(comm), parallel.alone(), stop_requests(parallel.world()) as stopped:
        for index in indices:
            try:
                results[index] = work(tasks[index])
            except Interrupted:
                break
            if stopped():
                break
    return {index: result for part in comm.allgather(results) for index, result in part.items()}


def analyse_each(tasks: Sequence[Task], request: Request, keeps_traces: bool, log: Log) -> Outcomes:
    """Analyse each curve by itself."""
    done = _distribute(tasks, lambda task: analyse_curve(task, request, keeps_traces), log)
    return [
        done.get(index) or [Outcome(columns.empty_row(task.entry, task.rig, request, NOT_STARTED))]
        for index, task in enumerate(tasks)
    ]


def with_substrates(tasks: Sequence[Task], log: Log) -> list[Task]:
    """Return the tasks with the substrate under each curve.

    A map is a file of several curves, or the files of single curves in one folder.
    """
    bare = _distribute(tasks, lambda t: topography.bare_position(t.entry, t.rig.exponent), log)
    if len(bare) < len(tasks):
        raise Interrupted("stopped by a signal before any fit")
    files_of_maps = {task.entry.file for task in tasks if task.entry.number > 1}
    maps = defaultdict[object, list[int]](list)
    for index, task in enumerate(tasks):
        file = task.entry.file
        maps[file if file in files_of_maps or not task.entry.place else Path(file).parent].append(
            index
        )
    updated = list(tasks)
    for indices in maps.values():
        entries = [tasks[index].entry for index in indices]
        substrates = topography.substrates_of(entries, [bare[index] for index in indices])
        for index, substrate in zip(indices, substrates, strict=True):
            updated[index] = tasks[index]._replace(substrate=substrate)
    return updated


def analyse_together(
    tasks: Sequence[Task], request: Request, keeps_traces: bool, log: Log
) -> tuple[Outcomes, Pooled | None]:
    """Analyse each curve, and pool them as spots of one material. A tension is common to all."""
    if request.tension != "fit":
        outcomes = analyse_each(tasks, request, keeps_traces, log)
        return outcomes, _pooled(outcomes, request)
    request = replace(request, tension=0.0, shares_tension=True)
    tasks_without_pictures = [task._replace(picture=None) for task in tasks]

    def analyse_at(tension: float, large_strain: bool = True) -> Outcomes:
        """Analyse all curves at a trial tension, without pictures and depth profiles."""
        trial = replace(request, tension=tension, large_strain=large_strain, depth_profile=False)
        outcomes = analyse_each(tasks_without_pictures, trial, False, log)
        if any(cycles[0].row["status"] == NOT_STARTED for cycles in outcomes):
            raise Interrupted("stopped by a signal before the tension was found")
        return outcomes

    estimate = _shared_tension(lambda tension: analyse_at(tension, large_strain=False), 0.0)
    estimate = _shared_tension(analyse_at, estimate[0] if estimate else 0.0)
    tension, error = estimate or (0.0, 0.0)
    outcomes = analyse_each(tasks, replace(request, tension=tension), keeps_traces, log)
    pooled = _pooled(outcomes, request)
    step = TENSION_DIFFERENCE * min(error, tension or error)
    if not (pooled and estimate and (perturbed := _pooled(analyse_at(tension + step), request))):
        failure = "no convergence: the curves agree on no tension"
        for task, cycles in zip(tasks, outcomes, strict=True):
            for outcome in filter(lambda candidate: candidate.estimates, cycles):
                empty = columns.empty_row(task.entry, task.rig, request, failure)
                outcome.row, outcome.estimates = empty | {"cycle": outcome.row["cycle"]}, None
        return outcomes, None
    means = pooled.estimates.updated(Estimates.single("tension", tension, 0.0))
    others = means.values | perturbed.estimates.values | {"tension": tension + step}
    shifts = np.array([others[name] - value for name, value in means.values.items()]) * error / step
    estimates = means._replace(covariance=means.covariance + np.outer(shifts, shifts))
    return outcomes, pooled._replace(estimates=estimates.only(columns.material_names(request)))


def _shared_tension(
    analyse_at: Callable[[float], Outcomes], tension: float
) -> tuple[float, float] | None:
    """Return the tension on which the curves agree and its error, or None if there is none."""
    for _ in range(MAX_TENSION_STEPS):
        effects = [
            [o.tension_effect for o in cycles if o.tension_effect] for cycles in analyse_at(tension)
        ]
        if not any(effects):
            return None
        step, error = pooling.tension_step([spot for spot in effects if spot])
        step = max(step, -tension)
        if abs(step) <= LAST_TENSION_STEP * max(tension, error):
            return tension, error
        tension += step
    return None


def _pooled(outcomes: Outcomes, request: Request) -> Pooled | None:
    """Pool the cycles of each curve into a spot, and then the spots."""
    names = columns.material_names(request)
    fitted = [[outcome.estimates for outcome in cycles if outcome.estimates] for cycles in outcomes]
    spots = [pooling.pooled(cycles, names) for cycles in fitted if cycles]
    if len(spots) < 2:
        return spots[0] if spots else None
    return pooling.pooled([spot.estimates for spot in spots], names)
