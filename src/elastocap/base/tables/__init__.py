"""Columns of numbers from text or workbooks, as instruments and spreadsheets save them."""

from elastocap.base.tables.headings import Heading
from elastocap.base.tables.table import Label, Table, read_table

__all__ = ["Heading", "Label", "Table", "read_table"]
