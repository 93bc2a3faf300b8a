"""The line in parameter space along which time runs."""

from dataclasses import dataclass, field

from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.state import TIME, State


@dataclass(frozen=True)
class Schedule(Line):
    """On it t is the time. Parameters go steadily from the `origin` to their `ends`.

    Its stage `began` at or before the origin. If it `is_steady` the loads never change.
    """

    ends: dict[str, float] = field(default_factory=dict)
    began: float = 0.0
    is_steady: bool = False

    @classmethod
    def between(
        cls, state: State, ends: dict[str, float], began: float, is_steady: bool
    ) -> "Schedule":
        """Return the schedule that leads from the parameters of a state to the `ends`."""
        values = state.parameters
        left = ends[TIME] - values[TIME]
        rates = {name: (end - values[name]) / left if left else 0.0 for name, end in ends.items()}
        span = ends[TIME] - began or 1.0
        direction = {TIME: 1.0} | rates | {TIME: 1.0}
        return cls(
            dict(values), direction, span, 1.0, ends, began, is_steady, duration=state.duration
        )

    def at(self, t: float) -> dict[str, float]:
        """Exact at both ends, however late and short the stage is."""
        t, start, end = self.clipped(t), self.origin[TIME], self.ends[TIME]
        share = float((t - start) / (end - start)) if end > start else 1.0
        moved = {k: (1 - share) * self.origin[k] + share * v for k, v in self.ends.items()}
        return self.origin | moved | {TIME: float(t)}
