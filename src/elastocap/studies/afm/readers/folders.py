"""This module finds the files of force curves in a folder."""

import re
from pathlib import Path

from elastocap.studies.afm.readers import instruments

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc", ".tab", ".xlsx")
RESULT_TABLES = ("curves.csv", "batch.csv", "depths.csv")


def files_in(folder: Path) -> list[Path]:
    """Return the tables and the instruments' files in a folder and below it, in the order of names.

    Hidden files, a spreadsheet's lock files and the results of earlier runs are passed over.
    """
    paths = []
    for parent, subfolders, names in folder.walk():
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "__MACOSX"))]
        if ".lock" in names:  # Every output folder has this file.
            names = [name for name in names if name not in RESULT_TABLES]
        paths += [parent / name for name in names if not name.startswith((".", "~$"))]
    return sorted(filter(_holds_curves, paths), key=_natural_order)


def _holds_curves(path: Path) -> bool:
    """Tell whether a file is a table or an instrument's file."""
    try:
        return path.suffix.lower() in TABLE_SUFFIXES or instruments.is_instrument_file(path)
    except OSError:  # Its row in the results will say why it cannot be read.
        return True


def _natural_order(path: Path) -> list[str]:
    """Return a key under which "curve 2" comes before "curve 10"."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts]
