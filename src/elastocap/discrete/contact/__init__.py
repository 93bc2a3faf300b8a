"""This package computes contact between soft surfaces, and of a surface with itself or its images.

`surface` gathers the body's boundary, and `search` pairs each of its quadrature points with the
facets that the point touches. `law` gives such a pair an energy, which `energy` adds up and
differentiates with the help of `kinematics` and `jets`. `barrier` keeps a step from carrying one
surface through another. `form` presents all this to the discrete system, and `reports` measures it.
"""
