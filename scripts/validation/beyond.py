"""Problems that the paper does not solve. `options` go to `solve`."""

import math
from pathlib import Path
from typing import Any

from scipy.optimize import brentq

import elastocap as ec
from elastocap.problems import cylinder, liquid_bridge

EXAMPLES = Path(__file__).parents[2] / "examples"


def bridge_through_fold(load: float, **options: Any) -> ec.Result:
    """Pull the rings apart to the fold, and come back on the unstable catenoid."""
    stages = [ec.Ramp("gamma", load), ec.Arclength("aspect", 1.4)]
    return ec.solve(
        liquid_bridge.bridge(cells=(6, 24), degree=3),
        stages,
        measures=liquid_bridge.measures,
        **options,
    )


def onset_boundary(
    alpha: float = 0.0, kappa: float = 4.0, length: float = 30.0, **options: Any
) -> dict[str, Any]:
    """The paper's diagram of the onset over the stretch, in one call."""
    model = cylinder.model(
        alpha=alpha, kappa=kappa, length=length, cells=(2, max(8, int(length / 8))), degree=4
    )
    stage = ec.StabilityBoundary("gamma", 14, second="stretch", between=(0.5, 1.6))
    return ec.solve(model, stage, **options).summary["boundaries"][0]


def column(kappa: float, **options: Any) -> ec.Result:
    """Compress a column of length 60, without surface energy, until it bends."""
    model = cylinder.model(kappa=kappa, length=60, cells=(2, 8), degree=4)
    stage = ec.Ramp("stretch", 0.998, at_critical="stop")
    return ec.solve(model, stage, azimuthal=[1], measures=cylinder.measures, **options)


def bending_in_2d_and_3d(folder: Path, size: float, **options: Any) -> tuple[ec.Result, ec.Result]:
    """A column with surface energy: wavenumber 1 on its section, and the whole body."""
    (folder / "column.geo").write_text(
        'SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0, 0, 6, 1};'
    )
    mesh = ec.read_mesh(folder / "column.geo", size=size)
    solid = ec.Model(
        mesh,
        ec.NeoHookean(1.0, 4.0),
        ec.Isotropic(0.3, 0.2, on=lambda x: x[0] ** 2 + x[1] ** 2 > 0.999),
        ec.Support(on=[ec.Where(z=0), ec.Where(z=6)], uz="(stretch - 1) * z"),
        parameters={"stretch": 1.0},
    )
    section = ec.Model(
        ec.cylinder_mesh(6, (4, 24)),
        ec.NeoHookean(1.0, 4.0),
        ec.Isotropic(0.3, 0.2, on="mantle"),
        ec.Support(on=["bottom", "top"], uy="(stretch - 1) * y"),
        parameters={"stretch": 1.0},
    )
    stage = ec.Ramp("stretch", 0.7, at_critical="stop")
    return ec.solve(section, stage, azimuthal=[1], **options), ec.solve(solid, stage, **options)


def cloaking_tension() -> float:
    """γ/(ER) at which a droplet leaves the stiffness of the gel around it unchanged."""
    mesh, strain = ec.read_mesh(EXAMPLES / "inclusion.geo", scale=0.1), 1e-4

    def excess_force(tension: float) -> float:
        model = ec.Model(
            mesh,
            [ec.NeoHookean(1.0, math.inf, on="gel"), ec.NeoHookean(1e-3, math.inf, on="droplet")],
            ec.Fluid(3 * tension, on="interface"),
            [ec.Symmetry(on="equator"), ec.Support(on="top", uy=0.0, name="grip")],
            geometry="axisymmetric",
        )
        force = ec.solve(model, ec.Ramp("uy", 10 * strain), quiet=True)["reactions.grip.y"]
        return float(force[-1] - force[0] - 100 * math.pi * (1 + strain - (1 + strain) ** -2))

    return float(brentq(excess_force, 0.4, 1.0, xtol=1e-4))


def biot_strain() -> float:
    """The compression at which the free surface of a deep, incompressible block wrinkles."""
    model = ec.Model(
        ec.box_mesh((1, 1), (4, 24)),
        ec.NeoHookean(1.0, math.inf),
        supports=[ec.Support(on=["xmin", "xmax"], ux="-strain * x"), ec.Support(on="ymin", uy=0.0)],
        parameters={"strain": 0.0},
        geometry="plane-strain",
        degree=3,
    )
    result = ec.solve(model, ec.Ramp("strain", 0.6, at_critical="stop"), quiet=True)
    return float(result.critical_points[0]["value"])
