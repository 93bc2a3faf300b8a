"""This module holds what all fits report alike: the parameters in fit.json, and the last line."""

from typing import Any

from elastocap.studies.least_squares.estimates import Estimate

# This is the format of fit.json.
FORMAT = 1


def interval_factor(degrees_of_freedom: float) -> float:
    """Return the half-width of a 95% interval in standard errors, by Student's t distribution.

    Infinitely many degrees of freedom give that of the normal distribution.
    """
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 0.975))


def parameter_entry(value: float | None, error: float | None, factor: float) -> dict[str, Any]:
    """Return a parameter's entry in fit.json, with an interval of `factor` errors to each side."""
    if value is None or error is None:
        return {"value": value, "error": None, "interval": None}
    half_width = factor * error
    return {"value": value, "error": error, "interval": [value - half_width, value + half_width]}


def estimates_in(summary: dict[str, Any]) -> dict[str, Estimate]:
    """Return the estimates by name from the contents of fit.json."""
    parameters = summary["parameters"]
    return {name: Estimate(entry["value"], entry["error"]) for name, entry in parameters.items()}


def completion_text(undetermined: list[str]) -> str:
    """Return the start of a fit's last printed line, which names any undetermined unknowns."""
    verb = "is" if len(undetermined) == 1 else "are"
    return (
        f"complete, but {listed(undetermined)} {verb} undetermined" if undetermined else "complete"
    )


def listed(names: list[str]) -> str:
    """Join names as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
