"""This package solves linear systems with the tangent, directly or iteratively."""
