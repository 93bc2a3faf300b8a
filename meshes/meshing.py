"""Mesh gmsh's current geometry: within the limits on size, and with no tangled cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.body import body_of
from elastocap.meshes.cells import Array
from elastocap.meshes.cleaning import in_own_dimension
from elastocap.meshes.gmsh_model import current_source
from elastocap.meshes.grading import Refinement, grade
from elastocap.meshes.lagrange import Body
from elastocap.meshes.notes import Information
from elastocap.meshes.repeating import repeat_faces
from elastocap.meshes.source import Source, check_cell_count

SIZE_ADVICE = "raise the mesh size, which is in the file's units"
# Cells too large for a curved wall are shrunk by this factor, at most so often, while they are few.
SHRINKING = 0.7
MAX_SHRINKINGS = 5
MAX_CELLS_TO_SHRINK = 50_000
# Tangled cells are straightened instead, if they are at most this share of all.
FEW_TANGLED = 0.002
# A straightened cell's least Jacobian, as a share of its largest.
SOUND_JACOBIAN = 0.1


@dataclass(frozen=True)
class Sizing:
    """What the user asks of a geometry's cells. An `order` of None is the format's default.

    Faces that lie one of the `shifts` apart get the same cells.
    """

    size: float | None = None
    order: int | None = None
    refine: Sequence[Refinement] = ()
    shifts: Sequence[Array] = ()


def meshed(gmsh: Any, sizing: Sizing, unit: float = 1.0) -> Source:
    """The model's own mesh, unless it has none or sizes are given. Its lengths are in `unit`."""
    dim, order = gmsh.model.getDimension(), sizing.order or 2
    size = sizing.size and sizing.size / unit
    if dim < 2:
        raise InputError("the geometry has no surface or volume")
    if size:
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        smallest = min(size, gmsh.option.getNumber("Mesh.MeshSizeMin"))
        gmsh.option.setNumber("Mesh.MeshSizeMin", smallest)
    grade(gmsh, sizing.refine, unit)
    repeat_faces(gmsh, [shift / unit for shift in sizing.shifts])
    is_asked = size or sizing.refine or sizing.shifts
    is_ours = bool(is_asked) or not len(gmsh.model.mesh.getElements(dim)[0])
    attempts = MAX_SHRINKINGS + 1 if is_ours else 1
    for shrinkings in range(attempts):
        last = shrinkings == attempts - 1
        if shrinkings:
            factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
            gmsh.option.setNumber("Mesh.MeshSizeFactor", factor * SHRINKING)
        if is_ours and (failure := _generate(gmsh, dim)):
            if last or _cell_count(gmsh, 2) > MAX_CELLS_TO_SHRINK:
                raise InputError(f"gmsh cannot mesh it: {failure}")
            continue
        source = _at_order(gmsh, order)
        tangled = _tangled(in_own_dimension(body_of(source)))
        if last or tangled.mean() <= FEW_TANGLED or len(tangled) > MAX_CELLS_TO_SHRINK:
            break
    if shrinkings:
        share = SHRINKING**shrinkings
        source.notes.append(
            Information(f"the cells have {share:.2g} of their size, to follow the curved faces")
        )
    if tangled.any():
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
        gmsh.model.mesh.setOrder(1)
        source = _straightened(_at_order(gmsh, order), source.notes)
    return source


def _cell_count(gmsh: Any, dim: int) -> int:
    return sum(len(tags) for tags in gmsh.model.mesh.getElements(dim)[1])


def _at_order(gmsh: Any, order: int) -> Source:
    gmsh.model.mesh.setOrder(order)
    return current_source(gmsh, only_groups=not gmsh.option.getNumber("Mesh.SaveAll"))


