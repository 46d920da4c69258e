"""Small steps on dense and sparse arrays."""

import numpy as np
from scipy import sparse

from zidep._typing import Array, Matrix


def as_dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def positions_by_key(keys: Array) -> list[Array]:
    """Return the positions of each distinct key. The keys rise, and so do each one's positions."""
    if len(keys) == 0:
        return []
    order = keys.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def dot_rows(first: Array, second: Array) -> Array:
    """Add up the products of two arrays in each of their rows."""
    return np.einsum("ij,ij->i", first, second)


def sum_of_squares(matrix: Matrix) -> Array:
    """Add up the squares in each row of an array, or of a CSR array without duplicates."""
    if isinstance(matrix, np.ndarray):
        return dot_rows(matrix, matrix)
    parts = matrix.data**2, matrix.indices, matrix.indptr
    return sparse.csr_array(parts, shape=matrix.shape) @ np.ones(matrix.shape[1])


def dense_row(matrix: Matrix, row: int) -> Array:
    """Return a row of an array or of a CSR array. SciPy's slicing takes a hundred times as long."""
    if isinstance(matrix, np.ndarray):
        return matrix[row]
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    values = np.zeros(matrix.shape[1], matrix.dtype)
    values[matrix.indices[entries]] = matrix.data[entries]
    return values
