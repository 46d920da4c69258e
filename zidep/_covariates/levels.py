"""A batch of columns, by their values that are not zero."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from zidep._typing import Array

MISSING = -1


class SparseLevels(NamedTuple):
    """The `level` of some cells of an array of columns by rows. All other cells have level 0.

    A column's positive values are numbered from 1, in their order.
    """

    column: Array
    row: Array
    level: Array
    shape: tuple[int, int]

    @classmethod
    def of_table(cls, table: Any) -> Self:
        """Number the values of a table of rows by columns, and sort them by column and level."""
        cells = sparse.coo_array(table)
        order = np.lexsort((cells.data, cells.col))
        column, row, value = cells.col[order], cells.row[order], cells.data[order]
        is_new = np.ones(len(value), dtype=bool)
        is_new[1:] = value[1:] != value[:-1]
        rank = is_new.cumsum()
        n_rows, n_columns = table.shape
        first = column.searchsorted(np.arange(n_columns))
        level = rank - rank[first[column]] + 1
        level[np.isnan(value)] = MISSING
        return cls(column.astype(np.intp), row, level, (n_columns, n_rows))

    @property
    def cell(self) -> Array:
        """Each entry's place in the flattened array."""
        return self.column * self.shape[1] + self.row

    def where(self, chosen: Array) -> "SparseLevels":
        if chosen.all():
            return self
        return SparseLevels(self.column[chosen], self.row[chosen], self.level[chosen], self.shape)

    def columns(self, chosen: slice) -> "SparseLevels":
        """Keep some neighbouring columns, of entries that are sorted by column."""
        start, stop, _ = chosen.indices(self.shape[0])
        span = slice(*self.column.searchsorted([start, stop]))
        shape = stop - start, self.shape[1]
        return SparseLevels(self.column[span] - start, self.row[span], self.level[span], shape)

    def missing_cells(self) -> Array:
        return self.where(self.level == MISSING).cell

    def is_missing(self) -> Array:
        mask = np.zeros(self.shape, dtype=bool)
        mask.ravel()[self.missing_cells()] = True
        return mask

    def without_missing(self, weights: Array) -> Array:
        """Return a copy of the weights for each column, with 0 where it is missing."""
        return self.where(self.level == MISSING).zeroed_in(weights)

    def zeroed_in(self, weights: Array) -> Array:
        """Return a copy of the weights for each column, with 0 in these cells."""
        weights = np.broadcast_to(weights, self.shape).copy()
        weights.ravel()[self.cell] = 0
        return weights


def sums_by_bin(bins: Array, weights: Array, *values: Array) -> list[Array]:
    """Return each bin's mass, and its weighted sum of each of some values.

    Unlike `np.bincount`, a sparse product lets other threads run.
    """
    starts = np.arange(len(bins) + 1, dtype=bins.dtype)
    members = sparse.csc_array((weights, bins, starts), shape=(bins.max() + 1, len(bins)))
    return [members @ vector for vector in (np.ones(len(bins)), *values)]
