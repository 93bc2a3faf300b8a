"""This package checks a model before it is solved."""
