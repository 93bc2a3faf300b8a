"""Recompute the results of the paper, and those beyond it."""
