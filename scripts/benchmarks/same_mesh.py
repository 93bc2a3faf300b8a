"""elastocap against its peers on the same mesh and energy."""

from collections.abc import Callable
from typing import NamedTuple

import elastocap as ec
from benchmarks import peers
from benchmarks.bench import Bench, Job, Timing, command, print_head, print_row

# The peers integrate by other rules.
AGREEMENT = 1e-3


class Case(NamedTuple):
    ours: Job
    mesh: Callable[[], ec.Mesh]
    degree: int = 1


CASES = {
    "cylinder": Case(
        command("cylinder --cells 20 600 --degree 1", "radius_max", "radius_min"),
        lambda: ec.cylinder_mesh(30, (20, 600)),
    ),
    "bridge": Case(
        command(
            "liquid-bridge --model alpha --geometry 3d --cells 14 30 --degree 1", "neck_radius"
        ),
        lambda: ec.cylinder_mesh(1.2, (14, 30), geometry="3d").first_order(),
    ),
    "cube": Case(
        command("cube --mesh-size 0.111", "face_radius", "edge_radius"),
        lambda: ec.cube_mesh(0.111),
        degree=2,
    ),
}


def compare(bench: Bench, cases: list[str]) -> None:
    others = peers.installed()
    print_head("run", "cold s", "warm s", "MB", "factorisations", "answer")
    gains = {case: _gain(bench, case, others) for case in cases}
    print()
    for case, gain in gains.items():
        print(f"- {case}: {gain:.1f} times as fast as the fastest peer")


def _gain(bench: Bench, name: str, others: list[peers.Peer]) -> float:
    case, times = CASES[name], []
    own = _row(bench, f"{name}: elastocap", case.ours)
    for peer in others:
        job = peer.job(bench, name, case.mesh(), case.degree)
        times.append(_row(bench, f"{name}: {peer.name}", job, own, peer.compiles).seconds)
    return min(times) / own.seconds


def _row(
    bench: Bench, label: str, job: Job, expected: Timing | None = None, compiles: bool = True
) -> Timing:
    bench.forget_forms()
    cold = bench.once(job)
    warm = bench.best(job) if compiles else cold
    answer = bench.judged(warm, expected or cold, AGREEMENT)
    times = f"{cold.seconds:.1f}", f"{warm.seconds:.1f}"
    print_row(label, *times, f"{warm.megabytes:.0f}", warm.factorisations, answer)
    return warm
