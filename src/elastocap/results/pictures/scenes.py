"""This module makes the pictures of a run's states and modes, and the animation of its path."""

import io
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.results import plots, storage
from elastocap.results.archive import Archive, Arrays, FolderArchive
from elastocap.results.pictures import sections, sheets, views
from elastocap.results.pictures.sections import Plane, Section
from elastocap.results.storage import Array
from elastocap.results.stored_mesh import StoredMesh

MOST_FRAMES = 60
FRAME_MILLISECONDS = 300
# A title lists at most this many parameters, those of the stages first.
SHOWN_PARAMETERS = 6
# A mode is drawn with at most this strain, and moves by at most this fraction of the body's extent.
MODE_STRAIN = 0.5
MODE_SHARE = 0.15


def title_of(summary: dict[str, Any], record: dict[str, Any]) -> str:
    """Return the title for the picture of a state, or of the mode of a critical point."""
    values = record["parameters"]
    stage_parameters = [stage["parameter"] for stage in summary["inputs"]["stages"]]
    names = dict.fromkeys([*stage_parameters, *(name for name, value in values.items() if value)])
    listed = [f"{name}\xa0=\xa0{values[name]:.5g}" for name in names]
    verdict = {True: "stable", False: "unstable", None: "stability not checked"}
    description = f"mode of the {record['kind']}" if "kind" in record else verdict[record["stable"]]
    if planes := record.get("antisymmetric_about"):
        description += f", antisymmetric about {' and '.join(planes)}"
    if summary["inputs"].get("bloch") and "wavevector" in record:
        wavenumber = record["wavenumber"]
        description += (
            f", wavelength\xa0{2 * np.pi / wavenumber:.4g}" if wavenumber else ", long waves"
        )
    return (
        ", ".join(listed[:SHOWN_PARAMETERS] + ["…"] * (len(listed) > SHOWN_PARAMETERS))
        + f": {description}"
    )