def _generate(gmsh: Any, dim: int) -> str | None:
    """Mesh at first order. Returns why that failed, if it did."""
    measure, factor = _measure(gmsh, dim), gmsh.option.getNumber("Mesh.MeshSizeFactor")

    def check(largest: float) -> None:
        cells_per_cube = 4.5 if dim == 3 else 2.3
        check_cell_count(cells_per_cube * measure / max(largest, 1e-90) ** dim, SIZE_ADVICE)

    check(gmsh.option.getNumber("Mesh.MeshSizeMax") * factor)
    at_points = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    if len(at_points) and min(at_points) > 0:
        check(max(at_points) * factor)
    kinds = {gmsh.model.getType(*entity) for entity in gmsh.model.getEntities(2)}
    if "Discrete surface" not in kinds:  # Such a surface needs its triangles.
        gmsh.model.mesh.clear()
    gmsh.option.setNumber("Mesh.ElementOrder", 1)
    gmsh.model.mesh.generate(1)
    # Curves are cheap to mesh, and their sizes spread into the body.
    if gmsh.option.getNumber("Mesh.MeshSizeExtendFromBoundary"):
        check(min(_longest_edge(gmsh), 1e90))
    try:
        gmsh.model.mesh.generate(dim)
    except Exception as error:
        return str(error)
    for _, tag in gmsh.model.getEntities(dim):
        if not len(gmsh.model.mesh.getElementTypes(dim, tag)) and not _is_compound_part(gmsh, dim):
            return f"its {'volume' if dim == 3 else 'surface'} {tag} gets no cells"
    return None


def _is_compound_part(gmsh: Any, dim: int) -> bool:
    """The cells of a compound surface may all be filed under one of its parts."""
    return dim == 2 and _cell_count(gmsh, dim) > 0


def _measure(gmsh: Any, dim: int) -> float:
    """The volume or area, or an estimate of it from the bounding boxes."""
    total = 0.0
    for entity in gmsh.model.getEntities(dim):
        try:
            total += gmsh.model.occ.getMass(*entity)
        except Exception:  # The built-in kernel cannot measure.
            low, high = np.reshape(gmsh.model.getBoundingBox(*entity), (2, 3))
            total += 0.3 * math.prod(np.sort(high - low)[-dim:])
    return total


def _longest_edge(gmsh: Any) -> float:
    tags = gmsh.model.mesh.getElements(1)[1]
    return max(
        (gmsh.model.mesh.getElementQualities(t, "maxEdge").max() for t in tags), default=math.inf
    )


def _tangled(body: Body) -> Array:
    """Which cells only their curving spoils."""
    if body.degree == 1:
        return np.zeros(len(body.nodes), dtype=bool)
    curved = cells.orientations(body.shape, body.degree, body.points[body.nodes])
    return np.asarray(curved != cells.orientations(body.shape, 1, body.points[body.corners]))


def _straightened(source: Source, notes: list[str]) -> Source:
    """With the midside nodes of tangled cells drawn towards the straight edges."""
    body = body_of(source)
    points, flat = body.points.copy(), in_own_dimension(body)
    axes = np.argsort(np.ptp(points[body.corners], axis=(0, 1)))[-body.dim :]
    reference = cells.lagrange(body.shape, body.degree).points
    weights = cells.linear_weights(body.shape, reference)
    poor = _tangled(flat)
    where, touched = points[body.corners[poor.argmax()]].mean(axis=0), poor.copy()
    for pull in [0.25] * 12 + [1.0] * 20:
        nodes, straight = body.nodes[poor], weights @ points[body.corners[poor]]
        points[nodes] += pull * (straight - points[nodes])
        touched |= np.isin(body.nodes[:, body.corners.shape[1] :], nodes).any(axis=1)
        x = points[body.nodes[touched]][..., axes]
        volumes = cells.jacobians(body.shape, body.degree, x, reference)
        volumes *= np.sign(volumes.sum(axis=1, keepdims=True))
        poor[touched] = volumes.min(axis=1) < SOUND_JACOBIAN * volumes.max(axis=1)
        if not poor.any():
            break
    source.points = points
    source.notes = [
        *notes,
        f"{_tangled(flat).sum()} tangled cell(s) are partly straightened, the first near "
        f"{position(where[: body.dim])}: a smaller size follows the curved face better",
    ]
    return source
