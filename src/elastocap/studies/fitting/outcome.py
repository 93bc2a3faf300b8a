"""What a fit has found: its numbers, its warnings and its plot."""

import io
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from elastocap.results import notebook, plots
from elastocap.results.result import Result
from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.fitting.linearised import INVOLVED, LEAST_NOISE, Linearised
from elastocap.studies.fitting.readings import DISTANCE

FORMAT = 1
# From this correlation on, fixing one of two unknowns shrinks the other's error tenfold.
ENTANGLED = 0.995
# Residuals whose neighbours correlate by this much, and by 3/√n, are no independent noise.
PATTERN = 0.5
# The residuals belie a given noise if they exceed it by this factor, and by what chance allows.
UNDERSTATED = 1.5


class Estimate(NamedTuple):
    """`error` is the standard one, or None if the data do not determine the value."""

    value: float
    error: float | None


def estimates_in(summary: dict[str, Any]) -> dict[str, Estimate]:
    found = summary["parameters"]
    return {name: Estimate(own["value"], own["error"]) for name, own in found.items()}


def correlations_of(covariance: Array) -> Array:
    errors = np.sqrt(covariance.diagonal())
    return np.asarray(covariance / np.outer(errors, errors).clip(1e-300))


@dataclass
class Fit:
    """`summary` is fit.json. `results` are the runs at the fitted values, one per experiment."""

    summary: dict[str, Any]
    results: list[Result]
    folder: Path | None
    series: list[Series]

    @property
    def parameters(self) -> dict[str, Estimate]:
        return estimates_in(self.summary)

    def __str__(self) -> str:
        lines = [
            f"{name} = {value:.6g} " + ("(undetermined)" if error is None else f"± {error:.2g}")
            for name, (value, error) in self.parameters.items()
        ]
        return "\n".join(lines + [f"warning: {text}" for text in self.summary["warnings"]])

    @property
    def undetermined(self) -> list[str]:
        return [name for name, own in self.parameters.items() if own.error is None]

    def _repr_html_(self) -> str:
        self._draw(picture := io.BytesIO())
        return notebook.paragraphs(str(self).splitlines()) + notebook.image(picture.getvalue())

    def plot(self, file: str | Path) -> None:
        """Save a PNG of each series: the data, the fit and the residuals."""
        self._draw(Path(file))

    def _draw(self, file: Path | BinaryIO) -> None:
        count = len(self.series)
        with plots.canvas(file, (5 * min(count, 3), 5 * -(-count // 3))) as canvas:
            panels = np.ravel(canvas.subfigures(-(-count // 3), min(count, 3)))
            for panel, series in zip(panels, self.series, strict=False):
                _draw(series, *panel.subplots(2, height_ratios=(3, 1)))


def _draw(series: Series, above: Any, below: Any) -> None:
    drawing = series.drawing
    above.plot(*drawing.points.T, ".", color="grey", markersize=4, label=series.name)
    is_surface = not series.has_positions
    above.plot(*drawing.line.T, "." if is_surface else "-", color="C3", markersize=2, label="fit")
    above.set(xlabel=drawing.labels[0], ylabel=drawing.labels[1])
    above.legend(frameon=False)
    below.axhline(0, color="C3")
    below.plot(drawing.positions, series.residuals, ".", color="grey", markersize=4)
    along = "point" if is_surface else "arc length"
    below.set(xlabel=along if series.measure == DISTANCE else drawing.labels[0], ylabel="residual")


def statistics(at: Linearised, x: Array) -> dict[str, Any]:
    """The parts of fit.json that follow from the problem `at` the last trial, and the answer."""
    from scipy.special import stdtrit

    covariance, known = at.covariance(), at.is_determined
    errors = np.sqrt(covariance.diagonal())
    correlations = correlations_of(covariance)
    is_given = all(series.sigma is not None for series in at.series)
    quantile = float(stdtrit(np.inf if is_given else max(at.freedom, 1), 0.975))
    parameters = {}
    for name, value, error, is_known in zip(
        at.names, x.tolist(), errors.tolist(), known, strict=True
    ):
        interval = [value - quantile * error, value + quantile * error]
        own = {"error": error, "interval": interval}
        parameters[name] = {"value": value} | (own if is_known else dict.fromkeys(own))
    return {
        "parameters": parameters,
        "correlations": {
            a: {
                b: float(correlations[i, j]) if known[i] and known[j] else None
                for j, b in enumerate(at.names)
            }
            for i, a in enumerate(at.names)
        },
        "degrees_of_freedom": at.freedom,
        "data": [
            {
                "name": series.name,
                "measure": series.measure,
                "points": len(series.residuals),
                "rms_residual": float(np.sqrt(np.mean(series.residuals**2))),
                "correlated_noise": scatter.is_correlated,
                "residuals": series.residuals.tolist(),
            }
            for series, scatter in zip(at.series, at.scatters, strict=True)
        ],
        "warnings": _ambiguities(at, correlations) + _misfits(at),
    }


def _ambiguities(at: Linearised, correlations: Array) -> list[str]:
    names, found = at.names, []
    for index in np.flatnonzero(~at.has_effect):
        found.append(f"the data do not depend on {names[index]}, so they cannot determine it")
    for index in np.flatnonzero(at.has_effect & ~at.is_determined):
        group = [names[k] for k in np.flatnonzero(np.abs(at.null_space[index]) > INVOLVED**2)]
        found.append(
            f"the data cannot tell {_listed(group)} apart, so their values are one choice of many: "
            "fix one, or add data of another kind"
        )
    for i, j in combinations(np.flatnonzero(at.is_determined), 2):
        if abs(correlations[i, j]) > ENTANGLED:
            found.append(
                f"the data can hardly tell {names[i]} and {names[j]} apart: their correlation is "
                f"{correlations[i, j]:.4f}"
            )
    return list(dict.fromkeys(found))


def ending(undetermined: list[str]) -> str:
    """How the last line begins."""
    verb = "is" if len(undetermined) == 1 else "are"
    return (
        f"complete, but {_listed(undetermined)} {verb} undetermined" if undetermined else "complete"
    )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _misfits(at: Linearised) -> list[str]:
    found = []
    for series, noise in zip(at.series, at.noise, strict=True):
        what, count = f"the residuals of {series.measure} in {series.name}", len(noise)
        if series.sigma is not None:
            excess = (noise / series.sigma).min()
            if excess > max(UNDERSTATED, 1 + 3 / np.sqrt(2 * count)):
                found.append(f"{what} are {excess:.2g} times its sigma: the errors allow for that")
        ordered = (series.residuals / noise)[np.argsort(series.drawing.positions, kind="stable")]
        is_exact = np.abs(series.residuals).max() < 10 * LEAST_NOISE * series.spread
        if not is_exact and ordered[1:] @ ordered[:-1] > max(PATTERN, 3 / count**0.5) * (
            ordered @ ordered
        ):
            found.append(
                f"{what} follow a pattern: the model misses something, or the noise is correlated. "
                "The standard errors allow for the second, and not for the first"
            )
    return found
