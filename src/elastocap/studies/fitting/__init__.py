"""This package fits the parameters of a model to measured curves and outlines."""
