"""This package estimates errors by solving again at a higher polynomial degree."""
