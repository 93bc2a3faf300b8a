"""A rigid sphere or flat punch of radius 1, pressed into an incompressible solid with μ = 1."""

import argparse
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import elastocap as ec

# A body this many contact radii deep is within 0.1% of a half-space.
HALF_SPACE = 1000.0
# Cells per contact radius. The range of adhesion follows them, and at 120 it adds 2% to the pull.
CELLS = 30
ADHESIVE_CELLS = 120
EDGE_CELLS = 500


class Scales(NamedTuple):
    """From small-strain theory: the widest contact, its cells, and a depth that is clear of it."""

    contact: float
    refine: list[dict[str, Any]]
    clear: float


def punch_scales(depth: float, adhesion: float, thickness: float) -> Scales:
    size = max(min(1, thickness) / EDGE_CELLS, depth / 2)  # Finer cells would be torn at the edge.
    if not adhesion:
        return Scales(1.0, [{"at": (1, 0), "size": size}], 0.0)
    # The face peels inwards, and larger cells there would hold it back.
    return Scales(1.0, [_band(1.02, 2 * size)], -2 * (math.sqrt(adhesion) + adhesion))


def sphere_scales(depth: float, tension: float, adhesion: float, thickness: float) -> Scales:
    widest = min(1.0, ec.reference.sphere_at_depth(depth, tension, adhesion, thickness).radius)
    if not adhesion:
        return Scales(widest, [_band(1.2 * widest, min(widest / CELLS, thickness / 4))], 0.0)
    least = ec.reference.sphere_pull_off(adhesion, tension, thickness).radius
    # Cells are equal up to the largest pull. Beyond it they grow, gently at first.
    radii = np.geomspace(least, max(least, widest), 80)
    counts = np.clip(ADHESIVE_CELLS * 2 * least / radii, CELLS, ADHESIVE_CELLS)
    bands = [_band(1.15 * r, min(r, 3 * thickness) / n) for r, n in zip(radii, counts, strict=True)]
    return Scales(widest, bands, -1.5 * (adhesion ** (2 / 3) + adhesion))


def _band(radius: float, size: float) -> dict[str, Any]:
    return {"on": {"y": 0, "radius": [0, radius]}, "size": size, "slope": 0.7}


def model(
    shape: str, tension: float, adhesion: float, thickness: float, sizes: Scales, degree: int = 2
) -> ec.Model:
    thickness = min(thickness, HALF_SPACE * max(sizes.contact, tension / 2))
    decay = max(thickness, (tension * thickness**3) ** 0.25)
    width = 2 * sizes.contact + (1 if thickness >= HALF_SPACE * sizes.contact else 12) * decay
    start = sizes.clear / 3 if shape == "sphere" else 0.0
    around = {"at": (0, 0), "size": sizes.contact / 5, "within": sizes.contact}
    return ec.Model(
        ec.layer_mesh(thickness, width, refine=[around, *sizes.refine]),
        ec.NeoHookean(mu=1.0, kappa=math.inf),
        ec.Fluid(tension, on="top"),
        [ec.Support(on="bottom", name="base"), ec.Support(on="side", ux=0.0, name="side")],
        ec.Indenter(shape, on="top", radius=1.0, depth=start, adhesion=adhesion, name="indenter"),
        degree=degree,
    )


def measures(solid: ec.Model) -> dict[str, float]:
    indenter = solid.reports()["indenter"]
    return {"force": indenter["force"], "contact_radius": indenter["contact_radius"]}


def plot(result: ec.Result, shape: str, contact: float) -> None:
    with result.figure("bifurcation.png", "depth", "force") as axes:
        axes.plot(result["depth"], result["force"], ".-", label="in the order of the path")
        for fold in result.critical_points:
            axes.plot(fold["value"], fold["force"], "ko", fillstyle="none", label=fold["kind"])
    points = result.field("points")
    top = np.flatnonzero((np.abs(points[:, 1]) < 1e-9 * contact) & (points[:, 0] < 3 * contact))
    top = top[points[top, 0].argsort()]
    with result.figure("profiles.png", "r", "z") as axes:
        for step in {int(result["depth"].argmax()), int(result["force"].argmin())}:
            depth, moved = result["depth"][step], points + result.field("displacement", step)
            axes.plot(moved[top, 0], moved[top, 1], label=f"depth {depth:.3g}")
            r = np.linspace(0, min(1, 1.2 * result["contact_radius"][step]))
            rise = 1 - np.sqrt(1 - r**2) if shape == "sphere" else 0 * r
            axes.plot(r, rise - depth, "k:", label="indenter")


def run(
    shape: str = "sphere",
    depth: float = 0.01,
    tension: float = 0.0,
    adhesion: float = 0.0,
    thickness: float = math.inf,
    degree: int = 2,
    plots: bool = True,
    **options: Any,
) -> ec.Result:
    """Press an indenter into a soft solid. With adhesion, pull it off again."""
    for name, value in {"depth": depth, "tension": tension, "adhesion": adhesion}.items():
        if not 0 <= value < math.inf:
            raise ec.InputError(f"{name} must be finite and not negative, not {value:g}")
    if not (thickness > 0 and depth < thickness and (depth or adhesion)):
        raise ec.InputError("depth must lie between 0 and the thickness")
    if shape == "punch":
        sizes = punch_scales(depth, adhesion, thickness)
    else:
        sizes = sphere_scales(depth, tension, adhesion, thickness)
    return ec.solve(
        model(shape, tension, adhesion, thickness, sizes, degree),
        [ec.Ramp("depth", depth), *[ec.Ramp("depth", sizes.clear)] * bool(adhesion)],
        measures=measures,
        plots=plots and (lambda result: plot(result, shape, sizes.contact)),
        **options,
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--shape", choices=["sphere", "punch"], help="of radius 1 (sphere)")
    add("--depth", type=float, help="how far it presses in (0.01)")
    add("--tension", type=float, help="the solid's surface tension Υ (0)")
    add("--adhesion", type=float, help="the work W; with it the indenter retracts too (0)")
    add("--thickness", type=float, help="of a layer that is bonded at its base (a half-space)")


def main(arguments: Sequence[str] | None = None) -> int:
    return ec.command("indentation", run, add_options, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
