"""This package holds closed-form and semi-analytical solutions that use no finite elements.

All use units in which the shear modulus μ and the reference radius R are 1.
"""

from elastocap.reference.cylinder import (
    cylinder_onset,
    homogeneous_cylinder,
    maxwell_stretches,
    uniform_cylinder_is_stable,
)
from elastocap.reference.films import alpha_film, catenoid, catenoid_limit
from elastocap.reference.layers import (
    pinned_drop,
    punch_stiffness,
    sphere_at_depth,
    sphere_pull_off,
)
from elastocap.reference.sphere import best_affine_sphere

__all__ = [
    "alpha_film",
    "best_affine_sphere",
    "catenoid",
    "catenoid_limit",
    "cylinder_onset",
    "homogeneous_cylinder",
    "maxwell_stretches",
    "pinned_drop",
    "punch_stiffness",
    "sphere_at_depth",
    "sphere_pull_off",
    "uniform_cylinder_is_stable",
]
