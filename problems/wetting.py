"""A drop on an incompressible layer that is bonded at its base, with μ = 1."""

import argparse
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import elastocap as ec

# Cells at the ridge, as a share of the least length. Neumann's angle needs them far below Υ/μ.
TIP_CELL = 2e-4
# A force along the surface strains the cells at a pinned line by about force / (μ size).
MOST_DRAG = 30.0
# The layer reaches this many decay lengths beyond the drop.
MARGIN = 12.0


def model(
    radius: float,
    angle: float,
    thickness: float,
    tension: float,
    wet_tension: float,
    drop_tension: float,
    line: str = "pinned",
    degree: int = 2,
    adapts: bool = False,
) -> ec.Model:
    """A pinned drop starts without tension. A free one needs all three to place its line."""
    decay = max(thickness, (tension * thickness**3) ** 0.25)
    width = radius * (3 if line == "free" else 1) + MARGIN * decay
    least = min(25 * radius, 10 * thickness, tension, wet_tension)
    drag = drop_tension * math.cos(math.radians(angle)) + wet_tension - tension
    finest = max(TIP_CELL * least, abs(drag) / MOST_DRAG * (line == "pinned"), 2e-9 * width)
    refine = [
        {"at": (radius, 0), "size": finest, "slope": 0.25},
        {"at": (0, 0), "size": radius / 4},
    ]
    coarsest = max(thickness / 4, min(radius / 12, 8 * thickness))
    if adapts:  # It needs only a vertex at the line.
        refine, coarsest = [{"at": (radius, 0), "size": min(radius, thickness) / 2}], 3 * coarsest
    # Without a drop unequal tensions would not balance, so their difference grows with it.
    wet = f"{tension!r} + {(wet_tension - tension) / drop_tension!r} * drop_tension"
    return ec.Model(
        ec.layer_mesh(thickness, width, coarsest, refine=refine),
        ec.NeoHookean(mu=1.0, kappa=math.inf),
        [
            ec.Fluid(wet, on=ec.Where(y=0, x=[0, radius]), name="wet"),
            ec.Fluid(tension, on=ec.Where(y=0, x=[radius, width]), name="dry"),
        ],
        [ec.Support(on="bottom", name="base"), ec.Support(on="side", ux=0.0, name="side")],
        ec.Drop(
            "drop_tension", on=ec.Where(y=0, x=[0, radius]), angle=angle, line=line, name="drop"
        ),
        parameters={"drop_tension": drop_tension if line == "free" else 0.0},
        degree=degree,
    )


def measures(layer: ec.Model, radius: float, adapts: bool = False) -> dict[str, float]:
    drop, flanks = layer.reports()["drop"], []
    tip = np.array([drop["radius"], layer.displacement_at((drop["wetted_radius"], 0))[1]])
    level = tip[1] - drop["ridge_height"]
    for side in ([0, radius], [radius, layer.mesh.bounds[1, 0]]):
        offsets = layer.positions(ec.Where(y=0, x=side)) @ [1, 1j] - tip @ [1, 1j]
        # The first cell's far end. Its nearest node moves with the degree, so shows the error.
        flanks.append(offsets[np.abs(offsets).argsort()[1 if adapts else layer.degree]])
    return {
        "ridge_height": drop["ridge_height"],
        "centre_height": layer.displacement_at((0, 0))[1] - level,
        "ridge_angle": np.angle(flanks[1] / flanks[0], deg=True) % 360,
        "contact_radius": drop["radius"],
        "contact_angle": drop["angle"],
        "pressure": drop["pressure"],
    }


def plot(result: ec.Result, thickness: float, tension: float, has_theory: bool) -> None:
    state, points = result.states[-1], result.field("points")
    top = np.flatnonzero(np.abs(points[:, 1]) < 1e-12 * thickness)
    r, z = (points + result.field("displacement"))[top[points[top, 0].argsort()], :2].T
    radius, height = state["contact_radius"], state["ridge_height"]
    turn = np.radians(state["contact_angle"]) * np.linspace(0, 1, 200)
    cap = radius / np.sin(turn[-1]) * np.array([np.sin(turn), np.cos(turn) - np.cos(turn[-1])])
    with result.figure("profiles.png", "r", "z") as axes:
        shown = r < radius + 3 * min(max(radius, tension), 2 * thickness)
        axes.plot(r[shown], z[shown], label="surface")
        if has_theory:
            unit = [ec.reference.pinned_drop(x, radius, tension, thickness) for x in r[shown]]
            linear = state["parameters"]["drop_tension"] * np.array(unit)
            axes.plot(r[shown], linear, "k:", label="small-strain theory")
    reach = min(radius, tension, thickness) / 4
    with result.figure("ridge.png", "r", "z", (6.5, 5)) as axes:
        axes.plot(r, z, label="surface")
        axes.plot(cap[0], height + cap[1], label="drop")
        axes.set(xlim=(radius - reach, radius + reach), ylim=(height - reach, height + reach))
        axes.set_aspect("equal")


def run(
    radius: float = 1.0,
    angle: float = 90.0,
    thickness: float = 1.0,
    tension: float = 0.3,
    wet_tension: float | None = None,
    drop_tension: float = 0.3,
    line: str = "pinned",
    degree: int = 2,
    plots: bool = True,
    **options: Any,
) -> ec.Result:
    """Put a drop on a soft layer, which it pulls into a ridge and presses into a dimple."""
    wet = tension if wet_tension is None else wet_tension
    sizes = {"radius": radius, "thickness": thickness, "tension": tension}
    for name, value in (sizes | {"wet tension": wet, "drop tension": drop_tension}).items():
        if not 0 < value < math.inf:
            raise ec.InputError(f"{name} must be a positive number, not {value:g}")
    adapts = options.get("tolerance") is not None
    has_theory = (angle, wet, line) == (90, tension, "pinned")
    return ec.solve(
        model(radius, angle, thickness, tension, wet, drop_tension, line, degree, adapts),
        [ec.Ramp("drop_tension", drop_tension)] if line == "pinned" else [],
        measures=lambda layer: measures(layer, radius, adapts),
        plots=plots and (lambda result: plot(result, thickness, tension, has_theory)),
        **options,
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--radius", type=float, help="contact radius at rest (1)")
    add("--angle", type=float, help="contact angle at rest, in degrees; it fixes the volume (90)")
    add("--thickness", type=float, help="of the layer (1)")
    add("--tension", type=float, help="the dry solid's, Υ (0.3)")
    add("--wet-tension", type=float, help="the wet solid's (Υ)")
    add("--drop-tension", type=float, help="the liquid's, γ (0.3)")
    add("--line", choices=["pinned", "free"], help="the contact line (pinned)")


def main(arguments: Sequence[str] | None = None) -> int:
    return ec.command("wetting", run, add_options, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
