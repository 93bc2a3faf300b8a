"""Refuse coefficients and prescribed displacements that vary too fast for the cells.

Forces need no such check where `load_projection` integrates them. A modulus or a displacement that
varies within a cell needs smaller cells, however well it is integrated.
"""

import numpy as np

from elastocap.base import checks, parallel
from elastocap.discrete.adaptive_quadrature import AdaptiveQuadrature, Goal, nodes_on_entities
from elastocap.discrete.constants import Constants
from elastocap.discrete.integration import Domain
from elastocap.discrete.nodes import Nodes
from elastocap.meshes.cells import Array
from elastocap.model.coefficients import Coefficients, point_function
from elastocap.model.expressions import PointFunction, UflFunction
from elastocap.model.parameters import Parameters
from elastocap.model.ranges import ParameterRange
from elastocap.model.supports.displacement import Support

# The shares of a coefficient's variation that the cells' quadrature may get wrong: in the whole,
# and summed over the cells without signs. The second allows for a curved jump inside fine cells.
NET_ERROR, GROSS_ERROR = 0.01, 0.05
# The first of them for a force that cannot be projected, since that error is in the reactions.
NET_FORCE_ERROR = 1e-3
# A modulus that stays within this share of its mean changes no result by more.
SLIGHT = 0.002
# The share of a prescribed displacement's variation that may differ from its interpolant.
BETWEEN_NODES = 0.2
# Of a coefficient's integral: a smaller variation is rounding.
ROUNDING = 1e-9
# The points inside a stage at which a formula that it moves is checked.
SAMPLES = 8

_ROUGHLY = Goal(tolerance=1e-3, acceptable=1e-2, search=1 / 4)


def check_coefficients(part: Coefficients, covered: ParameterRange) -> None:
    """Refuse the term's coefficients that its quadrature gets wrong anywhere in this range."""
    domain, constants = part.domain, part.constants
    for key in part.term.coefficients() if domain.kind != "points" else ():
        if key in part.projected or not part.depends_on_position(key):
            continue
        function = _shape_of(part.function(key))
        if function and function.degree <= domain.degree:
            continue
        expression = function.expression if isinstance(function, UflFunction) else part.in_ufl[key]
        for values in covered.samples(constants.names_in([expression]), SAMPLES):
            with constants.trying(values):
                domain.refuse(
                    _unresolved(part, key, function),
                    f"the cells do not resolve {part.name}.{key}: make it smoother, give each "
                    "of its values a region, or refine the mesh",
                )


def _shape_of(function: PointFunction | None) -> PointFunction | None:
    """Leave out the amplitude, which may be zero at first."""
    return function.factored()[1] if isinstance(function, UflFunction) else function


def _unresolved(part: Coefficients, key: str, function: PointFunction | None) -> Array:
    """Mark the entity with the largest error, unless the errors are slight."""
    domain, comm = part.domain, part.domain.mesh.comm
    quadrature = AdaptiveQuadrature(domain, 1)
    x, weights = quadrature.ordinary_rule()
    with np.errstate(all="ignore"):
        seen = function(x)[0] if isinstance(function, UflFunction) else part.samples(key)
    # A narrow feature counts in full, however large the uniform part beneath it.
    mean, rounding = _mean(domain, weights, seen)
    if function:
        exact = quadrature(function, _ROUGHLY._replace(least=rounding), mean)
        integrals, magnitudes, peak = exact.moments.sum(axis=1), exact.magnitude, exact.peak
    else:  # Only DOLFINx can evaluate it, and only at points that are the same in all entities.
        fine = domain.refined()
        excess = np.nan_to_num(fine.sampler(part.in_ufl[key])()[..., 0]) - mean
        excess *= AdaptiveQuadrature(fine, 1).ordinary_rule()[1]
        integrals, magnitudes, peak = excess.sum(axis=1), np.abs(excess).sum(axis=1), np.inf
    errors = (weights * (seen - mean)).sum(axis=1) - integrals
    sums = np.array([errors.sum(), np.abs(errors).sum(), magnitudes.sum()])
    net, gross, variation = comm.allreduce(sums)
    allowed = NET_FORCE_ERROR if part.is_force else NET_ERROR
    is_resolved = max(abs(net) / allowed, gross / GROSS_ERROR) <= variation + rounding
    is_modulus = part.term.table == "bulk" and not key.startswith(("growth", "nu", "swelling"))
    is_slight = is_modulus and peak <= SLIGHT * abs(mean)
    return _largest(domain, np.abs(errors)) & (not (is_resolved or is_slight))


def _mean(domain: Domain, weights: Array, values: Array) -> tuple[float, float]:
    """Return the mean of `values`, and the variation about it that rounding can explain."""
    sums = np.array([weights.sum(), (weights * values).sum(), (weights * np.abs(values)).sum()])
    size, total, magnitude = domain.mesh.comm.allreduce(sums)
    return total / size, ROUNDING * magnitude


def _largest(domain: Domain, errors: Array) -> Array:
    return np.asarray(errors == max(domain.mesh.comm.allgather(errors.max(initial=0.0))))


def check_support(
    name: str,
    support: Support,
    nodes: Nodes,
    parameters: Parameters,
    constants: Constants,
    covered: ParameterRange,
) -> None:
    """Refuse a prescribed displacement that its values at the nodes do not describe."""
    mesh = nodes.mesh
    for key, value in support.coefficients().items():
        if checks.is_number(value):
            continue
        function = _shape_of(point_function(f"{name}.{key}", value, mesh, parameters, constants))
        if function is None or function.degree <= max(nodes.degree, 2):
            continue
        shapes = [function.expression] if isinstance(function, UflFunction) else []
        for kind, members in mesh.by_kind(support.on).items():
            domain = Domain(mesh, kind, members, nodes.degree, "plane-strain")  # The axis counts.
            for values in covered.samples(constants.names_in(shapes), SAMPLES):
                with constants.trying(values):
                    domain.refuse(
                        _missed_by_nodes(function, domain, nodes),
                        f"the nodes do not resolve {name}.{key}: make it smoother, or refine the "
                        "mesh",
                    )


def _missed_by_nodes(function: PointFunction, domain: Domain, nodes: Nodes) -> Array:
    """Mark the entity where the interpolant is worst, unless it follows the function well."""
    if domain.kind == "points":
        return np.zeros(len(domain.members), dtype=bool)
    mesh, quadrature = domain.mesh, AdaptiveQuadrature(domain, nodes.degree)
    cell, local = domain.entities.T
    on_entity = nodes_on_entities(mesh, domain.kind, domain.shape, nodes.degree)[local]
    x = np.moveaxis(nodes.x[nodes.of_cell[cell[:, None], on_entity]], 2, 0)
    with parallel.together(mesh.comm), np.errstate(all="ignore"):
        at_nodes = function(x)[0]
    sizes = quadrature.ordinary_rule()[1].sum(axis=1, keepdims=True)
    mean, rounding = _mean(domain, np.broadcast_to(sizes, at_nodes.shape) / x.shape[2], at_nodes)
    about_mean = quadrature(function, _ROUGHLY._replace(least=rounding), mean)
    variation = mesh.comm.allreduce(about_mean.magnitude.sum()) + rounding
    missed = quadrature(function, _ROUGHLY._replace(least=variation), at_nodes).magnitude
    is_missed = mesh.comm.allreduce(missed.sum()) > BETWEEN_NODES * variation
    return _largest(domain, missed) & is_missed
