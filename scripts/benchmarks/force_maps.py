"""A map of force curves, fitted by this checkout and by an earlier commit."""

import csv
import statistics
from dataclasses import replace
from pathlib import Path

import numpy as np
from validation.instrument_files import hertz_curve, write_jpk_map

from benchmarks.bench import Bench, Job, print_head, print_row
from benchmarks.release import installed

# This is the first release that fits force curves.
COMMIT = "3965300"
CURVES, ROWS, RADIUS = 256, 5000, 5e-6
AGREEMENT = 5e-3


def _write_map(path: Path, count: int) -> Path:
    moduli = 3e3 * np.random.default_rng(0).lognormal(0, 0.2, count)
    curves = [
        hertz_curve(young, RADIUS, rows=ROWS, noise=2e-11, seed=seed)
        for seed, young in enumerate(moduli)
    ]
    return write_jpk_map(path, curves)


def _median_modulus(folder: Path) -> float:
    with (folder / "curves.csv").open(encoding="utf-8") as file:
        return statistics.median(float(row["E"]) for row in csv.DictReader(file))


def compare(bench: Bench) -> None:
    """Print the times of one curve and of the map, and what each further curve of the map costs."""
    output = bench.scratch / "afm"
    files = {1: bench.scratch / "one.jpk-force", CURVES: bench.scratch / "all.jpk-force-map"}
    options = ["--radius", str(RADIUS), "--overwrite", "--output", str(output)]
    one, whole = (
        Job(["-m", "elastocap", "afm", str(_write_map(path, count)), *options])
        for count, path in files.items()
    )
    print_head("version", "one curve, s", f"{CURVES} curves, s", "per curve, ms", "MB", "median E")
    versions = {COMMIT: (installed(COMMIT, bench.scratch), 1), "now": (None, 1)}
    medians = []
    for name, (package, ranks) in (versions | {"now, on two ranks": (None, 2)}).items():
        jobs = [replace(job, package=package, ranks=ranks) for job in (one, whole)]
        bench.cost(jobs[1])  # This solves the laws.
        single, many = (min(bench.cost(job) for _ in range(bench.repeats)) for job in jobs)
        medians.append(_median_modulus(output))
        each = 1e3 * (many.seconds - single.seconds) / (CURVES - 1)
        times = f"{single.seconds:.1f}", f"{many.seconds:.1f}", f"{each:.0f}"
        print_row(name, *times, f"{many.megabytes:.0f}", f"{medians[-1]:.0f}")
    bench.agreed &= bool(np.allclose(medians, medians[0], AGREEMENT, 0))
