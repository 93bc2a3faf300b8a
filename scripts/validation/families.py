"""Families of problems with folds, snaps and windows of instability, drawn at random."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize_scalar

import elastocap as ec
from elastocap.meshes import cells
from elastocap.meshes.source import Block, Source

type Random = np.random.Generator


@dataclass
class Draw:
    """A ramp of `parameter` from `start`. `exact` holds the first critical values, if known."""

    model: ec.Model
    parameter: str
    to: float
    at_critical: str
    exact: list[float] = field(default_factory=list)

    @property
    def start(self) -> float:
        return self.model.registry.initial[self.parameter]


def mapped_mesh(first: np.ndarray, second: np.ndarray, polar: bool = False) -> ec.Mesh:
    """Quadratic quadrilaterals between these lines: x and y, or radius and angle."""

    def source() -> Source:
        lines = [
            np.interp(np.arange(2 * len(v) - 1) / 2, range(len(v)), v) for v in (first, second)
        ]
        a, b = (grid.ravel() for grid in np.meshgrid(*lines, indexing="ij"))
        points = np.column_stack([a * np.cos(b), a * np.sin(b)] if polar else [a, b])
        reference = cells.lagrange("quadrilateral", 2).points
        origins = np.array(list(np.ndindex(len(first) - 1, len(second) - 1)))
        nodes = np.rint(2 * (origins[:, None] + reference)).astype(int) @ [len(lines[1]), 1]
        return Source(points, [Block("quadrilateral", nodes, reference)], connected=True)

    return ec.Mesh(source)


def graded(start: float, end: float, first: float, ratio: float) -> np.ndarray:
    """Lines whose gaps grow by `ratio` from about `first`."""
    count = math.ceil(math.log(1 + (end - start) * (ratio - 1) / first, ratio))
    return start + (end - start) * (ratio ** np.arange(count + 1) - 1) / (ratio**count - 1)


def _log_uniform(random: Random, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def beads(random: Random) -> Draw:
    """Stretched or released, an incompressible cylinder passes through a window of beads."""
    length, gamma = random.uniform(12, 32), random.uniform(5.7, 6.0)
    short, long = random.uniform(0.6, 0.9), _log_uniform(random, 1.9, 10)
    start, to = (short, long) if random.random() < 0.7 else (min(long, 3), short)
    model = ec.Model(
        ec.cylinder_mesh(length, (2, round(length))),
        ec.NeoHookean(1.0, math.inf),
        ec.Fluid(gamma, on="mantle"),
        ec.Support(on=["bottom", "top"], uy="(stretch - 1) * y"),
        parameters={"stretch": start},
    )
    return Draw(model, "stretch", to, random.choice(["switch", "switch", "stay"]))


def bridge(random: Random) -> Draw:
    """The rings are pulled apart until the neck gives way."""
    model = ec.Model(
        ec.cylinder_mesh(1.0, (3, 10)),
        ec.NeoHookean(1.0, 0.0),
        ec.Fluid(_log_uniform(random, 10, 1000), on="mantle"),
        ec.Support(on=["bottom", "top"], ux=0.0, uy="(aspect - 1) * y"),
        parameters={"aspect": random.uniform(0.8, 1.2)},
    )
    return Draw(model, "aspect", _log_uniform(random, 1.6, 20), "stop")


def cavity_pressure(stretch: float, radius: float, gamma: float) -> float:
    outer = (radius**3 + stretch**3 - 1) ** (1 / 3) / radius
    return 2 * (1 / outer - 1 / stretch) + (outer**-4 - stretch**-4) / 2 + 2 * gamma / stretch


def cavity_model(radius: float, gamma: float, kappa: float = math.inf) -> ec.Model:
    mesh = mapped_mesh(graded(1, radius, 0.03, 1.35), np.linspace(0, np.pi / 2, 6), polar=True)
    return ec.Model(
        mesh,
        ec.NeoHookean(1.0, kappa),
        ec.Fluid(gamma, on=ec.Where(radius=[0, 1.001])),
        ec.Symmetry(on=ec.Where(y=0)),
        ec.Pressure(0.0, on=ec.Where(radius=[0, 1.001])),
        geometry="axisymmetric",
    )


def cavitation(random: Random) -> Draw:
    """A cavity of radius 1 in a ball is inflated to its greatest pressure."""
    radius, gamma = _log_uniform(random, 3, 100), random.uniform(1.1, 2.5)
    peak = minimize_scalar(lambda a: -cavity_pressure(a, radius, gamma), bounds=(0.5, 4))
    to = -peak.fun * _log_uniform(random, 1.02, 10)
    return Draw(cavity_model(radius, gamma), "pressure", to, "stop", [-peak.fun])


def strip(random: Random) -> Draw:
    """A strip with surface tension is squeezed between two clamps."""
    length = random.uniform(12, 40)
    model = ec.Model(
        ec.box_mesh((length, 1), (24, 2)),
        ec.NeoHookean(1.0, random.choice([4.0, math.inf])),
        ec.Fluid(random.uniform(0, 0.01), on=["ymin", "ymax"]),
        ec.Support(on=["xmin", "xmax"], ux="-strain * x", uy=0.0),
        parameters={"strain": 0.0},
        geometry="plane-strain",
    )
    euler = math.pi**2 / 3 / length**2
    to = (euler + 0.005) * _log_uniform(random, 1.3, 5)
    return Draw(model, "strain", to, random.choice(["switch", "stay"]))


def layer(random: Random) -> Draw:
    """A stiff film of thickness 1 wrinkles on a deep, soft layer."""
    stiffness, depth = _log_uniform(random, 15, 100), _log_uniform(random, 20, 200)
    wavelength = 2 * math.pi * (stiffness / 3) ** (1 / 3)
    width = wavelength * random.uniform(0.5, 1.6)
    heights = np.append(-graded(0, depth, 1, 1.6)[::-1], 1)
    model = ec.Model(
        mapped_mesh(np.linspace(0, width, 11), heights),
        [
            ec.NeoHookean(1.0, math.inf, on=ec.Where(y=[-depth, 0])),
            ec.NeoHookean(stiffness, math.inf, on=ec.Where(y=[0, 1])),
        ],
        ec.Fluid(random.uniform(0, 0.5), on=ec.Where(y=1)),
        [
            ec.Support(on=[ec.Where(x=0), ec.Where(x=width)], ux="-strain * x"),
            ec.Support(on=ec.Where(y=-depth), uy=0.0),
        ],
        parameters={"strain": 0.0},
        geometry="plane-strain",
    )
    onset = (3 / stiffness) ** (2 / 3) / 4
    return Draw(
        model, "strain", onset * random.uniform(1.4, 2.2), random.choice(["switch", "stay"])
    )


def channel_model(radius: float, length: float, axial: int = 8, degree: int = 2) -> ec.Model:
    return ec.Model(
        mapped_mesh(graded(1, radius, 0.004, 1.6), np.linspace(0, length, axial + 1)),
        ec.NeoHookean(1.0, math.inf),
        ec.Fluid(0.0, on=ec.Where(x=1)),
        ec.Support(on=[ec.Where(y=0), ec.Where(y=length)], uy=0.0),
        geometry="axisymmetric",
        degree=degree,
    )


def channel(random: Random) -> Draw:
    """Surface tension narrows an empty channel of radius 1 until it turns peristaltic."""
    model = channel_model(_log_uniform(random, 10, 100), random.uniform(0.9, 2.0))
    return Draw(model, "gamma", random.uniform(2.7, 4), random.choice(["switch", "stay", "stop"]))


FAMILIES: dict[str, Callable[[Random], Draw]] = {
    family.__name__: family for family in (beads, bridge, cavitation, strip, layer, channel)
}
