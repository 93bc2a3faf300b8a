"""This module summarises a batch by the count and the quartiles of E in each file and folder."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from elastocap.studies.afm.columns import Row

ALL = "all"


def moduli_in(rows: Sequence[Row]) -> list[float]:
    """Return the modulus of each curve that has one. Pooled curves count with their own."""
    return [row["E_spot" if "E_spot" in row else "E"] for row in rows if row["E"] is not None]


class Group(NamedTuple):
    """A Group holds the `rows` of curves.csv that belong to a file or a folder."""

    name: str
    rows: list[Row]

    def summary(self) -> Row:
        """Return the group's row of batch.csv."""
        moduli = moduli_in(self.rows)
        quartiles = np.quantile(moduli, [0.5, 0.25, 0.75]).tolist() if moduli else [None] * 3
        counts = {"source": self.name, "curves": len(self.rows), "fitted": len(moduli)}
        names = ["median", "lower_quartile", "upper_quartile"]
        return counts | dict(zip(names, quartiles, strict=True))


def groups_of(rows: Sequence[Row], sources: Sequence[str]) -> list[Group]:
    """Return the groups of a batch, given the file or folder that the user named for each row.

    There is a group for each of these sources, for each file with several rows, for each folder
    with several files, and for all rows together.
    """
    per_file = Counter(row["file"] for row in rows if row["file"] != "columns")
    per_folder = Counter(str(Path(file).parent) for file in per_file)
    members = defaultdict[str, list[Row]](list)
    for row, source in zip(rows, sources, strict=True):
        file, folder = row["file"], str(Path(row["file"]).parent)
        names = [source, *[folder] * (per_folder[folder] > 1 and len(per_folder) > 1)]
        for name in dict.fromkeys([*names, *[file] * (per_file[file] > 1)]):
            members[name].append(row)
    if max(map(len, members.values())) < len(rows):
        members[ALL] = list(rows)
    return [Group(name, group_rows) for name, group_rows in members.items()]


def disjoint(groups: Sequence[Group]) -> list[Group]:
    """Return groups that share no row. Each row stays in its smallest group of several curves."""

    def curves_in(group: Group) -> int:
        return sum(row["cycle"] == 1 for row in group.rows)

    disjoint_groups, taken = [], set[int]()
    for group in sorted(groups, key=curves_in):
        if curves_in(group) > 1 and (rows := [row for row in group.rows if id(row) not in taken]):
            name = group.name if len(rows) == len(group.rows) else f"the rest of {group.name}"
            disjoint_groups.append(Group(name, rows))
            taken |= set(map(id, rows))
    return disjoint_groups
