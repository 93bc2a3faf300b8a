"""Plain scripts for other packages, each with its usual solvers, as jobs on one of our meshes."""

from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

import elastocap as ec
from benchmarks.bench import HERE, Bench, Job
from elastocap.meshes import cells


class Peer(NamedTuple):
    """`package` is imported by its script, and `setting` chooses the factorisation."""

    name: str
    package: str
    setting: str
    highest_degree: float = np.inf
    compiles: bool = True

    def job(self, bench: Bench, case: str, mesh: ec.Mesh, degree: int) -> Job:
        nodes, file = mesh.dolfinx.geometry.dofmaps[0], bench.scratch / "mesh.npz"
        cell, local = np.divmod(mesh.boundary, mesh.facets_per_cell)
        facets = nodes[cell[:, None], cells.facet_corners(mesh.shape)[local]]
        points = mesh.dolfinx.geometry.x[:, : mesh.dim]
        np.savez(file, shape=mesh.shape, points=points, cells=nodes, facets=facets, degree=degree)
        return Job([str(HERE / f"plain_{self.package}.py"), case, str(file), self.setting])


PEERS = [
    Peer("DOLFINx, LU", "dolfinx", "lu"),
    Peer("DOLFINx, LDLᵀ", "dolfinx", "cholesky"),
    Peer("NGSolve, Cholesky", "ngsolve", "sparsecholesky", compiles=False),
    Peer("pyoomph, Pardiso", "pyoomph", "pardiso", highest_degree=2),
]


def installed() -> list[Peer]:
    for package in sorted({peer.package for peer in PEERS if not find_spec(peer.package)}):
        print(f"{package} is left out: add it with scripts/setup benchmark")
    return [peer for peer in PEERS if find_spec(peer.package)]
