"""Scores that are held sparse, and made dense a few rows at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from zidep._typing import Array

# Scores that are dense at a time, and the most rows that they span.
_DENSE_VALUES, _MOST_ROWS = 2**20, 2**13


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
