"""This package estimates the errors of a mesh, and chooses a better mesh from them.

It serves two options of `solve`. With a `tolerance`, the loop in `analysis.rules.adapting` takes
its estimates from `estimation.measures` and its meshes from `adaptation`. With `errors` alone, the
mesh stays fixed, and the recorder takes its estimates from `estimation.extrapolation`.
"""
