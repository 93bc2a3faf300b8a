"""This module creates and saves figures with matplotlib."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

from elastocap.results import storage


@contextmanager
def canvas(path: Path | BinaryIO, size: tuple[float, float]) -> Iterator[Any]:
    """Yield a matplotlib figure, and save it to `path` as a PNG when the context ends.

    `size` is in inches. Labels are plain text, and are not parsed as mathematics.
    """
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False}):
        yield (mpl_figure := Figure(figsize=size, layout="constrained"))
        with storage.writing(path) if isinstance(path, Path) else nullcontext(path) as file:
            mpl_figure.savefig(file, format="png", dpi=110)


def label_plainly(axis: Any) -> None:
    """Label the ticks of a logarithmic axis with plain numbers.

    The default labels need mathtext, which is off so that users' names stay text.
    """
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


@contextmanager
def figure(
    path: Path | BinaryIO, xlabel: str, ylabel: str, size: tuple[float, float] = (6, 4)
) -> Iterator[Any]:
    """Yield matplotlib axes, and save them to `path` with a legend when the context ends."""
    with canvas(path, size) as mpl_figure:
        axes = mpl_figure.subplots()
        axes.set(xlabel=xlabel, ylabel=ylabel)
        axes.grid(alpha=0.25)
        yield axes
        handles, labels = axes.get_legend_handles_labels()
        if unique := dict(zip(labels, handles, strict=True)):
            mpl_figure.legend(
                unique.values(), unique, loc="outside right upper", fontsize="small", frameon=False
            )
