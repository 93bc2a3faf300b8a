"""This module parses the options of `elastocap afm`, which fits force curves."""

from collections.abc import Sequence
from pathlib import Path

import elastocap
from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.cli.command import ROBUST_HELP, Parser


def _parser() -> Parser:
    """Return the parser for the options of `elastocap afm`."""
    parser = Parser(
        "elastocap afm", "Fit force curves of an indenter. All numbers are in SI units."
    )
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="an instrument's curves or maps, tables, folders")
    add(
        "--radius",
        nargs="+",
        action="extend",
        metavar="R",
        help="the tip's radius, or one for each file or folder (the file's)",
    )
    add(
        "--half-angle",
        type=float,
        metavar="A",
        help="a cone's half-angle, in degrees; the radius rounds its tip",
    )
    add(
        "--pyramid",
        type=int,
        choices=(3, 4),
        help="a pyramid with this many sides, whose faces are at the half-angle to its axis",
    )
    add("--thickness", metavar="H|map", help="thickness of a sample on a rigid base (a half-space)")
    add("--nu", type=float, help="Poisson's ratio (0.5)")
    add("--tension", metavar="T|fit", help="the sample's surface tension (0)")
    add("--adhesion", metavar="W|fit", help="the work of adhesion (fitted where a curve shows it)")
    add("--viscoelastic", choices=("standard", "power-law"), help="fit the whole cycle in time")
    add("--max-depth", type=float, metavar="D", help="fit only up to this depth")
    add("--max-force", type=float, metavar="F", help="fit only up to this force")
    add("--depth-profile", action="store_true", help="also give E by the depth of the window")
    add("--together", action="store_true", help="pool all curves as spots of one material")
    add("--robust", action="store_true", help=ROBUST_HELP)
    add(
        "--spring-constant",
        type=float,
        metavar="K",
        help="the cantilever's spring constant (the file's)",
    )
    add(
        "--sensitivity",
        type=float,
        metavar="S",
        help="the cantilever's deflection per signal (the file's)",
    )
    add("--position", choices=("tip", "base"), help="whose position a table has (by heading)")
    add("--columns", nargs=2, metavar=("X", "F"), help="a table's position and force (by heading)")
    add(
        "--units",
        nargs=2,
        metavar=("X", "F"),
        help="those columns' units, as in um nN (by heading, or m N)",
    )
    add("--output", type=Path, metavar="DIR", help="results folder (out/NAME-afm)")
    add("--pictures", action="store_true", help="draw the fit of each curve")
    add("--no-plots", dest="plots", action="store_false", help="write no PNG files")
    add("--overwrite", action="store_true", help="replace the folder's results")
    return parser


def afm_command(arguments: Sequence[str]) -> None:
    """Run `elastocap afm` with the command-line arguments that follow its name."""
    options = _parser().read(arguments)
    files, radii = options.pop("files"), []
    for word in options.pop("radius", []):
        numbers = [checks.parse_number(part, None) for part in word.split(",")]
        if None not in numbers:
            radii += numbers
        elif radii:  # argparse also passes to --radius any file names that follow the radii.
            files.append(word)
        else:
            raise InputError(f"--radius must be a number of metres, such as 5e-6, not {word!r}")
    if not files:
        raise InputError("give the files with the curves (see elastocap afm --help)")
    for name in options.keys() & {"tension", "adhesion", "thickness"}:
        options[name] = checks.parse_number(options[name], options[name])
    options.setdefault("output", Path("out") / f"{Path(files[0]).absolute().stem}-afm")
    elastocap.afm(files, radii or None, **options)
