"""This module holds the linear algebra of least squares, for columns of any scale."""

import numpy as np

from elastocap.results.storage import Array


def pseudo_inverse(jacobian: Array) -> Array:
    """Return the pseudo-inverse of a Jacobian, computed with its columns scaled to unit norm."""
    column_norms = np.linalg.norm(jacobian, axis=0).clip(1e-300)
    return np.asarray(np.linalg.pinv(jacobian / column_norms, 1e-12) / column_norms[:, None])


def orthonormal_basis(columns: Array) -> Array:
    """Return an orthonormal basis of the space that the columns span."""
    norms = np.linalg.norm(columns, axis=0)
    singular_vectors, singular_values, _ = np.linalg.svd(
        columns / np.where(norms, norms, 1), full_matrices=False
    )
    return np.asarray(singular_vectors[:, singular_values > 1e-6])


def projected_out(values: Array, basis: Array) -> Array:
    """Return what remains of the values after the best fit of an orthonormal basis."""
    return np.asarray(values - basis @ (values @ basis))
