"""This module meshes gmsh's current geometry, within the limits on size and without tangling."""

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
from elastocap.meshes.cleaning import without_constant_axis
from elastocap.meshes.gmsh_model import current_source
from elastocap.meshes.grading import Refinement, grade
from elastocap.meshes.lagrange import Body
from elastocap.meshes.notes import Information
from elastocap.meshes.repeating import repeat_faces
from elastocap.meshes.source import Source, check_cell_count

SIZE_ADVICE = "raise the mesh size, which is in the file's units"
# Cells that are too large for a curved wall are shrunk by this factor. That is repeated at most
# MAX_SHRINKINGS times, and only while there are at most MAX_CELLS_TO_SHRINK cells.
SHRINKING = 0.7
MAX_SHRINKINGS = 5
MAX_CELLS_TO_SHRINK = 50_000
# Tangled cells are straightened instead, if they are at most this fraction of all cells.
MAX_TANGLED_FRACTION = 0.002
# A cell is straightened until its smallest Jacobian reaches this fraction of its largest.
MIN_JACOBIAN_RATIO = 0.1
# gmsh gives a compound surface the tag of its first part plus this number.
COMPOUND_TAG_OFFSET = 100_000


@dataclass(frozen=True)
class Sizing:
    """A Sizing holds what the user asks of the cells with which a geometry is meshed.

    An `order` of None means the format's default. Faces that lie one of the `shifts` apart get
    matching cells.
    """

    size: float | None = None
    order: int | None = None
    refine: Sequence[Refinement] = ()
    shifts: Sequence[Array] = ()


def meshed(gmsh: Any, sizing: Sizing, unit: float = 1.0) -> Source:
    """Return the mesh of gmsh's current model, whose lengths are multiples of `unit`.

    A mesh that the model already has is kept, unless `sizing` gives sizes or shifts. If meshing
    fails or many curved cells are tangled, it is repeated with smaller cells. Any cells that remain
    tangled are partly straightened.
    """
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
    has_requests = size or sizing.refine or sizing.shifts
    must_generate = bool(has_requests) or not len(gmsh.model.mesh.getElements(dim)[0])
    if not must_generate and _is_meshed_twice(gmsh):
        raise InputError(
            "the file meshes a compound surface beside its parts, and so holds that area twice: "
            "remove Mesh.CompoundClassify = 0, or the command that meshes"
        )
    attempts = MAX_SHRINKINGS + 1 if must_generate else 1
    for shrinkings in range(attempts):
        is_last = shrinkings == attempts - 1
        if shrinkings:
            factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
            gmsh.option.setNumber("Mesh.MeshSizeFactor", factor * SHRINKING)
        if must_generate and (failure := _generate(gmsh, dim)):
            if is_last or _cell_count(gmsh, 2) > MAX_CELLS_TO_SHRINK:
                raise InputError(f"gmsh cannot mesh it: {failure}")
            continue
        source = _at_order(gmsh, order)
        tangled = _tangled(without_constant_axis(body_of(source)))
        if is_last or tangled.mean() <= MAX_TANGLED_FRACTION or len(tangled) > MAX_CELLS_TO_SHRINK:
            break
    if shrinkings:
        fraction = SHRINKING**shrinkings
        source.notes.append(
            Information(f"the cells have {fraction:.2g} of their size, to follow the curved faces")
        )
    if tangled.any():
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
        gmsh.model.mesh.setOrder(1)
        source = _straightened(_at_order(gmsh, order), source.notes)
    return source


def _cell_count(gmsh: Any, dim: int) -> int:
    return sum(len(tags) for tags in gmsh.model.mesh.getElements(dim)[1])


def _at_order(gmsh: Any, order: int) -> Source:
    """Set the geometric order of gmsh's current mesh, and return that mesh."""
    gmsh.model.mesh.setOrder(order)
    return current_source(gmsh, only_groups=not gmsh.option.getNumber("Mesh.SaveAll"))


def _generate(gmsh: Any, dim: int) -> str | None:
    """Mesh the model at first order. Return the reason if that fails, and otherwise None."""
    measure, factor = _measure(gmsh, dim), gmsh.option.getNumber("Mesh.MeshSizeFactor")

    def check(largest: float) -> None:
        """Raise an error if even cells of the `largest` size would be too many."""
        cells_per_cube = 4.5 if dim == 3 else 2.3
        check_cell_count(cells_per_cube * measure / max(largest, 1e-90) ** dim, SIZE_ADVICE)

    check(gmsh.option.getNumber("Mesh.MeshSizeMax") * factor)
    point_sizes = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    if len(point_sizes) and min(point_sizes) > 0:
        check(max(point_sizes) * factor)
    kinds = {gmsh.model.getType(*entity) for entity in gmsh.model.getEntities(2)}
    if "Discrete surface" not in kinds:  # Such a surface needs its triangles.
        gmsh.model.mesh.clear()
    gmsh.option.setNumber("Mesh.ElementOrder", 1)
    # Otherwise a compound surface and its parts would each keep a mesh of the same area.
    gmsh.option.setNumber("Mesh.CompoundClassify", 1)
    gmsh.model.mesh.generate(1)
    # Curves are cheap to mesh, and their sizes spread into the body.
    if gmsh.option.getNumber("Mesh.MeshSizeExtendFromBoundary"):
        check(min(_longest_edge(gmsh), 1e90))
    try:
        gmsh.model.mesh.generate(dim)
    except Exception as error:
        return str(error)
    may_be_empty = _compound_surfaces(gmsh) if dim == 2 else set()
    for _, tag in gmsh.model.getEntities(dim):
        if not len(gmsh.model.mesh.getElementTypes(dim, tag)) and tag not in may_be_empty:
            return f"its {'volume' if dim == 3 else 'surface'} {tag} gets no cells"
    return None


