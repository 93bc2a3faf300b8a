"""A surface law of one's own, checked and then put on a free sphere."""

import ufl

import elastocap as ec
from elastocap import area_ratio


def stiffening(F_hat: ufl.core.expr.Expr, N: ufl.core.expr.Expr, gamma: float, k: float) -> object:
    """A tension γ + k (Ĵ − 1), which turns compressive when the surface shrinks enough."""
    J = area_ratio(F_hat, N)
    return gamma * J + k / 2 * (J - 1) ** 2


print(ec.check_model(ec.CustomSurface(stiffening, gamma=1.0, k=2.0)))

model = ec.Model(
    ec.sphere_mesh(0.25, geometry="axisymmetric"),
    ec.NeoHookean(mu=1.0, kappa=2.0),
    ec.CustomSurface(stiffening, gamma=0.0, k=2.0),
    ec.Symmetry(on="ymin"),
)
result = ec.solve(model, ec.Ramp("gamma", to=1.0), probes={"equator": (1, 0)})
print("radius:", 1 + result["probes.equator.x"])
