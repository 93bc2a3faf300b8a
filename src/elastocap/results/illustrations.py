"""This module draws the plots and pictures at the end of a run."""

from collections.abc import Callable

from elastocap.results import diagram
from elastocap.results.archive import FolderArchive
from elastocap.results.pictures.scenes import Scene, frame_steps
from elastocap.results.result import Result


def illustrate(result: Result, plots: bool | Callable[[Result], None], animate: bool) -> list[str]:
    """Write the plots and pictures, and return a warning for each kind that cannot be made.

    `plots` may be a function that draws more from the result. `animate` adds path.gif.
    """
    try:
        if plots:
            _draw_diagrams(result, plots)
        return _draw_pictures(result, bool(plots), animate)
    except ImportError as error:
        return [f"no plots, as plotting is unavailable: {error}"]


def _draw_diagrams(result: Result, draw_more: bool | Callable[[Result], None]) -> None:
    """Call the user's function, if there is one, and draw the standard diagrams.

    The default bifurcation diagram is drawn only if that function has not written one.
    """
    assert result.folder is not None
    path = result.folder / "bifurcation.png"
    path.unlink(missing_ok=True)
    if callable(draw_more):
        draw_more(result)
    if result.summary["inputs"]["stages"] and not path.exists():
        with result.figure(path.name) as axes:
            result.plot(axes, diagram.default_measure(result.summary))
    if result.summary["boundaries"]:
        with result.figure("boundary.png") as axes:
            diagram.draw_boundaries(axes, result.summary)
    if result.summary["inputs"].get("bloch") and "dispersion" in result.states[0]:
        with result.figure("dispersion.png") as axes:
            diagram.draw_dispersion(axes, result.summary)


def _draw_pictures(result: Result, stills: bool, animate: bool) -> list[str]:
    """Draw the last state and the first mode if `stills`, and the whole path if `animate`.

    Return a warning if the 3D view could not be rendered.
    """
    folder, summary, count = result.folder, result.summary, len(result.states)
    assert folder is not None
    archive, scenes = FolderArchive(folder), {}
    if stills:
        scenes["body.png"] = Scene.of_states(summary, archive, [count - 1], folder)
        for point in result.critical_points[:1]:
            scenes["mode-1.png"] = Scene.of_mode(summary, point, folder)
    if animate:
        scenes["path.gif"] = Scene.of_states(summary, archive, frame_steps(count), folder)
    for name, scene in scenes.items():
        scene.save(folder / name)
    causes = [scene.failure for scene in scenes.values() if scene.failure]
    return [f"pictures lack their 3D view, as rendering is unavailable: {c}" for c in causes[:1]]
