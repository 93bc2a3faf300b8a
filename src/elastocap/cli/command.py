"""This module holds what all commands share: their options, error messages and exit status."""

import argparse
import math
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from mpi4py import MPI

from elastocap.base import checks, parallel
from elastocap.base.errors import ElastocapError, InputError, in_command

ROBUST_HELP = "use Cauchy's loss, under which large residuals count less"
_SOLVE_OPTIONS: dict[str, dict[str, Any]] = {
    "start": {"type": Path, "metavar": "DIR", "help": "set out from that run's last state"},
    "errors": {"action": "store_true", "help": "estimate the mesh's error in each measure"},
    "tolerance": {"type": float, "metavar": "E", "help": "adapt the mesh to this relative error"},
    "max_unknowns": {"type": int, "metavar": "N", "help": "the limit for a mesh that adapts"},
    "animate": {"action": "store_true", "help": "also write the path as path.gif"},
    "whole_body": {
        "action": argparse.BooleanOptionalAction,
        "help": "check the modes that axisymmetry and mirror planes hide (on)",
    },
}


def _float_not_nan(text: str) -> float:
    """Convert an argument to a float, and refuse NaN."""
    if math.isnan(value := float(text)):
        raise ValueError(text)
    return value


class Parser(argparse.ArgumentParser):
    """A Parser is an argument parser that raises `InputError`, and prints help on one rank only."""

    def __init__(self, prog: str, description: str | None) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(
            prog, description=description, allow_abbrev=False, formatter_class=formatter
        )
        self.register("type", float, _float_not_nan)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def print_help(self, file: Any = None) -> None:
        if parallel.is_printing_process():
            parallel.say(self.format_help().rstrip())

    def read(self, arguments: Sequence[str] | None) -> dict[str, Any]:
        """Parse the arguments, and return the options that were given or have a default."""
        options, unknown = self.parse_known_args(arguments)
        if unknown:
            flags = [flag for flag in self._option_string_actions if flag.startswith("--")]
            raise checks.unknown("option", unknown[0].partition("=")[0], flags)
        return {name: value for name, value in vars(options).items() if value is not None}

    def add_run_options(self, output: Path | None, resumable: bool = True) -> None:
        """Add the options of every command that solves. `output` is the default results folder."""
        add, default_folder = self.add_argument, output or "out/NAME"
        add(
            "--output",
            type=Path,
            default=output,
            metavar="DIR",
            help=f"results folder ({default_folder})",
        )
        add("--no-plots", dest="plots", action="store_false", help="write no PNG files")
        if resumable:
            add("--resume", action="store_true", help="continue from the folder's checkpoint")
        add("--overwrite", action="store_true", help="replace the folder's results")
        add("--degree", type=int, metavar="N", help="polynomial degree of the displacement")
        add("--solver", choices=["auto", "direct", "iterative"], help="linear solver (auto)")

    def add_solve_options(self, run: Callable[..., Any]) -> None:
        """Add those of the further options of `solve` that the function `run` accepts.

        An option is skipped if a script has already defined one of the same name.
        """
        taken_names = {action.dest for action in self._actions}
        taken_names |= {flag.removeprefix("--") for flag in self._option_string_actions}
        for name, settings in _SOLVE_OPTIONS.items():
            flag = name.replace("_", "-")
            if not {name, flag} & taken_names and checks.takes(run, name):
                self.add_argument(f"--{flag}", default=None, **settings)


def report_errors(task: Callable[[], int | None]) -> int:
    """Run `task`, and turn its errors into one message and an exit status."""
    token = in_command.set(True)
    try:
        parallel.refuse_foreign_launcher()
        return task() or 0
    except ElastocapError as error:
        if parallel.is_printing_process():
            kept_states = len(error.result.states) if error.result and error.result.folder else 0
            note = (
                f". {kept_states} state(s) are kept in {error.result.folder}" if kept_states else ""
            )
            print(f"error: {error}{note}", file=sys.stderr, flush=True)
        return error.exit_status
    except (KeyboardInterrupt, Exception) as error:
        if isinstance(error, Exception):
            traceback.print_exc()
        elif parallel.is_printing_process():
            print("error: stopped by a signal", file=sys.stderr)
        if MPI.COMM_WORLD.size > 1:  # The other ranks may not know of the error, and would hang.
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(1)
        return 1
    finally:
        in_command.reset(token)


def command(
    name: str,
    run: Callable[..., Any],
    add_options: Callable[[argparse.ArgumentParser], None],
    arguments: Sequence[str] | None = None,
) -> int:
    """Run a problem from the command line, and return the exit status.

    Errors of elastocap are printed as one message, without a traceback.

    Args:
        name: The name of the command. It appears in the help, and results go to `out/NAME` unless
            `--output` is given.
        run: The function that solves the problem. Its docstring describes the command in the help.
            It gets the options as keyword arguments: those that `add_options` defines, and
            `output`, `plots`, `resume`, `overwrite`, `solver` and `degree`. It also gets `start`,
            `errors`, `tolerance`, `max_unknowns`, `animate` and `whole_body`, if it accepts them.
            Options without a value are left out, so that the function's defaults apply.
        add_options: A function that adds the problem's options to an `argparse.ArgumentParser`.
        arguments: The command-line arguments. By default they are taken from `sys.argv`.
    """

    def task() -> None:
        from elastocap.results.folder import check_folder

        parser = Parser(f"elastocap {name}", run.__doc__)
        add_options(parser)
        parser.add_run_options(Path("out") / name)
        parser.add_solve_options(run)
        options = parser.read(arguments)
        folder_options = (options["output"], options["resume"], options["overwrite"])
        parallel.on_root(MPI.COMM_WORLD, lambda: check_folder(*folder_options))
        run(**options)

    return report_errors(task)
