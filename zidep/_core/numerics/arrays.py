"""Small steps on dense and sparse arrays."""

import numpy as np
from scipy import sparse

from zidep._batches import cached_batches
from zidep._typing import Array, Matrix

# A matrix product is faster unless it computes so many sums for each pair that is wanted.
_MOST_WASTED = 60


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


def dot_columns(first: Array, second: Array) -> Array:
    """Add up the products of two arrays in each of their columns."""
    return np.einsum("ij,ij->j", first, second)


def sum_of_squares(matrix: Matrix) -> Array:
    """Add up the squares in each row of an array, or of a CSR array without duplicates."""
    if isinstance(matrix, np.ndarray):
        return dot_rows(matrix, matrix)
    return squared(matrix) @ np.ones(matrix.shape[1])


def squared(matrix: Matrix) -> Matrix:
    """Square each value of an array, or of a CSR array without duplicates."""
    if isinstance(matrix, np.ndarray):
        return matrix**2
    return sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), shape=matrix.shape)


def dense_row(matrix: Matrix, row: int) -> Array:
    """Return a row of an array or of a CSR array. SciPy's slicing takes a hundred times as long."""
    if isinstance(matrix, np.ndarray):
        return matrix[row]
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    values = np.zeros(matrix.shape[1], matrix.dtype)
    values[matrix.indices[entries]] = matrix.data[entries]
    return values


def sum_products(u: Array, v: Array, i: Array, j: Array, coefficients: Matrix) -> Array:
    """Add up u[:, i] v[:, j] over the rows, with each row of coefficients."""
    n_sums = coefficients.shape[0] * u.shape[1] * v.shape[1]
    if n_sums <= _MOST_WASTED * len(i):
        return np.array([((u.T * each) @ v)[i, j] for each in as_dense(coefficients)])
    u, v = np.ascontiguousarray(u.T), np.ascontiguousarray(v.T)
    pieces = cached_batches(len(i), 2 * u.shape[1])
    return np.hstack([coefficients @ (u[i[k]] * v[j[k]]).T for k in pieces])
