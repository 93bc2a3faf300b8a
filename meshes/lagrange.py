"""Lagrange cells of one shape and order, from elements with any set of nodes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.source import Block

MAX_ORDER = 10


class Origins(NamedTuple):
    """The elements that a body's simplices were cut from, by their corners.

    `cells` has a row for each simplex, as `node_sets` writes it.
    """

    cells: Array
    facets: Array
    edges: Array


@dataclass
class Body:
    """`nodes` are in Basix's order. `points` are the source's, followed by any that were added."""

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
    assert block.reference is not None
    count, notes = block.nodes.shape[1], []
    degree = 1 if count == len(cells.corners(block.shape)) else order
    wanted = cells.lagrange(block.shape, degree).points
    columns = cells.match_nodes(wanted, block.reference)
    nodes, missing = block.nodes[:, columns], wanted[columns < 0]
    only_centres_lack = ((missing == 0.5).sum(axis=1) >= 2).all()
    if (columns >= 0).sum() == count and only_centres_lack:
        places = [_serendipity_centre(points, nodes, wanted, centre) for centre in missing]
    else:
        places = list(_interpolated(block, points, missing))
        notes = [f"its {block.name} cells are read at second order, which may move curved faces"]
    if places:
        corners = nodes[:, : len(cells.corners(block.shape))]
        between = cells.linear_weights(block.shape, missing) > 1e-9
        # Cells share a new node if it lies between the same corners.
        owners = [np.tile(corners[:, around], 8 // around.sum()) for around in between]
        labels = cells.row_labels(np.vstack(owners))
        added = np.empty((labels.max() + 1, points.shape[1]))
        added[labels] = np.vstack(places)
        nodes[:, columns < 0] = len(points) + labels.reshape(len(missing), -1).T
        points = np.vstack([points, added])
    return Body(block.shape, degree, points, nodes, notes)


def _serendipity_centre(points: Array, nodes: Array, reference: Array, centre: Array) -> Array:
    around = ((reference == centre) | (centre == 0.5)).all(axis=1)
    midway = (reference == 0.5).sum(axis=1)
    vertices, edges = nodes[:, around & (midway == 0)], nodes[:, around & (midway == 1)]
    edge_weight = (1 + vertices.shape[1] / 4) / edges.shape[1]
    return np.asarray(edge_weight * points[edges].sum(axis=1) - points[vertices].sum(axis=1) / 4)


def _interpolated(block: Block, points: Array, places: Array) -> Array:
    """Positions by (place, cell, axis) in complete Lagrange cells of higher order."""
    assert block.reference is not None
    for order in range(3, MAX_ORDER + 1):
        element = cells.lagrange(block.shape, order)
        columns = cells.match_nodes(element.points, block.reference)
        if element.dim == block.nodes.shape[1] and columns.min() >= 0:
            weights = element.tabulate(0, places)[0, :, :, 0] if len(places) else places[:0, :0]
            weights = weights.reshape(len(places), element.dim)
            return np.asarray(np.einsum("pn,cnx->pcx", weights, points[block.nodes[:, columns]]))
        if element.dim > block.nodes.shape[1]:
            break
    raise InputError(
        f"{block.name} cells are not supported: save the mesh at first or second order"
    )
