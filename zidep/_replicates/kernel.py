"""The products of sparse columns. SciPy's sparse product takes about ten times as long."""

import numba
import numpy as np

from zidep._compat.numba import add_cache
from zidep._typing import Array

# A sparse matrix as its values, their indices, and where each column or row lies.
Compressed = tuple[Array, Array, Array]


def _add_products(
    x_by_column: Compressed, y_by_row: Compressed, x_first: int, y_first: int, out: Array
) -> None:
    """Add X'Y to `out`, for X's columns from `x_first` on and Y's from `y_first` on.

    Y has a range of entries for each row. Their starts move on, so `y_first` may never fall.
    """
    x_values, x_rows, x_starts = x_by_column
    y_values, y_columns, y_ranges = y_by_row
    for row in range(len(y_ranges)):
        while y_ranges[row, 0] < y_ranges[row, 1] and y_columns[y_ranges[row, 0]] < y_first:
            y_ranges[row, 0] += 1
    for a in range(len(out)):
        sums = out[a]
        for entry in range(x_starts[x_first + a], x_starts[x_first + a + 1]):
            value, row = x_values[entry], x_rows[entry]
            # Unsigned indices spare the check for negative ones.
            for k in range(np.uint64(y_ranges[row, 0]), np.uint64(y_ranges[row, 1])):
                sums[np.uint64(y_columns[k] - y_first)] += value * y_values[k]


add_products = numba.njit(_add_products, nogil=True)
add_cache(add_products, _add_products)
