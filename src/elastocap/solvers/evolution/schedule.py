"""This module defines how the parameters change with time during a stage."""

from dataclasses import dataclass, field

from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.state import TIME, State


@dataclass(frozen=True)
class Schedule(Line):
    """A Schedule is a line in parameter space on which t is the time.

    The parameters go linearly from the `origin` to their `ends`. The stage `began` at the time of
    the origin, or earlier if it has been resumed. The schedule `is_steady` if the loads never
    change.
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
        remaining = ends[TIME] - values[TIME]
        rates = {
            name: (end - values[name]) / remaining if remaining else 0.0
            for name, end in ends.items()
        }
        span = ends[TIME] - began or 1.0
        direction = {TIME: 1.0} | rates | {TIME: 1.0}
        return cls(
            dict(values), direction, span, 1.0, ends, began, is_steady, duration=state.duration
        )

    def at(self, t: float) -> dict[str, float]:
        """Return the parameters at the time t. They are exact at both ends, even in a late, short
        stage.
        """
        t, start, end = self.clipped(t), self.origin[TIME], self.ends[TIME]
        share = float((t - start) / (end - start)) if end > start else 1.0
        interpolated = {
            name: (1 - share) * self.origin[name] + share * end_value
            for name, end_value in self.ends.items()
        }
        return self.origin | interpolated | {TIME: float(t)}
