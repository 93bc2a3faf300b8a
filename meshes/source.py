"""A mesh as a file or gmsh delivers it, before any cleaning."""

from dataclasses import dataclass, field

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
    """Elements of one kind. `reference` places each column's node in the reference cell."""

    shape: str
    nodes: Array
    reference: Array | None

    @classmethod
    def in_vtk_order(cls, shape: str, nodes: Array) -> "Block":
        known = shape == "interval" or shape in cells.SOLVABLE
        reference = cells.vtk_nodes(shape, nodes.shape[1]) if known else None
        return cls(shape, np.asarray(nodes, dtype=np.int64), reference)

    @property
    def dim(self) -> int:
        return cells.DIMENSION[self.shape]

    def corners(self) -> Array:
        if self.reference is None:
            return self.nodes
        return self.nodes[:, cells.match_nodes(cells.corners(self.shape), self.reference)]


@dataclass
class Group:
    """Elements by their corner nodes. `short_name` serves where nothing else is called so."""

    name: str | None
    tag: int | None
    dim: int
    members: list[Array]
    short_name: str | None = None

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
