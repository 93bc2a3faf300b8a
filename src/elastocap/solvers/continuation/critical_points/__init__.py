"""This package locates folds and bifurcations, and leaves or follows them."""
