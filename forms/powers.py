"""Sums of the powers of eigenvalues, with derivatives that stay right where these are equal."""

import numpy as np
import ufl
from numpy.polynomial import Chebyshev, Polynomial

from elastocap.forms.kinematics import Expr

# Below this J₂ of the relative deviator, so many terms of the series reach rounding.
NEARLY_SPHERICAL, SERIES_TERMS = 1e-4, 9
# At this degree a polynomial has cos(acos(q)/3) to 1e-13 for q from 0 to 1.
ROOT_DEGREE = 14


def pair_power_sum(spread: Expr, a: Expr) -> Expr:
    """(1 + δ)^a + (1 − δ)^a as a function of δ², smooth through δ = 0."""
    near = ufl.lt(spread, 1e-3)
    series, summand = 2, 2
    for n in range(2, 12, 2):
        summand = summand * spread * (a - n + 2) * (a - n + 1) / (n * (n - 1))
        series = series + summand
    # The branch not taken must stay finite too: its derivatives meet zero factors.
    delta = ufl.sqrt(ufl.conditional(near, 0.25, spread))
    return ufl.conditional(near, series, (1 + delta) ** a + (1 - delta) ** a)


def _trisected(q: Expr) -> Expr:
    """cos(acos(q)/3). That is smooth at q = 1, but acos is not."""
    fitted = Chebyshev.interpolate(lambda x: np.cos(np.arccos((x + 1) / 2) / 3), ROOT_DEGREE)
    value = 0
    for factor in fitted.convert(kind=Polynomial).coef[::-1]:
        value = value * (2 * q - 1) + float(factor)
    return value


def _series(J2: Expr, J3: Expr, a: Expr) -> Expr:
    """tr (I + D)^a for a small deviator D, by Newton's identities for the traces of its powers."""
    traces, binomial, total = [3, 0, 2 * J2], a, 3
    for n in range(2, SERIES_TERMS):
        binomial = binomial * (a - n + 1) / n
        total = total + binomial * traces[n]
        traces.append(J2 * traces[n - 1] + J3 * traces[n - 2])
    return total


def power_trace(C: Expr, a: Expr) -> Expr:
    """tr C^a, for a positive definite 3×3 tensor with the determinant 1.

    The eigenvalue that lies farthest from the mean is a simple one. The other two count as a pair.
    """
    mean = ufl.tr(C) / 3
    deviator = C / mean - ufl.Identity(3)
    J2, J3 = ufl.inner(deviator, deviator) / 2, ufl.det(deviator)
    near = ufl.lt(J2, NEARLY_SPHERICAL)
    radius = ufl.sqrt(ufl.conditional(near, NEARLY_SPHERICAL, J2) / 3)
    radius = ufl.conditional(ufl.lt(J3, 0), -radius, radius)
    single = mean * (1 + 2 * radius * _trisected(J3 / (2 * radius**3)))
    pair = (3 * mean - single) / 2
    apart = single**a + pair**a * pair_power_sum(1 - 1 / (single * pair**2), a)
    return ufl.conditional(near, mean**a * _series(J2, J3, a), apart)
