"""The products of sparse columns. Unlike SciPy's product, it adds to a dense strip."""

import numba
import numpy as np

from zidep._compat.numba import add_cache
from zidep._typing import Array

# A CSR matrix as its values, their columns, and where each row's entries start and stop.
ByRow = tuple[Array, Array, Array, Array]


def _add_products(x: ByRow, y: ByRow, x_first: int, y_first: int, out: Array) -> None:
    """Add X'Y to `out`, for X's columns from `x_first` on and Y's from `y_first` on.

    The rows' starts move on past the columns that are done, so call it strip after strip.
    """
    x_values, x_columns, x_starts, x_stops = x
    y_values, y_columns, y_starts, y_stops = y
    for row in range(len(x_starts)):
        while y_starts[row] < y_stops[row] and y_columns[y_starts[row]] < y_first:
            y_starts[row] += 1
        while x_starts[row] < x_stops[row] and x_columns[x_starts[row]] < x_first + len(out):
            value, sums = x_values[x_starts[row]], out[x_columns[x_starts[row]] - x_first]
            # Unsigned indices spare the check for negative ones.
            for k in range(np.uint64(y_starts[row]), np.uint64(y_stops[row])):
                sums[np.uint64(y_columns[k] - y_first)] += value * y_values[k]
            x_starts[row] += 1


add_products = numba.njit(_add_products, nogil=True)
add_cache(add_products, _add_products)
