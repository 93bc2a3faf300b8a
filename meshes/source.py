"""A mesh as a file or gmsh delivers it, before any cleaning."""

from dataclasses import dataclass, field, replace

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

MAX_CELLS = 5_000_000
MAX_FILE_SIZE = 2 * 1024**3


def check_cell_count(count: float, advice: str) -> None:
    if not count <= MAX_CELLS:
        raise InputError(
            f"the mesh would have about {count:.2g} cells, past the limit of {MAX_CELLS:,}: "
            f"{advice}"
        )


@dataclass
class Block:
    """Elements of one kind. `reference` places each column's node in the reference cell.

    Points have none, and neither have chains of intervals.
    """

    shape: str
    nodes: Array
    reference: Array | None

    @classmethod
    def in_vtk_order(cls, shape: str, nodes: Array, between: str | None = None) -> "Block":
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
        """1, or 2 with a node in the middle of each edge, or None for any higher."""
        vertices = cells.corners(self.shape)
        if self.nodes.shape[1] == len(vertices):
            return 1
        assert self.reference is not None
        middles = vertices[cells.edge_corners(self.shape)].mean(axis=1)
        has_middles = cells.match_nodes(middles, self.reference).min() >= 0
        return 2 if has_middles and self.nodes.shape[1] <= 3**self.dim else None

    def corners(self) -> Array:
        if self.reference is None:
            return self.nodes
        return self.nodes[:, cells.match_nodes(cells.corners(self.shape), self.reference)]


@dataclass
class Group:
    """Elements by their corner nodes. `short_name` serves where nothing else is called so.

    `is_left_out` marks one that is empty because a note says that its elements are not read.
    """

    name: str | None
    tag: int | None
    dim: int
    members: list[Array]
    short_name: str | None = None
    is_left_out: bool = False

    @property
    def is_node_set(self) -> bool:
        """Such a set stands for the facets that it covers."""
        return self.dim == 0 and self.tag is None


@dataclass
class Source:
    points: Array
    blocks: list[Block]
    groups: list[Group] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    connected: bool = False
    """Set where the body is known to be one piece, which saves the search."""
    order: int = 2
    """That at which its curved cells are read."""

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)

    def check_nodes(self, block: Block) -> None:
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(self.points):
            raise InputError("a cell uses a node that is not defined")

    def joined_numbers(self, pairs: Array) -> Array:
        """Return the number of each node once the two nodes of each pair are one."""
        every = np.arange(len(self.points))
        labels = cells.components(np.vstack([np.column_stack([every, every]), pairs]))[: len(every)]
        return np.asarray(np.unique(labels, return_index=True)[1][labels])

    def with_joined(self, pairs: Array) -> "Source":
        """Return the source with the two nodes of each pair made one."""
        numbers = self.joined_numbers(pairs)
        return replace(
            self,
            blocks=[replace(block, nodes=numbers[block.nodes]) for block in self.blocks],
            groups=[replace(g, members=[numbers[rows] for rows in g.members]) for g in self.groups],
        )

    def add_tags(
        self, tagged: list[tuple[Block, Array]], names: dict[tuple[int, int], str]
    ) -> None:
        """Make a group of each value in an integer cell field; `names` is by (dim, tag)."""
        members: dict[tuple[int, int], list[Array]] = {}
        for block, values in tagged:
            for tag in np.unique(values):
                members.setdefault((block.dim, int(tag)), []).append(block.corners()[values == tag])
        for (dim, tag), rows in members.items():
            self.groups.append(Group(names.get((dim, tag)), tag, dim, rows))


def renumber(labels: Array, used: Array) -> Array:
    """The position in `labels` of every entry of `used`: files number with gaps."""
    order = np.argsort(labels)
    found = np.searchsorted(labels, used, sorter=order).clip(max=max(len(labels) - 1, 0))
    if used.size and (not len(labels) or (labels[order[found]] != used).any()):
        missing = np.setdiff1d(used, labels)[0]
        raise InputError(f"node {missing} is used but not defined; is the file truncated?")
    return order[found]
