"""Figures by matplotlib, and pictures by PyVista in a process of their own."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from elastocap.base import parallel
from elastocap.results import storage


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
        with storage.writing(path) as file:
            canvas.savefig(file, format="png", dpi=110)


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
