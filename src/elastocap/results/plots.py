"""Figures by matplotlib."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

from elastocap.results import storage


@contextmanager
def canvas(path: Path | BinaryIO, size: tuple[float, float]) -> Iterator[Any]:
    """A figure that is saved to `path`. Labels are plain text."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False}):
        yield (drawn := Figure(figsize=size, layout="constrained"))
        with storage.writing(path) if isinstance(path, Path) else nullcontext(path) as file:
            drawn.savefig(file, format="png", dpi=110)


def label_plainly(axis: Any) -> None:
    """A logarithmic axis would use mathtext, which is off so that users' names stay text."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


@contextmanager
def figure(
    path: Path | BinaryIO, xlabel: str, ylabel: str, size: tuple[float, float] = (6, 4)
) -> Iterator[Any]:
    """Axes that are saved to `path` with a legend."""
    with canvas(path, size) as drawn:
        axes = drawn.subplots()
        axes.set(xlabel=xlabel, ylabel=ylabel)
        axes.grid(alpha=0.25)
        yield axes
        handles, labels = axes.get_legend_handles_labels()
        if unique := dict(zip(labels, handles, strict=True)):
            drawn.legend(
                unique.values(), unique, loc="outside right upper", fontsize="small", frameon=False
            )
