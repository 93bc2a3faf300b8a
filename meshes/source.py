"""This module holds a mesh as a file or gmsh delivers it, before it is checked or cleaned."""

from dataclasses import dataclass, field, replace

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

MAX_CELLS = 5_000_000
MAX_FILE_SIZE = 2 * 1024**3


def check_cell_count(count: float, advice: str) -> None:
    """Raise an error with this `advice` if an estimated number of cells is too large."""
    if not count <= MAX_CELLS:
        raise InputError(
            f"the mesh would have about {count:.2g} cells, past the limit of {MAX_CELLS:,}: "
            f"{advice}"
        )


@dataclass
class Block:
    """A Block holds elements of one kind, with one row of `nodes` for each.

    `reference` gives the position in the reference cell of the node in each column. It is None for
    points and for chains of intervals.
    """

    shape: str
    nodes: Array
    reference: Array | None

    @classmethod
    def in_vtk_order(cls, shape: str, nodes: Array, between: str | None = None) -> "Block":
        """Return a block whose nodes are in VTK's order, or as `between` says (see `vtk_nodes`)."""
        reference = None if shape == "point" else cells.vtk_nodes(shape, nodes.shape[1], between)
        return cls(shape, np.asarray(nodes, dtype=np.int64), reference)

    @property
    def dim(self) -> int:
        return cells.DIMENSION[self.shape]

    @property
    def name(self) -> str:
        return f"{self.nodes.shape[1]}-node {self.shape}"

    @property
    def degree(self) -> int | None:
        """Return 1 for linear elements, 2 for quadratic ones, and None for any higher degree."""
        vertices = cells.corners(self.shape)
        if self.nodes.shape[1] == len(vertices):
            return 1
        assert self.reference is not None
        middles = vertices[cells.edge_corners(self.shape)].mean(axis=1)
        has_middles = cells.match_nodes(middles, self.reference).min() >= 0
        return 2 if has_middles and self.nodes.shape[1] <= 3**self.dim else None

    def corners(self) -> Array:
        """Return the corner nodes of each element, in Basix's order."""
        if self.reference is None:
            return self.nodes
        return self.nodes[:, cells.match_nodes(cells.corners(self.shape), self.reference)]


@dataclass
class Group:
    """A Group is a named or tagged set of elements, which are given by their corner nodes.

    `short_name` also selects the group, provided that nothing else has that name. `is_left_out`
    marks a group that is empty because its elements are not read, as a note already explains.
    """

    name: str | None
    tag: int | None
    dim: int
    members: list[Array]
    short_name: str | None = None
    is_left_out: bool = False

    @property
    def is_node_set(self) -> bool:
        """Return whether the group is a node set, which stands for the facets that it covers."""
        return self.dim == 0 and self.tag is None


@dataclass
class Source:
    """A Source holds the points, elements and groups of a mesh, and notes on how it was read."""

    points: Array
    blocks: list[Block]
    groups: list[Group] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    connected: bool = False
    """This is set if the body is known to be one piece, which saves the search for pieces."""
    order: int = 2
    """Curved cells are read at this geometric order."""

    @property
    def dim(self) -> int:
        """Return the highest dimension of any element."""
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)

    def check_nodes(self, block: Block) -> None:
        """Raise an error if the block refers to a node that the source does not have."""
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(self.points):
            raise InputError("a cell uses a node that is not defined")

    def joined_numbers(self, pairs: Array) -> Array:
        """Return the number of each node once the two nodes of each pair are one."""
        nodes = np.arange(len(self.points))
        labels = cells.components(np.vstack([np.column_stack([nodes, nodes]), pairs]))[: len(nodes)]
        return np.asarray(np.unique(labels, return_index=True)[1][labels])

    def with_joined(self, pairs: Array) -> "Source":
        """Return the source with the two nodes of each pair made one."""
        numbers = self.joined_numbers(pairs)
        return replace(
            self,
            blocks=[replace(block, nodes=numbers[block.nodes]) for block in self.blocks],
            groups=[
                replace(group, members=[numbers[rows] for rows in group.members])
                for group in self.groups
            ],
        )

    def add_tags(
        self, tagged: list[tuple[Block, Array]], names: dict[tuple[int, int], str]
    ) -> None:
        """Add a group for each value of an integer cell field.

        `tagged` pairs each block with its values, and `names` is keyed by (dimension, tag).
        """
        members: dict[tuple[int, int], list[Array]] = {}
        for block, values in tagged:
            for tag in np.unique(values):
                members.setdefault((block.dim, int(tag)), []).append(block.corners()[values == tag])
        for (dim, tag), rows in members.items():
            self.groups.append(Group(names.get((dim, tag)), tag, dim, rows))


def renumber(labels: Array, used: Array) -> Array:
    """Return the index in `labels` of every entry of `used`, since files number nodes with gaps."""
    order = np.argsort(labels)
    positions = np.searchsorted(labels, used, sorter=order).clip(max=max(len(labels) - 1, 0))
    if used.size and (not len(labels) or (labels[order[positions]] != used).any()):
        missing = np.setdiff1d(used, labels)[0]
        raise InputError(f"node {missing} is used but not defined; is the file truncated?")
    return order[positions]
