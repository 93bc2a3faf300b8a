"""How deep a glass bead rests in three silicone gels, in µm, kPa and mN/m."""

import math

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import elastocap as ec

TENSION, ADHESION = 45.0, 70.0


def resting(young: float, radius: float) -> dict[str, float]:
    """The command's units are the shear modulus and the radius."""
    unit = young / 3 * radius
    keys = {"force": 0.0, "adhesion": ADHESION / unit, "tension": TENSION / unit}
    state = ec.problems.indentation.run(**keys, plots=False, quiet=True).states[-1]
    return {name: state[name] * radius for name in ("depth", "contact_radius")}


def interpolated_depth(young: float, radius: float) -> float:
    """Style et al., Nat. Commun. 4, 2728: between a particle that floats, and JKR's theory."""
    stiffness = 16 / 3**1.5 * young * math.sqrt(radius)

    def net_force(depth: float) -> float:
        return stiffness * depth**1.5 + 2 * math.pi * (TENSION * depth - ADHESION * radius)

    return brentq(net_force, 0, 2 * radius)


if __name__ == "__main__":
    grid = {"young": [3, 85, 500], "radius": [0.1, 1, 10, 100, 1e3, 1e4]}
    rows = ec.sweep(resting, grid, output="out/resting-bead", overwrite=True)
    if MPI.COMM_WORLD.rank == 0:
        figure, axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
        for young in grid["young"]:
            depths = [row["depth"] for row in rows if row["young"] == young]
            (dots,) = axes.loglog(grid["radius"], depths, "o", label=f"E = {young} kPa")
            radii = np.geomspace(0.1, 1e4)
            axes.plot(radii, [interpolated_depth(young, r) for r in radii], color=dots.get_color())
        axes.plot([0.1, 300], np.multiply([0.1, 300], ADHESION / TENSION), "k:", label="floating")
        axes.set(xlabel="radius R in µm", ylabel="depth in µm")
        axes.legend()
        figure.savefig("out/resting-bead/depths.png", dpi=110)
