"""Add to a force curve's derivatives how a fitted parameter moves the surface at depth zero.

On a stretched or grown body, a modulus decides where the surface lies before the indenter comes.
The indenter sets out from there, so to move that surface is the same as to change its depth.
"""

from collections.abc import Mapping

from elastocap.analysis.stages import Stage
from elastocap.analysis.workshop import Workshop
from elastocap.studies.fitting.tracing import Needs, Trial

# Of a parameter. The undisturbed surface is solved to about the square of this.
DIFFERENCE_STEP = 1e-5


def add_level_derivatives(
    trial: Trial, workshop: Workshop, first: Mapping[str, float], stages: list[Stage], needs: Needs
) -> None:
    """Complete the knots of the ramps of a depth, for a trial with these `first` parameters."""
    model, loads = workshop.given.model, {}
    for number in needs.requests:
        owner, key = model.registry.owners.get(stages[number - 1].parameter, (None, None))
        if key == "depth":
            loads[number] = next(name for name, term in model.terms.items() if term is owner)
    levels = {
        placed.name: float(placed.patch.first_level) for placed in model.system.potential.loads
    }
    if not any(levels.get(name) for name in loads.values()):
        return
    moving = {name for stage in stages for name in stage.ends}
    for name in sorted(needs.spans.keys() - moving):
        step = DIFFERENCE_STEP * needs.spans[name]
        moved = workshop.set_up_loads({**first, name: first[name] + step}, {})
        for number, load in loads.items():
            rate = (moved.get(load, 0.0) - levels[load]) / step
            for knot in trial.knots[number].values():
                by_depth = knot.by(stages[number - 1].parameter)
                knot.derivatives[name] = knot.by(name) + rate * by_depth
    workshop.set_up_loads(dict(first), levels)
