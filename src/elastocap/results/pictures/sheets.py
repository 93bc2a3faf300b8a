"""This module lays out one picture: view, section and close-up, with a title and a colour bar."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from elastocap.results.pictures.sections import Section
from elastocap.results.storage import Array

# The height of a panel, and the width of a slender one, are given in inches.
PANEL = 3.7
SLENDER_WIDTH = 9.0
# A section that is more than this many times as long as it is high gets a row to itself.
SLENDER = 3.0


@dataclass
class Framing:
    """A Framing holds the colour scale and the axis limits that all frames of an animation share.

    Attributes:
        label: The label of the colour bar.
        largest: The value at the top of the colour bar.
        window: The lower and the upper corner of the section's panel, if there is a section.
        close_up: The lower and the upper corner of the close-up, if there is one.
    """

    label: str
    largest: float
    window: Array | None
    close_up: Array | None

    @classmethod
    def of(cls, label: str, largest: float, sections: list[Section]) -> "Framing":
        """Return a framing that holds all `sections`, with a close-up of the most moved one."""
        if not sections:
            return cls(label, largest, None, None)
        points = np.vstack([x for section in sections for x in (section.rest, section.moved)])
        low, high = points.min(axis=0), points.max(axis=0)
        margin = np.minimum(0.03 * (high - low).max(), 0.15 * (high - low))
        most_moved = max(sections, key=lambda section: section.values.max())
        return cls(label, largest, np.array([low - margin, high + margin]), most_moved.feature())


def draw(canvas: Any, title: str, framing: Framing, section: Section | None, view: Any) -> None:
    """Draw one picture on the matplotlib figure `canvas`. `view` is an image, or None."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    windows = [window for window in (framing.window, framing.close_up) if window is not None]
    aspects = [] if view is None else [view.shape[1] / view.shape[0]]
    aspects += [float(np.divide(*np.ptp(window, axis=0))) for window in windows]
    panels = list(_panels(canvas, aspects))
    colours = Normalize(0, framing.largest or 1.0)
    if view is not None:
        panels[0].imshow(view)
        panels[0].set_axis_off()
    for axes, window in zip(panels[view is not None :], windows, strict=True):
        assert section is not None
        _draw_section(axes, section, window, colours)
    if len(windows) == 2:
        low, high = windows[1]
        panels[-2].indicate_inset([*low, *(high - low)], edgecolor="C3", alpha=1)
    if windows:
        canvas.legend(
            *panels[-1].get_legend_handles_labels(), loc="outside lower right", frameon=False
        )
    canvas.colorbar(
        ScalarMappable(colours), ax=panels, label=framing.label, shrink=0.8, panchor=False
    )
    canvas.suptitle("\n".join(textwrap.wrap(title, int(11 * canvas.get_figwidth()))), fontsize=11)


def _panels(canvas: Any, aspects: list[float]) -> Any:
    """Size the canvas, and return axes for panels with these ratios of width to height.

    The panels lie in a row, or in a column if one of them is slender.
    """
    if max(aspects) > SLENDER:
        heights = [min(max(SLENDER_WIDTH / aspect, 0.6), PANEL) for aspect in aspects]
        canvas.set_size_inches(SLENDER_WIDTH + 1.5, sum(heights) + 1.0 + 0.4 * len(heights))
        return canvas.subplots(len(aspects), height_ratios=heights, squeeze=False)[:, 0]
    widths = [PANEL * max(aspect, 0.5) for aspect in aspects]
    canvas.set_size_inches(max(sum(widths) + 1.2 + 0.5 * len(widths), 6), PANEL + 1.3)
    return canvas.subplots(1, len(aspects), width_ratios=widths, squeeze=False)[0]


def _draw_section(axes: Any, section: Section, window: Array, colours: Any) -> None:
    """Draw the deformed section within `window` in colour, with its outline and that at rest."""
    low, high = window
    corners = section.moved[section.triangles]
    is_seen = ((corners.max(axis=1) >= low) & (corners.min(axis=1) <= high)).all(axis=1)
    if is_seen.any():
        seen = section.triangles[is_seen]
        axes.tripcolor(*section.moved.T, seen, section.values, shading="gouraud", norm=colours)
    styles = [{"color": "darkorange", "label": "at rest"}, {"color": "black"}]
    for x, style in zip((section.rest, section.moved), styles, strict=True):
        line_points = np.insert(x[section.edges], 2, np.nan, axis=1).reshape(-1, 2)
        axes.plot(*line_points.T, linewidth=0.9, **style)
    axes.set(xlim=window[:, 0], ylim=window[:, 1], aspect="equal")
    axes.set(xlabel=section.axes[0], ylabel=section.axes[1])
    axes.ticklabel_format(scilimits=(-2, 4))
