"""The numbers of a data set, checked."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.base.tables import Heading, read_table
from elastocap.results.storage import Array
from elastocap.studies.fitting.data import Data

DISTANCE = "distance"
"""An outline's one measure."""


@dataclass
class Column:
    """`values` are in the table's units, and NaN where they are missing."""

    label: str
    values: Array
    scale: float


@dataclass
class Readings:
    """`sigmas` are by measure, where they are given, and by row."""

    columns: dict[str, Column]
    sigmas: dict[str, Array]


def read(data: Data, dim: int, comm: MPI.Comm) -> Readings:
    is_outline = data.outline is not None
    names = list("xyz"[:dim]) if is_outline else list(data.columns)
    if is_outline and data.columns and sorted(data.columns) != names:
        raise InputError(f"an outline's columns are {', '.join(names)}")
    for name in data.offsets:
        checks.choice("offset", name, names)
    measures = [DISTANCE] if is_outline else names[1:]
    sigmas = _by_name("sigma", data.sigma, measures) if data.sigma is not None else {}
    scales = dict.fromkeys(names, 1.0) | _by_name("scale", data.scale, names)
    if is_outline and not data.columns:
        if isinstance(sigmas.get(DISTANCE), str):
            raise InputError("with a column for sigma, give the `columns` of the coordinates too")
        found = parallel.on_root(comm, lambda: _coordinates(data, dim))
        headings: dict[str, Any] = dict(zip(names, found, strict=True))
    else:
        headings = dict(data.columns)
        wanted = [*headings.values(), *(s for s in sigmas.values() if isinstance(s, str))]
        found = parallel.on_root(comm, lambda: _columns(data, wanted))
    columns = {
        name: Column(_label(name, headings[name]), found[headings[name]], _scale(scales[name]))
        for name in names
    }
    rows = len(columns[names[0]].values)
    return Readings(columns, {name: _sigma(sigma, found, rows) for name, sigma in sigmas.items()})


def _label(name: str, heading: Heading) -> str:
    return heading if isinstance(heading, str) else name


def _by_name(what: str, given: Any, names: list[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    table = checks.dotted(what, given)
    return {checks.choice(f"name in {what}", name, names): table[name] for name in table}


def _scale(value: Any) -> float:
    if not checks.number("scale", value):
        raise InputError("scale must not be zero")
    return float(value)


def _sigma(sigma: Any, found: dict[Heading, Array], rows: int) -> Array:
    if not isinstance(sigma, str):
        return np.full(rows, checks.number("sigma", sigma, above=0))
    if (found[sigma] <= 0).any():
        raise InputError(f"sigma must be positive, but {sigma!r} has {np.nanmin(found[sigma]):g}")
    return found[sigma]


def _columns(data: Data, wanted: list[Heading]) -> dict[Heading, Array]:
    if data.path:
        table = read_table(data.path, wanted, data.decimal)
        return dict(zip(wanted, map(np.array, table.columns), strict=True))
    if not hasattr(data.file, "keys"):
        raise InputError("the data must be a file, or columns by their headings")
    if unknown := [heading for heading in wanted if heading not in data.file]:
        raise checks.unknown("column", unknown[0], map(str, data.file.keys()))
    return dict(zip(wanted, _array([data.file[heading] for heading in wanted]), strict=True))


def _array(rows: Any) -> Array:
    try:
        array = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 2 or np.isinf(array).any():
        raise InputError("the data must be columns of finite numbers, all of one length")
    return array


def _coordinates(data: Data, dim: int) -> dict[Heading, Array]:
    """In their order, unless the headings begin with the letters of axes, as in z, r."""
    if data.path:
        table = read_table(data.path, None, data.decimal)
        headings, columns = table.headings, np.array(table.columns)
    elif hasattr(data.file, "keys"):
        headings = list(data.file.keys())
        columns = _array([data.file[heading] for heading in headings])
    else:
        columns = _array(data.file).T
        headings = [""] * len(columns)
    if len(columns) != dim:
        raise InputError(
            f"the outline has {len(columns)} columns of numbers, and the mesh {dim} dimensions: "
            "say which are the coordinates in `columns`"
        )
    letters = [re.match(r"[#%\s]*([rxyz])(?![a-z])", str(text).lower()) for text in headings]
    axes = [letter[1] for letter in letters if letter]
    order = np.argsort(axes) if len(set(axes)) == dim else range(dim)
    return {number + 1: columns[index] for number, index in enumerate(order)}
