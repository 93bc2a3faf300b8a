"""This module refuses coefficients and displacements that vary too fast for the mesh.

Forces need no such check where `load_projection` integrates them. A modulus or a prescribed
displacement that varies within a cell needs smaller cells, however well it is integrated.
"""

import numpy as np

from elastocap.base import checks, parallel
from elastocap.discrete.integration.adaptive_quadrature import (
    AdaptiveQuadrature,
    Goal,
    nodes_on_entities,
)
from elastocap.discrete.integration.constants import Constants
from elastocap.discrete.integration.domains import Domain
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.meshes.cells import Array
from elastocap.model.coefficients import Coefficients, point_function
from elastocap.model.formulas.expressions import PointFunction, UflFunction
from elastocap.model.formulas.parameters import Parameters
from elastocap.model.formulas.ranges import ParameterRange
from elastocap.model.supports.displacement import Support

# The quadrature may get these fractions of a coefficient's variation wrong: in the whole integral,
# and summed over the cells without signs. The second allows for a curved jump inside fine cells.
NET_ERROR, GROSS_ERROR = 0.01, 0.05
# A force that cannot be projected has a tighter net limit, since its error is in the reactions.
NET_FORCE_ERROR = 1e-3
# A modulus that stays within this fraction of its mean changes no result by more than that.
NEGLIGIBLE_VARIATION = 0.002
# A prescribed displacement may differ from its interpolant by this fraction of its variation.
INTERPOLATION_ERROR = 0.2
# A variation below this fraction of a coefficient's integral is rounding.
ROUNDING = 1e-9
# A formula is checked at this many points inside each stage that changes it.
SAMPLES = 8

_COARSE_GOAL = Goal(tolerance=1e-3, acceptable=1e-2, search=1 / 4)


def check_coefficients(part: Coefficients, parameter_range: ParameterRange) -> None:
    """Raise an error if the quadrature misses a coefficient anywhere in `parameter_range`."""
    domain, constants = part.domain, part.constants
    for key in part.term.coefficients() if domain.kind != "points" else ():
        if key in part.projected or not part.depends_on_position(key):
            continue
        function = _without_amplitude(part.function(key))
        if function and function.degree <= domain.degree:
            continue
        expression = function.expression if isinstance(function, UflFunction) else part.in_ufl[key]
        for values in parameter_range.samples(constants.names_in([expression]), SAMPLES):
            with constants.temporary_values(values):
                domain.refuse(
                    _unresolved(part, key, function),
                    f"the cells do not resolve {part.name}.{key}: make it smoother, give each "
                    "of its values a region, or refine the mesh",
                )


def _without_amplitude(function: PointFunction | None) -> PointFunction | None:
    """Return `function` without its uniform factor, which may be zero at the start of a run."""
    return function.factored()[1] if isinstance(function, UflFunction) else function


def _unresolved(part: Coefficients, key: str, function: PointFunction | None) -> Array:
    """Return a mask of the entity with the largest quadrature error, if the errors matter.

    The usual quadrature of the coefficient `key` is compared with an adaptive one, or with a finer
    one if there is no `function` that NumPy can evaluate. No entity is marked if the errors are
    small.
    """
    domain, comm = part.domain, part.domain.mesh.comm
    quadrature = AdaptiveQuadrature(domain, 1)
    x, weights = quadrature.ordinary_rule()
    with np.errstate(all="ignore"):
        sampled = function(x)[0] if isinstance(function, UflFunction) else part.samples(key)
    # Subtract the mean, so that a narrow feature counts in full however large the uniform part is.
    mean, rounding = _mean(domain, weights, sampled)
    if function:
        exact = quadrature(function, _COARSE_GOAL._replace(least=rounding), mean)
        integrals, magnitudes, peak = exact.moments.sum(axis=1), exact.magnitude, exact.peak
    else:  # Only DOLFINx can evaluate it, and only at points that are the same in all entities.
        refined = domain.refined()
        excess = np.nan_to_num(refined.sampler(part.in_ufl[key])()[..., 0]) - mean
        excess *= AdaptiveQuadrature(refined, 1).ordinary_rule()[1]
        integrals, magnitudes, peak = excess.sum(axis=1), np.abs(excess).sum(axis=1), np.inf
    errors = (weights * (sampled - mean)).sum(axis=1) - integrals
    sums = np.array([errors.sum(), np.abs(errors).sum(), magnitudes.sum()])
    net, gross, variation = comm.allreduce(sums)
    allowed = NET_FORCE_ERROR if part.is_force else NET_ERROR
    is_resolved = max(abs(net) / allowed, gross / GROSS_ERROR) <= variation + rounding
    is_modulus = part.term.table == "bulk" and not key.startswith(("growth", "nu", "swelling"))
    is_slight = is_modulus and peak <= NEGLIGIBLE_VARIATION * abs(mean)
    return _largest(domain, np.abs(errors)) & (not (is_resolved or is_slight))


