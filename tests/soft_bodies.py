"""Small models with contact between soft surfaces, which several tests share."""

import numpy as np
from helpers import RUBBER
from scipy.optimize import brentq

import elastocap as ec


def stack(geometry, lower, upper, gap=0.0, simplices=False, loads=None, **contact):
    """Two unit blocks with these numbers of cells. The parameter d lowers the upper one's top."""
    dim = len(lower)
    up, across = "xyz"[dim - 1], "xy"[: dim - 1] * (geometry != "axisymmetric")
    a, b = (ec.box_mesh([1] * dim, cells, simplices=simplices) for cells in (lower, upper))
    mesh = ec.assemble_meshes(a=a, b=ec.shift_mesh(b, [0] * (dim - 1) + [1 + gap]))
    supports = [
        ec.Support(on=f"a.{up}min", name="base", **{f"u{up}": 0}),
        ec.Support(on=f"b.{up}max", name="top", **{f"u{up}": "-d"}),
        *(ec.Symmetry(on=[f"a.{axis}min", f"b.{axis}min"]) for axis in across),
    ]
    if loads is None:
        loads = ec.Contact(on=f"a.{up}max", against=f"b.{up}min", name="contact", **contact)
    return ec.Model(mesh, RUBBER, [], supports, loads, parameters={"d": 0}, geometry=geometry)


def uniaxial(stretch, geometry="plane-strain"):
    """Return the nominal stress of RUBBER, and the ratio of its cross-section to that at rest."""
    free_axes = 1 if geometry == "plane-strain" else 2

    def stress(along, lateral):
        return along - 1 / along + 2 * ((stretch * lateral**free_axes) ** 2 - 1) / along

    lateral = brentq(lambda lateral: stress(lateral, lateral), 0.5, 3)
    return stress(stretch, lateral), lateral**free_axes


def balls(size, within, geometry="axisymmetric", kappa=np.inf, **contact):
    """A ball of radius 1 and modulus 1, under one of radius 2 and modulus 3 that d lowers.

    Their far halves are held. If they are incompressible, R = 2/3 and E* = 3.
    """
    origin = [0] * (3 if geometry == "3d" else 2)
    up, bodies = "xyz"[len(origin) - 1], {}
    for name, centre, fine in (("a", -1, size), ("b", 2, 1.37 * size)):
        bodies[name] = ec.sphere_mesh(
            abs(centre) / 2,
            radius=abs(centre),
            centre=[*origin[1:], centre],
            geometry=geometry,
            whole=True,
            refine={"at": origin, "size": fine, "within": within, "slope": 0.5},
        )
    held = {f"u{axis}": 0 for axis in "xyz"[: len(origin)]}
    return ec.Model(
        ec.assemble_meshes(**bodies),
        [ec.NeoHookean(1, kappa, on="a"), ec.NeoHookean(3, 3 * kappa, on="b")],
        supports=[
            ec.Support(on=ec.Where(**{up: (-3, -1)}), name="base", **held),
            ec.Support(on=ec.Where(**{up: (2, 5)}), name="top", **held | {f"u{up}": "-d"}),
        ],
        loads=ec.Contact(name="contact", **{"on": "a.surface", "against": "b.surface"} | contact),
        parameters={"d": 0},
    )
