"""What all commands share: options, messages and exit status."""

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

ROBUST = "use Cauchy's loss, under which large residuals count less"
_FURTHER_OPTIONS: dict[str, dict[str, Any]] = {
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


def _real(text: str) -> float:
    if math.isnan(value := float(text)):
        raise ValueError(text)
    return value


class Parser(argparse.ArgumentParser):
    """Raises InputError, and prints help on one rank only."""

    def __init__(self, prog: str, description: str | None) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(
            prog, description=description, allow_abbrev=False, formatter_class=formatter
        )
        self.register("type", float, _real)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def print_help(self, file: Any = None) -> None:
        if parallel.is_speaker():
            parallel.say(self.format_help().rstrip())

    def read(self, arguments: Sequence[str] | None) -> dict[str, Any]:
        """The options that were given or have a default."""
        options, left = self.parse_known_args(arguments)
        if left:
            flags = [flag for flag in self._option_string_actions if flag.startswith("--")]
            raise checks.unknown("option", left[0].partition("=")[0], flags)
        return {name: value for name, value in vars(options).items() if value is not None}

    def add_run_options(self, output: Path | None, resumable: bool = True) -> None:
        add, place = self.add_argument, output or "out/NAME"
        add("--output", type=Path, default=output, metavar="DIR", help=f"results folder ({place})")
        add("--no-plots", dest="plots", action="store_false", help="write no PNG files")
        if resumable:
            add("--resume", action="store_true", help="continue from the folder's checkpoint")
        add("--overwrite", action="store_true", help="replace the folder's results")
        add("--degree", type=int, metavar="N", help="polynomial degree of the displacement")
        add("--solver", choices=["auto", "direct", "iterative"], help="linear solver (auto)")

    def add_further_options(self, run: Callable[..., Any]) -> None:
        """Those that `run` can take, unless a script has an option of its own by that name."""
        own = {action.dest for action in self._actions}
        own |= {flag.removeprefix("--") for flag in self._option_string_actions}
        for name, settings in _FURTHER_OPTIONS.items():
            flag = name.replace("_", "-")
            if not {name, flag} & own and checks.takes(run, name):
                self.add_argument(f"--{flag}", default=None, **settings)


def report_errors(task: Callable[[], int | None]) -> int:
    """Run `task`, and turn its errors into one message and an exit status."""
    outside = in_command.set(True)
    try:
        parallel.refuse_foreign_launcher()
        return task() or 0
    except ElastocapError as error:
        if parallel.is_speaker():
            kept = len(error.result.states) if error.result and error.result.folder else 0
            note = f". {kept} state(s) are kept in {error.result.folder}" if kept else ""
            print(f"error: {error}{note}", file=sys.stderr, flush=True)
        return error.exit_status
    except (KeyboardInterrupt, Exception) as error:
        if isinstance(error, Exception):
            traceback.print_exc()
        elif parallel.is_speaker():
            print("error: stopped by a signal", file=sys.stderr)
        if MPI.COMM_WORLD.size > 1:  # The other ranks may not know.
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(1)
        return 1
    finally:
        in_command.reset(outside)


def command(
    name: str,
    run: Callable[..., Any],
    add_options: Callable[[argparse.ArgumentParser], None],
    arguments: Sequence[str] | None = None,
) -> int:
    """Run a problem from the command line, and return the exit status.

    `run` gets the options as keywords: its own, and `output`, `plots`, `resume`, `overwrite`,
    `solver` and `degree`; `start`, `errors`, `tolerance`, `max_unknowns`, `animate` and
    `whole_body` too, if it takes them. Options without a value are left out, so its defaults
    apply.
    """

    def task() -> None:
        from elastocap.results.folder import check_folder

        parser = Parser(f"elastocap {name}", run.__doc__)
        add_options(parser)
        parser.add_run_options(Path("out") / name)
        parser.add_further_options(run)
        options = parser.read(arguments)
        folder = (options["output"], options["resume"], options["overwrite"])
        parallel.on_root(MPI.COMM_WORLD, lambda: check_folder(*folder))
        run(**options)

    return report_errors(task)
