"""Collect comparisons and figures, and write them out."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from elastocap.results.plots import figure

EXAMPLES = Path(__file__).parents[2] / "examples"


class Report:
    def __init__(self, folder: Path) -> None:
        self.folder, self.figures = folder, folder / "figures"
        self.figures.mkdir(parents=True, exist_ok=True)
        self.lines: list[str] = []
        self.missed: list[str] = []
        self._pending: list[str] = []

    def options(self, name: str, plots: bool = False) -> dict[str, Any]:
        """The options that give a run its own folder."""
        return {
            "output": self.folder / "runs" / name,
            "overwrite": True,
            "plots": plots,
            "quiet": True,
        }

    def _add(self, line: str) -> None:
        self.lines.append(line)
        print(line, flush=True)

    def section(self, title: str) -> None:
        self._flush()
        self._add(f"\n### {title}\n")
        self._add("| quantity | reference | ours | error | tolerance |\n|---|---|---|---|---|")

    def compare(
        self, what: str, reference: Any, ours: Any, tolerance: float | None, absolute: bool = False
    ) -> None:
        """One row, with the worst error of its numbers. Without a tolerance it only informs."""
        expected, found = (
            list(v) if isinstance(v, list | tuple) else [v] for v in (reference, ours)
        )
        errors = [
            abs(a - b) / (1 if absolute else abs(a)) for a, b in zip(expected, found, strict=True)
        ]
        limit = "none" if tolerance is None else f"{tolerance:.0e}" + " abs." * absolute
        if tolerance is not None and not all(error <= tolerance for error in errors):
            self.missed.append(what)
            limit += " **missed**"
        shown = [", ".join(f"{value:.7g}" for value in values) for values in (expected, found)]
        self._add(f"| {what} | {shown[0]} | {shown[1]} | {max(errors):.1e} | {limit} |")

    def require(self, what: str, holds: bool) -> None:
        self.missed += [what] * (not holds)
        self._add(f"| {what} | yes | {'yes' if holds else '**no**'} | | |")

    def note(self, text: str) -> None:
        self._pending.append(text)

    @contextmanager
    def figure(self, name: str, caption: str, xlabel: str, ylabel: str) -> Iterator[Any]:
        with figure(self.figures / f"{name}.png", xlabel, ylabel, (7, 3.8)) as axes:
            yield axes
        self.collage(name, caption, [self.figures / f"{name}.png"])

    def collage(
        self, name: str, caption: str, pictures: list[Path], columns: int = 2, height: int = 380
    ) -> None:
        """Pictures side by side, with few colours to keep the file small."""
        from PIL import Image

        images = [Image.open(path).convert("RGB") for path in pictures if path.exists()]
        if not images:
            return self.note(f"{caption}: not drawn, as rendering is unavailable.")
        images = [
            image.resize((image.width * height // image.height, height), Image.LANCZOS)
            for image in images
        ]
        width, columns = max(image.width for image in images), min(columns, len(images))
        sheet = Image.new("RGB", (width * columns, height * -(-len(images) // columns)), "white")
        for index, image in enumerate(images):
            sheet.paste(image, (index % columns * width, index // columns * height))
        sheet.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
            self.figures / f"{name}.png", optimize=True
        )
        return self.note(f"{caption}:\n\n![{caption}](figures/{name}.png)")

    def _flush(self) -> None:
        for text in self._pending:
            self._add(f"\n{text}")
        self._pending = []

    def write(self, page: Path) -> None:
        """Replace the marked part of `page`, or make the page."""
        self._flush()
        begin, end = "<!-- written by scripts/reproduce -->", "<!-- end of results -->"
        block = "\n".join([begin, *self.lines, "", end])
        old = page.read_text(encoding="utf-8") if page.exists() else f"{begin}{end}\n"
        page.write_text(
            re.sub(f"{begin}.*{end}", lambda _: block, old, flags=re.DOTALL), encoding="utf-8"
        )
