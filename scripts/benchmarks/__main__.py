"""Time whole processes side by side, check that they agree, and print Markdown tables."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import best_mesh, force_maps, release, same_mesh, sizes, studies, two_balls
from benchmarks.bench import HERE, Bench, Job, command, print_head, print_row

RELEASE = "00543c8"
PARTS = [
    *same_mesh.CASES,
    *("best", "experiments", "studies", "whole-body", "release", "afm", "crease"),
    *("solvers", "ranks", "million", "bricks", "contact", "balls"),
]
EXPERIMENTS = [
    "wetting",
    "wetting --line free --radius 30 --tension 0.05 --wet-tension 0.025 --drop-tension 0.05",
    "indentation --tension 0.1",
    "indentation --shape punch --tension 2",
    "indentation --force 0 --adhesion 20 --tension 45",
    "indentation --shape cone --depth 1",
    "wetting --tolerance 3e-3",
]


def experiments(bench: Bench) -> None:
    print_head("command", "unknowns", "warm s", "MB", "factorisations")
    for options in EXPERIMENTS:
        bench.once(command(options))
        warm = bench.best(command(options))
        costs = f"{warm.seconds:.1f}", f"{warm.megabytes:.0f}", warm.factorisations
        print_row(f"`{options}`", f"{warm.unknowns:,}", *costs)


def crease(bench: Bench) -> None:
    print_head("case", "unknowns", "s", "factorisations", "folds")
    timing = bench.best(Job([str(HERE / "crease.py")]))
    costs = f"{timing.unknowns:,}", f"{timing.seconds:.0f}", timing.factorisations
    print_row("a crease, in and out", *costs, ", ".join(f"{fold:.4f}" for fold in timing.answer))


def run(bench: Bench, chosen: list[str], commit: str) -> None:
    if cases := [case for case in same_mesh.CASES if case in chosen]:
        same_mesh.compare(bench, cases)
    if "best" in chosen:
        best_mesh.compare(bench)
    if "experiments" in chosen:
        experiments(bench)
    if "crease" in chosen:
        crease(bench)
    if "studies" in chosen:
        studies.compare(bench)
    if "whole-body" in chosen:
        studies.whole_body(bench)
    if "release" in chosen:
        release.compare(bench, commit)
    if "afm" in chosen:
        force_maps.compare(bench)
    if "solvers" in chosen:
        sizes.solvers(bench)
    if "ranks" in chosen or "million" in chosen:
        sizes.scaling(bench, two_ranks="ranks" in chosen, million="million" in chosen)
    if "bricks" in chosen:
        sizes.bricks(bench)
    if "contact" in chosen:
        sizes.contact(bench)
    if "balls" in chosen:
        two_balls.compare()


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (all)")
    parser.add_argument(
        "--repeats", type=int, default=1, help="warm runs of short cases, of which the best counts"
    )
    parser.add_argument(
        "--release", default=RELEASE, metavar="COMMIT", help=f"to compare with ({RELEASE})"
    )
    options = parser.parse_args()
    chosen = options.parts or PARTS
    if not set(chosen) <= set(PARTS) or options.repeats < 1:
        parser.error(f"the parts are {', '.join(PARTS)}, and there is at least one repeat")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), options.repeats)
        run(bench, chosen, options.release)
    return 0 if bench.agreed else 1


raise SystemExit(main())
