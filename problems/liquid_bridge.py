"""This module finds the film between two rings, as the limit of a clamped cylinder.

The cylinder takes the shape of the film when its surface energy dominates. The shear modulus μ and
the radius R are both 1.
"""

import argparse
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

import elastocap as ec

PAPER_LOAD = 360.0


def bridge(
    energy: str = "gamma",
    aspect: float = 1.2,
    prestretch: float = 1.0,
    cells: Sequence[int] = (8, 16),
    degree: int = 2,
    geometry: str = "axisymmetric",
    formulation: str = "auto",
) -> ec.Model:
    """Return the model of a cylinder with clamped ends, with a surface energy that is still zero.

    The model's parameter "aspect" is the distance between the ends, and the undeformed length is
    `aspect / prestretch`. `energy` is "gamma" for the energy γĴ, or "alpha" for α‖F̂‖.
    """
    for name, value in (("aspect", aspect), ("prestretch", prestretch)):
        if not 0 < value < math.inf:
            raise ec.InputError(f"{name} must be a positive number, not {value:g}")
    length, axes = aspect / prestretch, "xyz" if geometry == "3d" else "xy"
    top_displacement: dict[str, Any] = {f"u{axis}": "0" for axis in axes}
    top_displacement[f"u{axes[-1]}"] = f"aspect - {length!r}"
    supports: list[Any] = [
        ec.Support(on="bottom", name="bottom"),
        ec.Support(on="top", name="top", **top_displacement),
    ]
    if geometry == "3d":
        supports += [ec.Symmetry(on="xmin"), ec.Symmetry(on="ymin")]
    return ec.Model(
        ec.cylinder_mesh(length, cells, geometry=geometry),
        ec.NeoHookean(mu=1.0, kappa=0.0),
        ec.Fluid(gamma=0.0, on="mantle") if energy == "gamma" else ec.Isotropic(on="mantle"),
        supports,
        parameters={"aspect": aspect},
        degree=degree,
        formulation=formulation,
    )


def measures(body: ec.Model) -> dict[str, float]:
    """Return the radius of the neck, which is taken in the material mid-plane."""
    middle = np.zeros(body.mesh.dim)
    middle[0], middle[-1] = 1.0, body.mesh.bounds[1, -1] / 2
    return {"neck_radius": 1 + body.displacement_at(middle)[0]}


def plot_profiles(result: ec.Result, energy: str, aspect: float, prestretch: float) -> None:
    """Plot the last profile of the mantle, and that of a film with no bulk if one exists."""
    points = result.field("points")
    axis = 2 if points[:, 2].any() else 1
    mantle = (points + result.field("displacement"))[points[:, 0] > 1 - 1e-9]
    with result.figure("profiles.png", "z / R", "r / R", (7.5, 3.5)) as axes:
        with suppress(ValueError):  # No film exists if the rings are too far apart.
            if energy == "gamma":
                radius, height = ec.reference.catenoid(aspect)
            else:
                radius, height = ec.reference.alpha_film(aspect, prestretch)
            axes.plot(height, radius, color="black", label="pure film")
        label = f"{energy} = {result[energy][-1]:g}"
        axes.plot(mantle[:, axis] - aspect / 2, mantle[:, 0], "o", mfc="none", label=label)


def run(
    model: str = "gamma",
    aspect: float = 1.2,
    prestretch: float = 1.0,
    load: float = PAPER_LOAD,
    cells: Sequence[int] | None = None,
    degree: int = 2,
    geometry: str = "axisymmetric",
    plots: bool = True,
    **options: Any,
) -> ec.Result:
    """Raise the surface energy of a clamped cylinder until it is a liquid bridge."""
    if not load >= 0:
        raise ec.InputError(f"load must not be negative, but is {load:g}")
    if cells is None:
        # Each pair holds the cells for degree 1, and those for higher degrees.
        default_cells = {"3d": ((14, 30), (4, 10)), "axisymmetric": ((20, 30), (8, 16))}
        cells = default_cells[geometry][degree > 1]
    return ec.solve(
        bridge(model, aspect, prestretch, cells, degree, geometry),
        ec.Ramp(model, load),
        measures=measures,
        plots=plots and (lambda result: plot_profiles(result, model, aspect, prestretch)),
        **options,
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `elastocap liquid-bridge`. A help text ends with its default."""
    add = parser.add_argument
    add("--model", choices=["gamma", "alpha"], help="γĴ or α‖F̂‖ (gamma)")
    add("--aspect", type=float, help="final L/R (1.2)")
    add("--prestretch", type=float, help="axial stretch before the surface acts (1)")
    add("--load", type=float, help="final γ/(μR) or α/(μR) (360)")
    add("--cells", type=int, nargs=2, metavar=("NR", "NZ"), help="radial and axial cells")
    add("--geometry", choices=["axisymmetric", "3d"], help="3d is a quarter (axisymmetric)")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `elastocap liquid-bridge`, and return the exit status."""
    return ec.command("liquid-bridge", run, add_options, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
