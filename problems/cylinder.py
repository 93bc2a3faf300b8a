"""This module follows a soft cylinder through its Rayleigh–Plateau instability.

The shear modulus μ and the radius R are both 1.
"""

import argparse
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import elastocap as ec

PAPER_GAMMAS = (1.0, 4.32, 4.47, 4.7, 5.15, 5.6, 7.2)


def model(
    stretch: float = 1.0,
    alpha: float = 0.0,
    kappa: float = 4.0,
    length: float = 30.0,
    cells: Sequence[int] = (2, 60),
    degree: int = 3,
    geometry: str = "axisymmetric",
    bending: float | None = None,
    curvature: float = 0.0,
) -> ec.Model:
    """Return the model of a stretched cylinder, with a surface tension that is still zero.

    The ends are held at the stretched length, and slide radially. Only the mantle has a surface
    energy. With a `bending` modulus the mantle keeps its slope at the ends, as it would on mirror
    planes, and may have a spontaneous `curvature`. `cells` gives the numbers of radial and axial
    cells. In 3D the model is a quarter of the cylinder.
    """
    if not 0 < stretch < math.inf:
        raise ec.InputError(f"stretch must be a positive number, not {stretch:g}")
    axis = "z" if geometry == "3d" else "y"
    displacement: dict[str, Any] = {f"u{axis}": f"(stretch - 1) * {axis}"}
    supports: list[Any] = [
        ec.Support(on=end, name=end, **displacement) for end in ("bottom", "top")
    ]
    if geometry == "3d":
        supports += [ec.Symmetry(on="xmin"), ec.Symmetry(on="ymin")]
    surfaces: list[Any] = [ec.Isotropic(gamma=0.0, alpha=alpha, on="mantle")]
    if bending is not None:
        surfaces.append(ec.Helfrich(bending, curvature, on="mantle", clamped=True))
    elif curvature:
        raise ec.InputError("a spontaneous curvature does nothing without bending: give both")
    return ec.Model(
        ec.cylinder_mesh(length, cells, geometry=geometry),
        ec.NeoHookean(mu=1.0, kappa=kappa),
        surfaces,
        supports,
        parameters={"stretch": stretch},
        degree=degree,
    )


def measures(cylinder: ec.Model) -> dict[str, float]:
    """Return the largest and the smallest radius of the mantle, and the axial force."""
    radii = np.linalg.norm(cylinder.positions("mantle")[:, :-1], axis=1)
    force = cylinder.reactions()["top"][cylinder.mesh.dim - 1]
    return {"radius_max": radii.max(), "radius_min": radii.min(), "axial_force": force}


def plot(result: ec.Result, gammas: Sequence[float], length: float) -> None:
    """Plot the bifurcation diagram, and the mantle's profile at `gammas` and in the last state."""
    values = result.states[-1]["parameters"]
    stretch, material = values["stretch"], (values["alpha"], values.get("kappa", math.inf))
    with result.figure("bifurcation.png") as axes:
        result.plot(axes, "radius_max", "radius_min")
        unstable_gammas = [
            g
            for g in np.linspace(0, values["gamma"], 200)
            if not values.get("bending")
            and not ec.reference.uniform_cylinder_is_stable(stretch, g, *material, length)
        ]
        if unstable_gammas:
            radii = [
                ec.reference.homogeneous_cylinder(stretch, g, *material)[0] for g in unstable_gammas
            ]
            axes.plot(unstable_gammas, radii, "--", color="C3", label="unstable")
        axes.set(xlabel="γ / μR", ylabel="largest and least radius / R")
    points = result.field("points")
    axis = 2 if points[:, 2].any() else 1
    with result.figure("profiles.png", "z / R", "r / R", (8, 3)) as axes:
        for step, gamma in enumerate(result["gamma"]):
            if gamma in gammas or step == len(result.states) - 1:
                points = result.field("points", step)
                mantle = (points + result.field("displacement", step))[points[:, 0] > 1 - 1e-9]
                mantle = mantle[np.argsort(mantle[:, axis])]
                axes.plot(mantle[:, axis], mantle[:, 0], label=f"γ̃ = {gamma:.4g}")
        axes.set_ylim(bottom=0)


