"""The matrix product of two blocks' lifts, which gives the plug-in rho."""

import numpy as np

from zidep._pairwise.kernels.common import Groups, Margins, Rows, members, weight_of
from zidep._pairwise.kernels.compiler import inlined, kernel
from zidep._typing import Array

# Adding up in runs of this many rows keeps rounding errors from growing with the rows.
_RUN = 1024
# A lift is below 2n. Up to here it fits 16 bits, and a sum of n of them fits 32.
MAX_NARROW_ROWS = 2**15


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
def add_level_sums(
    x: Margins, x_levels: Groups, y: Margins, y_rows: Rows, lifts: Array, sums: Array, out: Array
) -> None:
    """Add the product of sparse X and a dense copy of Y. `lifts` and `sums` come as zeros.

    The rows of one level of X share a factor, so most of the work is adding narrow integers.
    """
    _spread(y_rows, y.lift, 0, lifts)
    for i in range(len(out)):
        for own in range(x.first[i], x.first[i + 1]):
            for place in range(*members(x_levels.start, own)):
                row = x_levels.rows[place]
                for j in range(len(sums)):
                    sums[j] += lifts[row, j]
            lift = x.lift[own]
            for j in range(len(sums)):
                out[i, j] += lift * sums[j]
                sums[j] = 0


@kernel
def spread_lifts(rows: Rows, lift: Array, first_row: int, out: Array) -> None:
    """Write the lifts of some rows into a dense array of zeros, for BLAS to multiply."""
    _spread(rows, lift, first_row, out)


@inlined
def _spread(rows: Rows, lift: Array, first_row: int, out: Array) -> None:
    for row in range(len(out)):
        for k in range(*members(rows.start, first_row + row)):
            out[row, rows.column[k]] = lift[rows.level[k]]
