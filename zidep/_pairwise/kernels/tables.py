"""Long columns with few levels: count all joint tables in one pass down the rows.

The walks jump from row to row, which is slow once the rows outgrow the processor's cache.
"""

import numpy as np

from zidep._pairwise.kernels.common import Margins, Rows, members, weight_of
from zidep._pairwise.kernels.compiler import kernel
from zidep._pairwise.kernels.excess import excess
from zidep._typing import Array


@kernel
def count_cells(
    x: Rows, y: Rows, weights: Array, upper_only: bool, rows: tuple[int, int], cells: Array
) -> None:
    """Add some rows to `cells`, which is all of X's levels by all of Y's."""
    for row in range(*rows):
        weight = weight_of(weights, row)
        begin, stop = members(y.start, row)
        for own in range(*members(x.start, row)):
            level = x.level[own]
            for k in range(own if upper_only else begin, stop):
                cells[level, y.level[k]] += weight


@kernel
def sum_cells(x: Margins, y: Margins, cells: Array, lift_products: Array, out: Array) -> None:
    """Give each pair's sum of lift products, and its excess in `out`, from its own cells."""
    y_score = np.zeros(cells.shape[1])
    for i in range(out.shape[0]):
        x_levels = range(*members(x.first, i))
        for j in range(out.shape[1]):
            y_levels = range(*members(y.first, j))
            shared = y_spread = 0.0
            for other in y_levels:
                below, mass = shared, 0.0
                for own in x_levels:
                    mass += cells[own, other]
                shared += mass
                y_score[other] = below + shared
                y_spread += below * mass * shared
            reached = x_spread = products = lifts = 0.0
            for own in x_levels:
                below, mass, scores = reached, 0.0, 0.0
                for other in y_levels:
                    mass += cells[own, other]
                    scores += cells[own, other] * (y_score[other] - shared)
                    lifts += cells[own, other] * (x.lift[own] * y.lift[other])
                reached += mass
                products += (below + reached - shared) * scores
                x_spread += below * mass * reached
            lift_products[i, j], out[i, j] = lifts, excess(shared, products, x_spread, y_spread)
