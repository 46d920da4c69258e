"""Scores that are held sparse, and the sums of their products, taken a few rows at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from zidep._core.arrays import as_dense
from zidep._typing import Array, Matrix

# Scores that are dense at a time, and the most rows that they span.
_DENSE_VALUES, _MOST_ROWS = 2**20, 2**13
# Products of single pairs that are held at a time: they stay in the processor's cache.
_HELD_PRODUCTS = 2**16
# A matrix product is faster unless it computes so many sums for each pair that is wanted.
_MOST_WASTED = 60


@dataclass(frozen=True, eq=False)
class SparseScores:
    """Row r of the design has the scores `of_zero[half[r]] + shifted[r]`."""

    of_zero: sparse.csr_array
    shifted: sparse.csr_array
    half: Array

    @property
    def n_columns(self) -> int:
        return self.shifted.shape[1]

    def take(self, columns: Array) -> Self:
        if len(columns) == self.n_columns:
            return self
        return type(self)(self.of_zero[:, columns], self.shifted[:, columns], self.half)

    def dense(self, rows: Array) -> Array:
        """Return some rows by all columns."""
        halves, place = np.unique(self.half[rows], return_inverse=True)
        scores = self.shifted[rows].toarray()
        scores += self.of_zero[halves].toarray()[place]
        return scores


def in_chunks(rows: Array, *sides: SparseScores) -> list[Array]:
    """Cut rows into pieces whose dense scores are small, so that time is linear in the rows."""
    step = min(_DENSE_VALUES // max(side.n_columns for side in sides), _MOST_ROWS)
    return np.split(rows, range(step, len(rows), step))


def sum_products(u: Array, v: Array, i: Array, j: Array, coefficients: Matrix) -> Array:
    """Add up u[:, i] v[:, j] over the rows, with each line of coefficients."""
    n_sums = coefficients.shape[0] * u.shape[1] * v.shape[1]
    if n_sums <= _MOST_WASTED * len(i):
        return np.array([((u.T * line) @ v)[i, j] for line in as_dense(coefficients)])
    u, v = np.ascontiguousarray(u.T), np.ascontiguousarray(v.T)
    step = max(_HELD_PRODUCTS // u.shape[1], 1)
    pieces = [slice(start, start + step) for start in range(0, len(i), step)]
    return np.hstack([coefficients @ (u[i[k]] * v[j[k]]).T for k in pieces])
