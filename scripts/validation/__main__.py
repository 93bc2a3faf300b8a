"""Recompute the results, write their table and figures, and then run the full-size tests.

The exit status is 1 if a tolerance is missed or a test fails.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

from validation import (
    adapting,
    branches,
    cavities,
    columns,
    creases,
    diagrams,
    drops,
    dynamics,
    force_curves,
    force_cycles,
    indenter_friction,
    indenters,
    literature,
    paper,
    patterns,
    resting,
    soft_contact,
)
from validation.report import Report

PARTS = [paper.bridges, paper.cubes, paper.spheres, paper.onsets, paper.beads]
PARTS += [branches.continuation, columns.bending, literature.other_results]
PARTS += [drops.drops, indenters.indenters, cavities.cavities, diagrams.diagrams]
PARTS += [indenter_friction.indenter_friction, soft_contact.soft_contact]
PARTS += [resting.resting, creases.creases]
PARTS += [adapting.adapting, patterns.curvature, patterns.waves]
PARTS += [dynamics.viscoelasticity, dynamics.gels, dynamics.vibration]
PARTS += [force_curves.force_curves, force_cycles.force_cycles]
TESTS = "tests"
ROOT = Path(__file__).parents[2]


def validate(names: list[str], output: Path, update_docs: bool) -> bool:
    """Run the parts with these names, and return whether all met their tolerances."""
    parts = {part.__name__: part for part in PARTS}
    report = Report(output)
    for name in names:
        parts[name](report)
    report.write(output / "validation.md")
    if update_docs:
        report.write(ROOT / "docs/validation.md")
        shutil.copytree(report.figures, ROOT / "docs/figures", dirs_exist_ok=True)
    for what in report.missed:
        print(f"missed: {what}", file=sys.stderr)
    return not report.missed


def run_full_size_tests() -> bool:
    """Run the tests that are too long for CI, and return whether all passed."""
    return subprocess.run([ROOT / "scripts/test", "-m", "full_size"], check=False).returncode == 0


def main() -> int:
    known = [part.__name__ for part in PARTS] + [TESTS]
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(known)} (all)")
    parser.add_argument(
        "--output", type=Path, default=Path("out/reproduce"), help="(out/reproduce)"
    )
    parser.add_argument(
        "--update-docs", action="store_true", help="also rewrite docs/validation.md"
    )
    options = parser.parse_args()
    if not set(options.parts) <= set(known) or (options.parts and options.update_docs):
        parser.error(f"the parts are {', '.join(known)}; --update-docs needs all of them")
    chosen = options.parts or known
    passed = True
    if names := [name for name in chosen if name != TESTS]:
        passed &= validate(names, options.output, options.update_docs)
    if TESTS in chosen:
        passed &= run_full_size_tests()
    return 0 if passed else 1


raise SystemExit(main())
