"""This package reads columns of numbers from the files of instruments and spreadsheets."""

from elastocap.base.tables.headings import Heading
from elastocap.base.tables.table import Label, Table, read_table

__all__ = ["Heading", "Label", "Table", "read_table"]