def default_mesh(
    length: float,
    kappa: float,
    gamma: float | None,
    geometry: str,
    degree: int | None,
    has_bending: bool = False,
) -> dict[str, Any]:
    """Return the `cells` and `degree` that resolve the beads at `gamma`, or the onset if it is
    None.

    The mode at the onset is half a wave over the whole length. If the surface has a bending
    stiffness, however, a wave can be as short as a few radii.
    """
    onset_only = gamma is None
    degree = degree if degree is not None else 2 if geometry == "3d" else 4 if onset_only else 3
    refinement = {1: 10, 2: 2}.get(degree, 1)
    if onset_only:
        radial, axial = max(2, math.ceil(3 / length)), 8 * (3 if degree < 3 else 1)
        if kappa > 99:  # Very long mixed cells do not hold the volume well enough.
            axial = max(axial, math.ceil(length / 8))
        axial = max(axial, math.ceil(length)) if has_bending else axial
    else:
        # A bead's shoulder sharpens as γ grows. It would catch on coarser cells, and the path
        # would show spurious folds.
        radial, axial = 2, max(8, math.ceil(2 * length * min(max(1, (gamma or 0) / 7.5), 4) ** 2))
    if geometry == "3d":  # The number of radial cells also sets how round the section is.
        return {"cells": (radial + 1, axial * min(refinement, 3)), "degree": degree}
    return {"cells": (radial * refinement, axial * refinement), "degree": degree}


def run(
    stretch: float = 1.0,
    alpha: float = 0.0,
    kappa: float = 4.0,
    length: float = 30.0,
    gamma: Sequence[float] | None = None,
    onset_only: bool = False,
    cells: Sequence[int] | None = None,
    degree: int | None = None,
    geometry: str = "axisymmetric",
    plots: bool = True,
    bending: float | None = None,
    curvature: float = 0.0,
    **options: Any,
) -> ec.Result:
    """Raise the surface tension of a stretched cylinder until it beads, and follow the beads."""
    if not 1e-3 <= length <= 1e5:
        raise ec.InputError(f"length must be from 0.001 to 100000 radii, not {length:g}")
    if gamma is not None and not all(0 <= value <= gamma[-1] for value in gamma):
        raise ec.InputError("gamma must not be negative, and its last value must be the largest")
    # A very compressible cylinder has shrunk to a thread long before γ̃ = 1000.
    search_range = (1.0, 100.0 if kappa < 1 else 1000.0)
    gammas = gamma or (search_range if onset_only else PAPER_GAMMAS)
    mesh: dict[str, Any] = default_mesh(
        length, kappa, None if onset_only else gammas[-1], geometry, degree, bool(bending)
    ) | ({"cells": cells} if cells else {})
    return ec.solve(
        model(
            stretch,
            alpha,
            kappa,
            length,
            geometry=geometry,
            bending=bending,
            curvature=curvature,
            **mesh,
        ),
        ec.Ramp("gamma", gammas[-1], report=gammas, at_critical="stop" if onset_only else "switch"),
        measures=measures,
        plots=plots and (lambda result: plot(result, gammas, length)),
        **options,
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `elastocap cylinder`. A help text ends with its default."""
    add = parser.add_argument
    add("--stretch", type=float, help="axial stretch (1)")
    add("--alpha", type=float, help="α/(μR) (0)")
    add("--bending", type=float, metavar="K", help="Helfrich's bending modulus k/(μR³) (none)")
    add("--curvature", type=float, metavar="C", help="its spontaneous curvature c₀R (0)")
    add("--kappa", type=float, help="κ/μ; inf is incompressible (4)")
    add("--length", type=float, help="L/R (30)")
    add(
        "--gamma",
        type=float,
        nargs="+",
        metavar="G",
        help="γ/(μR) to report; the last ends the run",
    )
    add("--onset-only", action="store_true", help="stop at the first critical point")
    add("--cells", type=int, nargs=2, metavar=("NR", "NZ"), help="radial and axial cells")
    add("--geometry", choices=["axisymmetric", "3d"], help="3d is a quarter (axisymmetric)")
    add("--stability", choices=["inertia", "eigenvalue"], help="how modes are counted (inertia)")
    add("--azimuthal", type=int, nargs="+", metavar="M", help="also check these wavenumbers")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `elastocap cylinder`, and return the exit status."""
    return ec.command("cylinder", run, add_options, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
