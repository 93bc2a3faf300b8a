"""This module rounds an incompressible cube by its surface energy.

The shear modulus μ and half the cube's side are both 1.
"""

import argparse
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import elastocap as ec

PAPER_LOADS = (0.08, 0.64, 2.16, 5.12, 13.31)
# This is the radius of the sphere that has the cube's volume.
SPHERE_RADIUS = (6 / math.pi) ** (1 / 3)


def cube(mesh_size: float = 1 / 7, symmetry: str = "octant", degree: int = 2) -> ec.Model:
    """Return the model of the cube, with a surface energy that is still zero.

    With `symmetry="octant"` one eighth of it rests on three mirror planes. Otherwise the whole cube
    is a free body.
    """
    octant = symmetry == "octant"
    return ec.Model(
        ec.cube_mesh(mesh_size, octant=octant),
        ec.NeoHookean(mu=1.0, kappa=math.inf),
        ec.Isotropic(gamma=0.0, alpha=0.0),
        [ec.Symmetry(on=f"{axis}min") for axis in "xyz"] if octant else [],
        degree=degree,
    )


def measures(body: ec.Model) -> dict[str, float]:
    """Return the distances from the centre to the middle of a face, of an edge, and to a corner."""
    points = {"face_radius": (1, 0, 0), "edge_radius": (1, 1, 0), "corner_radius": (1, 1, 1)}
    centre = body.displacement_at((0, 0, 0))
    return {
        name: float(np.linalg.norm(point + body.displacement_at(point) - centre))
        for name, point in points.items()
    }


def plot_outlines(result: ec.Result, energy: str, loads: Sequence[float]) -> None:
    """Plot a quarter of the section through two opposite edges, at zero load and at `loads`."""
    with result.figure("profiles.png", "along the diagonal", "z", (7, 4)) as axes:
        angle = np.linspace(0, np.pi / 2)
        axes.plot(
            SPHERE_RADIUS * np.cos(angle), SPHERE_RADIUS * np.sin(angle), "k--", label="sphere"
        )
        for step, load in enumerate(result[energy]):
            if load in (0, *loads):
                X = result.field("points", step)
                section = (abs(X[:, 0] - X[:, 1]) < 1e-9) & (X.min(axis=1) > -1e-9)
                x = (X + result.field("displacement", step))[section & (X.max(axis=1) > 1 - 1e-9)]
                x = x[np.argsort(np.arctan2(x[:, 2], x[:, 0]))]
                axes.plot(np.hypot(x[:, 0], x[:, 1]), x[:, 2], label=f"{energy} = {load:g}")
        axes.set_aspect("equal")


def run(
    model: str = "gamma",
    load: float = PAPER_LOADS[-1],
    mesh_size: float | None = None,
    symmetry: str = "octant",
    degree: int = 2,
    plots: bool = True,
    **options: Any,
) -> ec.Result:
    """Round a cube by its surface energy. It stays on the symmetric branch, stable or not."""
    if not load >= 0:
        raise ec.InputError(f"load must not be negative, but is {load:g}")
    if mesh_size is None:
        mesh_size = 1 / 7 if symmetry == "octant" else 1 / 5
    loads = [*(value for value in PAPER_LOADS if value < load), load]
    return ec.solve(
        cube(mesh_size, symmetry, degree),
        ec.Ramp(model, load, report=loads, at_critical="stay"),
        measures=measures,
        plots=plots and (lambda result: plot_outlines(result, model, loads)),
        **options,
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `elastocap cube`. Each help text ends with its default."""
    add = parser.add_argument
    add("--model", choices=["gamma", "alpha"], help="γĴ or α‖F̂‖ (gamma)")
    add("--load", type=float, help="final γ or α over μ times the half side (13.31)")
    add("--mesh-size", type=float, help="in half sides (1/7; 1/5 for the whole cube)")
    add("--symmetry", choices=["octant", "none"], help="(octant)")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `elastocap cube`, and return the exit status."""
    return ec.command("cube", run, add_options, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
