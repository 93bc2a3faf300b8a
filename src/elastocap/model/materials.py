"""Bulk materials: their shear modulus, and whether they need a pressure field."""

import math
from contextlib import suppress
from typing import cast

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.classes import Condition
from ufl.corealg.map_dag import map_expr_dag
from ufl.utils.stacks import StackDict

from elastocap.base.errors import InputError
from elastocap.discrete.integration import Domain
from elastocap.forms.kinematics import Expr
from elastocap.forms.mixed import Mixed
from elastocap.forms.term import Term
from elastocap.model.coefficients import Coefficients

# From these values of κ/μ on, displacements alone are markedly too stiff. The margin below 100
# covers the error of the modulus, which is a finite difference.
LOCKING_RATIO = 100.0 * (1 - 1e-4)
LINEAR_LOCKING_RATIO = 40.0
ORIGIN = (0.0, 0.0, 0.0)


def _folded(node: Expr, *operands: Expr) -> Expr:
    """A scalar as its number, unless it has none, as in a branch that is not taken."""
    node = node._ufl_expr_reconstruct_(*operands) if operands else node
    if operands and not (isinstance(node, Condition) or node.ufl_shape or node.ufl_free_indices):
        with suppress(ArithmeticError, ValueError, TypeError):
            return ufl.as_ufl(float(node.evaluate(ORIGIN, {}, (), StackDict())))
    return node


def _number(expression: Expr) -> float:
    """UFL would evaluate a shared part anew wherever it occurs, which for Ogden's takes seconds."""
    return float(map_expr_dag(_folded, expand_derivatives(ufl.as_ufl(expression)))(ORIGIN))


def _sheared_energies(bulk: Coefficients, amounts: list[float]) -> list[float]:
    values = bulk.typical_values()
    gradients = [ufl.as_matrix([[1.0, a, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]) for a in amounts]
    try:
        return [_number(bulk.term.density(F, values)) for F in gradients]
    except Exception as error:
        raise InputError(f"the energy of {bulk.name} must be a UFL scalar of F: {error}") from error


def review_rest_state(bulk: Coefficients) -> list[str]:
    """Warn of a law that grows by itself, against a volume term that knows nothing of it."""
    if not bulk.term.has_kappa:
        return []
    (at_rest,) = _sheared_energies(bulk, [0.0])
    if bulk.typical_values().get("kappa") == 0 or abs(at_rest) <= 1e-9 * shear_modulus(bulk):
        return []
    return [
        f"the energy of {bulk.name} is not zero at rest. If its function describes growth, kappa "
        "cancels that, as it holds the volume at rest: write the law without, and give `growth`"
    ]


def shear_modulus(bulk: Coefficients) -> float:
    """The material's small-strain shear modulus, read off its energy in simple shear."""
    shear = 1e-3
    ahead, at_rest, behind = _sheared_energies(bulk, [shear, 0.0, -shear])
    modulus = (ahead + behind - 2 * at_rest) / shear**2
    if not 0 < modulus < math.inf:
        raise InputError(f"{bulk.name} has shear modulus {modulus:g}; it must be positive")
    return float(f"{modulus:.5e}")


def formulated(bulk: Coefficients, modulus: Expr, degree: int, formulation: str) -> Term:
    """The material, with a pressure field if it needs one. Its shear `modulus` is a Constant."""
    if not bulk.term.has_kappa:
        if degree == 1:
            raise InputError(f"{bulk.name} has a pressure field, which needs degree 2 or more")
        return cast(Term, bulk.term)
    if bulk.term.incompressible and formulation == "displacement":
        raise InputError(f"{bulk.name} is incompressible and needs the mixed formulation")
    wanted = formulation == "mixed" or bulk.term.incompressible
    if wanted and degree == 1:
        raise InputError("the mixed (incompressible) formulation needs degree 2 or more")
    kappa = bulk.typical_values().get("kappa", np.inf)
    would_lock = formulation == "auto" and degree > 1 and kappa >= LOCKING_RATIO * float(modulus)
    term: Term = Mixed(bulk.term, modulus) if kappa > 0 and (wanted or would_lock) else bulk.term
    return term


def check_cover(body: Domain, regions: list[Domain]) -> None:
    """Refuse materials that do not cover each cell once."""
    uses = np.zeros(len(body.members), dtype=int)
    for region in regions:
        uses[region.members] += 1
    body.refuse(uses == 0, "the cells have no bulk material")
    body.refuse(uses > 1, "the regions of two bulk materials overlap")


def review_formulation(bulk: Coefficients, has_pressure: bool, degree: int) -> list[str]:
    """Whether the formulation suits the current parameters. Returns warnings."""
    if not bulk.term.has_kappa:
        return []
    kappa = bulk.typical_values().get("kappa", np.inf)
    if kappa < 0:
        raise InputError(f"nu of {bulk.name} is too small for its energy: kappa would be negative")
    if has_pressure:
        if kappa <= 0:
            raise InputError(f"the mixed formulation needs kappa > 0 in {bulk.name}")
        return []
    ratio = kappa / shear_modulus(bulk)
    if ratio < (LINEAR_LOCKING_RATIO if degree == 1 else LOCKING_RATIO):
        return []
    return [
        f"volumetric locking: {bulk.name} has kappa/mu = {ratio:.3g} in a "
        "displacement-only formulation, so it is too stiff. Use the mixed formulation"
    ]
