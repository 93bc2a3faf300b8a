"""The scaling case: a clamped block whose free faces carry energy. Usage: CELLS OUTPUT"""

import sys

import elastocap as ec

model = ec.Model(
    ec.box_mesh((1, 1, 1), [int(sys.argv[1])] * 3),
    ec.NeoHookean(mu=1.0, kappa=4.0),
    ec.Isotropic(gamma=0.01, alpha=0.01),
    ec.Support(on="zmin"),
    degree=1,
)
ec.solve(
    model,
    measures=lambda body: {"sag": -body.displacement_at((0.5, 0.5, 1))[2]},
    output=sys.argv[2],
    overwrite=True,
    plots=False,
)