def _mean(domain: Domain, weights: Array, values: Array) -> tuple[float, float]:
    """Return the mean of `values`, and the variation about it that rounding can explain."""
    sums = np.array([weights.sum(), (weights * values).sum(), (weights * np.abs(values)).sum()])
    size, total, magnitude = domain.mesh.comm.allreduce(sums)
    return total / size, ROUNDING * magnitude


def _largest(domain: Domain, errors: Array) -> Array:
    """Return a mask of the entities whose error is the largest on all ranks."""
    return np.asarray(errors == max(domain.mesh.comm.allgather(errors.max(initial=0.0))))


def check_support(
    name: str,
    support: Support,
    nodes: Nodes,
    parameters: Parameters,
    constants: Constants,
    parameter_range: ParameterRange,
) -> None:
    """Raise an error if the nodes miss a prescribed displacement anywhere in `parameter_range`."""
    mesh = nodes.mesh
    for key, value in support.coefficients().items():
        if checks.is_number(value):
            continue
        function = _without_amplitude(
            point_function(f"{name}.{key}", value, mesh, parameters, constants)
        )
        if function is None or function.degree <= max(nodes.degree, 2):
            continue
        expressions = [function.expression] if isinstance(function, UflFunction) else []
        for kind, members in mesh.by_kind(support.on).items():
            # Plane strain has no radial weight, so that errors on the axis count too.
            domain = Domain(mesh, kind, members, nodes.degree, "plane-strain")
            for values in parameter_range.samples(constants.names_in(expressions), SAMPLES):
                with constants.temporary_values(values):
                    domain.refuse(
                        _missed_by_nodes(function, domain, nodes),
                        f"the nodes do not resolve {name}.{key}: make it smoother, or refine the "
                        "mesh",
                    )


def _missed_by_nodes(function: PointFunction, domain: Domain, nodes: Nodes) -> Array:
    """Return a mask of the entity with the largest interpolation error, if the errors matter."""
    if domain.kind == "points":
        return np.zeros(len(domain.members), dtype=bool)
    mesh, quadrature = domain.mesh, AdaptiveQuadrature(domain, nodes.degree)
    cell, local = domain.entities.T
    entity_nodes = nodes_on_entities(mesh, domain.kind, domain.shape, nodes.degree)[local]
    x = np.moveaxis(nodes.x[nodes.of_cell[cell[:, None], entity_nodes]], 2, 0)
    with parallel.together(mesh.comm), np.errstate(all="ignore"):
        nodal_values = function(x)[0]
    sizes = quadrature.ordinary_rule()[1].sum(axis=1, keepdims=True)
    mean, rounding = _mean(
        domain, np.broadcast_to(sizes, nodal_values.shape) / x.shape[2], nodal_values
    )
    about_mean = quadrature(function, _COARSE_GOAL._replace(least=rounding), mean)
    variation = mesh.comm.allreduce(about_mean.magnitude.sum()) + rounding
    errors = quadrature(function, _COARSE_GOAL._replace(least=variation), nodal_values).magnitude
    is_missed = mesh.comm.allreduce(errors.sum()) > INTERPOLATION_ERROR * variation
    return _largest(domain, errors) & is_missed
