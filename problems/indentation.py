"""This module presses a rigid sphere, flat punch or cone into an incompressible solid.

The shear modulus μ is 1, and so is the radius of the sphere or the punch.
"""

import argparse
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import elastocap as ec

# A body this many contact radii deep is within 0.1% of a half-space.
HALF_SPACE = 1000.0
# These divide the contact radius to give the cell size: in a contact without adhesion, in one that
# ends at an adhesive contact line, and at the edge of a punch.
CELLS = 30
LINE_CELLS = 20
EDGE_CELLS = 500
# Under a sharp tip, cells smaller than the depth divided by this number would be torn.
TIP_CELLS = 50
# Below this half-angle the next higher degree often has no solution. The error cannot then be
# estimated, so adaptive refinement cannot find the cell sizes by itself.
SHARP_ANGLE = 45.0


class Scales(NamedTuple):
    """Scales holds the lengths that small-strain theory expects, from which the mesh is sized.

    `contact` is the largest contact radius, and `refine` lists the refinements that resolve the
    contact. `clear` is a depth at which the indenter has come off the solid.
    """

    contact: float
    refine: list[dict[str, Any]]
    clear: float


def punch_scales(depth: float, adhesion: float, thickness: float) -> Scales:
    """Return the scales for a flat punch of radius 1 that is pressed in to `depth`."""
    size = max(min(1, thickness) / EDGE_CELLS, depth / 2)  # Finer cells would be torn at the edge.
    if not adhesion:
        return Scales(1.0, [{"at": (1, 0), "size": size}], 0.0)
    # The solid peels off the face from the edge inwards, and larger cells there would hold it back.
    return Scales(1.0, [_refine_surface(1.02, 2 * size)], -2 * (math.sqrt(adhesion) + adhesion))


def sphere_scales(depth: float, tension: float, adhesion: float, thickness: float) -> Scales:
    """Return the scales for a sphere of radius 1 that is pressed in to `depth`."""
    contact_radius = min(
        1.0, ec.reference.sphere_at_depth(depth, tension, adhesion, thickness).radius
    )
    size = min(contact_radius / (LINE_CELLS if adhesion else CELLS), thickness / 4)
    neck_length = adhesion ** (2 / 3) + adhesion
    if tension:  # With surface tension the neck is a meniscus, which is shorter.
        neck_length = min(neck_length, adhesion / tension * (2 + math.log1p(tension)))
    return Scales(contact_radius, [_refine_surface(1.2 * contact_radius, size)], -1.5 * neck_length)


def cone_scales(depth: float, half_angle: float, adhesion: float) -> Scales:
    """Return the scales for a cone that is pressed in to `depth`. The angle is in degrees."""
    slope = math.tan(math.radians(half_angle))
    contact_radius = 2 / math.pi * depth * max(slope, 1) + adhesion * slope**2
    size = max(contact_radius / CELLS, depth / TIP_CELLS)
    # The surface folds down along a sharp cone, and drags the body below it.
    around_tip = {"at": (0, 0), "size": size, "within": depth / 2}
    return Scales(
        contact_radius, [_refine_surface(1.2 * contact_radius, size), around_tip], -adhesion * slope
    )


def _refine_surface(radius: float, size: float) -> dict[str, Any]:
    """Return a refinement to cells of this `size` on the top surface, from the axis to `radius`."""
    return {"on": {"y": 0, "radius": [0, radius]}, "size": size, "slope": 0.7}


def depth_under(force: float, shape: str, tension: float, adhesion: float, angle: float) -> float:
    """Estimate roughly the depth to which `force` presses the indenter into a half-space."""
    if shape == "punch":
        return abs(force) / ec.reference.punch_stiffness(tension)
    if shape == "cone":
        return math.sqrt(abs(force) * math.pi / 8 / math.tan(math.radians(angle)))
    load = abs(force) + 2 * math.pi * adhesion  # Style et al., Nat. Commun. 4, 2728.
    return min((3 * load / 16) ** (2 / 3), load / (2 * math.pi * tension) if tension else math.inf)


def model(
    indenter: ec.Indenter, tension: float, thickness: float, sizes: Scales, degree: int = 2
) -> ec.Model:
    """Return the axisymmetric model of a bonded layer with surface tension under the `indenter`.

    A half-space is modelled by a layer that is thick enough. The layer is so wide that the
    displacement has decayed at its side.
    """
    thickness = min(thickness, HALF_SPACE * max(sizes.contact, tension / 2))
    decay_length = max(thickness, (tension * thickness**3) ** 0.25)
    width = (
        2 * sizes.contact + (1 if thickness >= HALF_SPACE * sizes.contact else 12) * decay_length
    )
    around_contact = {"at": (0, 0), "size": sizes.contact / 5, "within": sizes.contact}
    return ec.Model(
        ec.layer_mesh(
            thickness, width, refine=[around_contact, *sizes.refine] if sizes.refine else []
        ),
        ec.NeoHookean(mu=1.0, kappa=math.inf),
        ec.Fluid(tension, on="top"),
        [ec.Support(on="bottom", name="base"), ec.Support(on="side", ux=0.0, name="side")],
        indenter,
        degree=degree,
    )


def measures(solid: ec.Model) -> dict[str, float]:
    """Return the contact radius, and whichever of the depth and the force is not prescribed."""
    indenter, unknowns = solid.reports()["indenter"], {"depth", "force"} - solid.parameters.keys()
    return {name: indenter[name] for name in (*unknowns, "contact_radius")}


