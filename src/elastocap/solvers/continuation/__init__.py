"""Paths of equilibria: ramps, arclength, critical points and branch switching."""
