"""This module puts a drop on an incompressible layer that is bonded at its base.

The shear modulus μ is 1.
"""

import argparse
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import elastocap as ec

# The cells at the ridge are this fraction of the problem's smallest length. To resolve Neumann's
# angle they must be far smaller than Υ/μ.
TIP_CELL = 2e-4
# A tangential force strains the cells at a pinned line by about force / (μ × cell size). The cells
# are kept large enough that this estimate stays below the following limit.
MAX_LINE_STRAIN = 30.0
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
    adaptive: bool = False,
) -> ec.Model:
    """Return the axisymmetric model of a drop with contact `radius` and `angle` on a layer.

    `tension` and `wet_tension` are those of the dry and the wet solid. A drop with a pinned `line`
    starts without tension. One with a free line starts at `drop_tension`, because all three
    tensions are needed to place the line. With `adaptive` the mesh starts coarse, to be refined by
    the solver.
    """
    decay_length = max(thickness, (tension * thickness**3) ** 0.25)
    width = radius * (3 if line == "free" else 1) + MARGIN * decay_length
    smallest_length = min(25 * radius, 10 * thickness, tension, wet_tension)
    tangential_force = drop_tension * math.cos(math.radians(angle)) + wet_tension - tension
    finest = max(
        TIP_CELL * smallest_length,
        abs(tangential_force) / MAX_LINE_STRAIN * (line == "pinned"),
        2e-9 * width,
    )
    refine = [
        {"at": (radius, 0), "size": finest, "slope": 0.25},
        {"at": (0, 0), "size": radius / 4},
    ]
    coarsest = max(thickness / 4, min(radius / 12, 8 * thickness))
    if adaptive:  # Adaptive refinement needs only a vertex at the contact line to start from.
        refine, coarsest = [{"at": (radius, 0), "size": min(radius, thickness) / 2}], 3 * coarsest
    # Without a drop, unequal wet and dry tensions would not balance. Their difference therefore
    # grows in proportion to the drop's tension.
    wet_formula = f"{tension!r} + {(wet_tension - tension) / drop_tension!r} * drop_tension"
    return ec.Model(
        ec.layer_mesh(thickness, width, coarsest, refine=refine),
        ec.NeoHookean(mu=1.0, kappa=math.inf),
        [
            ec.Fluid(wet_formula, on=ec.Where(y=0, x=[0, radius]), name="wet"),
            ec.Fluid(tension, on=ec.Where(y=0, x=[radius, width]), name="dry"),
        ],
        [ec.Support(on="bottom", name="base"), ec.Support(on="side", ux=0.0, name="side")],
        ec.Drop(
            "drop_tension", on=ec.Where(y=0, x=[0, radius]), angle=angle, line=line, name="drop"
        ),
        parameters={"drop_tension": drop_tension if line == "free" else 0.0},
        degree=degree,
    )


def measures(layer: ec.Model, radius: float, adaptive: bool = False) -> dict[str, float]:
    """Return the ridge's height and angle, the height at the centre, and the state of the drop.

    Heights are measured from the undisturbed surface. The ridge's angle is the one within the
    solid, between its wet and its dry flank.
    """
    drop, flanks = layer.reports()["drop"], []
    tip = np.array([drop["radius"], layer.displacement_at((drop["wetted_radius"], 0))[1]])
    level = tip[1] - drop["ridge_height"]
    for side in ([0, radius], [radius, layer.mesh.bounds[1, 0]]):
        # The points of this flank are taken relative to the tip, as complex numbers.
        offsets = layer.positions(ec.Where(y=0, x=side)) @ [1, 1j] - tip @ [1, 1j]
        # The flank's direction is that to the far end of the first cell. An adaptive run uses the
        # nearest node instead, which moves with the degree and so shows in the error estimate.
        flanks.append(offsets[np.abs(offsets).argsort()[1 if adaptive else layer.degree]])
    return {
        "ridge_height": drop["ridge_height"],
        "centre_height": layer.displacement_at((0, 0))[1] - level,
        "ridge_angle": np.angle(flanks[1] / flanks[0], deg=True) % 360,
        "contact_radius": drop["radius"],
        "contact_angle": drop["angle"],
        "pressure": drop["pressure"],
    }


def plot(result: ec.Result, thickness: float, tension: float, has_theory: bool) -> None:
    """Plot the last profile of the surface, and a close-up of the ridge with the drop's cap.

    With `has_theory`, the profile of the small-strain theory is drawn too.
    """
    state, points = result.states[-1], result.field("points")
    top = np.flatnonzero(np.abs(points[:, 1]) < 1e-12 * thickness)
    r, z = (points + result.field("displacement"))[top[points[top, 0].argsort()], :2].T
    radius, height = state["contact_radius"], state["ridge_height"]
    polar_angles = np.radians(state["contact_angle"]) * np.linspace(0, 1, 200)
    cap = (
        radius
        / np.sin(polar_angles[-1])
        * np.array([np.sin(polar_angles), np.cos(polar_angles) - np.cos(polar_angles[-1])])
    )
    with result.figure("profiles.png", "r", "z") as axes:
        shown = r < radius + 3 * min(max(radius, tension), 2 * thickness)
        axes.plot(r[shown], z[shown], label="surface")
        if has_theory:
            unit_heights = [
                ec.reference.pinned_drop(x, radius, tension, thickness) for x in r[shown]
            ]
            linear = state["parameters"]["drop_tension"] * np.array(unit_heights)
            axes.plot(r[shown], linear, "k:", label="small-strain theory")
    half_width = min(radius, tension, thickness) / 4
    with result.figure("ridge.png", "r", "z", (6.5, 5)) as axes:
        axes.plot(r, z, label="surface")
        axes.plot(cap[0], height + cap[1], label="drop")
        axes.set(
            xlim=(radius - half_width, radius + half_width),
            ylim=(height - half_width, height + half_width),
        )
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
    positive_inputs = {"radius": radius, "thickness": thickness, "tension": tension}
    for name, value in (
        positive_inputs | {"wet tension": wet, "drop tension": drop_tension}
    ).items():
        if not 0 < value < math.inf:
            raise ec.InputError(f"{name} must be a positive number, not {value:g}")
    adaptive = options.get("tolerance") is not None
    has_theory = (angle, wet, line) == (90, tension, "pinned")
    return ec.solve(
        model(radius, angle, thickness, tension, wet, drop_tension, line, degree, adaptive),
        [ec.Ramp("drop_tension", drop_tension)] if line == "pinned" else [],
        measures=lambda layer: measures(layer, radius, adaptive),
        plots=plots and (lambda result: plot(result, thickness, tension, has_theory)),
        **options,
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `elastocap wetting`. Each help text ends with its default."""
    add = parser.add_argument
    add("--radius", type=float, help="contact radius at rest (1)")
    add("--angle", type=float, help="contact angle at rest, in degrees; it fixes the volume (90)")
    add("--thickness", type=float, help="thickness of the layer (1)")
    add("--tension", type=float, help="surface tension Υ of the dry solid (0.3)")
    add("--wet-tension", type=float, help="surface tension of the wet solid (Υ)")
    add("--drop-tension", type=float, help="surface tension γ of the liquid (0.3)")
    add("--line", choices=["pinned", "free"], help="the contact line (pinned)")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `elastocap wetting`, and return the exit status."""
    return ec.command("wetting", run, add_options, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
