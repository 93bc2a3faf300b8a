"""A plain table as a force curve: its two columns, their units, and what moves in it."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.base.errors import InputError, spelled
from elastocap.base.tables import Table, read_table
from elastocap.base.tables.headings import spellings
from elastocap.studies.afm.recording import ReadingOptions, Recording

PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
# In metres and newtons. A column without a unit that spans more is in another one.
LONGEST_TRAVEL, GREATEST_FORCE = 0.02, 0.1
HEAD_BYTES = 65536

_FORCE = re.compile(r"force|load|deflection|^\W*f(?![a-z])", re.IGNORECASE)
_TIP = re.compile(r"depth|indent|separation|tip|delta|δ|gap|^\W*d(?![a-z])", re.IGNORECASE)
_BASE = re.compile(r"piezo|sens|scanner", re.IGNORECASE)
_EITHER = re.compile(r"height|dist|displ|posi|^\W*[xzh](?![a-z])", re.IGNORECASE)
_SPRING = re.compile(rb"spring.?constant[^\d\n]*([\d.]+(?:e[-+]?\d+)?)(?:\s*N/m)?\W*$", re.I | re.M)
_UNIT = re.compile(r"(?:^|[(\[]|^[^(\[]*?[/_\s,])([muμnp]?) ?([mNV])[)\]]?$")


def from_file(path: Path, calibration: ReadingOptions) -> Recording:
    try:
        table = read_table(path, calibration.columns)
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{path}: ")) from None
    with path.open("rb") as file:
        stated = _SPRING.search(file.read(HEAD_BYTES))
    return _recording(table, calibration, float(stated[1].rstrip(b".") or 0) if stated else None)


def from_columns(given: Mapping[Any, Any], calibration: ReadingOptions) -> Recording:
    headings = list(calibration.columns or given.keys())
    try:
        columns = np.array([given[heading] for heading in headings], np.float64)
    except (KeyError, TypeError, ValueError):
        columns = np.zeros(0)
    if columns.ndim != 2:
        raise InputError(f"it needs the columns {headings}, of numbers and all of one length")
    table = Table([*map(str, headings)], columns.tolist(), [], units=[""] * len(headings))
    return _recording(table, calibration, None)


def _recording(table: Table, calibration: ReadingOptions, stated: float | None) -> Recording:
    if calibration.sensitivity:
        raise InputError("a table holds forces, and needs no sensitivity")
    if any(map(_FORCE.search, table.units)):  # A remark above the headings has passed for them.
        table = replace(table, headings=table.units, units=[""] * len(table.units))
    x, f = (0, 1) if calibration.columns else _columns(table.headings)
    given = calibration.units or (None, None)
    position = _in_si(table, x, "m", given[0], LONGEST_TRAVEL)
    force = _in_si(table, f, "N", given[1], GREATEST_FORCE)
    heading, stiffness = table.headings[x], calibration.spring_constant or stated
    option = f"{spelled('spring-constant', '')} in N/m"
    if _TIP.search(heading):
        return Recording(position, force, "tip")
    if stiffness:
        return Recording(position, force, "base", stiffness)
    if _BASE.search(heading):
        raise InputError(f"it has no spring constant to go with {heading!r}: give {option}")
    doubt = (
        f"the position counts as the tip's. If it is that of the cantilever's base, give {option}"
    )
    return Recording(position, force, "tip", warnings=[doubt])


def _columns(headings: list[str]) -> tuple[int, int]:
    """Those of the position and of the force."""

    def named(*patterns: re.Pattern[str], besides: list[int]) -> list[int]:
        left = [index for index in range(len(headings)) if index not in besides]
        matches = ([index for index in left if own.search(headings[index])] for own in patterns)
        return next(filter(None, matches), [])

    forces = named(re.compile("force", re.IGNORECASE), _FORCE, besides=[])
    positions = named(_TIP, _BASE, _EITHER, besides=forces)
    if len(forces) == len(positions) == 1:
        return positions[0], forces[0]
    if len(headings) == 2 and len(forces) < 2 and "time" not in " ".join(headings).lower():
        return (1, 0) if forces == [0] or positions == [1] else (0, 1)
    raise InputError(
        f"say which of its {len(headings)} columns are the position and the force, by their "
        f"headings or numbers: give {spelled('columns', '')}"
    )


def _in_si(table: Table, index: int, base: str, given: str | None, plausible: float) -> np.ndarray:
    values, heading = np.array(table.columns[index]), table.headings[index]
    texts = [given] if given else [*spellings(heading), *spellings(table.units[index])]
    for text in texts:
        if unit := _UNIT.search(unicodedata.normalize("NFKC", text).strip()):
            if unit[2] != base:
                raise InputError(f"{text!r} is not in {base} or a part of it")
            return np.asarray(values * PREFIXES[unit[1]])
    has_other = given or re.search(r"[(\[].*[)\]]$", heading) or table.units[index]
    finite = values[np.isfinite(values)]
    if has_other or (len(finite) and np.ptp(finite) > plausible):
        raise InputError(
            f"the unit of {heading or f'column {index + 1}'!r} is not known, and does not look "
            f"like {base}: give {spelled('units', '')}, as in um nN"
        )
    return values
