"""This package builds meshes with named regions in gmsh, and reads them from users' files."""
