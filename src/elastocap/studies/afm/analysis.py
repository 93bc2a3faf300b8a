"""This module provides `afm`, which finds modulus, surface tension and adhesion from curves."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from elastocap.analysis.log import Log, Status
from elastocap.base import checks, parallel
from elastocap.base.errors import InputError, Interrupted, SolverError, concerning
from elastocap.results import storage, summary
from elastocap.results.folder import check_folder, claimed
from elastocap.studies.afm import batch, inputs, quartiles, report
from elastocap.studies.afm import pictures as drawing
from elastocap.studies.afm.columns import COMPLETE, material_names, undetermined
from elastocap.studies.afm.curve import Task
from elastocap.studies.afm.report import ForceCurves
from elastocap.studies.afm.request import Request
from elastocap.studies.least_squares.summary import completion_text

# The fits of more curves than this would hide each other in one picture.
MAX_DRAWN_TOGETHER = 60

type Source = str | Path | Mapping[str, Any]


def afm(
    files: Source | Sequence[Source],
    radius: float | Sequence[float] | None = None,
    *,
    half_angle: float | None = None,
    pyramid: int | None = None,
    thickness: float | str = math.inf,
    nu: float = 0.5,
    tension: float | str = 0.0,
    adhesion: float | str | None = None,
    viscoelastic: str | None = None,
    max_depth: float | None = None,
    max_force: float | None = None,
    depth_profile: bool = False,
    together: bool = False,
    robust: bool = False,
    spring_constant: float | None = None,
    sensitivity: float | None = None,
    position: str | None = None,
    columns: Sequence[str | int] | None = None,
    units: Sequence[str] | None = None,
    output: str | Path | None = None,
    overwrite: bool = False,
    plots: bool = True,
    pictures: bool = False,
    quiet: bool = False,
) -> ForceCurves:
    """Fit Young's modulus E to each cycle of each force curve. All numbers are in SI units.

    Args:
        files: One source or a list of them. A source is an instrument's curve or map, a table, a
            folder of these, or a mapping from headings to columns.
        radius: The tip's radius, or one for each of the `files`. By default it is the file's.
        half_angle: The half-angle of a cone in degrees. The radius then rounds its tip.
        pyramid: The number of a pyramid's sides, each at the `half_angle` to its axis.
        thickness: The thickness of a sample on a rigid base, or "map" to take it from a map.
        nu: The sample's Poisson's ratio.
        tension: The surface tension, or "fit". With several radii one tension is fitted to all.
        adhesion: The work of adhesion, or "fit". By default it is fitted where a curve shows it.
        viscoelastic: "standard" or "power-law", to fit that solid to the whole cycle in time.
        max_depth: The depth up to which the approach is fitted.
        max_force: The force up to which the approach is fitted.
        depth_profile: Whether to fit windows of several depths too.
        together: Whether the curves are spots of one material, whose mean is wanted.
        robust: Whether to use the Cauchy loss, under which outliers hardly count.
        spring_constant: The cantilever's spring constant in N/m, in place of the files' own.
        sensitivity: The deflection per unit of the detector's signal, in place of the files' own.
        position: "tip" or "base", for a table whose heading does not say whose position it has.
        columns: The headings or numbers of a table's columns of position and force.
        units: The units of those two columns.
        output: The folder for curves.csv and the other results. Without it nothing is written.
        overwrite: Whether to replace earlier results in `output`.
        plots: Whether to draw plots into `output`.
        pictures: Whether to draw the fit of each curve into `output` as well.
        quiet: Whether to print nothing.

    Returns:
        The results of each cycle, and those of the material if there is only one.

    Raises:
        InputError: If no curve can be read.
        SolverError: If no curve can be fitted.
    """
    parallel.refuse_foreign_launcher()
    comm, folder = parallel.world(), None if output is None else Path(output)
    request = inputs.request_of(
        tension, adhesion, robust, max_depth, max_force, viscoelastic, depth_profile
    )
    options = inputs.reading_options_of(spring_constant, sensitivity, position, columns, units)
    rig, draws = inputs.rig_of(half_angle, pyramid, thickness, nu), bool(folder and plots)
    if pictures and not draws:
        raise InputError("pictures of the curves need an output folder, and plots")
    with ExitStack() as stack:
        log = stack.enter_context(Log(speaks=not quiet and comm.rank == 0))
        log.status = lambda: Status("reading")
        with parallel.together(comm):
            if folder and comm.rank == 0:
                check_folder(folder, None, overwrite)
            tasks = inputs.tasks_of(files, radius, rig, options)
            _check_readable(tasks)
        if thickness == "map":
            tasks = batch.with_substrates(tasks, log)
        if folder:
            stack.enter_context(claimed(comm, folder, None, overwrite))
        if folder and pictures:
            names = [folder / f"curve-{number:04d}.png" for number in range(1, len(tasks) + 1)]
            tasks = [task._replace(picture=name) for task, name in zip(tasks, names, strict=True)]
        radii = {task.source: task.rig.radius for task in tasks}
        given = {"radius": list(radii.values()), "nu": nu, "half_angle": half_angle}
        given |= {"pyramid": pyramid, "thickness": thickness, "tension": tension}
        given |= {"adhesion": adhesion, "viscoelastic": viscoelastic, "robust": robust}
        given |= {"max_depth": max_depth, "max_force": max_force}
        analysis = _Analysis(tasks, request, checks.flag("together", together), draws, log)
        results = analysis.results(summary.finite(given), folder)
        parallel.on_root(comm, lambda: _write(results))
        if folder and draws:
            parallel.on_root(comm, lambda: analysis.draw(results, folder))
    _conclude(results, request, log)
    return results


def _check_readable(tasks: list[Task]) -> None:
    """Refuse the input, before anything is written, if none of its curves can be read."""
    errors = []
    for task in tasks:
        try:
            with concerning(task.entry.file):
                task.entry.read()
            return
        except (InputError, OSError) as error:
            errors.append(str(error))
    raise InputError(errors[0])


class _Analysis:
    """An _Analysis fits all curves, and pools them if they are of one material."""

    def __init__(
        self, tasks: list[Task], request: Request, together: bool, draws: bool, log: Log
    ) -> None:
        radii = {task.rig.radius for task in tasks if not math.isnan(task.rig.radius)}
        self._request, self._has_one_tip = request, len(radii) == 1
        self._pools = together or (request.tension == "fit" and not self._has_one_tip)
        keeps_traces = draws and len(tasks) <= (MAX_DRAWN_TOGETHER if self._pools else 1)
        if self._pools:
            by_task, self._pooled = batch.analyse_together(tasks, request, keeps_traces, log)
        else:
            by_task, self._pooled = batch.analyse_each(tasks, request, keeps_traces, log), None
        self._outcomes = [outcome for cycles in by_task for outcome in cycles]
        self._rows = [outcome.row for outcome in self._outcomes]
        if self._pools:
            report.put_pooled(self._rows, self._pooled, request)
        sources = [task.source for task, cycles in zip(tasks, by_task, strict=True) for _ in cycles]
        self._groups = quartiles.groups_of(self._rows, sources) if len(sources) > 1 else []

    def results(self, given: dict[str, Any], folder: Path | None) -> ForceCurves:
        """Return all results. The options that were `given` go into the summary."""
        rows, pooled, request = self._rows, self._pooled, self._request
        for outcome in self._outcomes:
            if outcome.estimates:
                estimates = pooled.estimates if pooled else outcome.estimates
                report.add_ambiguities(outcome.row, estimates, request, self._has_one_tip)
        material = None
        is_cut_short = any(row["status"] == batch.NOT_STARTED for row in rows)
        if (self._pools or len(rows) == 1) and not is_cut_short:
            best = pooled.estimates if pooled else self._outcomes[0].estimates
            material = report.summary_of(rows, best, pooled, request, given)
        depths = [row for outcome in self._outcomes for row in outcome.profile]
        return ForceCurves(rows, material, folder, [g.summary() for g in self._groups], depths)

    def draw(self, results: ForceCurves, folder: Path) -> None:
        """Draw those plots into the folder for which there are results."""
        if traces := [outcome.trace for outcome in self._outcomes if outcome.trace]:
            drawing.draw_fits(folder / "fit.png", traces)
        if len(results.curves) > 1:
            drawing.draw_map(folder / "map.png", results.curves)
        if any(group["fitted"] for group in results.batch):
            drawing.draw_histogram(folder / "histogram.png", self._groups)
        if results.depths:
            drawing.draw_profiles(folder / "depths.png", results.depths)


def _write(results: ForceCurves) -> None:
    """Write the tables and fit.json, if the results have a folder."""
    if not results.folder:
        return
    tables = {
        "curves.csv": results.curves,
        "batch.csv": results.batch,
        "depths.csv": results.depths,
    }
    for name, rows in tables.items():
        if rows:
            storage.write_text(results.folder / name, summary.as_csv(rows))
    if results.summary:
        storage.write_text(results.folder / "fit.json", summary.as_json(results.summary))


def _conclude(results: ForceCurves, request: Request, log: Log) -> None:
    """Print the results and the last line, or raise the error that says why there are none."""
    rows = results.curves
    complete_rows = [row for row in rows if row["status"] == COMPLETE]
    where = f"; results in {results.folder}" if results.folder else ""
    if text := str(results):
        log.say(text)
    if any(row["status"] == batch.NOT_STARTED for row in rows):
        raise Interrupted(f"stopped by a signal after {len(complete_rows)} fits{where}")
    if not complete_rows:
        lead = f"no curve gets a number. The first, in {rows[0]['file']}" if rows[1:] else ""
        raise SolverError(f"{lead or rows[0]['file']}: {rows[0]['status']}")
    doubts = [undetermined(row, request) for row in complete_rows]
    names = [name for name in material_names(request) if any(name in doubt for doubt in doubts)]
    last_line = completion_text(names)
    if names and not results.summary:
        last_line += f" in {sum(map(bool, doubts))} curve(s)"
    log.say(f"{last_line}: {len(complete_rows)} of {len(rows)} curve(s) fitted{where}")
