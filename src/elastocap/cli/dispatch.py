"""This module is the entry point of the `elastocap` command, and runs its subcommands."""

import atexit
import gc
import inspect
import runpy
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import elastocap
from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.cli.afm_command import afm_command
from elastocap.cli.command import ROBUST_HELP, Parser, report_errors

_PROBLEMS = ("cylinder", "liquid-bridge", "cube", "sphere", "wetting", "indentation")
_USAGE = """usage: elastocap COMMAND [options]      (COMMAND --help lists the options)

  cylinder       a soft cylinder through its Rayleigh-Plateau instability
  liquid-bridge  a film between two rings
  cube           an incompressible cube rounded by its surface
  sphere         a sphere with fibres along its parallels
  wetting        a drop on a soft layer
  indentation    a sphere or a punch, with surface tension and adhesion
  run            solve a case file
  fit            fit a case file's parameters to measured data
  afm            fit an instrument's force curves: modulus, surface tension, adhesion
  mesh-info      show a mesh's cells, extent and groups
  check-model    search a surface energy for violations of polyconvexity"""


def _say(text: object) -> None:
    """Print a text on one rank only."""
    if parallel.is_printing_process():
        parallel.say(text)


def _run(arguments: Sequence[str]) -> None:
    """Run `elastocap run`, which solves a case file."""
    parser = Parser("elastocap run", "Solve a case file.")
    parser.add_argument("file", type=Path, metavar="case.toml")
    parser.add_run_options(None)
    parser.add_solve_options(elastocap.run_case)
    options = parser.read(arguments)
    elastocap.run_case(**{"output": Path("out") / options["file"].stem} | options)


def _fit(arguments: Sequence[str]) -> None:
    """Run `elastocap fit`, which fits the parameters of a case file to measured data."""
    from elastocap.cli.fit_case import fit_case

    parser = Parser("elastocap fit", "Fit the parameters in a case file's [fit] to its data.")
    parser.add_argument("file", type=Path, metavar="case.toml")
    parser.add_run_options(None, resumable=False)
    parser.add_solve_options(elastocap.fit)
    parser.add_argument("--robust", action="store_true", default=None, help=ROBUST_HELP)
    options = parser.read(arguments)
    options.setdefault("output", Path("out") / f"{options['file'].stem}-fit")
    fit_case(**options)


def _mesh_info(arguments: Sequence[str]) -> None:
    """Run `elastocap mesh-info`, which prints a mesh's cells, extent and groups."""
    parser = Parser("elastocap mesh-info", "Show a mesh's cells, extent and groups.")
    parser.add_argument("file", type=Path)
    parser.add_argument("--facets", type=Path, metavar="FILE", help="a second file with facet tags")
    parser.add_argument("--size", type=float, help="largest cell size, for a geometry")
    _say(elastocap.read_mesh(**parser.read(arguments)))


def _parse_settings(words: list[str]) -> dict[str, Any]:
    """Parse arguments of the form NAME=NUMBER or NAME=NUMBER,NUMBER,… into a dictionary."""
    settings = {}
    for word in words:
        name, _, text = word.partition("=")
        try:
            values = [float(part) for part in text.split(",")]
        except ValueError:
            raise InputError(f"{word!r} must be NAME=NUMBER, or NAME=NUMBER,NUMBER,…") from None
        settings[name] = values if len(values) > 1 else values[0]
    return settings


def _energies_to_check(subject: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the surface energies that `elastocap check-model` is to check, each under a label.

    `subject` is a case file, a function given as file.py:function, or the name of a built-in model.
    `settings` holds values for its parameters.
    """
    from elastocap.base import textfiles
    from elastocap.cli import case_file, tables

    if subject.endswith(".toml"):
        return case_file.read_case(subject).with_values(settings, at_end=True).surfaces_by_region()
    if ".py:" in subject:
        file, _, name = subject.rpartition(":")
        namespace = runpy.run_path(str(textfiles.find_file(Path(file), 10**7)))
        functions = [key for key, value in namespace.items() if callable(value)]
        function = namespace[checks.choice("function", name, functions)]
        is_bending = "H0" in inspect.signature(function).parameters.keys() - settings.keys()
        law = elastocap.CustomBending if is_bending else elastocap.CustomSurface
        return {name: law(function, **settings)}
    if subject == "ogden":
        list_keys = settings.keys() & {"alpha", "exponent"}
        settings |= {key: [settings[key]] for key in list_keys if not checks.is_list(settings[key])}
    if subject == "anisotropic":
        settings = {"fibre": [1, 0, 0]} | settings
    return {subject: tables.build_term("surface", {"model": subject} | settings)}


def _check_model(arguments: Sequence[str]) -> int:
    """Run `elastocap check-model`, and return 1 if an energy violates polyconvexity, or else 0."""
    parser = Parser(
        "elastocap check-model",
        "Search a surface energy for violations of surface polyconvexity. Exits with 1 if it\n"
        "finds one. Example: elastocap check-model ogden alpha=1 exponent=0.5",
    )
    parser.add_argument("subject", help="a model's name, case.toml, or file.py:function")
    parser.add_argument("settings", nargs="*", metavar="NAME=VALUE")
    parser.add_argument("--stretches", nargs=2, type=float, metavar=("LOW", "HIGH"), help="(0.2 5)")
    parser.add_argument("--samples", type=int, help="(20000)")
    options = parser.read(arguments)
    energies = _energies_to_check(options.pop("subject"), _parse_settings(options.pop("settings")))
    reports = {label: elastocap.check_model(terms, **options) for label, terms in energies.items()}
    _say("\n\n".join(f"{label}\n{report}" for label, report in reports.items()))
    return 0 if all(report.passed for report in reports.values()) else 1


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the subcommand that the first argument names, and return the exit status."""
    # Skip the garbage collection at exit, which would take a tenth of the time of a short run.
    atexit.register(gc.freeze)
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or [""]
    if name in _PROBLEMS:
        return int(import_module(f"elastocap.problems.{name.replace('-', '_')}").main(rest))
    tools: dict[str, Callable[[Sequence[str]], int | None]] = {"run": _run, "fit": _fit}
    tools |= {"afm": afm_command, "mesh-info": _mesh_info, "check-model": _check_model}

    def dispatch() -> int | None:
        if name in ("-h", "--help", "--version"):
            _say(f"elastocap {elastocap.__version__}" if name == "--version" else _USAGE)
            return 0
        if not name:
            raise InputError(f"give a command\n{_USAGE}")
        return tools[checks.choice("command", name, [*_PROBLEMS, *tools])](rest)

    return report_errors(dispatch)
