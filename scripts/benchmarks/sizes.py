"""How the cost of 3D problems grows with their size, for each solver and on more ranks."""

from dataclasses import replace

from benchmarks.bench import Bench, Job, Timing, command, print_head, print_row, solid

# Critical points are located to a millionth; an equilibrium is far more exact.
SOLVERS_AGREEMENT = 1e-5
RANKS_AGREEMENT = 1e-7
# Compressible and mixed cases near the sizes at which `auto` switches.
CROSSOVER = {
    "clamped block, 8³": solid("block 8", "sag"),
    "clamped block, 10³": solid("block 10", "sag"),
    "γ cube at 1/9": command("cube --mesh-size 0.111", "face_radius"),
    "γ cube at 1/12": command("cube --mesh-size 0.0834", "face_radius"),
    "α cube at 1/9": command("cube --mesh-size 0.111 --model alpha", "critical"),
}


def solvers(bench: Bench) -> None:
    for small in (solid("block 2"), command("cube --mesh-size 0.5")):
        bench.once(_by("iterative", small))  # It compiles the forms.
    print_head("case", "unknowns", "direct: s, MB", "iterative: s, MB", "answer")
    for name, job in CROSSOVER.items():
        direct, iterative = (bench.once(_by(solver, job)) for solver in ("direct", "iterative"))
        costs = [f"{run.seconds:.1f}, {run.megabytes:.0f}" for run in (direct, iterative)]
        answer = bench.judged(iterative, direct, SOLVERS_AGREEMENT)
        print_row(name, f"{direct.unknowns:,}", *costs, answer)


def _by(solver: str, job: Job) -> Job:
    return replace(job, arguments=[*job.arguments, "--solver", solver])


def scaling(bench: Bench, two_ranks: bool, million: bool) -> None:
    _print_head()
    for case in ("gel", "block"):
        bench.once(_by("iterative", solid(f"{case} 2")))
        job = solid(f"{case} 16", "sag")
        single = bench.best(job)
        _print_row(bench, case, single, 1, single)
        if two_ranks:
            _print_row(bench, case, bench.best(replace(job, ranks=2)), 2, single)
        if million:
            large = bench.once(solid(f"{case} 34", "sag"))
            _print_row(bench, case, large, 1, large)


def bricks(bench: Bench) -> None:
    _large(bench, "bricks", solid("bricks 25", "face_radius", "critical"))


def contact(bench: Bench) -> None:
    _large(bench, "indented", replace(solid("indented 27", "force"), ranks=2))


def _large(bench: Bench, case: str, job: Job) -> None:
    bench.once(_by("iterative", solid(f"{case} 2")))
    _print_head()
    run = bench.once(job)
    _print_row(bench, case, run, job.ranks, run)


def _print_head() -> None:
    per_unknown = "µs per unknown", "kB per unknown"
    print_head("case", "unknowns", "ranks", "s", "MB", *per_unknown, "tangents", "answer")


def _print_row(bench: Bench, case: str, run: Timing, ranks: int, expected: Timing) -> None:
    print_row(
        case,
        f"{run.unknowns:,}",
        ranks,
        f"{run.seconds:.0f}",
        f"{run.megabytes:.0f}",
        f"{1e6 * run.seconds / run.unknowns:.0f}",
        f"{1024 * ranks * run.megabytes / run.unknowns:.1f}",
        run.factorisations,
        bench.judged(run, expected, RANKS_AGREEMENT),
    )
