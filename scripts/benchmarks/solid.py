"""The 3D cases that no command has. They run on earlier releases too."""

import argparse
import math

import elastocap as ec
from elastocap.problems import cube

UNIT = (1, 1, 1)
SIDES = ("xmin", "xmax", "ymin", "ymax")


def sag(body: ec.Model) -> dict[str, float]:
    return {"sag": -body.displacement_at((0.5, 0.5, 1))[2]}


def block(cells: int, **options: object) -> None:
    """A clamped compressible block whose free faces carry energy: one equilibrium from rest."""
    mesh = ec.box_mesh(UNIT, [cells] * 3, simplices=True)
    energies = ec.NeoHookean(mu=1.0, kappa=4.0), ec.Isotropic(gamma=0.03, alpha=0.03)
    ec.solve(ec.Model(mesh, *energies, ec.Support(on="zmin")), measures=sag, **options)


def gel(cells: int, **options: object) -> None:
    """An incompressible layer with a taut top, dented by a square array of smooth loads."""
    model = ec.Model(
        ec.box_mesh(UNIT, [cells] * 3, simplices=True),
        ec.NeoHookean(mu=1.0, kappa=math.inf),
        ec.Fluid(0.1, on="zmax"),
        [*(ec.Symmetry(on=side) for side in SIDES), ec.Support(on="zmin")],
        ec.Traction(tz="-exp(-8*(x**2 + y**2))", on="zmax"),
    )
    ec.solve(model, measures=lambda body: {"sag": -body.displacement_at((0, 0, 1))[2]}, **options)


def bricks(cells: int, **options: object) -> None:
    """The paper's γ cube on Taylor-Hood bricks, up to its third load."""
    model = ec.Model(
        ec.box_mesh(UNIT, [cells] * 3),
        ec.NeoHookean(mu=1.0, kappa=math.inf),
        ec.Isotropic(gamma=0.0, alpha=0.0),
        [ec.Symmetry(on=f"{axis}min") for axis in "xyz"],
    )
    loads = cube.PAPER_LOADS[:3]
    ramp = ec.Ramp("gamma", loads[-1], report=loads, at_critical="stay")
    ec.solve(model, ramp, measures=cube.measures, **options)


def indented(cells: int, **options: object) -> None:
    """A sphere of radius 4 pressed into a quarter of a bonded incompressible layer, by a tenth."""
    fine = {"at": (0, 0, 0), "size": 1 / cells, "within": 1.0, "slope": 4 / cells}
    model = ec.Model(
        ec.layer_mesh(1.0, 4.0, geometry="3d", refine=fine),
        ec.NeoHookean(mu=1.0, kappa=math.inf),
        ec.Fluid(0.1, on="top"),
        [*(ec.Symmetry(on=side) for side in ("xmin", "ymin")), ec.Support(on=["bottom", "side"])],
        ec.Indenter("sphere", radius=4.0, on="top", name="sphere"),
    )

    def force(body: ec.Model) -> dict[str, float]:
        return {"force": body.reports()["sphere"]["force"]}

    ec.solve(model, ec.Ramp("depth", 0.1), measures=force, **options)


CASES = {"block": block, "gel": gel, "bricks": bricks, "indented": indented}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", choices=CASES)
parser.add_argument("cells", type=int)
parser.add_argument("--solver", default="auto")
parser.add_argument("--output", required=True)
parser.add_argument(
    "--no-whole-body", dest="whole_body", action="store_false", default=argparse.SUPPRESS
)
given = vars(parser.parse_args())
CASES[given.pop("case")](given.pop("cells"), overwrite=True, plots=False, **given)
