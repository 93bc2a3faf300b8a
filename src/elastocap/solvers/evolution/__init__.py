"""This package integrates in time the motion of a body with history, such as a viscoelastic one.

Inertia is neglected, so each state is an equilibrium. The symbols x, t and z are those of
`continuation.branch`, and t is the time.
"""
