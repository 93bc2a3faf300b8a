"""Abaqus input files. meshio's reader knows too few elements, and no surfaces or instances."""

from elastocap.meshes.readers.abaqus.deck import read

__all__ = ["read"]
