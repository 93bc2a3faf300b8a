"""This package follows paths of equilibria through folds and bifurcations.

Start with `branch`, which defines the symbols x, t and z, and then read `steppers.stepper`, which
holds the loop over the steps.
"""
