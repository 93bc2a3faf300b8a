"""This script renders the whole body from an XDMF file, in a process outside MPI.

It is called as `renderer.py SERIES REQUEST`. REQUEST is JSON, in which "pictures" maps the files to
write to their steps. The colours show the size of the displacement, or of the mode if the request
has a "magnification", up to the value "largest".
"""

import json
import sys
from pathlib import Path
from typing import Any


def _edges(surface: Any, angle: float, boundary: bool) -> Any:
    """Return the edges on the surface's `boundary`, or else those sharper than `angle` degrees."""
    kinds = {"boundary_edges": boundary, "feature_edges": not boundary}
    return surface.extract_feature_edges(
        feature_angle=angle, non_manifold_edges=False, manifold_edges=False, **kinds
    )


def _outer_surface(grid: Any, request: dict[str, Any], unit: float, moved: bool) -> Any:
    """Return the surface of the whole body, with its mirror images, and revolved if axisymmetric.

    The surface is deformed if `moved` is True. `unit` is the length by which the grid was scaled.
    """
    import numpy as np

    flat = grid.bounds[4] == grid.bounds[5]
    skin = grid.extract_surface(nonlinear_subdivision=2, algorithm="dataset_surface")
    skin.points = skin.points + moved * skin["shift"]
    for name in set(skin.array_names) - {"size", "reference"}:
        skin.point_data.pop(name, None)
    for axis, position in request["mirrors"]:
        if not flat:
            corners = skin.triangulate().regular_faces
            on_plane = np.abs(skin["reference"][:, axis] - position / unit) < 1e-6 * grid.length
            skin = skin.triangulate().remove_cells(on_plane[corners].all(axis=1))
        image = skin.reflect(np.eye(3)[axis], point=np.eye(3)[axis] * position / unit)
        skin = skin.merge(image.flip_faces(), merge_points=False)
    if flat and request["axisymmetric"]:
        outline = _edges(skin.clean(), 90, boundary=True)
        # Revolved, the axis would be a stack of edges that takes minutes to search.
        ends = outline["reference"][outline.lines.reshape(-1, 3)[:, 1:], 0]
        outline = outline.extract_cells(ends.max(axis=1) > 1e-9).extract_surface(algorithm=None)
        skin = outline.extrude_rotate(resolution=64, capping=False, rotation_axis=(0, 1, 0))
    return skin


def _read(reader: Any, step: int, magnification: float | None) -> tuple[Any, float]:
    """Return a step's grid scaled to unit size, and the length by which it was divided.

    The scaling keeps VTK's tolerances valid. The grid gains the arrays "shift", by which its points
    are to be moved, "size", which colours it, and "reference".
    """
    import numpy as np
    import pyvista

    reader.set_active_time_value(reader.time_values[step])
    grid = reader.read()
    grid = grid.combine() if isinstance(grid, pyvista.MultiBlock) else grid
    unit, shift = float(np.ptp(grid.points, axis=0).max()), grid["displacement"]
    grid["size"] = np.linalg.norm(grid["mode"] if magnification else shift, axis=1)
    shift = shift + magnification * grid["mode"] if magnification else shift
    grid.points, grid["shift"] = grid.points / unit, shift / unit
    grid["reference"] = grid.points
    return grid, unit


def _plotter(bounds: Any, axisymmetric: bool) -> Any:
    """Return an off-screen plotter that shows the box `bounds`, which has a row for each axis."""
    import numpy as np
    import pyvista

    extent = np.ptp(bounds, axis=1)
    slender = extent.max() > 5 * np.median(extent)
    plotter = pyvista.Plotter(off_screen=True, window_size=[1000, 260] if slender else [640, 600])
    long, up = np.eye(3)[extent.argmax()], np.eye(3)[1 if axisymmetric else 2]
    if slender:
        up = np.eye(3)[0 if extent.argmax() else 1]
        plotter.view_vector(np.cross(long, up) + 0.25 * long + 0.15 * up, up, bounds=bounds.ravel())
        plotter.enable_parallel_projection()
        plotter.camera.parallel_scale = 0.15 * extent.max()
    else:
        plotter.view_vector(np.ones(3) - 0.5 * up + [0.4, 0, 0], up, bounds=bounds.ravel())
    return plotter


def main(series: Path, request: dict[str, Any]) -> None:
    """Render the pictures that `request` asks for, all with the same camera."""
    import numpy as np
    import pyvista

    reader, skins = pyvista.get_reader(series), {}
    for picture, step in request["pictures"].items():
        grid, unit = _read(reader, step, request.get("magnification"))
        skins[picture] = _outer_surface(grid, request, unit, moved=True)
    rest = _outer_surface(grid, request, unit, moved=False)
    corners = np.hstack([np.reshape(skin.bounds, (3, 2)) for skin in [rest, *skins.values()]])
    bounds = np.column_stack([corners.min(axis=1), corners.max(axis=1)])
    plotter = _plotter(bounds, request["axisymmetric"])
    edges = _edges(rest.clean(tolerance=1e-7), 40, boundary=False)
    if edges.n_cells and request.get("at_rest", True):
        plotter.add_mesh(edges, color="grey", line_width=1.5, reset_camera=False)
    plotter.add_text(request.get("title", ""), font_size=plotter.window_size[1] // 26)
    for picture, skin in skins.items():
        largest = request.get("largest") or skin["size"].max()
        plotter.add_mesh(
            skin, name="body", scalars="size", clim=(0, largest),
            smooth_shading=True, split_sharp_edges=True, specular=0.4, ambient=0.2,
            show_scalar_bar=False, reset_camera=False,
        )  # fmt: skip
        plotter.renderer.ResetCameraClippingRange()
        plotter.screenshot(picture)


if __name__ == "__main__":
    main(Path(sys.argv[1]), json.loads(sys.argv[2]))
