"""Meshes with named regions: gmsh builders and readers for users' files."""
