"""Case files: TOML tables that mirror the Python API."""

import copy
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from elastocap.analysis.solve import solve
from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, find_file
from elastocap.cli.tables import SELECTORS, build_term, check_keys
from elastocap.forms.term import REGION_KEYS
from elastocap.meshes import builders
from elastocap.meshes.readers.formats import read_mesh
from elastocap.model.formula import Formula
from elastocap.model.model import Model
from elastocap.model.parameters import name_terms, short_names
from elastocap.results.result import Result
from elastocap.solvers.system import TIME

FORMAT = 1
_SHAPES = {
    name: getattr(builders, f"{name.replace('-', '_')}_mesh")
    for name in ("box", "cylinder", "cube", "sphere", "layer", "tube", "hollow-ball")
}
_OPTIONS = {
    "model": ("geometry", "degree", "formulation"),
    "solver": (
        "stability",
        "method",
        "azimuthal",
        "bloch",
        "tolerance",
        "max_unknowns",
        "frequencies",
        "whole_body",
    ),
}
_TABLES = ("format", "mesh", *_OPTIONS, *SELECTORS, "parameters", "probes", "sweep", "fit")
# Keys whose values are names, even if they look like numbers, and tables where any key may occur.
_TEXT_KEYS = (*REGION_KEYS, "name", "file", "facets", "parameter", "second")
_NAMED_BY_USERS = ("parameters", "probes", "sweep")


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, not {value!r}")
    return dict(value)


@dataclass
class Case:
    """`parts` holds the objects of the tables bulk, surface, support, load and stage."""

    tables: dict[str, dict[str, Any]]
    parts: dict[str, list[Any]]
    make_mesh: Callable[[], Any]

    def with_values(self, values: dict[str, float], at_end: bool = False) -> "Case":
        """A copy with other starting values; `at_end`, with the stages' final ones under them."""
        case = replace(self, tables=copy.deepcopy(self.tables), parts=copy.deepcopy(self.parts))
        terms = name_terms({kind: parts for kind, parts in case.parts.items() if kind != "stage"})
        shared = case.tables["parameters"]
        owners = {short: (name, key) for (name, key), short in short_names(terms, shared).items()}
        owners |= {f"{name}.{key}": (name, key) for name, key in owners.values()}
        ends = [stage.ends for stage in case.parts["stage"] if at_end]
        final = {k: v for own in ends for k, v in own.items() if k != TIME or k in shared}
        for parameter, value in (final | values).items():
            if checks.choice("parameter", parameter, [*shared, *owners]) in shared:
                shared[parameter] = value
            else:
                name, key = owners[parameter]
                terms[name].assign(key, value)
        return case

    def surfaces_by_region(self) -> dict[str, list[Any]]:
        """The surface energies that add on each region, with formulas as their values."""
        regions: dict[str, list[Any]] = {}
        shared = self.tables["parameters"]
        for term in copy.deepcopy(self.parts["surface"]):
            for key, value in term.coefficients().items():
                formula = Formula(value, shared) if isinstance(value, str) else None
                if formula and not formula.names & set("xyz"):
                    term.assign(key, formula((0, 0, 0), shared))
            regions.setdefault(f"on {term.on or 'boundary'!r}", []).append(term)
        if not regions:
            raise InputError("the case has no [[surface]]")
        return regions

    def model(self, degree: int | None = None) -> Model:
        options: dict[str, Any] = self.tables["model"] | (
            {} if degree is None else {"degree": degree}
        )
        terms = [self.parts[kind] for kind in ("bulk", "surface", "support", "load")]
        return Model(self.make_mesh(), *terms, parameters=self.tables["parameters"], **options)

    @property
    def options(self) -> dict[str, Any]:
        """Those of `solve`."""
        own = {"solver" if k == "method" else k: v for k, v in self.tables["solver"].items()}
        return own | {"probes": self.tables["probes"]}

    def solve(self, degree: int | None = None, **options: Any) -> Result:
        return solve(self.model(degree), self.parts["stage"], **self.options | options)


def _mesh_maker(table: dict[str, Any], folder: Path) -> Callable[[], Any]:
    if "shape" in table:
        builder = _SHAPES[checks.choice("mesh shape", table.pop("shape"), _SHAPES)]
        check_keys(builder, table, "shape")
        return lambda: builder(**table)
    check_keys(read_mesh, table, "shape")
    file = folder / checks.text("file", table.pop("file"))
    if "facets" in table:
        table["facets"] = folder / checks.text("facets", table["facets"])
    return lambda: read_mesh(file, **table)


def _unquoted(table: str, value: Any, key: str = "") -> Any:
    """`value` with numbers in place of the texts that spell them."""
    if isinstance(value, dict):
        return {inner: _unquoted(table, entry, inner) for inner, entry in value.items()}
    if isinstance(value, list):
        return [_unquoted(table, entry, key) for entry in value]
    if not isinstance(value, str) or (key in _TEXT_KEYS and table not in _NAMED_BY_USERS):
        return value
    if (number := checks.number_in(value, otherwise=None)) is None:
        return value
    if table in SELECTORS and table != "stage":
        return number
    return int(value) if value.strip().isdigit() else number


def _line_of(error: Exception, text: str) -> str:
    found = re.search(r"at line (\d+)", str(error))
    return f": {text.split('\n')[int(found[1]) - 1].strip()[:80]}" if found else ""


def parse_case(text: str, folder: Path) -> Case:
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}{_line_of(error, text)}") from None
    for name in data:
        checks.choice("table", name, _TABLES)
        if name != "fit":  # Its headings may look like numbers.
            data[name] = _unquoted(name, data[name])
    if data.get("format", FORMAT) != FORMAT:
        raise InputError(f"format {data['format']!r} is not {FORMAT}: upgrade elastocap")
    for name in ("mesh", "bulk"):
        if not data.get(name):
            raise InputError(f"the table [{name}] is missing")
    place, tables = "", {}
    parts: dict[str, list[Any]] = {}
    try:
        for name in ("mesh", *_OPTIONS, "parameters", "probes", "sweep", "fit"):
            place, tables[name] = f"[{name}]", _table(name, data.get(name, {}))
            for key in tables[name] if name in _OPTIONS else ():
                checks.choice("key", key, _OPTIONS[name])
        for kind in SELECTORS:
            entries, parts[kind] = data.get(kind, []), []
            entries = entries if isinstance(entries, list) else [entries]
            for number, entry in enumerate(entries, 1):
                place = f"[{kind}]" + f" number {number}" * (len(entries) > 1)
                parts[kind].append(build_term(kind, _table(kind, entry)))
        place = "[mesh]"
        return Case(tables, parts, _mesh_maker(tables.pop("mesh"), folder))
    except InputError as error:
        raise InputError(f"in {place}: {error}") from None


def read_case(file: str | Path) -> Case:
    data = parallel.on_root(parallel.world(), lambda: find_file(Path(file), 10**6).read_bytes())
    try:
        return parse_case(decode(data), Path(file).parent)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
