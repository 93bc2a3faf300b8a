"""This package decides whether a state is stable, and finds its modes."""
