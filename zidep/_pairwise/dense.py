"""The product of two blocks' lifts through BLAS, for blocks with few zeros."""

import numpy as np

from zidep._pairwise.blocks import Block
from zidep._pairwise.kernels.products import spread_lifts
from zidep._typing import Array

_CHUNK_ROWS = 512
# Up to here a chunk's sums are whole numbers below 2**53, the same in whatever order BLAS adds.
_MAX_ROWS = 2**21


def dense_is_faster(x: Block, y: Block) -> bool:
    """Compare the two products' costs, in units of one step of the sparse one."""
    sparse_cost = x.n_entries * (y.n_entries / x.n_rows + 8)
    dense_cost = x.n_rows * (x.width * y.width / 18 + x.width + y.width)
    return dense_cost < sparse_cost and x.n_rows <= _MAX_ROWS


def dense_lift_products(x: Block, y: Block) -> Array:
    products = np.zeros((x.width, y.width))
    for row in range(0, x.n_rows, _CHUNK_ROWS):
        left = _lifts(x, row)
        products += left.T @ (left if y is x else _lifts(y, row))
    return products


def _lifts(block: Block, first_row: int) -> Array:
    lifts = np.zeros((min(_CHUNK_ROWS, block.n_rows - first_row), block.width))
    spread_lifts(block.rows, block.margins.lift, first_row, lifts)
    return lifts
