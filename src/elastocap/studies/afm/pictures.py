"""Pictures of a curve's fit, and of a map."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.results import plots
from elastocap.studies.afm.fits.estimation import Findings
from elastocap.studies.afm.fits.verdicts import shape_of
from elastocap.studies.afm.recording import Recording
from elastocap.studies.afm.report import Row

MICRO, NANO = 1e6, 1e9
# Moduli that differ by more than this factor get a logarithmic scale.
WIDE_RANGE = 10.0


def draw_fit(
    file: Path, findings: Findings, indices: Sequence[int], hertz: Findings | None
) -> None:
    solution = findings.solution
    with plots.canvas(file, (7, 5.5)) as canvas:
        above, below = canvas.subplots(2, sharex=True, height_ratios=(3, 1))
        for curve in (solution.curves[index] for index in indices):
            shape, depth = shape_of(solution, curve), curve.approach.position - curve.contact
            near = depth > -2 * curve.depth
            x, measured, fitted = MICRO * depth[near], NANO * shape.pressing, NANO * shape.fitted
            above.plot(x, measured[near], ".", color="grey", markersize=2, label="measured")
            above.plot(x, fitted[near], color="C3", label=f"E = {solution.material.E:.4g} Pa")
            below.plot(x, (measured - fitted)[near], ".", color="grey", markersize=2)
            if hertz:
                plain = measured - NANO * hertz.solution.misses(hertz.solution.curves[0])
                label = f"textbook, E = {hertz.solution.material.E:.4g} Pa"
                above.plot(x, plain[near], "--", color="C0", linewidth=1, label=label)
        above.set(ylabel="force above the baseline in nN")
        handles, labels = above.get_legend_handles_labels()
        unique = dict(zip(labels, handles, strict=True))
        above.legend(unique.values(), unique, frameon=False)
        below.axhline(0, color="C3")
        below.set(xlabel="depth in µm", ylabel="residual")


def draw_refused(file: Path, recording: Recording, status: str) -> None:
    with plots.figure(file, "position in µm", "force in nN", (7, 4)) as axes:
        axes.plot(
            MICRO * recording.position, NANO * recording.force, ".", color="grey", markersize=2
        )
        axes.set_title(status, fontsize="small", wrap=True)


def draw_map(file: Path, rows: list[Row]) -> None:
    """By the curves' places, or else by their numbers."""
    moduli = np.array([row["E"] for row in rows], dtype=float)
    is_known = np.isfinite(moduli)
    is_wide = bool(is_known.any() and np.nanmax(moduli) > WIDE_RANGE * np.nanmin(moduli))
    places = MICRO * np.array([[row["x"], row["y"]] for row in rows], dtype=float)
    is_map = np.isfinite(places).all() and len(np.unique(places, axis=0)) == len(rows)
    with plots.canvas(file, (7, 5.5)) as canvas:
        axes = canvas.subplots()
        if is_map and is_known.any():
            scale = canvas.colorbar(_paint(axes, places, moduli, is_wide), label="E in Pa").ax
            axes.plot(*places[~is_known].T, "x", color="grey")
            axes.set(xlabel="x in µm", ylabel="y in µm")
            axes.set_aspect("equal", "datalim")
        else:
            errors, scale = np.array([row["E_error"] for row in rows], dtype=float), axes
            axes.errorbar(1 + np.arange(len(rows)), moduli, errors, fmt=".")
            axes.set(xlabel="curve", ylabel="E in Pa", yscale="log" if is_wide else "linear")
        plots.label_plainly(scale.yaxis)


def _paint(axes: Any, places: np.ndarray, moduli: np.ndarray, is_wide: bool) -> Any:
    """A square at each place, as wide as most are apart."""
    from matplotlib.collections import PolyCollection
    from scipy.spatial import KDTree

    width = np.median(KDTree(places).query(places, 2)[0][:, 1])
    corners = width / 2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    squares = PolyCollection(places[:, None] + corners, array=np.ma.masked_invalid(moduli))
    squares.set(norm="log" if is_wide else "linear", antialiased=False)
    axes.add_collection(squares)
    axes.autoscale_view()
    return squares
