"""This module decides which materials need a pressure field to avoid volumetric locking."""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

from mpi4py import MPI

import numpy as np
import ufl

from elastocap.base.errors import InputError
from elastocap.forms.kinematics import Expr
from elastocap.forms.mixed import Mixed
from elastocap.forms.term import Term
from elastocap.model.coefficients import Coefficients
from elastocap.model.formulas.ranges import Values
from elastocap.model.materials import local_shear_modulus, shear_modulus

FORMULATIONS = ("auto", "displacement", "mixed", "locked")
# From these values of κ/μ on, elements without a pressure field are markedly too stiff. The margin
# below 100 covers the error of a shear modulus that is computed by finite differences.
LOCKING_RATIO = 100.0 * (1 - 1e-4)
LINEAR_LOCKING_RATIO = 40.0


class Elements(NamedTuple):
    """An Elements tuple records the choice of elements for a model.

    `mixed` has the names of the compressible materials that get a pressure field. `note` tells the
    user why, if the degree differs from the one that was asked for.
    """

    mixed: frozenset[str]
    note: str | None = None


def locking_ratio(degree: int) -> float:
    """Return the κ/μ from which cells of this degree lock without a pressure field."""
    return LINEAR_LOCKING_RATIO if degree == 1 else LOCKING_RATIO


def can_lock(bulk: Coefficients) -> bool:
    """Return whether the material has a finite κ, and so may go without a pressure field."""
    return bool(bulk.term.has_kappa and not bulk.term.incompressible)


def kappa_over_mu(bulk: Coefficients) -> Expr:
    """Return κ/μ of a material that `can_lock`, in UFL."""
    return bulk.in_ufl["kappa"] / local_shear_modulus(bulk)


def greatest_ratio(bulk: Coefficients, points: Sequence[Values]) -> float:
    """Return the greatest κ/μ in a material that `can_lock`, over all sets of parameters.

    Each of the `points` is one set of parameter values.
    """
    shear_modulus(bulk)  # This gives a clear error for an invalid law, before UFL fails on it.
    ratio, greatest = kappa_over_mu(bulk), -math.inf
    terminals = ufl.corealg.traversal.traverse_unique_terminals(ratio)
    varies = any(isinstance(node, ufl.SpatialCoordinate | ufl.Coefficient) for node in terminals)
    sample = bulk.domain.sampler(ratio) if varies else None
    for values in points:
        with bulk.constants.temporary_values(values):
            if sample:
                greatest = max(greatest, np.nanmax(sample(), initial=-math.inf))
            else:
                bulk.check()
                greatest = max(greatest, bulk.typical_values()["kappa"] / shear_modulus(bulk))
    return float(bulk.domain.mesh.comm.allreduce(float(greatest), MPI.MAX))


def needs_pressure_field(bulk: Coefficients, formulation: str, points: Sequence[Values]) -> bool:
    """Return whether `formulation` gives the material a pressure field at these parameters."""
    if not can_lock(bulk) or formulation not in ("auto", "mixed"):
        return False
    return greatest_ratio(bulk, points) > (LOCKING_RATIO if formulation == "auto" else 0)


def formulated(bulk: Coefficients, elements: Elements, degree: int, formulation: str) -> Term:
    """Return the material's term, wrapped in `Mixed` if it is to have a pressure field.

    Raise an error if the material cannot be used with this `degree` and `formulation`.
    """
    if not bulk.term.has_kappa:
        if degree == 1:
            raise InputError(f"{bulk.name} has a pressure field, which needs degree 2 or more")
        return cast(Term, bulk.term)
    if bulk.term.incompressible and formulation in ("displacement", "locked"):
        raise InputError(f"{bulk.name} is incompressible and needs the mixed formulation")
    if degree == 1 and (formulation == "mixed" or bulk.term.incompressible):
        raise InputError("the mixed (incompressible) formulation needs degree 2 or more")
    if bulk.term.incompressible or bulk.name in elements.mixed:
        return Mixed(bulk.term, local_shear_modulus(bulk))
    return cast(Term, bulk.term)


def check_kappa(bulk: Coefficients) -> None:
    """Raise an error if κ or the shear modulus is out of range at the current parameters."""
    if bulk.term.has_kappa and bulk.typical_values().get("kappa", math.inf) < 0:
        raise InputError(f"nu of {bulk.name} is too small for its energy: kappa would be negative")
    shear_modulus(bulk)
