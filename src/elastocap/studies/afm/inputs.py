"""This module checks the arguments of `afm`, and lists the curves that its files hold."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from elastocap.base import checks
from elastocap.base.errors import InputError, spelled
from elastocap.base.textfiles import find_file
from elastocap.studies.afm.curve import Task
from elastocap.studies.afm.fits.viscoelastic import MODELS
from elastocap.studies.afm.laws.rig import Rig, equivalent_cone
from elastocap.studies.afm.readers import folders, instruments, tables
from elastocap.studies.afm.recording import Entry, ReadingOptions
from elastocap.studies.afm.request import Request

# These are in metres, N/m and newtons. Greater values come from someone who thinks in µm and nN.
GREATEST_RADIUS, GREATEST_THICKNESS, GREATEST_DEPTH = 0.1, 1.0, 0.02
GREATEST_TENSION, GREATEST_FORCE = 5.0, 0.1
# Sharper cones tear the cells, and blunter ones are flat.
HALF_ANGLES = {"at_least": 10.0, "below": 89.0}
MAX_FILE_SIZE = 10**11


def _in_si(name: str, value: Any, unit: str, greatest: float, **bounds: float) -> float:
    """Check a number, and raise an InputError if it is too large to be in SI units."""
    if greatest < (number := checks.number(name, value, **bounds)):
        raise InputError(f"{name} is in {unit}, so {number:g} is too large: is it in another unit?")
    return number


def rig_of(half_angle: Any, pyramid: Any, thickness: Any, nu: Any) -> Rig:
    """Return the rig that all curves share. Its radius is NaN until a curve is given one."""
    if half_angle is not None:
        half_angle = checks.number("the half-angle in degrees", half_angle, **HALF_ANGLES)
    if pyramid is not None:
        sides = checks.integer("the number of a pyramid's sides", pyramid, 3, 4)
        if half_angle is None:
            option = spelled("half-angle", "")
            raise InputError(f"a pyramid needs {option}, the angle between its axis and a face")
        half_angle = equivalent_cone(half_angle, sides)
    if isinstance(thickness, str):
        if thickness != "map":
            raise InputError(f"thickness must be a number of metres or 'map', not {thickness!r}")
        thickness = math.inf
    elif thickness != math.inf:
        thickness = _in_si("thickness", thickness, "metres", GREATEST_THICKNESS, above=0)
    if checks.number("nu", nu, at_least=0) > 0.5:
        raise InputError(f"nu must be at most 0.5, not {nu:g}")
    return Rig(math.nan, half_angle, thickness, float(nu))


def request_of(
    tension: Any,
    adhesion: Any,
    robust: Any,
    max_depth: Any,
    max_force: Any,
    viscoelastic: Any,
    depth_profile: Any,
) -> Request:
    """Return the options of the fit. Those that cannot take effect together are refused."""

    def given_or_fit(name: str, value: Any) -> Any:
        """Check an option that is either a number in N/m or "fit"."""
        if isinstance(value, str) and value != "fit":
            raise InputError(f"{name} must be a number or 'fit', not {value!r}")
        return value if value == "fit" else _in_si(name, value, "N/m", GREATEST_TENSION, at_least=0)

    def limit(name: str, value: Any, unit: str, greatest: float) -> float:
        return math.inf if value is None else _in_si(name, value, unit, greatest, above=0)

    request = Request(
        given_or_fit("tension", tension),
        None if adhesion is None else given_or_fit("adhesion", adhesion),
        checks.flag("robust", robust),
        limit("the greatest depth", max_depth, "metres", GREATEST_DEPTH),
        limit("the greatest force", max_force, "newtons", GREATEST_FORCE),
        None if viscoelastic is None else checks.choice("viscoelastic model", viscoelastic, MODELS),
        checks.flag("depth_profile", depth_profile),
    )
    excluded = {"tension": tension, "adhesion": adhesion, "depth-profile": depth_profile}
    excluded |= {"max-depth": max_depth, "max-force": max_force}
    if viscoelastic and (given := [name for name, value in excluded.items() if value]):
        raise InputError(
            f"{spelled('viscoelastic', '')} fits the whole cycle, without surface tension or "
            f"adhesion: leave out {spelled(given[0], '')}"
        )
    return request


def reading_options_of(
    spring_constant: Any, sensitivity: Any, position: Any, columns: Any, units: Any
) -> ReadingOptions:
    """Check the arguments that say how the files are read, and return them as one object."""
    if spring_constant is not None:
        spring_constant = checks.number("the spring constant", spring_constant, above=0)
    if sensitivity is not None:
        sensitivity = checks.number("the sensitivity", sensitivity, above=0)
    if position is not None:
        checks.choice("position", position, ("tip", "base"))
    for name, pair in {"columns": columns, "units": units}.items():
        if pair is not None and not (checks.is_list(pair) and len(pair) == 2):
            raise InputError(f"{name} must be two: the position's and the force's, not {pair!r}")
    units = units and [checks.text("a unit", unit) for unit in units]
    return ReadingOptions(spring_constant, sensitivity, position, columns, units)


def tasks_of(files: Any, radius: Any, rig: Rig, options: ReadingOptions) -> list[Task]:
    """Return a task for each curve in these files, folders, and columns given by their headings."""
    sources: Sequence[Any] = files if isinstance(files, list | tuple) else [files]
    if not sources or not all(isinstance(s, str | Path) or hasattr(s, "keys") for s in sources):
        raise InputError("give one or more files, or in place of a file its columns by heading")
    tasks = []
    radii = _radii(radius, rig, len(sources))
    for number, (source, given) in enumerate(zip(sources, radii, strict=True), 1):
        if hasattr(source, "keys"):
            name = f"columns {number}"
            entries = [Entry("columns", 1, partial(tables.from_columns, source, options))]
        else:
            name, paths = _files_of(Path(source))
            entries = [entry for path in paths for entry in _entries(path, options, given is None)]
        tasks += [_task(entry, rig, given, name) for entry in entries]
    return tasks


def _radii(radius: Any, rig: Rig, count: int) -> list[float | None]:
    """Return the radius that the user has given for each of `count` files or folders."""
    if radius is None:
        return [None] * count
    radii = list(radius) if checks.is_list(radius) else [radius]
    if len(radii) not in (1, count):
        raise InputError(f"give one radius, or one for each of the {count} files, not {len(radii)}")
    least = {"above": 0.0} if rig.half_angle is None else {"at_least": 0.0}
    checked = [_in_si("radius", value, "metres", GREATEST_RADIUS, **least) for value in radii]
    return [*checked] * (count // len(radii))


def _files_of(path: Path) -> tuple[str, list[Path]]:
    """Return the name of a file or folder, and its files."""
    if not path.is_dir():
        return str(file := find_file(path, MAX_FILE_SIZE)), [file]
    if not (files := folders.files_in(path)):
        raise InputError(f"the folder {path} holds no table and no instrument's file")
    return str(path), files


def _refuse(error: Exception) -> NoReturn:
    """Raise an error. This stands in for the `read` function of a curve that cannot be read."""
    raise error


def _entries(path: Path, options: ReadingOptions, needs_radius: bool) -> list[Entry]:
    """Return the curves of a file. One that cannot be opened has one curve that cannot be read."""
    try:
        is_chosen_table = options.columns and path.suffix.lower() in folders.TABLE_SUFFIXES
        if not is_chosen_table and instruments.is_instrument_file(path):
            return instruments.entries(path, options)
        radius = tables.stated_radius(path, options) if needs_radius else None
    except (InputError, OSError) as error:
        return [Entry(str(path), 1, partial(_refuse, error), radius=math.nan)]
    return [Entry(str(path), 1, partial(tables.from_file, path, options), radius=radius)]


def _task(entry: Entry, rig: Rig, given: float | None, source: str) -> Task:
    """Return the task of a curve, with the user's radius or else with the file's."""
    radius = entry.radius if given is None else given
    if radius is None and rig.half_angle is None:
        error = InputError(f"it states no radius: give the tip's {spelled('radius', '')} in metres")
        return Task(entry._replace(read=partial(_refuse, error)), rig, source)
    return Task(entry, rig._replace(radius=radius or 0.0), source)
