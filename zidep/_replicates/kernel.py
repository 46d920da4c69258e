"""The products of sparse columns. Unlike SciPy's product, it adds to a dense array."""

import numba
import numpy as np

from zidep._compat.numba import add_cache
from zidep._typing import Array

# A CSR matrix as its starts, columns and values, and each column's place in the result, or -1.
ByRow = tuple[Array, Array, Array, Array]


def _add_products(
    x: ByRow, y: ByRow, first: int, factors: Array, is_diagonal: bool, out: Array
) -> None:
    """Add X' diag(factors) Y to `out`, for the rows from `first` on. A diagonal gets half of it."""
    x_starts, x_columns, x_values, x_places = x
    y_starts, y_columns, y_values, y_places = y
    places, values = np.empty(len(y_places) + 1, np.uint32), np.empty(len(y_places) + 1)
    for row in range(first, first + len(factors)):
        # Unsigned indices spare the check for negative ones.
        count = np.uint64(0)
        for k in range(y_starts[row], y_starts[row + 1]):
            places[count] = y_places[y_columns[k]]
            values[count] = y_values[k] * factors[row - first]
            count += np.uint64(y_places[y_columns[k]] >= 0)
        if count == 0:
            continue

        begin = np.uint64(0)
        for k in range(x_starts[row], x_starts[row + 1]):
            place = x_places[x_columns[k]]
            if place < 0:
                continue
            while is_diagonal and begin < count and places[begin] <= place:
                begin += np.uint64(1)
            value, sums = float(x_values[k]), out[place]
            for other in range(begin, count):
                sums[places[other]] += value * values[other]


add_products = numba.njit(_add_products, nogil=True)
add_cache(add_products, _add_products)
