"""This package holds sweeps, fits, the analysis of force curves and the polyconvexity check."""
