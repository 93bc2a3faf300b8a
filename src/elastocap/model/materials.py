"""This module computes the shear moduli of bulk materials, and checks their regions."""

import math
from contextlib import suppress
from functools import partial

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.classes import Condition
from ufl.corealg.map_dag import map_expr_dag
from ufl.utils.stacks import StackDict

from elastocap.base.errors import InputError
from elastocap.discrete.integration.constants import constant
from elastocap.discrete.integration.domains import Domain
from elastocap.forms.bulk import CustomBulk
from elastocap.forms.kinematics import Expr
from elastocap.meshes.cells import Array
from elastocap.model.coefficients import Coefficients

ORIGIN = (0.0, 0.0, 0.0)
# If a law has no closed form for its modulus, this strain is the step of the finite differences.
STRAIN_STEP = 1e-3


def _fold_constants(node: Expr, *operands: Expr) -> Expr:
    """Return `node` with new `operands`, folded to a number if it is a scalar.

    A node that has no value, such as a branch of a conditional that is not taken, stays as it is.
    """
    node = node._ufl_expr_reconstruct_(*operands) if operands else node
    if operands and not (isinstance(node, Condition) or node.ufl_shape or node.ufl_free_indices):
        with suppress(ArithmeticError, ValueError, TypeError):
            return ufl.as_ufl(float(node.evaluate(ORIGIN, {}, (), StackDict())))
    return node


def _number(expression: Expr) -> float:
    """Evaluate a constant UFL expression to a number, visiting each distinct node once.

    UFL itself would evaluate a shared subexpression wherever it occurs, which takes seconds for
    Ogden's law.
    """
    return float(map_expr_dag(_fold_constants, expand_derivatives(ufl.as_ufl(expression)))(ORIGIN))


def _energies(bulk: Coefficients, gradients: list[Array]) -> list[float]:
    """Return the energy without its volume term at these deformation gradients."""
    values = bulk.typical_values()
    try:
        return [_number(bulk.term.density(ufl.as_matrix(F.tolist()), values)) for F in gradients]
    except Exception as error:
        raise InputError(f"the energy of {bulk.name} must be a UFL scalar of F: {error}") from error


def review_rest_state(bulk: Coefficients) -> list[str]:
    """Return a warning if a custom law has energy and stress in the reference state.

    Such a law may describe growth, which the volume term would oppose without the user's knowledge.
    """
    if not isinstance(bulk.term, CustomBulk) or bulk.typical_values().get("kappa") == 0:
        return []
    (reference_energy,), modulus = _energies(bulk, [np.eye(3)]), shear_modulus(bulk)
    if abs(reference_energy) <= 1e-9 * modulus:
        return []
    stretches = [np.diag(1 + sign * STRAIN_STEP * axis) for axis in np.eye(3) for sign in (1, -1)]
    stresses = np.diff(np.reshape(_energies(bulk, stretches), (3, 2))) / (2 * STRAIN_STEP)
    if np.abs(stresses).max() <= STRAIN_STEP * modulus:  # The law only has a constant added.
        return []
    return [
        f"the energy and the stress of {bulk.name} are not zero at rest. If its function describes "
        "growth, kappa cancels that, as it holds the volume at rest: write the law without, and "
        "give `growth`"
    ]


def _typical_modulus(bulk: Coefficients) -> float:
    """Return the shear modulus from its closed form, or else by differences in simple shear."""
    if (closed_form := bulk.term.shear_modulus(bulk.typical_values())) is not None:
        return float(closed_form)
    shears = [np.eye(3) + np.diag([amount, 0], 1) for amount in (STRAIN_STEP, 0, -STRAIN_STEP)]
    forward, centre, backward = _energies(bulk, shears)
    return (forward + backward - 2 * centre) / STRAIN_STEP**2


def shear_modulus(bulk: Coefficients) -> float:
    """Return the small-strain shear modulus, with the largest values of varying coefficients."""
    if not 0 < (modulus := _typical_modulus(bulk)) < math.inf:
        raise InputError(f"{bulk.name} has shear modulus {modulus:g}; it must be positive")
    return modulus


def local_shear_modulus(bulk: Coefficients) -> Expr:
    """Return the small-strain shear modulus in UFL, so that it follows position and parameters."""
    if (closed_form := bulk.term.shear_modulus(bulk.in_ufl)) is not None:
        return ufl.as_ufl(closed_form)
    # With plain numbers, UFL would evaluate even the branches that a law does not take.
    one, zero, shear = map(partial(constant, bulk.domain.mesh.dolfinx), (1, 0, STRAIN_STEP))

    def energy(amount: Expr) -> Expr:
        F = ufl.as_matrix([[one, amount, zero], [zero, one, zero], [zero, zero, one]])
        return bulk.term.density(F, bulk.in_ufl)

    return ufl.as_ufl((energy(shear) + energy(-shear) - 2 * energy(zero)) / shear**2)


def greatest_shear_modulus(materials: list[Coefficients]) -> Expr:
    """Return a constant that is updated to the greatest shear modulus as the parameters change."""
    constants = materials[0].constants
    greatest = constant(materials[0].domain.mesh.dolfinx, max(map(shear_modulus, materials)))

    def update() -> None:
        # A trial step may take a parameter out of its range.
        with suppress(InputError, ArithmeticError):
            greatest.value = max(map(shear_modulus, materials))

    constants.watch(constants.names_in(map(local_shear_modulus, materials)), update)
    return greatest


def check_cover(body: Domain, regions: list[Domain]) -> None:
    """Raise an error unless the materials' `regions` cover each cell of the `body` exactly once."""
    uses = np.zeros(len(body.members), dtype=int)
    for region in regions:
        uses[region.members] += 1
    body.refuse(uses == 0, "the cells have no bulk material")
    body.refuse(uses > 1, "the regions of two bulk materials overlap")
