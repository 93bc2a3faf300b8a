"""The reader of Bruker Nanoscope force curves and force volumes."""

from elastocap.studies.afm.readers.instruments.nanoscope.curves import entries

__all__ = ["entries"]
