"""Fit a model's parameters to measured curves and outlines."""
