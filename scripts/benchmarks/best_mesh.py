"""The time that each package needs for an answer within 0.1%, on the mesh that suits it best."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import elastocap as ec
from benchmarks import peers
from benchmarks.bench import Bench, Job, Timing, command, print_head, print_row

ACCURACY = 1e-3


class Choice(NamedTuple):
    """A degree and a mesh. `options` ask our command for that mesh."""

    degree: int
    options: str
    mesh: Callable[[], ec.Mesh]


class Case(NamedTuple):
    """The options of the `reference` give an answer that is a hundred times as good."""

    measures: tuple[str, ...]
    reference: str
    choices: list[Choice]


def _cylinder(degree: int, along: int) -> Choice:
    return Choice(degree, f"--cells 1 {along}", partial(ec.cylinder_mesh, 30, (1, along)))


def _cube(degree: int, size: float) -> Choice:
    return Choice(degree, f"--mesh-size {size}", partial(ec.cube_mesh, size))


# By trial, the coarsest mesh of each degree from which on all finer ones are accurate enough.
# NGSolve integrates by other rules, and needs the finer cube.
CASES = {
    "cylinder": Case(
        ("radius_max", "radius_min"),
        "--cells 3 120 --degree 4",
        [_cylinder(1, 80), _cylinder(2, 70), _cylinder(3, 40)],
    ),
    "cube": Case(
        ("face_radius", "edge_radius"),
        "--mesh-size 0.111",
        [_cube(2, 0.5), _cube(2, 0.25), _cube(2, 0.2)],
    ),
}


class Entry(NamedTuple):
    choice: Choice
    cold: Timing
    warm: Timing


def compare(bench: Bench) -> None:
    others = peers.installed()
    print_head("run", "mesh", "degree", "cold s", "warm s", "error")
    for name, case in CASES.items():
        exact = bench.once(command(f"{name} {case.reference}", *case.measures))
        for peer in [None, *others]:
            label = f"{name}: {peer.name if peer else 'elastocap'}"
            entries = _entries(bench, name, peer)
            accurate = [own for own in entries if _error(own.warm, exact) <= ACCURACY]
            if not accurate:
                bench.agreed = False
                print_row(label, "none is accurate enough")
                continue
            choice, cold, warm = min(accurate, key=lambda own: own.warm.seconds)
            times = f"{cold.seconds:.1f}", f"{warm.seconds:.1f}"
            error = f"{_error(warm, exact):.2%}"
            print_row(label, f"`{choice.options}`", choice.degree, *times, error)


def _entries(bench: Bench, name: str, peer: peers.Peer | None) -> Iterator[Entry]:
    for choice in CASES[name].choices:
        if peer is None or choice.degree <= peer.highest_degree:
            job = _job(bench, name, peer, choice)
            bench.forget_forms()
            yield Entry(choice, bench.once(job), bench.best(job))


def _job(bench: Bench, name: str, peer: peers.Peer | None, choice: Choice) -> Job:
    if peer:
        return peer.job(bench, name, choice.mesh(), choice.degree)
    return command(f"{name} {choice.options} --degree {choice.degree}", *CASES[name].measures)


def _error(run: Timing, exact: Timing) -> float:
    return float(np.abs(np.divide(run.answer, exact.answer) - 1).max())
