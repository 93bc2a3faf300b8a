"""The supports, load steps and answers that all peers use. It needs only NumPy."""

import json
from typing import NamedTuple

import numpy as np


class Plane(NamedTuple):
    """Where the coordinate `axis` has the `value`, these components are `held`."""

    axis: int
    value: float
    held: list[int]


_MIRRORS = {"x0": Plane(0, 0, [0]), "y0": Plane(1, 0, [1])}
PLANES = {
    "cylinder": _MIRRORS | {"y1": Plane(1, 30, [1])},
    "bridge": _MIRRORS | {"z0": Plane(2, 0, [0, 1, 2]), "z1": Plane(2, 1.2, [0, 1, 2])},
    "cube": _MIRRORS | {"z0": Plane(2, 0, [2])},
}
KAPPA = {"cylinder": 4, "bridge": 0, "cube": 10}
LOADS = {
    # Coarse up to the onset, fine through it, then 0.05 apart.
    "cylinder": [*np.linspace(0.5, 4.3, 9), *np.linspace(4.4, 4.5, 6), *np.linspace(4.55, 7.2, 54)],
    "bridge": [0.4 * n**2 for n in range(1, 31)],
    "cube": [0.01 * t**3 for t in range(1, 12)],
}
SEED_STEP = 9
TOLERANCE = 1e-8
MAX_ITERATIONS = 50


def bead_seed(r: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
    """A displacement that tips the cylinder onto its beaded branch, found by trial."""
    return [0.075 * r * np.cos(np.pi * z / 30), -1.9 * np.sin(np.pi * z / 30)]


def report(case: str, X: np.ndarray, u: np.ndarray, factorisations: int) -> None:
    """Print the answer from the vertices' positions and displacements."""
    x = X + u

    def radius_at(*point: float) -> float:
        return float(
            np.linalg.norm(
                x[np.linalg.norm(X - point, axis=1).argmin()][: 3 if case == "cube" else 1]
            )
        )

    if case == "cylinder":
        radii = x[X[:, 0] > 1 - 1e-9, 0]
        answer = [radii.max(), radii.min()]
    else:
        answer = (
            [radius_at(1, 0, 0.6)] if case == "bridge" else [radius_at(1, 0, 0), radius_at(1, 1, 0)]
        )
    print(json.dumps({"answer": answer, "factorisations": factorisations}))
