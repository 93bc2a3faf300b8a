"""This package computes contact between soft surfaces, and of a surface with itself or its images.

`surface` gathers the body's boundary, and `search` pairs each of its quadrature points with the
facets that the point touches. `law` gives such a pair an energy, which `energy` adds up and
differentiates with the help of `kinematics` and `jets`. `friction` resists slip, and `barrier`
keeps a step from carrying one surface through another. `measures` gives the reports. All this runs
on one rank, and `form` presents it to the discrete system.

`start` and `watch` serve models without contact too. They tell whether surfaces overlap at rest,
and whether they meet later.
"""
