"""Small plane-strain models with seeded random values, in any orientation and in any units."""

from dataclasses import dataclass, field

import numpy as np

import elastocap as ec
from elastocap.meshes.drawing import grid

LENGTH = 4.0
FACES = {"left": (0, 0.0), "right": (0, LENGTH), "base": (1, 0.0), "top": (1, 1.0)}


@dataclass
class Frame:
    """The signed permutation `turn` moves the body. `length` and `stress` scale its numbers."""

    turn: np.ndarray = field(default_factory=lambda: np.eye(2))
    length: float = 1.0
    stress: float = 1.0

    def components(self, prefix, vector, unit):
        """Return the keywords, such as tx and ty, for a vector that the original body has."""
        return {
            f"{prefix}{axis}": float(unit * v)
            for axis, v in zip("xy", self.turn @ vector, strict=True)
        }

    def mesh(self):
        source = grid([0.0, 0.0], [LENGTH, 1.0], [6, 2], True, FACES)
        source.points[:, :2] = self.length * source.points[:, :2] @ self.turn.T
        return ec.Mesh(lambda: source)

    @property
    def handedness(self):
        return float(np.linalg.det(self.turn))


def _clamped(frame, random):
    shift = frame.components("u", random.uniform(0.05, 0.2, 2), frame.length)
    return [ec.Support(on="left"), ec.Support(on="right", **shift)]


def _gripped(frame, random):
    shift = frame.components("u", random.uniform(0.05, 0.2, 2), frame.length)
    angle = frame.handedness * random.uniform(5, 15)
    return [ec.Support(on="left"), ec.Grip(on="right", angle=angle, **shift)]


def _mirrored(frame, random):
    return [ec.Symmetry(on="left"), ec.Roller(on="right"), ec.Support(on="base")]


def _periodic(frame, random):
    faces = ec.Periodic(on=["left", "right"], stretch=random.uniform(1.05, 1.2))
    return [faces, ec.Roller(on="base")]


def _sheared(frame, random):
    # A positive shear points along a coordinate axis, whichever way the body faces.
    shear = (frame.turn @ [0, 1]).sum() * random.uniform(0.1, 0.3)
    return [ec.Periodic(on=["left", "right"], stretch=random.uniform(1.05, 1.2), shear=shear)]


SUPPORTS = {
    "clamped": _clamped,
    "gripped": _gripped,
    "mirrored": _mirrored,
    "periodic": _periodic,
    "sheared": _sheared,
}


def strip(kind, seed, frame=None):
    """Return a strip with a tense skin under a pressure and dead loads. All kinds share forms."""
    frame, random = frame or Frame(), np.random.default_rng(seed)
    supports, stress, length = SUPPORTS[kind](frame, random), frame.stress, frame.length
    bulk = ec.NeoHookean(stress * random.uniform(0.8, 1.2), stress * random.uniform(2, 6))
    skin = ec.Isotropic(*(stress * length * random.uniform(0.05, 0.3, 2)), on="top")
    # Where the body could drift, the loads must balance.
    pull = random.uniform(-0.01, 0.01, 2)
    pressed = ["top", "base"] if kind == "sheared" else "top"
    loads = [
        ec.Pressure(stress * random.uniform(0.005, 0.02), on=pressed),
        ec.Traction(**frame.components("t", pull, stress), on="top"),
        ec.BodyForce(**frame.components("b", -pull, stress / length)),
    ]
    return ec.Model(frame.mesh(), bulk, skin, supports, loads, geometry="plane-strain")
