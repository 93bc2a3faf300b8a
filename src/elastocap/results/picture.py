"""Render an XDMF file of results: picture.py SERIES PICTURE BODY. Runs outside MPI."""

import json
import sys
from pathlib import Path
from typing import Any


def _skin(grid: Any, body: dict[str, Any], scalars: str) -> Any:
    """The deformed surface of the whole body, with its mirror images."""
    import numpy as np

    flat = grid.bounds[4] == grid.bounds[5]
    skin = grid.extract_surface(nonlinear_subdivision=2, algorithm="dataset_surface")
    skin.points = skin.points + skin["shift"]
    for name in set(skin.array_names) - {scalars, "reference"}:
        skin.point_data.pop(name, None)
    for axis, position in body["mirrors"]:
        if not flat:
            corners = skin.triangulate().regular_faces
            on_plane = np.abs(skin["reference"][:, axis] - position) < 1e-6 * grid.length
            skin = skin.triangulate().remove_cells(on_plane[corners].all(axis=1))
        image = skin.reflect(np.eye(3)[axis], point=np.eye(3)[axis] * position)
        skin = skin.merge(image.flip_faces(), merge_points=False)
    if flat and body["axisymmetric"]:
        outline = skin.clean().extract_feature_edges(90, True, False, False, False)
        skin = outline.extrude_rotate(64, capping=False, rotation_axis=(0, 1, 0))
    return skin


def main(series: Path, picture: Path, body: dict[str, Any]) -> None:
    import numpy as np
    import pyvista

    reader: Any = pyvista.get_reader(series)
    is_mode = series.name.startswith("mode")
    reader.set_active_time_value(reader.time_values[body.get("step", 0 if is_mode else -1)])
    grid = reader.read()
    grid = grid.combine() if isinstance(grid, pyvista.MultiBlock) else grid
    # Unit size keeps VTK's tolerances valid in any units.
    unit = float(np.ptp(grid.points, axis=0).max())
    shift = grid["displacement"]
    if is_mode:  # As large as it can be drawn without folding the body over itself.
        strain = np.abs(grid.compute_derivative("mode")["gradient"]).max()
        shift = shift + min(0.5 / strain, 0.15 * unit / np.abs(grid["mode"]).max()) * grid["mode"]
    grid.points, grid["shift"] = grid.points / unit, shift / unit
    grid["reference"] = grid.points
    body["mirrors"] = [(axis, position / unit) for axis, position in body["mirrors"]]
    scalars = "mode amplitude" if is_mode else "displacement magnitude"
    grid[scalars] = np.linalg.norm(grid["mode" if is_mode else "displacement"], axis=1)
    skin = _skin(grid, body, scalars)

    extent = np.ptp(skin.points, axis=0)
    slender = extent.max() > 5 * np.median(extent) and extent.min() > 0
    plotter = pyvista.Plotter(off_screen=True, window_size=[1000, 330] if slender else [760, 680])
    bar: dict[str, Any] = {
        "vertical": False,
        "position_x": 0.25,
        "n_labels": 2,
        "width": 0.5,
        "height": 0.16 if slender else 0.08,
    }
    bar |= {"title_font_size": 16, "label_font_size": 14, "fmt": "%.3g"}
    plotter.add_mesh(
        skin, scalars=scalars, smooth_shading=True, split_sharp_edges=True, specular=0.4,
        ambient=0.2, scalar_bar_args=bar,
    )  # fmt: skip
    long, up = np.eye(3)[extent.argmax()], np.eye(3)[1 if body["axisymmetric"] else 2]
    if extent.min() == 0:
        plotter.view_xy()
    elif slender:
        up = np.eye(3)[0 if extent.argmax() else 1]
        plotter.view_vector(np.cross(up, long) + 0.25 * long + 0.15 * up, up)
        plotter.enable_parallel_projection()
        plotter.camera.parallel_scale = 0.19 * extent.max()
    else:
        plotter.view_vector(np.ones(3) - 0.5 * up + [0.4, 0, 0], up)
    plotter.add_text(body.get("title", ""), font_size=12 if slender else 22)
    plotter.screenshot(picture)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), json.loads(sys.argv[3]))
