"""This module plots the fits of force curves, maps, histograms and depth profiles."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from elastocap.results import plots
from elastocap.results.storage import Array
from elastocap.studies.afm.columns import UNITS, Row
from elastocap.studies.afm.cycles import Cycle
from elastocap.studies.afm.fits.regression import Fit
from elastocap.studies.afm.fits.retraction import Retraction
from elastocap.studies.afm.fits.viscoelastic import ViscoelasticFit
from elastocap.studies.afm.quartiles import Group, disjoint, moduli_in
from elastocap.studies.afm.recording import Recording

MICRO, NANO = 1e6, 1e9
# Moduli that differ by more than this factor get a logarithmic scale.
WIDE_RANGE = 10.0
# A picture names at most this many curves or groups in its legend.
MAX_LABELS = 8
STYLES: dict[str, dict[str, Any]] = {
    "measured": {"color": "grey", "marker": ".", "markersize": 2, "linestyle": ""},
    "measured back": {"color": "tan", "marker": ".", "markersize": 2, "linestyle": ""},
    "fitted": {"color": "C3"},
    "fitted back": {"color": "C2"},
    "textbook": {"color": "C0", "linestyle": "--", "linewidth": 1},
}


class Line(NamedTuple):
    """A Line is a series of forces in newtons, to be drawn in one of the `STYLES`."""

    style: str
    label: str
    x: Array
    force: Array


class Trace(NamedTuple):
    """A Trace holds the `lines` of one cycle's plot, and the `residuals` if it has a fit."""

    x_label: str
    lines: list[Line]
    residuals: Line | None
    title: str = ""


def elastic_trace(
    fit: Fit, textbook: Fit | None, back: Retraction | None, jkr: Fit | None
) -> Trace:
    """Return the picture of the fit of an approach, and of any retraction."""
    depth = fit.approach.position - fit.contact
    near, measured = depth > -2 * fit.depth, fit.fitted_force + fit.force_residuals
    x = MICRO * depth[near]
    lines = [Line("measured", "approach", x, measured[near])]
    if back:
        shown = back.position - fit.contact > -2 * fit.depth
        shown[: back.free] |= back.pulls
        depths = MICRO * (back.position[shown] - fit.contact)
        lines.insert(0, Line("measured back", "retraction", depths, back.force[shown]))
    lines.append(Line("fitted", f"E = {fit.material.E:.4g} Pa", x, fit.fitted_force[near]))
    if textbook:
        label = f"textbook, E = {textbook.material.E:.4g} Pa"
        lines.append(Line("textbook", label, x, (measured - textbook.force_residuals)[near]))
    if jkr:
        rows, label = slice(jkr.approach.touch, None), f"W = {jkr.material.adhesion:.3g} J/m²"
        depths = MICRO * (jkr.approach.position[rows] - fit.contact)
        lines.append(Line("fitted back", label, depths, jkr.fitted_force[rows]))
    return Trace("depth in µm", lines, Line("measured", "", x, fit.force_residuals[near]))


def viscoelastic_trace(fit: ViscoelasticFit) -> Trace:
    """Return the picture of the fit of a whole cycle."""
    time, values = fit.history.time, fit.estimates.values
    names = [name for name in values if name != "contact"]
    label = ", ".join(f"{name} = {values[name]:.4g} {UNITS[name]}".rstrip() for name in names)
    lines = [
        Line("measured", "measured, in blocks", time, fit.fitted_force + fit.force_residuals),
        Line("fitted", label, time, fit.fitted_force),
    ]
    return Trace("time in s", lines, Line("measured", "", time, fit.force_residuals))


def rejected_trace(recording: Recording, cycle: Cycle, status: str) -> Trace:
    """Return the picture of a cycle that has no fit."""
    x, force = MICRO * recording.position[cycle.rows], recording.force[cycle.rows]
    return Trace("position in µm", [Line("measured", "measured", x, force)], None, status)


def draw_fits(file: Path, traces: Sequence[Trace]) -> None:
    """Draw the traces that have a fit in one picture, or the first if none has."""
    traces = [trace for trace in traces if trace.residuals] or traces[:1]
    with plots.canvas(file, (7, 5.5)) as canvas:
        if traces[0].residuals:
            above, below = canvas.subplots(2, sharex=True, height_ratios=(3, 1))
            below.axhline(0, color="C3")
            below.set(ylabel="residual")
        else:
            above = below = canvas.subplots()
        for trace in traces:
            for style, label, x, force in trace.lines:
                if len(traces) == 1 or style != "textbook":
                    above.plot(x, NANO * force, label=label, **STYLES[style])
            if trace.residuals:
                below.plot(trace.residuals.x, NANO * trace.residuals.force, **STYLES["measured"])
        above.set(ylabel="force in nN")
        above.set_title(traces[0].title, fontsize="small", wrap=True)
        below.set(xlabel=traces[0].x_label)
        handles, labels = above.get_legend_handles_labels()
        if len(unique := dict(zip(labels, handles, strict=True))) <= MAX_LABELS:
            above.legend(unique.values(), unique, frameon=False)


