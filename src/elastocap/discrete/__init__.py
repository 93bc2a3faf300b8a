"""This package discretises a model by finite elements, and assembles it for the solvers."""