def _is_meshed_twice(gmsh: Any) -> bool:
    """Tell whether both a compound surface and its first part hold cells."""
    meshed = {
        tag for tag in _compound_surfaces(gmsh) if len(gmsh.model.mesh.getElementTypes(2, tag))
    }
    return any(tag - COMPOUND_TAG_OFFSET in meshed for tag in meshed)


def _compound_surfaces(gmsh: Any) -> set[int]:
    """Return the tags of the meshed model's compound surfaces, and those of their parts.

    gmsh stores the cells of a compound under either, so some of them may have none. It does not
    list the parts. They are found by spreading from the first one up to the compound's boundary.
    """
    tags, found = {tag for _, tag in gmsh.model.getEntities(2)}, set()
    for compound in tags:
        first = compound - COMPOUND_TAG_OFFSET
        if first not in tags or gmsh.model.getType(2, compound) != "Discrete surface":
            continue
        boundary, pending = set(gmsh.model.getAdjacencies(2, compound)[1]), {compound, first}
        while pending:
            found.add(surface := pending.pop())
            for curve in set(gmsh.model.getAdjacencies(2, surface)[1]) - boundary:
                pending |= set(gmsh.model.getAdjacencies(1, curve)[0]) - found
    return found


def _measure(gmsh: Any, dim: int) -> float:
    """Return the model's volume or area, or an estimate of it from the bounding boxes."""
    total = 0.0
    for entity in gmsh.model.getEntities(dim):
        try:
            total += gmsh.model.occ.getMass(*entity)
        except Exception:  # The built-in kernel cannot measure.
            low, high = np.reshape(gmsh.model.getBoundingBox(*entity), (2, 3))
            total += 0.3 * math.prod(np.sort(high - low)[-dim:])
    return total


def _longest_edge(gmsh: Any) -> float:
    """Return the length of the longest element on the model's curves, or infinity if none."""
    tags = gmsh.model.mesh.getElements(1)[1]
    return max(
        (gmsh.model.mesh.getElementQualities(block_tags, "maxEdge").max() for block_tags in tags),
        default=math.inf,
    )


def _tangled(body: Body) -> Array:
    """Return for each cell whether it is invalid only because it is curved."""
    if body.degree == 1:
        return np.zeros(len(body.nodes), dtype=bool)
    curved = cells.orientations(body.shape, body.degree, body.points[body.nodes])
    return np.asarray(curved != cells.orientations(body.shape, 1, body.points[body.corners]))


def _straightened(source: Source, notes: list[str]) -> Source:
    """Move the midside nodes of tangled cells towards the straight edges, and return the source.

    The source is changed in place. Its notes become `notes`, followed by one on these cells.
    """
    body = body_of(source)
    points, original = body.points.copy(), without_constant_axis(body)
    axes = np.argsort(np.ptp(points[body.corners], axis=(0, 1)))[-body.dim :]
    reference = cells.lagrange(body.shape, body.degree).points
    weights = cells.linear_weights(body.shape, reference)
    is_poor = _tangled(original)
    centre, is_affected = points[body.corners[is_poor.argmax()]].mean(axis=0), is_poor.copy()
    for fraction in [0.25] * 12 + [1.0] * 20:
        nodes, straight = body.nodes[is_poor], weights @ points[body.corners[is_poor]]
        points[nodes] += fraction * (straight - points[nodes])
        is_affected |= np.isin(body.nodes[:, body.corners.shape[1] :], nodes).any(axis=1)
        x = points[body.nodes[is_affected]][..., axes]
        volumes = cells.jacobians(body.shape, body.degree, x, reference)
        volumes *= np.sign(volumes.sum(axis=1, keepdims=True))
        is_poor[is_affected] = volumes.min(axis=1) < MIN_JACOBIAN_RATIO * volumes.max(axis=1)
        if not is_poor.any():
            break
    source.points = points
    source.notes = [
        *notes,
        f"{_tangled(original).sum()} tangled cell(s) are partly straightened, the first near "
        f"{position(centre[: body.dim])}: a smaller size follows the curved face better",
    ]
    return source
