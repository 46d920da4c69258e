"""The product of two blocks' lifts through BLAS, for blocks with few zeros."""

import numpy as np

from zidep._pairwise.blocks import Block
from zidep._pairwise.kernels.products import spread_lifts
from zidep._typing import Array

_CHUNK_CELLS = 2**21
# Beyond this, the chunks that stay exact are too short to be worth it.
_MAX_ROWS = 2**21


def dense_is_faster(x: Block, y: Block) -> bool:
    """Compare the two products' costs, in units of one step of the sparse one."""
    sparse_cost = x.n_entries * (y.n_entries / x.n_rows + 8)
    dense_cost = x.n_rows * (x.width * y.width / 18 + x.width + y.width)
    return dense_cost < sparse_cost and x.n_rows <= _MAX_ROWS


def dense_lift_products(x: Block, y: Block) -> Array:
    # A lift is below 2n, so a chunk's sums are exact, and the same in whatever order BLAS adds.
    step = max(min(2**51 // x.n_rows**2, _CHUNK_CELLS // max(x.width, y.width)), 1)
    products = np.zeros((x.width, y.width))
    for row in range(0, x.n_rows, step):
        n_rows = min(step, x.n_rows - row)
        left = _lifts(x, row, n_rows)
        products += left.T @ (left if y is x else _lifts(y, row, n_rows))
    return products


def _lifts(block: Block, first_row: int, n_rows: int) -> Array:
    lifts = np.zeros((n_rows, block.width))
    spread_lifts(block.rows, block.margins.lift, first_row, lifts)
    return lifts
