"""The product of two blocks' lifts, for blocks with so few zeros that a dense copy pays."""

import numpy as np

from zidep._pairwise.blocks import BLAS_SPEED, Block
from zidep._pairwise.kernels.common import Groups
from zidep._pairwise.kernels.products import MAX_NARROW_ROWS, add_level_sums, spread_lifts
from zidep._typing import Array

_CHUNK_CELLS = 2**21
# Beyond this, the chunks that stay exact are too short to be worth it.
_MAX_ROWS = 2**21
# A copy that is read in no order has to stay in the processor's cache.
_MAX_NARROW_CELLS = 2**22


def cheapest_product(x: Block, y: Block) -> str:
    """Name the cheapest way to multiply. Costs are in steps of the sparse product."""
    n = x.n_rows
    costs = {"sparse": x.n_entries * (y.n_entries / n + 8)}
    if n <= _MAX_ROWS:
        costs["dense"] = n * (x.width * y.width / BLAS_SPEED + x.width + y.width)
    if n <= MAX_NARROW_ROWS and n * y.width <= _MAX_NARROW_CELLS:
        costs["half dense"] = x.n_entries * (y.width / 16 + 12) + y.width * (x.n_levels + n) / 3
    return min(costs, key=lambda name: costs[name])


def half_dense_lift_products(x: Block, x_levels: Groups, y: Block) -> Array:
    products, lifts = np.zeros((x.width, y.width)), np.zeros((y.n_rows, y.width), np.uint16)
    sums = np.zeros(y.width, np.uint32)
    add_level_sums(x.margins, x_levels, y.margins, y.rows, lifts, sums, products)
    return products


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
