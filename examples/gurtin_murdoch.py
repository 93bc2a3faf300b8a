"""A spherical void under remote tension, with Gurtin and Murdoch's surface and negative moduli."""

import ufl

import elastocap as ec

type Expr = ufl.core.expr.Expr


def gurtin_murdoch(F_hat: Expr, N: Expr, lambda_s: float, mu_s: float) -> Expr:
    strain = (F_hat.T * F_hat - ufl.Identity(3) + ufl.outer(N, N)) / 2
    return lambda_s / 2 * ufl.tr(strain) ** 2 + mu_s * ufl.inner(strain, strain)


def void(mesh_size: float) -> ec.Model:
    return ec.Model(
        ec.hollow_ball_mesh(mesh_size, outer_radius=20),
        ec.NeoHookean(mu=1.0, kappa=2.0),
        ec.CustomSurface(gurtin_murdoch, lambda_s=-0.01, mu_s=-0.015, on="inner"),
        ec.Symmetry(on="ymin"),
        ec.Pressure(0.0, on="outer"),
    )


if __name__ == "__main__":
    pull = ec.Ramp("pressure", -1e-4, at_critical="stay")
    result = ec.solve(void(0.2), pull, output="out/void", overwrite=True)
    print("surface tension:", result.sample_surface((1, 0)).tensions)
