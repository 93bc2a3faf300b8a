"""Press two unequal balls together in 3D, and compare the contact's time with the linear solves'.

As a script, this module solves the problem and prints its CPU times as JSON.
"""

import json
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import wraps
from typing import Any

import elastocap as ec
from benchmarks.bench import HERE, print_head, print_row
from elastocap.discrete.contact.form import ContactForm
from elastocap.solvers.linear.base import LinearSolver

CONTACT_METHODS = (
    *("__init__", "value", "stored_energy", "gradient", "hessian", "sparsity", "max_step"),
    *("reports", "pressure"),
)
LINEAR_METHODS = ("_prepare", "solve", "inertia")


class Stopwatch:
    """A Stopwatch adds up the CPU `seconds` of some methods. Nested calls count only once."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self._is_running = False

    def watch(self, owner: type, methods: tuple[str, ...], account: str) -> None:
        """Charge the `methods` of a class, and those of its subclasses, to an `account`."""
        for name in set(methods) & vars(owner).keys():
            setattr(owner, name, self._timed(vars(owner)[name], account))
        for subclass in owner.__subclasses__():
            self.watch(subclass, methods, account)

    def _timed(self, method: Callable[..., Any], account: str) -> Callable[..., Any]:
        @wraps(method)
        def timed(*arguments: Any, **keys: Any) -> Any:
            if self._is_running:
                return method(*arguments, **keys)
            self._is_running, start = True, time.process_time()
            try:
                return method(*arguments, **keys)
            finally:
                self._is_running = False
                self.seconds[account] += time.process_time() - start

        return timed


def ball(centre: float, size: float) -> ec.Mesh:
    fine = {"at": (0, 0, 0), "size": size, "within": 0.15}
    keys = {"radius": abs(centre), "centre": (0, 0, centre), "refine": fine}
    return ec.sphere_mesh(0.35 * abs(centre), whole=True, **keys)


def compare() -> None:
    """Run this module as a script, and print the times of a second run with compiled forms."""
    script = [sys.executable, "-m", "benchmarks.two_balls"]
    runs = [
        subprocess.run(script, cwd=HERE.parent, capture_output=True, check=True) for _ in range(2)
    ]
    run = json.loads(runs[-1].stdout.splitlines()[-1])
    seconds = [f"{run['seconds'][part]:.0f}" for part in ("total", "linear", "contact")]
    print_head("case", "unknowns", "tangents", "CPU s", "in linear solves", "in contact")
    print_row("two balls", f"{run['unknowns']:,}", run["work"]["factorisations"], *seconds)


def main() -> None:
    solve, stopwatch = ec.solve, Stopwatch()  # The name loads all linear solvers.
    stopwatch.watch(ContactForm, CONTACT_METHODS, "contact")
    stopwatch.watch(LinearSolver, LINEAR_METHODS, "linear")
    model = ec.Model(
        ec.assemble_meshes(a=ball(-1, 0.029), b=ball(2, 0.037)),
        [ec.NeoHookean(1, 4, on="a"), ec.NeoHookean(3, 12, on="b")],
        supports=[
            ec.Support(on=ec.Where(z=(-3, -1))),
            ec.Support(on=ec.Where(z=(2, 5)), ux=0, uy=0, uz=-0.03),
        ],
        loads=ec.Contact(on="a.surface", against="b.surface"),
    )
    result = solve(model, quiet=True, keep_fields=False)
    times = {**stopwatch.seconds, "total": time.process_time()}
    force, work = result["reports.load.force"][0], result.summary["work"]
    print(json.dumps({"unknowns": model.dofs, "force": force, "work": work, "seconds": times}))


if __name__ == "__main__":
    main()
