"""This package solves a discrete system. It knows nothing of meshes, surfaces or files."""
