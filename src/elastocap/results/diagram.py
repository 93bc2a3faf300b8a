"""This module draws bifurcation, stability and dispersion diagrams from a summary."""

from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import Any

import numpy as np

from elastocap.results.plots import label_plainly
from elastocap.results.summary import flattened

DRAWN_STATES = 3
# The time axis is logarithmic if half of the states lie within this fraction of the time.
CROWDED = 0.03
_STYLES = {True: ("-", "stable"), False: ("--", "unstable"), None: (":", "stability not checked")}
_COLOURS = {True: "C0", False: "C3", None: "C4"}


def default_measure(summary: dict[str, Any]) -> str:
    """Return the name of the quantity to plot by default.

    That is the user's first measure, or else the probe component that moves most, or else
    "max_displacement".
    """
    inputs, rows = summary["inputs"], [flattened(state) for state in summary["states"]]
    probed = [
        f"probes.{name}.{axis}"
        for name, position in inputs["probes"].items()
        for axis in "xyz"[: len(position)]
    ]

    def travel(name: str) -> float:
        return float(np.ptp([row[name] or 0.0 for row in rows]))

    return str([*inputs["measures"], max(probed, key=travel, default="max_displacement")][0])


def _path(summary: dict[str, Any], stage: int) -> list[tuple[dict[str, Any], str]]:
    """Return a stage's states and critical points in order, from the state before the stage.

    Each record is paired with "state", with "critical", or with "jump" if a jump led to it.
    """
    jumps = {jump["step"] for jump in summary["jumps"]}
    states = summary["states"]
    steps = [i for i, state in enumerate(states) if state["stage"] == stage]
    first = steps[0] - 1 if steps else len(states) - 1
    path = [(states[first], "state")]
    for index in range(first + 1, (steps[-1] if steps else first) + 2):
        for point in summary["critical_points"]:
            if point["step"] == index and point["stage"] == stage:
                path.append((point, "critical"))
        if index in steps:
            path.append((states[index], "jump" if index in jumps else "state"))
    return path


def _crowd_at_zero(times: Any) -> bool:
    """Tell whether most `times` are so small that a linear axis could not tell them apart."""
    return bool(np.median(times) < CROWDED * times.max())


def draw(axes: Any, summary: dict[str, Any], measures: Sequence[str]) -> None:
    """Plot the `measures` against the parameter of the last stage that was begun."""
    stage = max(1, *(record["stage"] for record in summary["states"] + summary["critical_points"]))
    parameter = summary["inputs"]["stages"][stage - 1]["parameter"]
    records = _path(summary, stage)
    axes.set(xlabel=parameter, ylabel=", ".join(measures))
    values = np.array([record["parameters"][parameter] for record, _ in records])
    if summary["inputs"]["stages"][stage - 1]["type"] == "Time" and _crowd_at_zero(values):
        axes.set_xscale("log", nonpositive="mask")
        label_plainly(axes.xaxis)
    for measure in measures:
        for (start, _), (end, role) in pairwise(records):
            x, y = (
                [endpoint["parameters"][parameter] for endpoint in (start, end)],
                [flattened(endpoint)[measure] for endpoint in (start, end)],
            )
            # A critical point has no stability entry. Between two of them the branch is unstable.
            stable = end.get("stable", start.get("stable", False))
            if role == "jump":
                axes.plot(x, y, ":", color="grey", label="jump")
            elif end.get("resolved") is False:
                axes.plot(x, y, color="lightgrey", label="too early for the cells")
            else:
                style, label = _STYLES[stable]
                axes.plot(x, y, style, color=_COLOURS[stable], label=label)
        for record, role in records:
            x, y = record["parameters"][parameter], flattened(record)[measure]
            if y is None or record.get("resolved") is False:
                continue
            if role == "critical":
                marker = "s" if record["kind"] == "fold" else "o"
                axes.plot(x, y, marker, color="black", mfc="white", label=record["kind"], zorder=3)
            else:
                axes.plot(x, y, ".", color=_COLOURS[record["stable"]])


def draw_boundaries(axes: Any, summary: dict[str, Any]) -> None:
    """Plot all stability boundaries that have the same two parameters as the last one."""
    first, second = summary["boundaries"][-1]["parameters"]
    axes.set(xlabel=first, ylabel=second)
    for boundary in summary["boundaries"]:
        if boundary["parameters"] == [first, second]:
            axes.plot(*zip(*boundary["points"], strict=True), ".-", label=boundary["kind"])


def draw_dispersion(axes: Any, summary: dict[str, Any]) -> None:
    """Plot the least eigenvalue against the wavenumber.

    The plot shows the first critical point that has a dispersion curve, or else the last state.
    Some states on the way there are drawn too.
    """
    states = summary["states"]
    onset = next((point for point in summary["critical_points"] if "dispersion" in point), None)
    before = states[: onset["step"]] if onset else states
    chosen = np.unique(np.linspace(0, len(before) - 1, DRAWN_STATES).round().astype(int))
    records = [before[index] for index in chosen] + [onset] * bool(onset)
    moving = dict.fromkeys(stage["parameter"] for stage in summary["inputs"]["stages"])
    for colour, record in enumerate(records):
        label = ", ".join(f"{name} = {record['parameters'][name]:.5g}" for name in moving)
        curves = record["dispersion"]
        for style, (m, curve) in zip(cycle(["-", "--", ":", "-."]), curves.items()):
            curve_label = ", ".join(filter(None, [label, f"m = {m}" * (len(curves) > 1)]))
            shade = "black" if record is onset else f"C{colour}"
            x, y = curve["wavenumber"], curve["eigenvalue"]
            axes.plot(x, y, style, marker=".", color=shade, label=curve_label or None)
    smallest = min(np.abs(curve["eigenvalue"]).min() for curve in before[0]["dispersion"].values())
    linear = 10 ** np.floor(np.log10(smallest or 1.0))
    axes.set_yscale("symlog", linthresh=linear)
    axes.set(xscale="log", xlabel="wavenumber from cell to cell", ylabel="least eigenvalue")
    axes.set_ylim(min(2 * axes.dataLim.ymin, -linear / 2), max(2 * axes.dataLim.ymax, linear))
    axes.axhline(0, color="grey", linewidth=0.8)
    label_plainly(axes.xaxis)
    label_plainly(axes.yaxis)
