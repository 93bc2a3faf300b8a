"""Mesh, energies, supports and parameters, compiled into a discrete system."""
