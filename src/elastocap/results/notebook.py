"""How results show themselves in a notebook."""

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

# Of a longer path, half as many from each end.
SHOWN_STATES = 12


def table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def row(tag: str, cells: Sequence[Any]) -> str:
        texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"

    return f"<table>{row('th', head)}{''.join(row('td', cells) for cells in rows)}</table>"


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def image(png: bytes) -> str:
    return f'<img src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def page(summary: dict[str, Any], archive: Archive | None) -> str:
    """The outcome, the states, the diagram and the last shape."""
    states, inputs = summary["states"], summary["inputs"]
    outcome = f"{summary['status']}: {len(states)} states, {summary['dofs']} unknowns"
    lines = [outcome + (f", as {summary['reason']}" if summary["reason"] else "")]
    lines.append(f"Stability covers {summary['stability_covers']}.")
    lines += [
        f"{p['kind']} at {p['parameter']} = " + ("?" if p["value"] is None else f"{p['value']:.7g}")
        for p in summary["critical_points"]
    ]
    parts = [paragraphs(lines + [f"warning: {text}" for text in summary["warnings"]])]
    if not states:
        return parts[0]
    moving = [stage["parameter"] for stage in inputs["stages"]]
    measures = list(
        dict.fromkeys([diagram.telling_measure(summary), *inputs["measures"], "energy"])
    )
    moving = list(dict.fromkeys(moving))
    rows: list[list[Any]] = [
        [
            step,
            *map(state["parameters"].get, moving),
            *map(flattened(state).get, [*measures, "stable"]),
        ]
        for step, state in enumerate(states)
    ]
    if len(rows) > SHOWN_STATES:
        rows[SHOWN_STATES // 2 : -SHOWN_STATES // 2] = [["…"]]
    parts.append(table(["step", *moving, *measures, "stable"], rows))
    if moving:
        with plots.figure(picture := io.BytesIO(), "", "") as axes:
            diagram.draw(axes, summary, measures[:1])
        parts.append(image(picture.getvalue()))
    if archive:
        with suppress(InputError):  # The folder may have lost its fields.
            parts += map(image, Scene.of_states(summary, archive, [len(states) - 1], None).frames())
    return "".join(parts)
