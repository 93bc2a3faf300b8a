"""What the user gives to `afm`, checked."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from elastocap.base import checks
from elastocap.base.errors import InputError, spelled
from elastocap.base.textfiles import find_file
from elastocap.studies.afm.fits.estimation import Wish
from elastocap.studies.afm.laws.rig import Material, Rig
from elastocap.studies.afm.readers import instruments, tables
from elastocap.studies.afm.recording import Entry, ReadingOptions

# In metres and N/m. Greater values are those of someone who thinks in µm and mN/m.
GREATEST_RADIUS, GREATEST_THICKNESS, GREATEST_TENSION = 0.1, 1.0, 5.0
# Sharper cones tear the cells, and blunter ones are flat.
HALF_ANGLES = {"at_least": 10.0, "below": 89.0}
MAX_FILE_SIZE = 10**11


def _in_si(name: str, value: Any, unit: str, greatest: float, **bounds: float) -> float:
    if greatest < (number := checks.number(name, value, **bounds)):
        raise InputError(f"{name} is in {unit}, so {number:g} is too large: is it in another unit?")
    return number


def rigs_of(radius: Any, half_angle: Any, thickness: Any, nu: Any, count: int) -> list[Rig]:
    """One for each of `count` files."""
    if radius is None and half_angle is None:
        raise InputError(f"give the tip's {spelled('radius', '')} in metres")
    radii = list(radius) if checks.is_list(radius) else [0.0 if radius is None else radius]
    if len(radii) not in (1, count):
        raise InputError(f"give one radius, or one for each of the {count} files, not {len(radii)}")
    least = {"above": 0.0} if half_angle is None else {"at_least": 0.0}
    if half_angle is not None:
        half_angle = checks.number("the half-angle in degrees", half_angle, **HALF_ANGLES)
    if thickness != math.inf:
        thickness = _in_si("thickness", thickness, "metres", GREATEST_THICKNESS, above=0)
    if checks.number("nu", nu, at_least=0) > 0.5:
        raise InputError(f"nu must be at most 0.5, not {nu:g}")
    radii = [_in_si("radius", own, "metres", GREATEST_RADIUS, **least) for own in radii]
    return [Rig(own, half_angle, thickness, float(nu)) for own in radii] * (count // len(radii))


def wish_of(tension: Any, adhesion: Any, robust: Any) -> Wish:
    given, free = {}, ["E"]
    for name, value in {"tension": tension, "adhesion": adhesion}.items():
        if not isinstance(value, str):
            given[name] = _in_si(name, value, "N/m", GREATEST_TENSION, at_least=0)
        elif value == "fit":
            free.append(name)
        else:
            raise InputError(f"{name} must be a number or 'fit', not {value!r}")
    return Wish(Material(1.0, **given), free, checks.flag("robust", robust))


def calibration_of(
    spring_constant: Any, sensitivity: Any, columns: Any, units: Any
) -> ReadingOptions:
    for name, value in {"the spring constant": spring_constant, "sensitivity": sensitivity}.items():
        if value is not None:
            checks.number(name, value, above=0)
    for name, pair in {"columns": columns, "units": units}.items():
        if pair is not None and not (checks.is_list(pair) and len(pair) == 2):
            raise InputError(f"{name} must be two: the position's and the force's, not {pair!r}")
    units = units and [checks.text("a unit", own) for own in units]
    return ReadingOptions(spring_constant, sensitivity, None, columns, units)


def sources_of(files: Any) -> list[Any]:
    """Paths that exist, and columns by their headings."""
    listed: Sequence[Any] = files if isinstance(files, list | tuple) else [files]
    if not listed or not all(isinstance(own, str | Path) or hasattr(own, "keys") for own in listed):
        raise InputError("give one or more files, or in place of a file its columns by heading")
    return [own if hasattr(own, "keys") else find_file(Path(own), MAX_FILE_SIZE) for own in listed]


def _refuse(error: Exception) -> NoReturn:
    raise error


def entries_of(source: Any, calibration: ReadingOptions) -> list[Entry]:
    """A file that cannot be opened counts as one curve that cannot be read."""
    if not isinstance(source, Path):
        return [Entry("columns", 1, partial(tables.from_columns, source, calibration))]
    try:
        if instruments.is_instruments(source, calibration):
            return instruments.entries(source, calibration)
    except (InputError, OSError) as error:
        return [Entry(str(source), 1, partial(_refuse, error))]
    return [Entry(str(source), 1, partial(tables.from_file, source, calibration))]
