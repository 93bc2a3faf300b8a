"""This package reads Abaqus input files.

It does not use meshio's reader, which knows too few elements, and no surfaces or instances.
"""

from elastocap.meshes.readers.abaqus.deck import read

__all__ = ["read"]
