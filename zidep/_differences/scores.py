"""Scores that are held sparse, and made dense a few rows at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from zidep._batches import batches
from zidep._typing import Array

# A few columns take as many rows at a time as so many would.
_LEAST_WIDTH = 128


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
    width = max(_LEAST_WIDTH, *(side.n_columns for side in sides))
    return [rows[part] for part in batches(len(rows), 4 * width)]  # Each has four moments.
