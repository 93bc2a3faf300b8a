"""This module builds the 3×3 deformation gradient, the normal and the measure in each geometry.

On a 2D mesh the third direction is out of plane: in axisymmetry the order is (r, z, θ).
"""

import math
from dataclasses import dataclass
from typing import Any

import ufl

type Expr = Any
"""An Expr is a UFL expression."""

GEOMETRIES = ("3d", "axisymmetric", "plane-strain")


@dataclass(frozen=True)
class Motion:
    """A Motion holds a displacement or another vector field (3 components) and its 3×3 gradient."""

    u: Expr
    gradient: Expr

    @property
    def F(self) -> Expr:
        """Return the deformation gradient I + ∇u."""
        return ufl.Identity(3) + self.gradient

    def __add__(self, other: "Motion") -> "Motion":
        return Motion(self.u + other.u, self.gradient + other.gradient)

    def __mul__(self, factor: Expr) -> "Motion":
        return Motion(factor * self.u, factor * self.gradient)


REST = Motion(ufl.zero(3), ufl.zero(3, 3))


def embed(vector: Expr) -> Expr:
    """Return a vector of the mesh's dimension as one of three components, padded with zero."""
    return vector if vector.ufl_shape == (3,) else ufl.as_vector([vector[0], vector[1], 0])


def motion(u: Expr, x: Expr, geometry: str, slope: Expr | None = None) -> Motion:
    """Return the displacement `u` with its 3×3 gradient in this geometry.

    Where the reference position `x` differs from the coordinates of the mesh, `slope` is its
    gradient with respect to them.
    """
    H = ufl.grad(u) if slope is None else ufl.grad(u) * ufl.inv(slope)
    if geometry == "3d":
        return Motion(u, H)
    hoop = u[0] / x[0] if geometry == "axisymmetric" else 0
    rows = [[H[0, 0], H[0, 1], 0], [H[1, 0], H[1, 1], 0], [0, 0, hoop]]
    return Motion(embed(u), ufl.as_matrix(rows))


def scalar_motion(value: Expr, slope: Expr | None = None) -> Motion:
    """Return a scalar field with its gradient (3 components). `slope` is as for `motion`."""
    gradient = ufl.grad(value)
    return Motion(value, embed(gradient if slope is None else ufl.dot(gradient, ufl.inv(slope))))


def harmonic_scalar(amplitude: Expr, x: Expr, m: Expr) -> tuple[Motion, Motion]:
    """Return the cos mθ and sin mθ parts of the scalar `amplitude` cos mθ and of its gradient."""
    return scalar_motion(amplitude), Motion(0, ufl.as_vector([0, 0, -m * amplitude / x[0]]))


def harmonic_motion(amplitude: Expr, x: Expr, m: Expr) -> tuple[Motion, Motion]:
    """Return the cos mθ and sin mθ parts of u = (U cos mθ, W cos mθ, V sin mθ) and of its gradient.

    `amplitude` is the vector (U, W, V).
    """
    U, W, V = (amplitude[i] for i in range(3))
    H, r = ufl.grad(amplitude), x[0]
    cosine = [[H[0, 0], H[0, 1], 0], [H[1, 0], H[1, 1], 0], [0, 0, (U + m * V) / r]]
    sine = [[0, 0, -(m * U + V) / r], [0, 0, -m * W / r], [H[2, 0], H[2, 1], 0]]
    return (
        Motion(ufl.as_vector([U, W, 0]), ufl.as_matrix(cosine)),
        Motion(ufl.as_vector([0, 0, V]), ufl.as_matrix(sine)),
    )


def measure_weight(x: Expr, geometry: str) -> Expr:
    """Return the weight of the mesh's measure: 2πr in axisymmetry, and 1 otherwise."""
    return 2 * math.pi * x[0] if geometry == "axisymmetric" else 1


def tangential_projector(N: Expr) -> Expr:
    """Return I − N⊗N, which projects on the plane with the unit normal N."""
    return ufl.Identity(3) - ufl.outer(N, N)


def surface_gradient(F: Expr, N: Expr) -> Expr:
    """Return the surface deformation gradient F̂ = F (I − N⊗N)."""
    return F * tangential_projector(N)


def norm(tensor: Expr) -> Expr:
    """Return the Euclidean norm of a vector, or the Frobenius norm of a matrix."""
    return ufl.sqrt(ufl.inner(tensor, tensor))


def area_ratio(F: Expr, N: Expr) -> Expr:
    """Return Ĵ = ‖cof F N‖, the deformed area per reference area, as a UFL expression.

    Args:
        F: The 3×3 deformation gradient F, or the surface deformation gradient F̂ = F (I − N⊗N).
        N: The unit normal of the reference surface, with three components.
    """
    return norm(ufl.cofac(F) * N)


def area_gradient(F_hat: Expr, N: Expr) -> Expr:
    """Return ∂Ĵ/∂F̂, which is Ĵ F̂⁻ᵀ within the surface."""
    C = F_hat.T * F_hat
    return (ufl.tr(C) * F_hat - F_hat * C) / area_ratio(F_hat, N)


def deformed_normal(F: Expr, N: Expr) -> Expr:
    """Return the unit normal of the deformed surface, by Nanson's formula."""
    return ufl.cofac(F) * N / area_ratio(F, N)


def is_upright(F: Expr, geometry: str) -> Expr:
    """Return the UFL condition that F preserves orientation.

    In axisymmetry the hoop stretch must be positive too, which excludes a ring that is pushed
    through the axis.
    """
    positive = ufl.gt(ufl.det(F), 0)
    return ufl.And(positive, ufl.gt(F[2, 2], 0)) if geometry == "axisymmetric" else positive


def unimodular(tensor: Expr) -> Expr:
    """Return the 3×3 `tensor`, scaled so that its determinant is 1."""
    return tensor * ufl.det(tensor) ** (-1 / 3)
