"""The plots and pictures that end a run."""

from collections.abc import Callable

from elastocap.results import diagram
from elastocap.results.archive import FolderArchive
from elastocap.results.pictures.scenes import Scene, frame_steps
from elastocap.results.result import Result


def illustrate(result: Result, plots: bool | Callable[[Result], None], animate: bool) -> list[str]:
    """Write them, and return a warning for each kind that cannot be made."""
    try:
        if plots:
            _draw_diagrams(result, plots)
        return _draw_pictures(result, bool(plots), animate)
    except ImportError as error:
        return [f"no plots, as plotting is unavailable: {error}"]


def _draw_diagrams(result: Result, further: bool | Callable[[Result], None]) -> None:
    assert result.folder is not None
    path = result.folder / "bifurcation.png"
    path.unlink(missing_ok=True)
    if callable(further):
        further(result)
    if result.summary["inputs"]["stages"] and not path.exists():
        with result.figure(path.name) as axes:
            result.plot(axes, diagram.telling_measure(result.summary))
    if result.summary["boundaries"]:
        with result.figure("boundary.png") as axes:
            diagram.draw_boundaries(axes, result.summary)
    if result.summary["inputs"].get("bloch") and "dispersion" in result.states[0]:
        with result.figure("dispersion.png") as axes:
            diagram.draw_dispersion(axes, result.summary)


def _draw_pictures(result: Result, stills: bool, animate: bool) -> list[str]:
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
