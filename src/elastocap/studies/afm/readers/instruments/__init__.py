"""The readers of the files that instruments write, with one module or folder for each format."""

from elastocap.studies.afm.readers.instruments.formats import entries, is_instrument_file

__all__ = ["entries", "is_instrument_file"]
