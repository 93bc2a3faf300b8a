"""This package turns the supports into a map from the free unknowns to all unknowns."""
