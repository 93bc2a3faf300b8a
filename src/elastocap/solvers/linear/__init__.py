"""This package solves linear systems with the tangent, directly or iteratively.

`base` defines what all solvers share, and `choice` selects one for a problem. `direct` factorises
the tangent. `iterative` uses GMRES with the block preconditioner of `preconditioner`, and counts
the unstable modes by the method of `counting`. The other modules hold parts of the iterative
solver.
"""
