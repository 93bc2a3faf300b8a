"""Many solves or none: sweeps and the polyconvexity check."""
