"""This module reads case files, whose TOML tables mirror the Python API."""

import copy
import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from elastocap.analysis.solve import solve
from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, find_file
from elastocap.cli.tables import SELECTORS, build_term, check_keys
from elastocap.forms.term import REGION_KEYS
from elastocap.meshes import builders, layers, spheres
from elastocap.meshes.assembly import assemble_meshes, shift_mesh
from elastocap.meshes.readers.formats import read_mesh
from elastocap.model.formulas.formula import Formula
from elastocap.model.formulas.parameters import name_terms, short_names
from elastocap.model.model import Model
from elastocap.results.result import Result
from elastocap.solvers.state import TIME

FORMAT = 1
_SHAPES: dict[str, Callable[..., Any]] = {
    "box": builders.box_mesh,
    "cylinder": builders.cylinder_mesh,
    "cube": builders.cube_mesh,
    "sphere": spheres.sphere_mesh,
    "layer": layers.layer_mesh,
    "tube": builders.tube_mesh,
    "hollow-ball": spheres.hollow_ball_mesh,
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
# The values of these keys are names, and stay text even if they look like numbers.
_TEXT_KEYS = (*REGION_KEYS, "name", "file", "facets", "parameter", "second")
# The user chooses the keys of these tables, so a key such as "name" has no special meaning there.
_NAMED_BY_USERS = ("parameters", "probes", "sweep")


def _table(name: str, value: Any) -> dict[str, Any]:
    """Return a copy of a TOML table, or raise an error if `value` is not a table."""
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, not {value!r}")
    return dict(value)


@dataclass
class Case:
    """A Case holds the contents of a case file, from which a model can be built and solved.

    `parts` holds the terms and stages that the tables bulk, surface, support, load and stage
    describe. `tables` holds the tables model, solver, parameters, probes, sweep and fit as
    dictionaries. `make_mesh` builds or reads the mesh when it is called.
    """

    tables: dict[str, dict[str, Any]]
    parts: dict[str, list[Any]]
    make_mesh: Callable[[], Any]

    def with_values(self, values: dict[str, float], at_end: bool = False) -> "Case":
        """Return a copy of the case in which parameters start from the given `values`.

        With `at_end`, any parameter that a stage changes and that is not in `values` takes its
        final value.
        """
        case = replace(self, tables=copy.deepcopy(self.tables), parts=copy.deepcopy(self.parts))
        terms = name_terms({kind: parts for kind, parts in case.parts.items() if kind != "stage"})
        named_parameters = case.tables["parameters"]
        owners = {
            short: (name, key)
            for (name, key), short in short_names(terms, named_parameters).items()
        }
        owners |= {f"{name}.{key}": (name, key) for name, key in owners.values()}
        stage_ends = [stage.final_values for stage in case.parts["stage"] if at_end]
        final = {
            key: value
            for end_values in stage_ends
            for key, value in end_values.items()
            if key != TIME or key in named_parameters
        }
        for parameter, value in (final | values).items():
            if (
                checks.choice("parameter", parameter, [*named_parameters, *owners])
                in named_parameters
            ):
                named_parameters[parameter] = value
            else:
                name, key = owners[parameter]
                terms[name].assign(key, value)
        return case

    def surfaces_by_region(self) -> dict[str, list[Any]]:
        """Return the surface energies that add up on each region, by a label for that region.

        Formulas that do not depend on position are replaced by their values.
        """
        regions: dict[str, list[Any]] = {}
        named_parameters = self.tables["parameters"]
        for term in copy.deepcopy(self.parts["surface"]):
            for key, value in term.coefficients().items():
                formula = Formula(value, named_parameters) if isinstance(value, str) else None
                if formula and not formula.names & set("xyz"):
                    term.assign(key, formula((0, 0, 0), named_parameters))
            regions.setdefault(f"on {term.on or 'boundary'!r}", []).append(term)
        if not regions:
            raise InputError("the case has no [[surface]]")
        return regions

    def model(self, degree: int | None = None) -> Model:
        """Build the case's model. A given `degree` replaces the one in the file."""
        options: dict[str, Any] = self.tables["model"] | (
            {} if degree is None else {"degree": degree}
        )
        terms = [self.parts[kind] for kind in ("bulk", "surface", "support", "load")]
        return Model(self.make_mesh(), *terms, parameters=self.tables["parameters"], **options)

    @property
    def options(self) -> dict[str, Any]:
        """Return the keyword arguments of `solve` that the tables solver and probes give."""
        solver_options = {
            "solver" if key == "method" else key: value
            for key, value in self.tables["solver"].items()
        }
        return solver_options | {"probes": self.tables["probes"]}

    def solve(self, degree: int | None = None, **options: Any) -> Result:
        """Build the model and solve its stages. `options` take precedence over the file's."""
        return solve(self.model(degree), self.parts["stage"], **self.options | options)


def _mesh_maker(table: dict[str, Any], folder: Path) -> Callable[[], Any]:
    """Check the keys of the table [mesh], and return a function that builds or reads the mesh.

    File names are relative to `folder`, which is that of the case file.
    """
    bodies = [key for key, value in table.items() if isinstance(value, dict) and key != "refine"]
    if bodies:
        if others := [key for key in table if key not in bodies]:
            raise InputError(
                f"beside the body [mesh.{bodies[0]}], the key {others[0]!r} belongs in the table "
                "of a body"
            )
        makers = {}
        for name in bodies:
            with _in_body(name):
                makers[name] = _in_body(name)(_mesh_maker(table[name], folder))
        return lambda: assemble_meshes(**{name: make() for name, make in makers.items()})
    if "shift" in table:
        shift, make = table.pop("shift"), _mesh_maker(table, folder)
        return lambda: shift_mesh(make(), shift)
    if "shape" in table:
        builder = _SHAPES[checks.choice("mesh shape", table.pop("shape"), _SHAPES)]
        check_keys(builder, table, "shape", "shift")
        return lambda: builder(**table)
    check_keys(read_mesh, table, "shape", "shift")
    file = folder / checks.text("file", table.pop("file"))
    if "facets" in table:
        table["facets"] = folder / checks.text("facets", table["facets"])
    return lambda: read_mesh(file, **table)


@contextmanager
def _in_body(name: str) -> Iterator[None]:
    """Name a body of the mesh in any input error. This also decorates functions."""
    try:
        yield
    except InputError as error:
        raise InputError(f"the body {name!r}: {error}") from None


def _unquote_numbers(table: str, value: Any, key: str = "") -> Any:
    """Return `value` with every quoted number in it, however deeply nested, made a number.

    `table` names the top-level table that holds the value, and `key` is the value's own key. Names
    stay text. In terms every number becomes a float. Elsewhere plain digits become an integer.
    """
    if isinstance(value, dict):
        return {
            inner_key: _unquote_numbers(table, entry, inner_key)
            for inner_key, entry in value.items()
        }
    if isinstance(value, list):
        return [_unquote_numbers(table, entry, key) for entry in value]
    if not isinstance(value, str) or (key in _TEXT_KEYS and table not in _NAMED_BY_USERS):
        return value
    if (number := checks.parse_number(value, otherwise=None)) is None:
        return value
    if table in SELECTORS and table != "stage":
        return number
    return int(value) if value.strip().isdigit() else number


def _offending_line(error: Exception, text: str) -> str:
    """Return the line of `text` that a TOML error points to, as the end of a message."""
    match = re.search(r"at line (\d+)", str(error))
    return f": {text.split('\n')[int(match[1]) - 1].strip()[:80]}" if match else ""


def parse_case(text: str, folder: Path) -> Case:
    """Parse and check the text of a case file. The file names in it are relative to `folder`."""
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}{_offending_line(error, text)}") from None
    for name in data:
        checks.choice("table", name, _TABLES)
        if name != "fit":  # The column headings that [fit] names may look like numbers.
            data[name] = _unquote_numbers(name, data[name])
    if data.get("format", FORMAT) != FORMAT:
        raise InputError(f"format {data['format']!r} is not {FORMAT}: upgrade elastocap")
    for name in ("mesh", "bulk"):
        if not data.get(name):
            raise InputError(f"the table [{name}] is missing")
    current_table, tables = "", {}
    parts: dict[str, list[Any]] = {}
    try:
        for name in ("mesh", *_OPTIONS, "parameters", "probes", "sweep", "fit"):
            current_table, tables[name] = f"[{name}]", _table(name, data.get(name, {}))
            for key in tables[name] if name in _OPTIONS else ():
                checks.choice("key", key, _OPTIONS[name])
        for kind in SELECTORS:
            entries, parts[kind] = data.get(kind, []), []
            entries = entries if isinstance(entries, list) else [entries]
            for number, entry in enumerate(entries, 1):
                current_table = f"[{kind}]" + f" number {number}" * (len(entries) > 1)
                parts[kind].append(build_term(kind, _table(kind, entry)))
        current_table = "[mesh]"
        return Case(tables, parts, _mesh_maker(tables.pop("mesh"), folder))
    except InputError as error:
        raise InputError(f"in {current_table}: {error}") from None


def read_case(file: str | Path) -> Case:
    """Read a case file on the root rank, parse it on all ranks, and name the file in any error."""
    data = parallel.on_root(parallel.world(), lambda: find_file(Path(file), 10**6).read_bytes())
    try:
        return parse_case(decode(data), Path(file).parent)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
