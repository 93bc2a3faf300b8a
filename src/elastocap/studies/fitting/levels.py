"""This module corrects the sensitivities of a force curve for the motion of the free surface.

On a stretched or grown body, a modulus decides the level of the surface before the indenter touches
it. The depth is measured from that level, so moving the level has the same effect as changing the
depth.
"""

from collections.abc import Mapping

from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.stages.stage import Stage
from elastocap.studies.fitting.tracing import Requirements, Trial

# The finite difference changes a parameter by this fraction of its size. The undisturbed surface is
# solved to an accuracy of about its square.
DIFFERENCE_STEP = 1e-5


def add_level_derivatives(
    trial: Trial,
    pool: DiscretisationPool,
    initial: Mapping[str, float],
    stages: list[Stage],
    requirements: Requirements,
) -> None:
    """Add the effect of the surface's level to the derivatives in each ramp of a depth.

    `initial` holds the values of the parameters at the start of the trial.
    """
    model, loads = pool.given.model, {}
    for number in requirements.requests:
        owner, key = model.registry.owners.get(stages[number - 1].parameter, (None, None))
        if key == "depth":
            loads[number] = next(name for name, term in model.terms.items() if term is owner)
    levels = {
        placed.name: float(placed.patch.first_level) for placed in model.system.potential.loads
    }
    if not any(levels.get(name) for name in loads.values()):
        return
    moving = {name for stage in stages for name in stage.final_values}
    for name in sorted(requirements.sizes.keys() - moving):
        step = DIFFERENCE_STEP * requirements.sizes[name]
        perturbed_levels = pool.set_up_loads({**initial, name: initial[name] + step}, {})
        for number, load in loads.items():
            rate = (perturbed_levels.get(load, 0.0) - levels[load]) / step
            for knot in trial.knots[number].values():
                by_depth = knot.derivative(stages[number - 1].parameter)
                knot.derivatives[name] = knot.derivative(name) + rate * by_depth
    pool.set_up_loads(dict(initial), levels)
