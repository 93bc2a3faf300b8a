"""This package solves for one equilibrium by Newton's method and its variants."""