def plot(result: ec.Result, shape: str, contact: float, half_angle: float) -> None:
    """Plot force against depth, and the surface in the deepest state and at the largest pull."""
    # The result leaves out values that the cells do not resolve. They become NaN here.
    depths, forces, radii = (
        result[key].astype(float) for key in ("depth", "force", "contact_radius")
    )
    with result.figure("bifurcation.png", "depth", "force") as axes:
        axes.plot(depths, forces, ".-", label="in the order of the path")
        for critical_point in result.critical_points:
            report = critical_point["reports"]["indenter"]
            axes.plot(
                report["depth"],
                report["force"],
                "ko",
                fillstyle="none",
                label=critical_point["kind"],
            )
    with result.figure("profiles.png", "r", "z") as axes:
        deepest, most_pulled = np.nan_to_num(depths).argmax(), np.nan_to_num(forces).argmin()
        for step in {int(deepest), int(most_pulled)}:
            depth, top = depths[step], result.outline("top", step)
            axes.plot(*top.points[top.reference[:, 0] < 3 * contact].T, label=f"depth {depth:.3g}")
            r = np.linspace(0, np.fmin(1.2 * radii[step], max(contact, 1)))
            rises = {"sphere": 1 - np.sqrt(1 - r.clip(max=1) ** 2), "punch": 0 * r}
            rise = rises.get(shape, r / math.tan(math.radians(half_angle)))
            axes.plot(r, rise - depth, "k:", label="indenter")


def run(
    shape: str = "sphere",
    depth: float | None = None,
    tension: float = 0.0,
    adhesion: float = 0.0,
    thickness: float = math.inf,
    degree: int = 2,
    plots: bool = True,
    force: float | None = None,
    half_angle: float | None = None,
    edge_radius: float | None = None,
    **options: Any,
) -> ec.Result:
    """Press an indenter into a soft solid. With adhesion and a depth, pull it off again."""
    if half_angle is not None and shape != "cone":
        raise ec.InputError(f"only a cone has a half-angle, and this is a {shape}")
    half_angle = 20.0 if half_angle is None else half_angle
    _check_inputs(depth, force, {"tension": tension, "adhesion": adhesion}, half_angle)
    indenter_options: dict[str, Any] = (
        {"half_angle": half_angle} if shape == "cone" else {"radius": 1.0}
    )
    indenter_options["edge_radius"] = edge_radius
    if force is None:
        depth = 0.01 if depth is None else depth
    else:
        depth = min(depth_under(force, shape, tension, adhesion, half_angle), thickness / 2)
    if not (thickness > 0 and depth < thickness and (depth or adhesion)):
        raise ec.InputError("depth must lie between 0 and the thickness, or a force must act")
    if shape == "punch":
        scales = punch_scales(depth, adhesion, thickness)
    elif shape == "cone":
        scales = cone_scales(depth, half_angle, adhesion)
    else:
        scales = sphere_scales(depth, tension, adhesion, thickness)
    is_sharp = shape == "cone" and half_angle < SHARP_ANGLE
    if options.get("tolerance") is not None and not is_sharp:
        scales = scales._replace(refine=[])
    stages = [ec.Ramp("depth", depth), *[ec.Ramp("depth", scales.clear)] * bool(adhesion)]
    indenter_options["depth"] = scales.clear / 2 if shape == "sphere" else 0.0
    if force is not None:
        stages, indenter_options = (
            [ec.Ramp("force", force)] * bool(force),
            indenter_options | {"depth": None, "force": 0.0},
        )
    indenter = ec.Indenter(shape, on="top", adhesion=adhesion, name="indenter", **indenter_options)
    return ec.solve(
        model(indenter, tension, thickness, scales, degree),
        stages,
        measures=measures,
        plots=plots and (lambda result: plot(result, shape, scales.contact, half_angle)),
        **options,
    )


def _check_inputs(
    depth: float | None, force: float | None, energies: dict[str, float], angle: float
) -> None:
    """Raise an error if the depth, force, tension, adhesion or half-angle is out of range."""
    if depth is not None and force is not None:
        raise ec.InputError("the indenter is driven by either depth or force")
    for name, value in ({"depth": depth or 0.0} | energies).items():
        if not 0 <= value < math.inf:
            raise ec.InputError(f"{name} must be finite and not negative, not {value:g}")
    if not math.isfinite(force or 0) or ((force or 0) < 0 and not energies["adhesion"]):
        raise ec.InputError(f"force must be finite, and may pull only with adhesion, not {force:g}")
    if not 0 < angle < 90:
        raise ec.InputError(f"the half-angle must lie between 0 and 90 degrees, not {angle:g}")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `elastocap indentation`. A help text ends with its default."""
    add = parser.add_argument
    add(
        "--shape",
        choices=["sphere", "punch", "cone"],
        help="a sphere or punch of radius 1, or a sharp cone (sphere)",
    )
    add("--half-angle", type=float, help="a cone's half-angle, in degrees (20)")
    add("--edge-radius", type=float, help="rounds a punch's edge; needed from a depth of 0.05 on")
    add("--depth", type=float, help="how far the indenter presses in (0.01)")
    add(
        "--force", type=float, help="used instead of a depth; 0 with adhesion is a particle at rest"
    )
    add("--tension", type=float, help="the solid's surface tension Υ (0)")
    add("--adhesion", type=float, help="the work W; with a depth the indenter retracts too (0)")
    add("--thickness", type=float, help="thickness of a bonded layer (a half-space)")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `elastocap indentation`, and return the exit status."""
    return ec.command("indentation", run, add_options, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
