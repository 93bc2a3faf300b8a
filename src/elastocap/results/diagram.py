"""Bifurcation and stability diagrams, from a summary."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from elastocap.results.summary import flattened

_STYLES = {True: ("-", "stable"), False: ("--", "unstable"), None: (":", "stability not checked")}


def telling_measure(summary: dict[str, Any]) -> str:
    """The user's first measure, or the probe component that moves most."""
    inputs, rows = summary["inputs"], [flattened(state) for state in summary["states"]]
    probed = [
        f"probes.{name}.{axis}"
        for name, at in inputs["probes"].items()
        for axis in "xyz"[: len(at)]
    ]

    def travel(name: str) -> float:
        return float(np.ptp([row[name] or 0.0 for row in rows]))

    return str([*inputs["measures"], max(probed, key=travel, default="max_displacement")][0])


def _path(summary: dict[str, Any], stage: int) -> list[tuple[dict[str, Any], str]]:
    """A stage's states and critical points in order, each with how it was reached."""
    jumps = {jump["step"] for jump in summary["jumps"]}
    states = summary["states"]
    own = [i for i, state in enumerate(states) if state["stage"] == stage]
    first = own[0] - 1 if own else len(states) - 1
    path = [(states[first], "state")]
    for index in range(first + 1, (own[-1] if own else first) + 2):
        for point in summary["critical_points"]:
            if point["step"] == index and point["stage"] == stage:
                path.append((point, "critical"))
        if index in own:
            path.append((states[index], "jump" if index in jumps else "state"))
    return path


def draw(axes: Any, summary: dict[str, Any], measures: Sequence[str]) -> None:
    """The `measures` against the parameter of the last stage that was begun."""
    stage = max(1, *(record["stage"] for record in summary["states"] + summary["critical_points"]))
    parameter = summary["inputs"]["stages"][stage - 1]["parameter"]
    records = _path(summary, stage)
    axes.set(xlabel=parameter, ylabel=", ".join(measures))
    for measure in measures:
        for (a, _), (b, how) in pairwise(records):
            x, y = (
                [r["parameters"][parameter] for r in (a, b)],
                [flattened(r)[measure] for r in (a, b)],
            )
            # A critical point has no verdict of its own, and between two the branch is unstable.
            stable = b.get("stable", a.get("stable", False))
            if how == "jump":
                axes.plot(x, y, ":", color="grey", label="jump")
            else:
                style, label = _STYLES[stable]
                axes.plot(x, y, style, color="C0" if stable else "C3", label=label)
        for record, how in records:
            x, y = record["parameters"][parameter], flattened(record)[measure]
            if y is None:
                continue
            if how == "critical":
                marker = "s" if record["kind"] == "fold" else "o"
                axes.plot(x, y, marker, color="black", mfc="white", label=record["kind"], zorder=3)
            else:
                axes.plot(x, y, ".", color="C0" if record["stable"] else "C3")


def draw_boundaries(axes: Any, summary: dict[str, Any]) -> None:
    """The stability boundaries in the plane of the last one."""
    first, second = summary["boundaries"][-1]["parameters"]
    axes.set(xlabel=first, ylabel=second)
    for boundary in summary["boundaries"]:
        if boundary["parameters"] == [first, second]:
            axes.plot(*zip(*boundary["points"], strict=True), ".-", label=boundary["kind"])
