"""Two soft beads that stick together without any support, against Johnson, Kendall and Roberts."""

import math

from mpi4py import MPI

import matplotlib.pyplot as plt

import elastocap as ec

ADHESION, POISSON = 3e-4, 0.3
RADII, MODULI = {"small": 1.0, "large": 1.5}, {"small": 1.0, "large": 2.0}


def jkr_radius() -> float:
    """The radius of the contact without a force."""
    radius = 1 / sum(1 / value for value in RADII.values())
    modulus = 1 / sum((1 - POISSON) / (2 * mu) for mu in MODULI.values())
    return (4.5 * math.pi * ADHESION * radius**2 / modulus) ** (1 / 3)


def bead(radius: float, side: int) -> ec.Mesh:
    """A bead that touches the origin, with the finest cells where the contact will end."""
    edge = jkr_radius()
    height = side * (radius - math.sqrt(radius**2 - edge**2))
    refine = [
        {"at": [0, 0], "size": edge / 12, "within": edge},
        {"at": [edge, height], "size": edge / 55, "within": edge / 8},
    ]
    centre = (0, side * radius)
    return ec.sphere_mesh(
        0.4, radius=radius, geometry="axisymmetric", whole=True, centre=centre, refine=refine
    )


def beads() -> ec.Model:
    mesh = ec.assemble_meshes(small=bead(RADII["small"], 1), large=bead(RADII["large"], -1))
    gels = [ec.NeoHookean(mu=mu, nu=POISSON, on=name) for name, mu in MODULI.items()]
    neck = ec.Contact(on="small.surface", against="large.surface", adhesion=ADHESION, name="neck")
    return ec.Model(mesh, gels, loads=neck)


if __name__ == "__main__":
    result = ec.solve(beads(), output="out/adhering-beads", overwrite=True)
    radius = math.sqrt(result["reports.neck.contact_area"][-1] / math.pi)
    outlines = {name: result.outline(f"{name}.surface").points for name in RADII}
    if MPI.COMM_WORLD.rank == 0:
        print(f"contact radius {radius:.4f}, JKR {jkr_radius():.4f}")
        figure, both = plt.subplots(
            1, 2, figsize=(7, 3.8), width_ratios=[1, 2], layout="constrained"
        )
        for axes in both:
            for (name, points), colour in zip(outlines.items(), ("C0", "C1"), strict=True):
                r, z = points.T
                axes.fill(
                    [*r, *-r[::-1]], [*z, *z[::-1]], colour, lw=0, label=f"μ = {MODULI[name]:g}"
                )
        middle = outlines["small"][:, 1].min()
        both[0].set(aspect="equal", xlabel="r", ylabel="z")
        both[1].axvline(jkr_radius(), color="k", linestyle=":", label="JKR")
        both[1].set(xlim=(0, 0.16), ylim=(middle - 0.01, middle + 0.014), xlabel="r")
        both[1].legend(loc="upper left")
        figure.savefig("out/adhering-beads/neck.png", dpi=110)
