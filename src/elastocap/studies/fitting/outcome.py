"""This module holds the result of a fit, with its statistics, its warnings and its plot."""

import io
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from elastocap.results import notebook, plots
from elastocap.results.result import Result
from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.fitting.linearised import INVOLVED, LEAST_NOISE, LinearisedProblem
from elastocap.studies.fitting.readings import DISTANCE
from elastocap.studies.least_squares.estimates import HIGH_CORRELATION, Estimate, correlations_of
from elastocap.studies.least_squares.summary import (
    estimates_in,
    interval_factor,
    listed,
    parameter_entry,
)

# Residuals are not independent noise if neighbours correlate by more than this and than 3/√n.
AUTOCORRELATED = 0.5
# A given sigma is too small if the residuals exceed it by this factor, and by more than chance.
UNDERSTATED = 1.5


@dataclass
class Fit:
    """A Fit is the result of `fit`. Print it for the values, their errors and the warnings.

    Attributes:
        summary: The contents of fit.json.
        results: The runs at the fitted values, one per experiment.
        folder: The output folder, or None if nothing is written.
        series: The data and the residuals of each measure in each data set.
    """

    summary: dict[str, Any]
    results: list[Result]
    folder: Path | None
    series: list[Series]

    @property
    def parameters(self) -> dict[str, Estimate]:
        """Return the value and the standard error of each fitted parameter and offset, by name."""
        return estimates_in(self.summary)

    def __str__(self) -> str:
        lines = [
            f"{name} = {value:.6g} " + ("(undetermined)" if error is None else f"± {error:.2g}")
            for name, (value, error) in self.parameters.items()
        ]
        return "\n".join(lines + [f"warning: {text}" for text in self.summary["warnings"]])

    @property
    def undetermined(self) -> list[str]:
        """Return the names of the unknowns that the data do not determine."""
        return [name for name, estimate in self.parameters.items() if estimate.error is None]

    def _repr_html_(self) -> str:
        self._draw(picture := io.BytesIO())
        return notebook.paragraphs(str(self).splitlines()) + notebook.image(picture.getvalue())

    def plot(self, file: str | Path) -> None:
        """Save a PNG to `file` that shows the data, the fit and the residuals of each series."""
        self._draw(Path(file))

    def _draw(self, file: Path | BinaryIO) -> None:
        """Draw one panel per series, with up to three panels in a row."""
        count = len(self.series)
        with plots.canvas(file, (5 * min(count, 3), 5 * -(-count // 3))) as canvas:
            panels = np.ravel(canvas.subfigures(-(-count // 3), min(count, 3)))
            for panel, series in zip(panels, self.series, strict=False):
                _draw(series, *panel.subplots(2, height_ratios=(3, 1)))


def _draw(series: Series, above: Any, below: Any) -> None:
    """Plot the data and the fit of a series on the axes `above`, and its residuals `below`."""
    plot_data = series.plot_data
    above.plot(*plot_data.points.T, ".", color="grey", markersize=4, label=series.name)
    is_surface = not series.has_positions
    above.plot(*plot_data.line.T, "." if is_surface else "-", color="C3", markersize=2, label="fit")
    above.set(xlabel=plot_data.labels[0], ylabel=plot_data.labels[1])
    above.legend(frameon=False)
    below.axhline(0, color="C3")
    below.plot(plot_data.positions, series.residuals, ".", color="grey", markersize=4)
    position_label = "point" if is_surface else "arc length"
    below.set(
        xlabel=position_label if series.measure == DISTANCE else plot_data.labels[0],
        ylabel="residual",
    )


def statistics(linearised: LinearisedProblem, x: Array) -> dict[str, Any]:
    """Return the statistical entries of fit.json for the answer `x`.

    They follow from the problem linearised at the last trial. The intervals have 95% confidence.
    They use Student's t distribution, or the normal one if every series has a given sigma.
    """
    covariance, is_determined = linearised.covariance(), linearised.is_determined
    errors = np.sqrt(covariance.diagonal())
    correlations = correlations_of(covariance)
    has_sigmas = all(series.sigma is not None for series in linearised.series)
    factor = interval_factor(np.inf if has_sigmas else max(linearised.degrees_of_freedom, 1))
    parameters = {
        name: parameter_entry(value, error if is_known else None, factor)
        for name, value, error, is_known in zip(
            linearised.names, x.tolist(), errors.tolist(), is_determined, strict=True
        )
    }
    return {
        "parameters": parameters,
        "correlations": {
            a: {
                b: float(correlations[i, j]) if is_determined[i] and is_determined[j] else None
                for j, b in enumerate(linearised.names)
            }
            for i, a in enumerate(linearised.names)
        },
        "degrees_of_freedom": linearised.degrees_of_freedom,
        "data": [
            {
                "name": series.name,
                "measure": series.measure,
                "points": len(series.residuals),
                "rms_residual": float(np.sqrt(np.mean(series.residuals**2))),
                "correlated_noise": part.is_correlated,
                "residuals": series.residuals.tolist(),
            }
            for series, part in zip(linearised.series, linearised.covariance_parts, strict=True)
        ],
        "warnings": _identifiability_warnings(linearised, correlations)
        + _residual_warnings(linearised),
    }


def _identifiability_warnings(linearised: LinearisedProblem, correlations: Array) -> list[str]:
    """Return warnings about unknowns that the data do not determine, or can hardly tell apart."""
    names, warnings = linearised.names, []
    for index in np.flatnonzero(~linearised.has_effect):
        warnings.append(f"the data do not depend on {names[index]}, so they cannot determine it")
    for index in np.flatnonzero(linearised.has_effect & ~linearised.is_determined):
        group = [
            names[k] for k in np.flatnonzero(np.abs(linearised.null_space[index]) > INVOLVED**2)
        ]
        warnings.append(
            f"the data cannot tell {listed(group)} apart, so their values are one choice of many: "
            "fix one, or add data of another kind"
        )
    for i, j in combinations(np.flatnonzero(linearised.is_determined), 2):
        if abs(correlations[i, j]) > HIGH_CORRELATION:
            warnings.append(
                f"the data can hardly tell {names[i]} and {names[j]} apart: their correlation is "
                f"{correlations[i, j]:.4f}"
            )
    return list(dict.fromkeys(warnings))


def _residual_warnings(linearised: LinearisedProblem) -> list[str]:
    """Return warnings about residuals that exceed their given sigma or follow a pattern."""
    warnings = []
    for series, noise in zip(linearised.series, linearised.noise, strict=True):
        label, count = f"the residuals of {series.measure} in {series.name}", len(noise)
        if series.sigma is not None:
            excess = (noise / series.sigma).min()
            if excess > max(UNDERSTATED, 1 + 3 / np.sqrt(2 * count)):
                warnings.append(
                    f"{label} are {excess:.2g} times its sigma: the errors allow for that"
                )
        ordered = (series.residuals / noise)[np.argsort(series.plot_data.positions, kind="stable")]
        is_exact = np.abs(series.residuals).max() < 10 * LEAST_NOISE * series.spread
        threshold = max(AUTOCORRELATED, 3 / count**0.5)
        if not is_exact and ordered[1:] @ ordered[:-1] > threshold * (ordered @ ordered):
            warnings.append(
                f"{label} follow a pattern: the model misses something, or the noise is "
                "correlated. The standard errors allow for the second, and not for the first"
            )
    return warnings
