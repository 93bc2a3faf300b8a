"""This package draws the body: a 3D view, a section, and a close-up of a small feature."""
