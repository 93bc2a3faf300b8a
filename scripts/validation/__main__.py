"""Recompute the results, write their table and figures, and fail if a tolerance is missed."""

import argparse
import shutil
import sys
from pathlib import Path

from validation import (
    adapting,
    branches,
    cavities,
    columns,
    diagrams,
    drops,
    dynamics,
    force_curves,
    indenters,
    literature,
    paper,
    patterns,
)
from validation.report import Report

PARTS = [paper.bridges, paper.cubes, paper.spheres, paper.onsets, paper.beads]
PARTS += [branches.continuation, columns.bending, literature.other_results]
PARTS += [drops.drops, indenters.indenters, cavities.cavities, diagrams.diagrams]
PARTS += [adapting.adapting, patterns.curvature, patterns.waves]
PARTS += [dynamics.viscoelasticity, dynamics.gels, dynamics.vibration, force_curves.force_curves]


def main() -> int:
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} (all)")
    parser.add_argument(
        "--output", type=Path, default=Path("out/reproduce"), help="(out/reproduce)"
    )
    parser.add_argument(
        "--update-docs", action="store_true", help="also rewrite docs/validation.md"
    )
    options = parser.parse_args()
    if not set(options.parts) <= set(parts) or (options.parts and options.update_docs):
        parser.error(f"the parts are {', '.join(parts)}; --update-docs needs all of them")
    report = Report(options.output)
    for name in options.parts or parts:
        parts[name](report)
    report.write(options.output / "validation.md")
    if options.update_docs:
        docs = Path(__file__).parents[2] / "docs"
        report.write(docs / "validation.md")
        shutil.copytree(report.figures, docs / "figures", dirs_exist_ok=True)
    for what in report.missed:
        print(f"missed: {what}", file=sys.stderr)
    return 1 if report.missed else 0


raise SystemExit(main())
