"""This package decides which rigid motions are unknowns, in a body that contact may hold."""
