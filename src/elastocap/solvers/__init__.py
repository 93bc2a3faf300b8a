"""Solvers for a discrete system. They know nothing of meshes, surfaces or files."""