@dataclass
class Scene:
    """A Scene draws some steps of one XDMF series, as a picture or as an animation.

    Attributes:
        summary: The summary of the run.
        archive: The arrays of the steps.
        titles: The title of each step that is to be drawn, by its number.
        series: The XDMF file. Without it the pictures have no 3D view.
        failure: The reason why the 3D view could not be rendered, if it could not.
    """

    summary: dict[str, Any]
    archive: Archive
    titles: dict[int, str]
    series: Path | None
    failure: str | None = field(default=None, init=False)

    @classmethod
    def of_states(
        cls, summary: dict[str, Any], archive: Archive, steps: Any, folder: Path | None
    ) -> "Scene":
        """Return the scene of the states with the numbers `steps`."""
        titles = {int(step): title_of(summary, summary["states"][step]) for step in steps}
        return cls(summary, archive, titles, folder and folder / "solution.xdmf")

    @classmethod
    def of_mode(cls, summary: dict[str, Any], point: dict[str, Any], folder: Path) -> "Scene":
        """Return the scene of the first mode of the critical `point`."""
        archive = FolderArchive(folder, point["mode_file"])
        # A mirror image of an antisymmetric mode would show a symmetric one.
        mirrors = {
            axis: position
            for axis, position in summary.get("mirrors", {}).items()
            if f"{axis} = {position:g}" not in point.get("antisymmetric_about", ())
        }
        titles = {0: title_of(summary, point)}
        return cls(summary | {"mirrors": mirrors}, archive, titles, folder / point["mode_file"])

    @property
    def _mirrors(self) -> list[Plane]:
        """Return the mirror planes in which the body is reflected for drawing."""
        return [
            ("xyz".index(axis), position)
            for axis, position in self.summary.get("mirrors", {}).items()
        ]

    def _sections(self, steps: list[Arrays], magnification: float) -> list[Section]:
        """Return a section of each step, or an empty list if the body has none to show.

        All steps of a 3D body are cut in the plane that is chosen for the last one, which is
        therefore cut first.
        """
        inputs, cuts, plane = self.summary["inputs"], [], None
        if inputs["geometry"] != "3d" and np.ptp(steps[0]["points"][:, 2]):
            return []  # An azimuthal mode is stored on the revolved body, which is not cut.
        for arrays in sorted(steps, key=lambda step: step is not steps[-1]):
            mesh = StoredMesh.of(inputs, arrays)
            shift = arrays["displacement"] + magnification * arrays.get("mode", 0)
            if mesh.dim == 2:
                section: Section | None = sections.flat_section(mesh, shift, _sizes(arrays))
            else:
                plane = plane or sections.best_section_plane(mesh, _shown(arrays), self._mirrors)
                section = sections.cut_section(mesh, shift, _sizes(arrays), plane)
            if section is None:
                return []
            axis = [(0, 0.0)] * (mesh.geometry == "axisymmetric")
            cuts.append(section.mirrored(axis + self._mirrors).as_landscape())
        return [*cuts[1:], cuts[0]]

    def _views(self, largest: float, magnification: float) -> list[Any]:
        """Return an image of the 3D view for each step, or an empty list if there is no view."""
        from matplotlib.image import imread

        geometry = self.summary["inputs"]["geometry"]
        if self.series is None or geometry == "plane-strain":
            return []
        request = {"axisymmetric": geometry == "axisymmetric", "mirrors": self._mirrors}
        request |= {"largest": largest or 1.0, "magnification": magnification}
        with tempfile.TemporaryDirectory() as scratch:
            pictures = {Path(scratch) / f"{step}.png": step for step in self.titles}
            self.failure = views.render(self.series, pictures, request)
            return [] if self.failure else [imread(path) for path in pictures]

    def frames(self) -> Iterator[bytes]:
        """Yield the picture of each step as the bytes of a PNG file."""
        steps = [_for_drawing(self.archive[step]) for step in self.titles]
        largest, magnification = (
            max(_sizes(arrays).max() for arrays in steps),
            _magnification(steps[0]),
        )
        cuts = self._sections(steps, magnification)
        framing = sheets.Framing.of(
            "mode, to any scale" if magnification else "displacement", largest, cuts
        )
        # Seen from outside, a large body with a small feature is only a block or a ball.
        is_plain = framing.close_up is not None and self.summary["inputs"]["geometry"] != "3d"
        images = [] if is_plain else self._views(float(largest), magnification)
        for index, title in enumerate(self.titles.values() if cuts or images else []):
            with plots.canvas(picture := io.BytesIO(), (1, 1)) as canvas:
                cut, image = (listed[index] if listed else None for listed in (cuts, images))
                sheets.draw(canvas, title, framing, cut, image)
            yield picture.getvalue()

    def save(self, path: Path) -> None:
        """Write the last step as a PNG, or all steps as an animation if `path` ends in .gif."""
        from PIL import Image

        if not (frames := list(self.frames())):
            return
        with storage.writing(path) as file:
            if path.suffix != ".gif":
                file.write(frames[-1])
                return
            first, *others = (Image.open(io.BytesIO(frame)).convert("RGB") for frame in frames)
            durations = [FRAME_MILLISECONDS] * len(others) + [5 * FRAME_MILLISECONDS]
            first.save(file, "GIF", save_all=True, append_images=others, duration=durations, loop=0)


def frame_steps(states: int) -> Array:
    """Return the evenly spaced steps that an animation shows of this many `states`."""
    return np.unique(np.linspace(0, states - 1, MOST_FRAMES).round().astype(int))


def _for_drawing(arrays: Arrays) -> Arrays:
    """Return only those of a step's arrays that a picture needs."""
    kept = ("points", "cells", "displacement", "mode", "stressed_facets")
    return {name: arrays[name] for name in kept if name in arrays}


def _shown(arrays: Arrays) -> Array:
    """Return the vector field that a picture shows: the mode, or else the displacement."""
    return arrays.get("mode", arrays["displacement"])


def _sizes(arrays: Arrays) -> Array:
    """Return the magnitude of the field that a picture shows, at each node."""
    return np.asarray(np.linalg.norm(_shown(arrays), axis=1))


def _magnification(arrays: Arrays) -> float:
    """Return the largest factor on a mode that does not fold the body over, or 0 for a state."""
    if "mode" not in arrays:
        return 0.0
    x, mode = (arrays[name][arrays["cells"]] for name in ("points", "mode"))
    strain = (np.ptp(mode, axis=1).max(axis=1) / np.ptp(x, axis=1).max(axis=1)).max()
    extent = np.ptp(arrays["points"], axis=0).max()
    return float(min(MODE_STRAIN / max(strain, 1e-300), MODE_SHARE * extent / np.abs(mode).max()))
