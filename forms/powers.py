"""This module sums powers of eigenvalues, with derivatives that hold where these are equal."""

import numpy as np
import ufl
from numpy.polynomial import Chebyshev, Polynomial

from elastocap.forms.kinematics import Expr

# Below this J₂ of the relative deviator, a series with this many terms is exact to rounding.
NEARLY_SPHERICAL, SERIES_TERMS = 1e-4, 9
# A polynomial of this degree approximates cos(acos(q)/3) to 1e-13 for q from 0 to 1.
ROOT_DEGREE = 14


def pair_power_sum(spread: Expr, a: Expr) -> Expr:
    """Return (1 + δ)^a + (1 − δ)^a as a function of `spread` = δ² that is smooth at δ = 0."""
    is_small = ufl.lt(spread, 1e-3)
    series, summand = 2, 2
    for n in range(2, 12, 2):
        summand = summand * spread * (a - n + 2) * (a - n + 1) / (n * (n - 1))
        series = series + summand
    # The branch that is not taken must stay finite too, since zero multiplies its derivatives.
    delta = ufl.sqrt(ufl.conditional(is_small, 0.25, spread))
    return ufl.conditional(is_small, series, (1 + delta) ** a + (1 - delta) ** a)


def _cos_third_acos(q: Expr) -> Expr:
    """Return cos(acos(q)/3) as a polynomial, since it is smooth at q = 1 but acos is not."""
    fitted = Chebyshev.interpolate(lambda x: np.cos(np.arccos((x + 1) / 2) / 3), ROOT_DEGREE)
    value = 0
    for factor in fitted.convert(kind=Polynomial).coef[::-1]:
        value = value * (2 * q - 1) + float(factor)
    return value


def _series(J2: Expr, J3: Expr, a: Expr) -> Expr:
    """Return tr (I + D)^a for a small deviator D with the invariants J₂ and J₃.

    The binomial series needs the traces of the powers of D, which follow from Newton's identities.
    """
    traces, binomial, total = [3, 0, 2 * J2], a, 3
    for n in range(2, SERIES_TERMS):
        binomial = binomial * (a - n + 1) / n
        total = total + binomial * traces[n]
        traces.append(J2 * traces[n - 1] + J3 * traces[n - 2])
    return total


def power_trace(C: Expr, a: Expr) -> Expr:
    """Return tr C^a, for a positive definite 3×3 tensor C with the determinant 1.

    The eigenvalue that lies farthest from the mean is a simple one, and is computed directly. The
    other two may coincide, and are summed as a pair. A series is used where all three nearly
    coincide.
    """
    mean = ufl.tr(C) / 3
    deviator = C / mean - ufl.Identity(3)
    J2, J3 = ufl.inner(deviator, deviator) / 2, ufl.det(deviator)
    is_nearly_spherical = ufl.lt(J2, NEARLY_SPHERICAL)
    radius = ufl.sqrt(ufl.conditional(is_nearly_spherical, NEARLY_SPHERICAL, J2) / 3)
    radius = ufl.conditional(ufl.lt(J3, 0), -radius, radius)
    simple_eigenvalue = mean * (1 + 2 * radius * _cos_third_acos(J3 / (2 * radius**3)))
    pair_mean = (3 * mean - simple_eigenvalue) / 2
    closed_form = simple_eigenvalue**a + pair_mean**a * pair_power_sum(
        1 - 1 / (simple_eigenvalue * pair_mean**2), a
    )
    return ufl.conditional(is_nearly_spherical, mean**a * _series(J2, J3, a), closed_form)
