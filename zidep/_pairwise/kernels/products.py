"""The matrix product of two blocks' lifts, which gives the plug-in rho."""

import numpy as np

from zidep._pairwise.kernels.common import Groups, Margins, Rows, kernel, members, weight_of
from zidep._typing import Array

# Adding up in runs of this many rows keeps rounding errors from growing with the rows.
_RUN = 1024


@kernel
def add_lift_products(
    x: Margins,
    x_levels: Groups,
    y: Margins,
    y_rows: Rows,
    weights: Array,
    anchors: tuple[int, int],
    out: Array,
) -> None:
    """Add the sparse product to `out`, for a range of X's columns."""
    start, column, level = y_rows
    sums = np.zeros(out.shape[1])
    for i in range(*anchors):
        last = x_levels.start[x.first[i + 1]]
        for own in range(x.first[i], x.first[i + 1]):
            for place in range(x_levels.start[own], x_levels.start[own + 1]):
                row = x_levels.rows[place]
                lift = x.lift[own] * weight_of(weights, row)
                for k in range(*members(start, row)):
                    sums[column[k]] += lift * y.lift[level[k]]
                if (last - place) % _RUN == 1:
                    for j in range(len(sums)):
                        out[i, j] += sums[j]
                        sums[j] = 0.0


@kernel
def spread_lifts(rows: Rows, lift: Array, first_row: int, out: Array) -> None:
    """Write the lifts of some rows into a dense array of zeros, for BLAS to multiply."""
    for row in range(len(out)):
        for k in range(*members(rows.start, first_row + row)):
            out[row, rows.column[k]] = lift[rows.level[k]]
