"""The summary of a batch: the number of curves and the quartiles of E in each file and folder."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from elastocap.studies.afm.columns import Row

ALL = "all"


class Group(NamedTuple):
    """The `rows` of curves.csv in a file or folder, and whether the group `is_drawn` by itself."""

    name: str
    rows: list[Row]
    is_drawn: bool

    @property
    def moduli(self) -> list[float]:
        """The modulus of each curve that has one. Pooled curves count with their own."""
        return [
            row["E_spot" if "E_spot" in row else "E"] for row in self.rows if row["E"] is not None
        ]

    def summary(self) -> Row:
        """Return the group's row of batch.csv."""
        quartiles = (
            np.quantile(self.moduli, [0.5, 0.25, 0.75]).tolist() if self.moduli else [None] * 3
        )
        counts = {"source": self.name, "curves": len(self.rows), "fitted": len(self.moduli)}
        names = ["median", "lower_quartile", "upper_quartile"]
        return counts | dict(zip(names, quartiles, strict=True))


def groups_of(rows: Sequence[Row], sources: Sequence[str]) -> list[Group]:
    """Return the groups of a batch, given the file or folder that the user named for each row.

    They are each of those, each file of several rows, each folder of several files, and all.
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
    # Each row is drawn with the smallest of its groups that holds more than a single spot.
    spots = {
        name: len({(row["file"], row["curve"]) for row in held}) for name, held in members.items()
    }
    finest: dict[int, str] = {}
    for name in sorted((name for name in members if spots[name] > 1), key=spots.__getitem__):
        finest = dict.fromkeys(map(id, members[name]), name) | finest
    return [Group(name, held, name in finest.values()) for name, held in members.items()]
