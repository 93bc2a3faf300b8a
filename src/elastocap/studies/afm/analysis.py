"""`afm`: from an instrument's files to the modulus, the surface tension and the adhesion."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import elastocap
from elastocap.analysis.log import Log, Status
from elastocap.base import checks, parallel
from elastocap.base.errors import InputError, Interrupted, SolverError, concerning
from elastocap.base.signals import stop_requests
from elastocap.results import storage, summary
from elastocap.results.folder import check_folder, claimed
from elastocap.studies.afm import inputs, report
from elastocap.studies.afm.batch import Task, fit_group
from elastocap.studies.afm.fits.estimation import Wish
from elastocap.studies.afm.pictures import draw_map
from elastocap.studies.afm.report import COMPLETE, ForceCurves, Row
from elastocap.studies.fitting import outcome

# Each has a column in one dense matrix.
MAX_TOGETHER = 60
NOT_STARTED = "not started"

type Source = str | Path | Mapping[str, Any]


def afm(
    files: Source | Sequence[Source],
    radius: float | Sequence[float] | None = None,
    *,
    half_angle: float | None = None,
    thickness: float = math.inf,
    nu: float = 0.5,
    tension: float | str = 0.0,
    adhesion: float | str = 0.0,
    together: bool = False,
    robust: bool = False,
    spring_constant: float | None = None,
    sensitivity: float | None = None,
    columns: Sequence[str | int] | None = None,
    units: Sequence[str] | None = None,
    output: str | Path | None = None,
    overwrite: bool = False,
    plots: bool = True,
    pictures: bool = False,
    quiet: bool = False,
) -> ForceCurves:
    """Fit Young's modulus E to the approach of each force curve, in SI units.

    Args:
        files: An instrument's curves or maps, tables, or columns by their headings.
        radius: The tip's, or one for each file. With a `half_angle` in degrees it rounds a cone.
        thickness: That of a sample which is bonded to a rigid base.
        tension, adhesion: The surface tension and the work of adhesion: a number, or "fit".
        together: Fit one material to all curves. Several radii imply that.
        robust: Use Cauchy's loss, under which wild rows hardly count.
        spring_constant, sensitivity: In place of the files' own.
        columns, units: Those of a table's position and force, unless its headings tell them.
        pictures: Draw the fit of each curve into `output`.

    Raises:
        SolverError: If no curve gets a number.
    """
    parallel.refuse_foreign_launcher()
    comm, folder = parallel.world(), None if output is None else Path(output)
    wish = inputs.wish_of(tension, adhesion, robust)
    calibration = inputs.calibration_of(spring_constant, sensitivity, columns, units)
    if pictures and not (folder and plots):
        raise InputError("pictures of the curves need an output folder, and plots")
    with ExitStack() as stack:
        log = stack.enter_context(Log(speaks=not quiet and comm.rank == 0))
        log.status = lambda: Status("reading")
        with parallel.together(comm):
            sources = inputs.sources_of(files)
            rigs = inputs.rigs_of(radius, half_angle, thickness, nu, len(sources))
            if folder and comm.rank == 0:
                check_folder(folder, None, overwrite)
            tasks = [
                Task(entry, rig, None)
                for source, rig in zip(sources, rigs, strict=True)
                for entry in inputs.entries_of(source, calibration)
            ]
            is_one = checks.flag("together", together) or len(tasks) == 1 or len(set(rigs)) > 1
            _check(tasks, is_one)
        if folder:
            stack.enter_context(claimed(comm, folder, None, overwrite))
        if folder and pictures:
            names = [folder / f"curve-{number:04d}.png" for number in range(1, len(tasks) + 1)]
            tasks = [own._replace(picture=name) for own, name in zip(tasks, names, strict=True)]
        picture = folder / ("fit.png" if is_one else "map.png") if folder and plots else None
        if is_one:
            log.status = lambda: Status("fitting")
            given: dict[str, Any] = {"radius": [rig.radius for rig in rigs], "nu": nu}
            given |= {"half_angle": half_angle}
            given |= {"thickness": thickness, "tension": tension, "adhesion": adhesion}
            own = parallel.on_root(comm, lambda: _one_material(tasks, wish, given, picture))
            found = ForceCurves(own["curves"], own, folder)
        else:
            found = ForceCurves(_each_curve(tasks, wish, log), None, folder)
        parallel.on_root(comm, lambda: _write(found, None if is_one else picture))
    _conclude(found, wish, log)
    return found


def _check(tasks: list[Task], is_one: bool) -> None:
    """If no curve can be read, the input is bad, and nothing is written."""
    if is_one and len(tasks) > MAX_TOGETHER:
        raise InputError(f"at most {MAX_TOGETHER} curves can be fitted together, not {len(tasks)}")
    errors = []
    for task in tasks:
        try:
            with concerning(task.entry.file):
                task.entry.read()
            return
        except (InputError, OSError) as error:
            errors.append(str(error))
    raise InputError(errors[0])


def _one_material(
    tasks: list[Task], wish: Wish, given: dict[str, Any], picture: Path | None
) -> dict[str, Any]:
    group = fit_group(tasks, wish, picture)
    reason = None if group.statistics else group.rows[0]["status"]
    head = {"format": outcome.FORMAT, "status": "failed" if reason else COMPLETE, "reason": reason}
    tail = {"warnings": group.warnings, "curves": group.rows, "inputs": summary.finite(given)}
    versions = {"versions": {"elastocap": elastocap.__version__}}
    return head | (group.statistics or {"parameters": {}}) | tail | versions


def _each_curve(tasks: list[Task], wish: Wish, log: Log) -> list[Row]:
    """The ranks take turns. After a signal the rest are not started."""
    comm, rows = parallel.world(), dict[int, Row]()
    own = range(comm.rank, len(tasks), comm.size)
    log.status = lambda: Status(
        f"curve {min(len(rows) * comm.size + 1, len(tasks))} of {len(tasks)}", len(rows) / len(own)
    )
    with parallel.together(comm), parallel.alone(), stop_requests(parallel.world()) as stopped:
        for index in own:
            try:
                (rows[index],) = fit_group([tasks[index]], wish).rows
            except Interrupted:
                break
            if stopped():
                break
    everyone = {index: row for part in comm.allgather(rows) for index, row in part.items()}
    return [
        everyone.get(index) or report.empty_row(task.entry, task.rig, wish, NOT_STARTED)
        for index, task in enumerate(tasks)
    ]


def _write(found: ForceCurves, map_picture: Path | None) -> None:
    if found.folder:
        storage.write_text(found.folder / "curves.csv", summary.as_csv(found.curves))
        if found.summary:
            storage.write_text(found.folder / "fit.json", summary.as_json(found.summary))
    if map_picture:
        draw_map(map_picture, found.curves)


def _conclude(found: ForceCurves, wish: Wish, log: Log) -> None:
    rows = found.curves
    sound = [row for row in rows if row["status"] == COMPLETE]
    where = f"; results in {found.folder}" if found.folder else ""
    if text := str(found):
        log.say(text)
    if any(row["status"] == NOT_STARTED for row in rows):
        raise Interrupted(f"stopped by a signal after {len(sound)} fits{where}")
    if not sound:
        lead = f"no curve gets a number. The first, in {rows[0]['file']}" if rows[1:] else ""
        raise SolverError(f"{lead or rows[0]['file']}: {rows[0]['status']}")
    unsure = [report.undetermined(row, wish) for row in sound]
    ending = outcome.ending([name for name in wish.free if any(name in own for own in unsure)])
    if any(unsure) and not found.summary:
        ending += f" in {sum(map(bool, unsure))} curve(s)"
    log.say(f"{ending}: {len(sound)} of {len(rows)} curve(s) fitted{where}")
