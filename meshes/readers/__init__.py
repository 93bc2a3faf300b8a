"""This package reads users' mesh files, with one module for each format."""
