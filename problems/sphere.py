"""This module deforms a nearly incompressible sphere by surface fibres along its parallels.

The shear modulus μ and the radius R are both 1. By default the fibres fade towards the poles, and
mixed elements give a converged result. The paper's uniform fibres and linear tetrahedra give
ellipsoids, which are an effect of volumetric locking.
"""

import argparse
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import elastocap as ec

ISOTROPIC_LOAD = 10.0
PAPER_RATIOS = (0.0, 0.5, 1.0, 1.5, 2.0)
# With γ the poles dent in from a ratio of about 0.3 on, and that branch ends near 0.5.
MIXED_RATIOS = (0.0, 0.05, 0.1, 0.15, 0.2)
COLLAPSE = (
    "without locking, uniform hoop fibres collapse a polar cap onto the axis, and the sooner the "
    "finer the cells, so pole_radius is left out; 'faded' fibres remove the singularity"
)


def default_fibres(formulation: str) -> str:
    """Return the default distribution of the fibres: uniform as in the paper, or else faded."""
    return "uniform" if formulation == "paper" else "faded"


def sphere(
    fibre_term: str = "eta",
    formulation: str = "mixed",
    fibres: str | None = None,
    mesh_size: float | None = None,
    degree: int | None = None,
) -> ec.Model:
    """Return the sphere in axisymmetric Taylor-Hood cells, or in the paper's locked tetrahedra."""
    paper, fibres = formulation == "paper", fibres or default_fibres(formulation)
    size = mesh_size if mesh_size is not None else 0.049 if paper else 0.04
    degree = degree if degree is not None else 1 if paper else 2
    sine_squared = "(x**2 + y**2) / (x**2 + y**2 + z**2)" if paper else "x**2 / (x**2 + y**2)"
    strength: dict[str, Any] = {
        fibre_term: f"{fibre_term} * {sine_squared if fibres == 'faded' else 1}"
    }
    return ec.Model(
        ec.sphere_mesh(
            size, geometry="3d" if paper else "axisymmetric", order=min(max(degree, 1), 2)
        ),
        ec.NeoHookean(mu=1.0, kappa=1e5),
        [
            ec.Isotropic(),
            ec.Anisotropic(("-y", "x", 0) if paper else (0, 0, 1), name="fibres", **strength),
        ],
        [ec.Symmetry(on=f"{axis}min") for axis in ("xyz" if paper else "y")],
        parameters={fibre_term: 0.0},
        degree=degree,
        formulation="locked" if paper else "mixed",
    )


def measures(body: ec.Model) -> dict[str, float]:
    """Return the deformed radii at the equator and at the pole."""
    equator, *_, pole = np.eye(body.mesh.dim)
    return {
        "equator_radius": 1 + body.displacement_at(equator)[0],
        "pole_radius": 1 + body.displacement_at(pole)[-1],
    }


def plot_outlines(
    result: ec.Result, model: str, term: str, loads: Sequence[float], affine: bool
) -> None:
    """Plot the meridian at each of the fibres' `loads`, and in the last state.

    `model` and `term` name the parameters of the isotropic energy and of the fibres. With `affine`,
    the best affine map is drawn for comparison.
    """
    angle = np.linspace(0, np.pi / 2)
    with result.figure("profiles.png", "r / R", "z / R", (5.5, 5)) as axes:
        for step, state in enumerate(result.states):
            values = state["parameters"]
            if step == len(result.states) - 1 or (
                values[model] == ISOTROPIC_LOAD and values[term] in loads
            ):
                X = result.field("points", step)
                pole, normal_axis = (2, 1) if X[:, 2].any() else (1, 2)
                meridian = (np.linalg.norm(X, axis=1) > 1 - 1e-9) & (X[:, normal_axis] < 1e-9)
                meridian_points = (X + result.field("displacement", step))[meridian]
                x = meridian_points[np.argsort(X[meridian, pole])]
                axes.plot(x[:, 0], x[:, pole], label=f"ratio {values[term] / ISOTROPIC_LOAD:.3g}")
                if affine:
                    a, c = ec.reference.best_affine_sphere(
                        values["gamma"], values["alpha"], values[term]
                    )
                    axes.plot(a * np.cos(angle), c * np.sin(angle), "k:", label="best affine map")
        if not result.summary["inputs"]["mixed"]:
            axes.set_title("Locked cells, as in the paper")
        axes.set_aspect("equal")


def run(
    model: str = "gamma",
    fibre_term: str = "eta",
    ratio: Sequence[float] | None = None,
    formulation: str = "mixed",
    fibres: str | None = None,
    mesh_size: float | None = None,
    degree: int | None = None,
    plots: bool = True,
    **options: Any,
) -> ec.Result:
    """Raise a sphere's isotropic surface energy to 10, then that of its fibres."""
    paper, fibres = formulation == "paper", fibres or default_fibres(formulation)
    if ratio is None:
        ratio = PAPER_RATIOS if paper else MIXED_RATIOS
    if not all(0 <= value < math.inf for value in ratio):
        raise ec.InputError("ratio must be finite and not negative")
    loads = [round(ISOTROPIC_LOAD * value, 14) for value in ratio]
    affine = paper and fibres == "uniform"
    collapses = not paper and fibres == "uniform" and model == "gamma"

    def measure(body: ec.Model) -> dict[str, float]:
        """Return the radii and the fibres' ratio, without the radius of a pole that collapses."""
        strength = body.parameters[fibre_term]
        left_out = {"pole_radius": math.nan} if collapses and strength > 0 else {}
        return measures(body) | left_out | {"ratio": strength / ISOTROPIC_LOAD}

    return ec.solve(
        sphere(fibre_term, formulation, fibres, mesh_size, degree),
        [
            ec.Ramp(model, ISOTROPIC_LOAD),
            ec.Ramp(fibre_term, max(loads), report=loads),
        ],
        measures=measure,
        plots=plots and (lambda result: plot_outlines(result, model, fibre_term, loads, affine)),
        caveat=COLLAPSE if collapses else None,
        **options,
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `elastocap sphere`. Each help text ends with its default."""
    add = parser.add_argument
    add("--model", choices=["gamma", "alpha"], help="the isotropic term (gamma)")
    add("--fibre-term", choices=["eta", "beta"], help="η‖F̂a‖ or β√‖Ĉa‖ (eta)")
    ratios = "fibre over isotropic term (0 0.05 … 0.2; paper: 0 0.5 … 2)"
    add("--ratio", type=float, nargs="+", metavar="X", help=ratios)
    add("--formulation", choices=["mixed", "paper"], help="paper gives locked figures (mixed)")
    add(
        "--fibres", choices=["faded", "uniform"], help="faded goes as sin²θ (faded; paper: uniform)"
    )
    add("--mesh-size", type=float, help="in radii (0.04; paper: 0.049)")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `elastocap sphere`, and return the exit status."""
    return ec.command("sphere", run, add_options, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
