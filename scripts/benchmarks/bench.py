"""Run and time whole processes, and remember whether their answers agreed."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

import elastocap as ec

HERE = Path(__file__).parent


class Cost(NamedTuple):
    """The `seconds` of a whole process, and the peak `megabytes` of its largest rank."""

    seconds: float
    megabytes: float


@dataclass
class Timing:
    """`megabytes` is the peak of the largest rank."""

    seconds: float
    megabytes: float
    answer: list[float]
    factorisations: int
    unknowns: int = 0
    solver: str = "direct"


@dataclass(frozen=True)
class Job:
    """Python's `arguments`. `package` is a folder that holds another version of elastocap.

    The answer is the `measures` of the last state, where "critical" stands for all critical loads
    and "least_force" for that of the whole path. Without `measures` the job is a peer, which prints
    its answer. A fit has its summary in a `subfolder`. Hidden modes are checked only if the job
    is about the `whole_body`, since the peers and earlier versions have no such checks.
    """

    arguments: Sequence[str]
    measures: Sequence[str] | None = None
    ranks: int = 1
    package: Path | None = None
    subfolder: str = ""
    whole_body: bool = False


def command(options: str, *measures: str) -> Job:
    return Job(["-m", "elastocap", *options.split(), "--no-plots", "--overwrite"], measures)


def solid(options: str, *measures: str) -> Job:
    return Job([str(HERE / "solid.py"), *options.split()], measures)


def print_head(*columns: str) -> None:
    print()
    print_row(*columns)
    print("|---" * len(columns) + "|")


def print_row(*entries: object) -> None:
    print(f"| {' | '.join(map(str, entries))} |", flush=True)


class Bench:
    def __init__(self, scratch: Path, repeats: int) -> None:
        self.scratch, self.repeats, self.agreed = scratch, repeats, True
        self._cache, self._results = scratch / "cache", scratch / "out"
        self._log = scratch / "log"

    def forget_forms(self) -> None:
        self._cache = Path(tempfile.mkdtemp(dir=self.scratch))

    def cost(self, job: Job) -> Cost:
        """Run a job, and leave what it prints in the log."""
        environment = os.environ | {"XDG_CACHE_HOME": str(self._cache), "ELASTOCAP_CACHE": ""}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed copy has its bytecode.
        if job.package:
            environment["PYTHONPATH"] = str(job.package)
        launcher = ["mpirun", "-n", str(job.ranks)] if job.ranks > 1 else []
        output = [] if job.measures is None else ["--output", str(self._results)]
        if output and not (job.whole_body or job.package):
            output.append("--no-whole-body")
        with self._log.open("w") as log:
            start = time.perf_counter()
            process = subprocess.Popen(
                [*launcher, sys.executable, *job.arguments, *output], stdout=log, env=environment
            )
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"failed: {' '.join(job.arguments)}")
        return Cost(time.perf_counter() - start, usage.ru_maxrss / 1024)

    def once(self, job: Job) -> Timing:
        """Run a job, and return its cost with its answer."""
        cost = self.cost(job)
        if job.measures is None:
            return Timing(*cost, **json.loads(self._log.read_text().splitlines()[-1]))
        return self._from_summary(job, *cost)

    def best(self, job: Job) -> Timing:
        return min((self.once(job) for _ in range(self.repeats)), key=lambda run: run.seconds)

    def _from_summary(self, job: Job, seconds: float, megabytes: float) -> Timing:
        summary = ec.Result.load(self._results / job.subfolder).summary
        if any(state["unstable_modes"] is None for state in summary["states"]):
            sys.exit("a state's stability was not checked")
        known = {name: [value] for name, value in summary["states"][-1].items()}
        known["critical"] = [point["value"] for point in summary["critical_points"]]
        known["least_force"] = [min(state.get("force", 0.0) for state in summary["states"])]
        answer = [value for name in job.measures or () for value in known[name]]
        work = summary["work"]
        unknowns = summary["states"][-1].get("dofs", summary["dofs"])
        return Timing(seconds, megabytes, answer, work["factorisations"], unknowns, work["solver"])

    def judged(self, run: Timing, expected: Timing, tolerance: float) -> str:
        """The answer as text, marked if it differs from the `expected` one."""
        answer = ", ".join(f"{value:.7g}" for value in run.answer)
        comparable = len(run.answer) == len(expected.answer)
        if comparable and np.allclose(run.answer, expected.answer, tolerance, 0):
            return answer
        self.agreed = False
        return f"{answer} DISAGREES with {expected.answer}"
