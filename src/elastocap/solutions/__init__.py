"""This package joins a model with its solvers, and measures and judges its equilibria."""
