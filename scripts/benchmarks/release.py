"""This checkout against an earlier commit, on the same commands."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks.bench import HERE, Bench, Job, command, print_head, print_row, solid

# Both locate critical points to a millionth.
AGREEMENT = 1e-5
# A cohesive law overestimates the pull-off force of a contact line by up to this.
LAWS_AGREEMENT = 3e-2
ADHESION = "indentation --adhesion 1e-5 --depth 5e-4"
CUBE = "face_radius", "edge_radius", "critical"


class Case(NamedTuple):
    """A long `job` runs once, after a `small` one has compiled its forms."""

    job: Job
    small: Job | None = None
    agreement: float = AGREEMENT


CASES = {
    "cylinder": Case(command("cylinder", "radius_max", "critical")),
    "cylinder, 20×600 linear cells": Case(
        command("cylinder --cells 20 600 --degree 1", "radius_max", "critical")
    ),
    "liquid bridge": Case(command("liquid-bridge", "neck_radius")),
    "locked sphere": Case(command("sphere --formulation paper", "energy")),
    "cube at 1/9": Case(command("cube --mesh-size 0.111", *CUBE)),
    "adhesion": Case(command(ADHESION, "least_force"), agreement=LAWS_AGREEMENT),
    "adhesion with tension": Case(
        command(f"{ADHESION} --tension 0.0413", "least_force"), agreement=LAWS_AGREEMENT
    ),
    "clamped block": Case(solid("block 16", "sag"), solid("block 2")),
    "cube at 1/16": Case(
        command("cube --mesh-size 0.0625", *CUBE), command("cube --mesh-size 0.5")
    ),
}


def compare(bench: Bench, commit: str) -> None:
    package = installed(commit, bench.scratch)
    print_head("case", "unknowns", f"{commit}: solver, s, MB", "now", "times as fast", "answer")
    for name, case in CASES.items():
        for version in (package, None):
            bench.once(replace(case.small or case.job, package=version))
        # Taking turns, they share any slow spell of the machine.
        rounds = [
            (bench.once(replace(case.job, package=package)), bench.once(case.job))
            for _ in range(1 if case.small else bench.repeats)
        ]
        then, now = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
        costs = [f"{run.solver}, {run.seconds:.1f}, {run.megabytes:.0f}" for run in (then, now)]
        gain = f"{then.seconds / now.seconds:.2f}"
        answer = bench.judged(now, then, case.agreement)
        print_row(name, f"{now.unknowns:,}", *costs, gain, answer)


def installed(commit: str, scratch: Path) -> Path:
    """Install the package as it was at a commit, and return the folder that holds it."""
    archive, package = scratch / "release.tar.gz", Path(tempfile.mkdtemp(dir=scratch))
    export = ["git", "archive", "--output", str(archive), "--end-of-options", commit]
    if subprocess.run(export, cwd=HERE.parents[1], check=False).returncode:
        sys.exit(f"git could not export the commit {commit}: this part needs the history")
    install = ["install", "--quiet", "--no-deps", "--target", str(package), str(archive)]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return package
