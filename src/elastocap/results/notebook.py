"""This module builds the HTML with which a notebook shows a result."""

import base64
import io
from collections.abc import Iterable, Sequence
from contextlib import suppress
from html import escape
from typing import Any

from elastocap.base.errors import InputError
from elastocap.results import diagram, plots
from elastocap.results.archive import Archive
from elastocap.results.pictures.scenes import Scene
from elastocap.results.summary import flattened

# The table shows at most this many states. Of a longer path it shows half as many from each end.
SHOWN_STATES = 12


def table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return an HTML table with the column titles `head`, and floats rounded to six digits."""

    def row(tag: str, cells: Sequence[Any]) -> str:
        texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"

    return f"<table>{row('th', head)}{''.join(row('td', cells) for cells in rows)}</table>"


def paragraphs(texts: Iterable[str]) -> str:
    """Return each of the texts as an HTML paragraph."""
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def image(png: bytes) -> str:
    """Return an HTML element that embeds the PNG image."""
    return f'<img src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def page(summary: dict[str, Any], archive: Archive | None) -> str:
    """Return the HTML for a run: its outcome, its states, its diagram and its last shape."""
    states, inputs = summary["states"], summary["inputs"]
    outcome = f"{summary['status']}: {len(states)} states, {summary['dofs']} unknowns"
    lines = [outcome + (f", as {summary['reason']}" if summary["reason"] else "")]
    lines.append(f"Stability covers {summary['stability_covers']}.")
    lines += [
        f"{point['kind']} at {point['parameter']} = "
        + ("?" if point["value"] is None else f"{point['value']:.7g}")
        for point in summary["critical_points"]
    ]
    parts = [paragraphs(lines + [f"warning: {text}" for text in summary["warnings"]])]
    if not states:
        return parts[0]
    stage_parameters = [stage["parameter"] for stage in inputs["stages"]]
    measures = list(
        dict.fromkeys([diagram.default_measure(summary), *inputs["measures"], "energy"])
    )
    stage_parameters = list(dict.fromkeys(stage_parameters))
    rows: list[list[Any]] = [
        [
            step,
            *map(state["parameters"].get, stage_parameters),
            *map(flattened(state).get, [*measures, "stable"]),
        ]
        for step, state in enumerate(states)
    ]
    if len(rows) > SHOWN_STATES:
        rows[SHOWN_STATES // 2 : -SHOWN_STATES // 2] = [["…"]]
    parts.append(table(["step", *stage_parameters, *measures, "stable"], rows))
    if stage_parameters:
        with plots.figure(picture := io.BytesIO(), "", "") as axes:
            diagram.draw(axes, summary, measures[:1])
        parts.append(image(picture.getvalue()))
    if archive:
        with suppress(InputError):  # The folder may have lost its fields.
            parts += map(image, Scene.of_states(summary, archive, [len(states) - 1], None).frames())
    return "".join(parts)
