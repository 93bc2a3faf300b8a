"""A notched layer snaps into a crease and out of it, and tension makes a crease vanish sooner.

Lengths are in units of the layer's thickness H, and stresses in units of its shear modulus.
"""

import math

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np

import elastocap as ec

WIDTH = 2.0


def layer(gamma: float, notch: tuple[float, float] | None = None) -> ec.Model:
    """Return half a layer on a slippery base, which its side compresses and a push may dent."""
    tip = {"at": (0, -notch[0] if notch else 0), "size": 0.002, "slope": 0.2}
    mesh = ec.layer_mesh(1.0, WIDTH, 0.25, geometry="plane-strain", notch=notch, refine=tip)
    supports = [
        ec.Symmetry(on="xmin"),
        ec.Support(on="side", ux="-strain * x"),
        ec.Support(on="bottom", uy=0),
    ]
    return ec.Model(
        mesh,
        ec.NeoHookean(1.0, math.inf),
        ec.Fluid(gamma, on="top"),
        supports,
        ec.Traction(ty="-push * exp(-(x / 0.05)**2)", on="top"),
        parameters={"strain": 0.0, "push": 0.0},
        geometry="plane-strain",
    )


def depth(model: ec.Model) -> dict[str, float]:
    heights = model.positions("top")[:, 1]
    return {"depth": float(np.ptp(heights))}


def vanishing(gamma: float) -> dict[str, float]:
    """Start a crease in a flat layer by a push, and return the strain at which it vanishes."""
    stages = [ec.Ramp("strain", 0.42), ec.Ramp("push", 0.5), ec.Ramp("push", 0.0)]
    stages.append(ec.Ramp("strain", 0.3, at_critical="stop"))
    return {"strain": ec.solve(layer(gamma), stages, quiet=True).critical_points[-1]["value"]}


def draw(result: ec.Result) -> None:
    with result.figure("loop.png", "compressive strain", "depth of the notch / H") as axes:
        axes.plot(result["strain"], result["depth"], ".-")
        axes.set_xlim(0.3, 0.43)


if __name__ == "__main__":
    there_and_back = [ec.Ramp("strain", 0.42), ec.Ramp("strain", 0.3)]
    notched = layer(0.05, notch=(0.02, 0.3))
    ec.solve(
        notched, there_and_back, measures=depth, output="out/crease", overwrite=True, plots=draw
    )
    grid = {"gamma": [0.0, 0.003, 0.01, 0.025, 0.05]}
    rows = ec.sweep(vanishing, grid, output="out/crease-vanishing", overwrite=True)
    if MPI.COMM_WORLD.rank == 0:
        figure, axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
        axes.plot(grid["gamma"], [row["strain"] for row in rows], "o-")
        axes.axhline(0.354, color="k", linestyle=":", label="half-space without tension")
        axes.set(xlabel="γ/μH", ylabel="strain at which the crease vanishes")
        axes.legend()
        figure.savefig("out/crease-vanishing/strains.png", dpi=110)
