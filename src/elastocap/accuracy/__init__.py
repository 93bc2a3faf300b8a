"""This package estimates the errors of a mesh, and adapts the mesh to them."""
