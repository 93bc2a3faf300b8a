"""The plots and pictures that end a run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from elastocap.results import diagram, plots
from elastocap.results.result import Result


def _telling_measure(result: Result) -> str:
    """The user's first measure, or the probe component that moves most."""
    inputs = result.summary["inputs"]
    probed = [
        f"probes.{name}.{axis}"
        for name, at in inputs["probes"].items()
        for axis in "xyz"[: len(at)]
    ]
    liveliest = max(probed, key=lambda name: np.ptp(result[name]), default="max_displacement")
    return str([*inputs["measures"], liveliest][0])


def illustrate(
    result: Result, body: dict[str, Any], further: bool | Callable[[Result], None]
) -> list[str]:
    """Write them, and return a warning for each kind that cannot be made.

    `body` says whether the mesh is "axisymmetric", and lists its "mirrors".
    """
    folder, inputs = result.folder, result.summary["inputs"]
    assert folder is not None
    warnings = []
    try:
        (folder / "bifurcation.png").unlink(missing_ok=True)
        if callable(further):
            further(result)
        if inputs["stages"] and not (folder / "bifurcation.png").exists():
            with result.figure("bifurcation.png") as axes:
                result.plot(axes, _telling_measure(result))
        if result.summary["boundaries"]:
            with result.figure("boundary.png") as axes:
                diagram.draw_boundaries(axes, result.summary)
    except ImportError as error:
        warnings.append(f"no diagrams, as plotting is unavailable: {error}")
    pictures = {"solution.xdmf": "body.png"}
    pictures |= {point["mode_file"]: "mode-1.png" for point in result.critical_points[:1]}
    for series, picture in pictures.items():
        if cause := plots.render(folder / series, folder / picture, body):
            return [*warnings, f"no pictures, as rendering is unavailable: {cause}"]
    return warnings
