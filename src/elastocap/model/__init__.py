"""This package turns the user's description of a problem into a model, and checks it."""
