"""Diagrams by matplotlib, and pictures by PyVista in a process of their own."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from elastocap import parallel
from elastocap.results import storage
from elastocap.results.result import Result

_STYLES = {True: ("-", "stable"), False: ("--", "unstable"), None: (":", "stability not checked")}


@contextmanager
def figure(
    path: Path, xlabel: str, ylabel: str, size: tuple[float, float] = (6, 4)
) -> Iterator[Any]:
    """Axes that are saved to `path` with a legend. Labels are plain text."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False}):
        canvas = Figure(figsize=size, layout="constrained")
        axes = canvas.subplots()
        axes.set(xlabel=xlabel, ylabel=ylabel)
        axes.grid(alpha=0.25)
        yield axes
        handles, labels = axes.get_legend_handles_labels()
        if unique := dict(zip(labels, handles, strict=True)):
            canvas.legend(
                unique.values(), unique, loc="outside right upper", fontsize="small", frameon=False
            )
        with storage.writing(path) as partial:
            canvas.savefig(partial, format="png", dpi=110)
            partial.replace(path)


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


def bifurcation_diagram(result: Result, path: Path, measures: list[str]) -> None:
    """The `measures` against the parameter of the last stage that was begun."""
    summary = result.summary
    stage = max(1, *(record["stage"] for record in result.states + result.critical_points))
    parameter = summary["inputs"]["stages"][stage - 1]["parameter"]
    records = _path(summary, stage)
    with figure(path, parameter, ", ".join(measures), (7.5, 4)) as axes:
        for measure in measures:
            for (a, _), (b, how) in pairwise(records):
                x, y = [r["parameters"][parameter] for r in (a, b)], [a[measure], b[measure]]
                stable = b.get("stable", a.get("stable"))
                if how == "jump":
                    axes.plot(x, y, ":", color="grey", label="jump")
                else:
                    style, label = _STYLES[stable]
                    axes.plot(x, y, style, color="C0" if stable else "C3", label=label)
            for record, how in records:
                x, y = record["parameters"][parameter], record[measure]
                if how == "critical":
                    marker = "s" if record["kind"] == "fold" else "o"
                    axes.plot(
                        x, y, marker, color="black", mfc="white", label=record["kind"], zorder=3
                    )
                else:
                    axes.plot(x, y, ".", color="C0" if record["stable"] else "C3")


def boundary_diagram(result: Result, path: Path) -> None:
    first, second = result.summary["boundaries"][-1]["parameters"]
    with figure(path, first, second) as axes:
        for boundary in result.summary["boundaries"]:
            if boundary["parameters"] == [first, second]:
                axes.plot(*np.transpose(boundary["points"]), ".-", label=boundary["kind"])


def render(series: Path, picture: Path, body: dict[str, Any]) -> str | None:
    """Draw the last state or first mode of an XDMF file. Returns why not, if it cannot."""
    # A missing or broken OpenGL kills the process that asks for it.
    script = Path(__file__).with_name("picture.py")
    command = [sys.executable, "-P", str(script), str(series), str(picture), json.dumps(body)]
    try:
        done = subprocess.run(
            command, env=parallel.helper_environment(), capture_output=True, text=True, timeout=300
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if done.returncode == 0 and picture.exists():
        return None
    return (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
