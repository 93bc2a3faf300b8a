"""elastocap against plain scripts for the same mesh and energy, each with its usual solvers."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

import elastocap as ec
from benchmarks.bench import HERE, Bench, Job, Timing, command, print_head, print_row
from elastocap.meshes import cells

# NGSolve integrates by other rules.
AGREEMENT = 1e-3
RADII = "radius_max", "radius_min"
# By name: the script, and its setting for the factorisation.
PEERS = {
    "DOLFINx, LU": ("plain_dolfinx.py", "lu"),
    "DOLFINx, LDLᵀ": ("plain_dolfinx.py", "cholesky"),
    "NGSolve, Cholesky": ("plain_ngsolve.py", "sparsecholesky"),
}


class Case(NamedTuple):
    ours: Job
    mesh: Callable[[], ec.Mesh]


CASES = {
    "cylinder": Case(
        command("cylinder --cells 20 600 --degree 1", *RADII),
        lambda: ec.cylinder_mesh(30, (20, 600)),
    ),
    "bridge": Case(
        command(
            "liquid-bridge --model alpha --geometry 3d --cells 14 30 --degree 1", "neck_radius"
        ),
        lambda: ec.cylinder_mesh(1.2, (14, 30), geometry="3d").first_order(),
    ),
    "cube": Case(
        command("cube --mesh-size 0.111", "face_radius", "edge_radius"), lambda: ec.cube_mesh(0.111)
    ),
}


def compare(bench: Bench, cases: list[str]) -> None:
    peers = {name: peer for name, peer in PEERS.items() if "NGSolve" not in name}
    if find_spec("ngsolve"):
        peers = PEERS
    else:
        print("NGSolve is left out: add it with scripts/setup benchmark")
    print_head("run", "cold s", "warm s", "MB", "factorisations", "answer")
    ratios = [line for case in cases for line in _compare(bench, case, peers)]
    print("\n" + "\n".join(f"- {line}" for line in ratios))


def _compare(bench: Bench, case: str, peers: dict[str, tuple[str, str]]) -> list[str]:
    file = bench.scratch / "mesh.npz"
    _save(CASES[case].mesh(), file)
    own = _row(bench, f"{case}: elastocap", CASES[case].ours)
    fastest = np.inf
    for name, (script, setting) in peers.items():
        job = Job([str(HERE / script), case, str(file), setting])
        fastest = min(fastest, _row(bench, f"{case}: {name}", job, own).seconds)
    ratios = [f"{case}: {fastest / own.seconds:.1f} times as fast as the fastest peer"]
    if case == "cylinder":
        default = _row(bench, "cylinder: elastocap, default mesh", command("cylinder", *RADII), own)
        _row(bench, "cylinder: elastocap, `--onset-only`", command("cylinder --onset-only"))
        ratios.append(f"default cylinder: {fastest / default.seconds:.1f} times as fast as it")
    return ratios


def _row(bench: Bench, label: str, job: Job, expected: Timing | None = None) -> Timing:
    bench.forget_forms()
    cold = bench.once(job)
    # NGSolve compiles nothing here, so its first run is as warm as any.
    warm = cold if "NGSolve" in label else bench.best(job)
    answer = bench.judged(warm, expected or cold, AGREEMENT)
    times = f"{cold.seconds:.1f}", f"{warm.seconds:.1f}"
    print_row(label, *times, f"{warm.megabytes:.0f}", warm.factorisations, answer)
    return warm


def _save(mesh: ec.Mesh, file: Path) -> None:
    nodes = mesh.dolfinx.geometry.dofmaps[0]
    cell, local = np.divmod(mesh.boundary, mesh.facets_per_cell)
    facets = nodes[cell[:, None], cells.facet_corners(mesh.shape)[local]]
    points = mesh.dolfinx.geometry.x[:, : mesh.dim]
    np.savez(file, shape=mesh.shape, points=points, cells=nodes, facets=facets)
