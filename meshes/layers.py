"""This module meshes a layer, which may carry a film and have a rippled or notched top."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes.builders import graded_mesh
from elastocap.meshes.drawing import Drawing, Face, plane
from elastocap.meshes.grading import Refinement, refinements
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.mirroring import whole_source
from elastocap.meshes.profiles import Profile
from elastocap.meshes.selectors import Where
from elastocap.meshes.source import check_cell_count

# Unless a size is given, a layer's largest cells are this fraction of its thickness or width.
COARSEST = 0.5
# A 2D mesh has this many cells across a film, along a wavelength, along the width of a notch, and
# along the least radius of curvature. A 3D mesh has half as many.
CELLS_ACROSS_FILM = 2
CELLS_PER_WAVELENGTH = 16
CELLS_PER_WIDTH = 4
CELLS_PER_RADIUS = 3
# The cells keep their size up to this many widths from the middle of a notch.
NOTCH_SHOULDER = 2


def layer_mesh(
    thickness: float,
    width: float,
    mesh_size: float | None = None,
    *,
    geometry: str = "axisymmetric",
    refine: Any = (),
    film: float | None = None,
    ripple: Sequence[float] | None = None,
    notch: Sequence[float] | None = None,
    whole: bool = False,
) -> Mesh:
    """Return a mesh of a layer below the origin, with the regions "top", "bottom" and "side".

    The cells shrink as far as a film, a ripple or a notch needs. Ripples and notches run along y in
    3D, and around the axis in axisymmetry.

    Args:
        thickness: The depth of the layer, with its film.
        width: The distance from the origin to the side.
        mesh_size: The size of the largest cells. By default it is half the thickness or half
            the width, whichever is smaller.
        geometry: One of "axisymmetric", "plane-strain" and "3d". In plane strain the mesh is
            half the layer, with the cut face "xmin". In 3D it is a quarter, with the cut faces
            "xmin" and "ymin".
        refine: A dictionary, or a list of them, that asks for cells of a smaller `size` around
            a point `at` or a region `on`. The keys `within` and `slope` are optional.
        film: The vertical thickness of a film that follows the top. The cells are then the
            regions "film" and "substrate", and the facets between them are "interface".
        ripple: The pair (amplitude, wavelength), which lowers the top by
            amplitude cos(2πx/wavelength).
        notch: The pair (depth, width), which lowers the top by depth exp(−(x/width)²).
        whole: Whether to mesh the layer from −width to width, without cut faces. The parts of
            "side" are then also the regions "xmin" and "xmax", and in 3D "ymin" and "ymax".
    """
    layer = Layer(
        checks.number("thickness", thickness, above=0),
        checks.number("width", width, above=0),
        checks.choice("geometry", geometry, ["axisymmetric", "plane-strain", "3d"]),
        0.0 if film is None else checks.number("film", film, above=0),
        Profile.of(ripple, notch),
        checks.flag("whole", whole),
    )
    size = min(layer.thickness, layer.width) * COARSEST
    if mesh_size is not None:
        size = checks.number("mesh size", mesh_size, above=0)
    mirrors = dict.fromkeys(range(layer.dim - 1) if whole else (), 0.0)
    graded = partial(whole_source, layer.drawing, mirrors, size, refinements(refine))
    return graded_mesh(graded, 1 if layer.profile.is_flat else 2, geometry)


class _Level(NamedTuple):
    """A _Level holds the tags of the `curves` from the middle to a side, and of their `end`."""

    curves: list[int]
    end: int


@dataclass(frozen=True)
class Layer:
    """A Layer holds the dimensions of a layer, and draws it. A `film` of 0 means none."""

    thickness: float
    width: float
    geometry: str
    film: float
    profile: Profile
    is_whole: bool

    def __post_init__(self) -> None:
        if self.is_whole and self.geometry == "axisymmetric":
            raise InputError(
                'an axisymmetric layer is whole already: whole needs "plane-strain" or "3d"'
            )
        if (taken := self.film - self.profile.lowest) >= self.thickness:
            raise InputError(
                f"the film, the ripple's amplitude and the notch's depth add up to {taken:g}, "
                f"which must be less than the thickness {self.thickness:g}"
            )

    @property
    def dim(self) -> int:
        return 3 if self.geometry == "3d" else 2

    def drawing(self, both_sides: list[int]) -> Drawing:
        """Return the drawing from 0 to the width, and from −width along the axes `both_sides`."""
        details = self._details()
        starts = [-self.width * (axis in both_sides) for axis in range(self.dim - 1)]
        draw = self._draw_boxes if self.profile.is_flat else self._draw_curved
        parts = {"film": "top", "substrate": "bottom"} if self.film else {}
        extent = max(self.thickness, self.width)
        return Drawing(partial(draw, starts), self.dim, self._faces(starts), extent, parts, details)

    def _faces(self, starts: list[float]) -> dict[str, list[Face]]:
        """Return the named faces of the layer that begins at `starts` along x, and in 3D y."""
        faces = {"top": [self._below_top(0)], "bottom": [plane(self.dim - 1, -self.thickness)]}
        faces["side"] = [plane(axis, self.width) for axis in range(self.dim - 1)]
        faces["side"] += [plane(axis, start) for axis, start in enumerate(starts) if start]
        for axis, start in enumerate(starts if self.geometry != "axisymmetric" else []):
            faces[f"{'xy'[axis]}min"] = [plane(axis, start)]
            if self.is_whole:
                faces[f"{'xy'[axis]}max"] = [plane(axis, self.width)]
        return faces | ({"interface": [self._below_top(self.film)]} if self.film else {})

    def _below_top(self, depth: float) -> Face:
        """Return the face that lies this `depth` below the top."""
        if self.profile.is_flat:
            return plane(self.dim - 1, -depth)
        spline = self.profile.spline(np.unique(np.concatenate(self.profile.arcs(self.width))))
        return lambda x: np.abs(x[:, self.dim - 1] + depth - spline(np.abs(x[:, 0]))[:, 1])

    def _details(self) -> list[Refinement]:
        """Return the refinements that resolve the film, the ripple and the notch."""
        profile, coarsening, up = self.profile, self.dim - 1, "xyz"[self.dim - 1]
        details = []

        def resolve(what: str, on: Any, size: float, length: float) -> None:
            """Ask for cells of this `size` in 2D, on a region of this `length` in the section."""
            size *= coarsening
            count = 10 * max(length / size, 10) * (self.width / size) ** (self.dim - 2)
            check_cell_count(count, f"the {what} is too fine for a layer of this size")
            details.append(Refinement(size, on=on))

        if self.film:
            resolve("film", "film", self.film / CELLS_ACROSS_FILM, self.width)
        if profile.amplitude:
            size = profile.wavelength / CELLS_PER_WAVELENGTH
            for face in ["top", "interface"] if self.film else ["top"]:
                resolve("ripple", face, size, self.width)
            radius = (profile.wavelength / (2 * math.pi)) ** 2 / profile.amplitude
            for depth, sign in product(self._depths(), (1, -1)):
                extremes: dict[str, Any] = {up: sign * profile.amplitude - depth}
                resolve("ripple", Where(**extremes), radius / CELLS_PER_RADIUS, self.width)
        if profile.depth:
            reach = min(NOTCH_SHOULDER * profile.width, self.width)
            heights = profile.derivatives(np.linspace(0, reach, 100))[0]
            radius = 1 / float(profile.derivatives(np.zeros(1))[2][0])
            for depth in self._depths():
                span = (profile.lowest - depth, heights.max() - depth)
                flanks: dict[str, Any] = {"x": (-reach, reach), up: span}
                tip: dict[str, Any] = {"x": 0.0, up: span[0]}
                size = profile.width / CELLS_PER_WIDTH
                resolve("notch", Where(**flanks), size, math.hypot(reach, profile.depth))
                resolve("notch", Where(**tip), radius / CELLS_PER_RADIUS, 0.0)
        return details

    def _depths(self) -> list[float]:
        """Return how far the top, and the interface if there is one, lie below the top."""
        return sorted({0.0, self.film})

    def _draw_boxes(self, starts: list[float], occ: Any, unit: float) -> None:
        """Draw the flat layer, as a rectangle or a box for the film and one for the rest."""
        corner = [start / unit for start in starts]
        sides = [(self.width - start) / unit for start in starts]
        solids = []
        for upper, lower in pairwise([*self._depths(), self.thickness]):
            bottom, height = -lower / unit, (lower - upper) / unit
            if self.dim == 3:
                solids.append((3, occ.addBox(*corner, bottom, *sides, height)))
            else:
                solids.append((2, occ.addRectangle(*corner, bottom, 0, *sides, height)))
        if self.film:
            occ.fragment(solids[:1], solids[1:])

    def _draw_curved(self, starts: list[float], occ: Any, unit: float) -> None:
        """Draw the section of the layer under its curved top, and in 3D extrude it along y."""
        splines = [self.profile.spline(arc) for arc in self.profile.arcs(self.width)]

        def point(x: float, height: float) -> int:
            return int(occ.addPoint(*np.divide([x, *starts[1:], height, 0][:3], unit)))

        def level(start: int, sign: int, depth: float) -> _Level:
            """Draw the curves at this `depth` below the top, from `start` towards one side."""
            curves = []
            for spline in splines:
                points = [start, *(point(sign * x, y - depth) for x, y in spline.c[1:])]
                knots, repeats = np.unique(spline.t / unit, return_counts=True)
                curves.append(occ.addBSpline(points, -1, spline.k, [], knots, repeats))
                occ.remove([(0, control) for control in points[1:-1]])
                start = points[-1]
            return _Level(curves, start)

        middles = [point(0, self.profile.lowest - depth) for depth in self._depths()]
        middles.append(point(0, -self.thickness))
        inner_lines = [occ.addLine(*ends) for ends in pairwise(middles)]
        sections = []
        for sign in (1, -1) if starts[0] else (1,):
            levels = [
                level(middle, sign, depth)
                for middle, depth in zip(middles, self._depths(), strict=False)
            ]
            corner = point(sign * self.width, -self.thickness)
            levels.append(_Level([occ.addLine(middles[-1], corner)], corner))
            for inner, (upper, lower) in zip(inner_lines, pairwise(levels), strict=True):
                outer = occ.addLine(lower.end, upper.end)
                loop = occ.addCurveLoop([inner, *lower.curves, outer, *upper.curves[::-1]])
                sections.append((2, occ.addPlaneSurface([loop])))
        if self.dim == 3:
            occ.extrude(sections, 0, (self.width - starts[1]) / unit, 0)
