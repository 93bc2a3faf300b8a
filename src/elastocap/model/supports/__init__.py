"""This package defines the supports, and checks that they agree with each other."""
