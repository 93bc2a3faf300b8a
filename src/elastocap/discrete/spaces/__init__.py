"""This package lays out the unknowns and the history on the mesh."""