def draw_histogram(file: Path, groups: Sequence[Group]) -> None:
    """Draw the distribution of the modulus in each group, with a line at its median."""
    everything = max(groups, key=lambda group: len(group.rows))
    shown = [group for group in disjoint(groups) if moduli_in(group.rows)]
    shown = shown if 0 < len(shown) <= MAX_LABELS else [everything]
    moduli = np.array(moduli_in(everything.rows))
    is_wide = bool(moduli.max() > WIDE_RANGE * moduli.min() > 0)
    count = int(np.clip(2 * np.sqrt(len(moduli)) * len(shown), 5, 60))
    edges = np.histogram_bin_edges(np.log(moduli) if is_wide else moduli, count)
    with plots.canvas(file, (7, 4.5)) as canvas:
        axes = canvas.subplots()
        for index, group in enumerate(shown):
            values = moduli_in(group.rows)
            counts = np.histogram(np.log(values) if is_wide else values, edges)[0]
            label, colour = f"{_shortened(group.name)}, n = {len(values)}", f"C{index}"
            places = np.exp(edges) if is_wide else edges
            axes.stairs(counts, places, fill=True, alpha=0.5, color=colour, label=label)
            axes.axvline(np.median(values), color=colour, linestyle="--")
        axes.set(xlabel="E in Pa", ylabel="curves", xscale="log" if is_wide else "linear")
        axes.legend(frameon=False, fontsize="small")
        plots.label_plainly(axes.xaxis)


def draw_profiles(file: Path, rows: Sequence[Row]) -> None:
    """Draw the modulus against the depth of the window, with a line for each cycle."""
    profiles = defaultdict[str, list[list[float]]](list)
    for row in rows:
        if row["E"] is not None:
            label = f"{_shortened(row['file'])}, curve {row['curve']}, cycle {row['cycle']}"
            profiles[label].append([MICRO * row["depth"], row["E"], row["E_error"]])
    with plots.canvas(file, (7, 4.5)) as canvas:
        axes = canvas.subplots()
        is_few = len(profiles) <= MAX_LABELS
        for label, points in profiles.items():
            depth, young, error = np.transpose(points)
            if is_few:
                axes.errorbar(depth, young, error, marker=".", label=label)
            else:
                axes.plot(depth, young, color="C0", alpha=0.3, linewidth=1)
        axes.set(xlabel="depth of the window in µm", ylabel="E in Pa", xlim=(0, None))
        if is_few and len(profiles) > 1:
            axes.legend(frameon=False, fontsize="small")


def _shortened(path: str) -> str:
    """Return the last two parts of a path. A leading blank keeps a label with "_" in the legend."""
    return " " + "/".join(Path(path).parts[-2:])


def draw_map(file: Path, rows: list[Row]) -> None:
    """Draw the modulus by the curves' places, or by their numbers if they form no single map."""
    key = "E_spot" if "E_spot" in rows[0] else "E"
    if any(row["curve"] > 1 for row in rows):  # A map has room for one cycle at each place.
        rows = [row for row in rows if row["cycle"] == 1]
    moduli = np.array([row[key] for row in rows], dtype=float)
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
            errors, scale = np.array([row[f"{key}_error"] for row in rows], dtype=float), axes
            axes.errorbar(1 + np.arange(len(rows)), moduli, errors, fmt=".")
            axes.set(xlabel="curve, in the order of curves.csv", ylabel="E in Pa")
            axes.set_yscale("log" if is_wide else "linear")
        plots.label_plainly(scale.yaxis)


def _paint(axes: Any, places: np.ndarray, moduli: np.ndarray, is_wide: bool) -> Any:
    """Draw a square at each place, as wide as most places are apart."""
    from matplotlib.collections import PolyCollection
    from scipy.spatial import KDTree

    width = np.median(KDTree(places).query(places, 2)[0][:, 1])
    corners = width / 2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    squares = PolyCollection(places[:, None] + corners, array=np.ma.masked_invalid(moduli))
    squares.set(norm="log" if is_wide else "linear", antialiased=False)
    axes.add_collection(squares)
    axes.autoscale_view()
    return squares
