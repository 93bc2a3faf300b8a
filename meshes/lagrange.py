"""This module converts elements with any set of nodes to complete Lagrange cells."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.source import Block

MAX_ORDER = 10


class Origins(NamedTuple):
    """Origins record, by their corners, the elements that were split into a body's simplices.

    `cells` has a row for each simplex, which gives its parent in the form of `node_sets`. `facets`
    and `edges` list the facets and edges of all parents.
    """

    cells: Array
    facets: Array
    edges: Array


@dataclass
class Body:
    """A Body holds the cells of a mesh, which all have one shape and one degree.

    `nodes` has a row for each cell, in Basix's order. `points` holds the source's points, followed
    by any that were added. `origins` is set if the cells were split into simplices.
    """

    shape: str
    degree: int
    points: Array
    nodes: Array
    notes: list[str] = field(default_factory=list)
    origins: Origins | None = None

    @property
    def dim(self) -> int:
        return cells.DIMENSION[self.shape]

    @property
    def corners(self) -> Array:
        return self.nodes[:, : len(cells.corners(self.shape))]


def lagrange_cells(block: Block, points: Array, order: int = 2) -> Body:
    """Return the block's elements as complete Lagrange cells, adding any nodes that they lack.

    Elements with only corner nodes stay linear, and all others get this `order`. Serendipity
    elements gain nodes at their centres, and elements of higher order are interpolated.
    """
    assert block.reference is not None
    count, notes = block.nodes.shape[1], []
    degree = 1 if count == len(cells.corners(block.shape)) else order
    wanted = cells.lagrange(block.shape, degree).points
    columns = cells.match_nodes(wanted, block.reference)
    nodes, missing = block.nodes[:, columns], wanted[columns < 0]
    lacks_only_centres = ((missing == 0.5).sum(axis=1) >= 2).all()
    if (columns >= 0).sum() == count and lacks_only_centres:
        positions = [_serendipity_centre(points, nodes, wanted, centre) for centre in missing]
    else:
        positions = list(_interpolated(block, points, missing))
        notes = [f"its {block.name} cells are read at second order, which may move curved faces"]
    if positions:
        corners = nodes[:, : len(cells.corners(block.shape))]
        between = cells.linear_weights(block.shape, missing) > 1e-9
        # Cells share a new node if it lies between the same corners.
        surrounding_corners = [
            np.tile(corners[:, is_around], 8 // is_around.sum()) for is_around in between
        ]
        labels = cells.row_labels(np.vstack(surrounding_corners))
        added = np.empty((labels.max() + 1, points.shape[1]))
        added[labels] = np.vstack(positions)
        nodes[:, columns < 0] = len(points) + labels.reshape(len(missing), -1).T
        points = np.vstack([points, added])
    return Body(block.shape, degree, points, nodes, notes)


def _serendipity_centre(points: Array, nodes: Array, reference: Array, centre: Array) -> Array:
    """Return the position of the reference point `centre` in each serendipity element.

    The point is the centre of a quadrilateral face or of a hexahedron.
    """
    is_around = ((reference == centre) | (centre == 0.5)).all(axis=1)
    midway = (reference == 0.5).sum(axis=1)
    vertices, edges = nodes[:, is_around & (midway == 0)], nodes[:, is_around & (midway == 1)]
    edge_weight = (1 + vertices.shape[1] / 4) / edges.shape[1]
    return np.asarray(edge_weight * points[edges].sum(axis=1) - points[vertices].sum(axis=1) / 4)


def _interpolated(block: Block, points: Array, reference_points: Array) -> Array:
    """Return the positions of reference points in complete Lagrange cells of order 3 or more.

    The result is indexed by (point, cell, axis).
    """
    assert block.reference is not None
    for order in range(3, MAX_ORDER + 1):
        element = cells.lagrange(block.shape, order)
        columns = cells.match_nodes(element.points, block.reference)
        if element.dim == block.nodes.shape[1] and columns.min() >= 0:
            weights = (
                element.tabulate(0, reference_points)[0, :, :, 0]
                if len(reference_points)
                else reference_points[:0, :0]
            )
            weights = weights.reshape(len(reference_points), element.dim)
            return np.asarray(np.einsum("pn,cnx->pcx", weights, points[block.nodes[:, columns]]))
        if element.dim > block.nodes.shape[1]:
            break
    raise InputError(
        f"{block.name} cells are not supported: save the mesh at first or second order"
    )
