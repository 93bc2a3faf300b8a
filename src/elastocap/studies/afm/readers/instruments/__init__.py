"""This package reads the files that instruments write, with one module or folder per format."""

from elastocap.studies.afm.readers.instruments.formats import entries, is_instrument_file

__all__ = ["entries", "is_instrument_file"]
