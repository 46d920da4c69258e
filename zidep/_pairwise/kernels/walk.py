"""Sums over the rows where both columns are positive.

An anchor column of X walks its positive rows in order of value, and each row's positive entries
in Y. That serves all the anchor's partners at once, with no sort for any pair.
"""

import numpy as np

from zidep._pairwise.kernels.common import Groups, Margins, Rows, kernel, weight_of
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
    """Add the sparse matrix product of the two blocks' lifts to `out`."""
    start, column, level = y_rows
    sums = np.zeros(out.shape[1])
    for i in range(anchors[0], anchors[1]):
        last = x_levels.start[x.first[i + 1]]
        for own in range(x.first[i], x.first[i + 1]):
            for position in range(x_levels.start[own], x_levels.start[own + 1]):
                row = x_levels.rows[position]
                lift = x.lift[own] * weight_of(weights, row)
                for k in range(start[row], start[row + 1]):
                    sums[column[k]] += lift * y.lift[level[k]]
                if (last - position) % _RUN == 1:
                    for j in range(len(sums)):
                        out[i, j] += sums[j]
                        sums[j] = 0.0


@kernel
def fill_arends_excess(
    x: Margins,
    x_levels: Groups,
    y: Margins,
    y_rows: Rows,
    weights: Array,
    anchors: tuple[int, int],
    out: Array,
) -> None:
    """Write n^3 (arends - plugin) to `out`: m^3 (classical - plug-in rho_S11) on the m shared rows.

    A spread is the sum of the squared scores on those rows. Adding a level of mass t above a mass
    b raises it by b t (b + t), which involves no cancellation.
    """
    start, column, level = y_rows
    width = out.shape[1]
    y_score = np.zeros(len(y.lift))
    shared, y_spread = np.zeros(width), np.zeros(width)
    below, x_spread, products = np.zeros(width), np.zeros(width), np.zeros(width)
    tied, tied_scores = np.zeros(width), np.zeros(width)

    def add_level(j: int, mass: float, scores: float) -> None:
        reached = below[j] + mass
        products[j] += (below[j] - (shared[j] - reached)) * (scores - mass * shared[j])
        x_spread[j] += below[j] * mass * reached
        below[j] = reached

    for i in range(anchors[0], anchors[1]):
        lowest, end = x.first[i] + 1, x.first[i + 1]
        if end - lowest < 2:
            continue

        # First walk: the margin of each partner on the shared rows, turned into scores + m.
        y_score[:] = 0.0
        for position in range(x_levels.start[lowest], x_levels.start[end]):
            row = x_levels.rows[position]
            weight = weight_of(weights, row)
            for k in range(start[row], start[row + 1]):
                y_score[level[k]] += weight
        for j in range(width):
            reached = spread = 0.0
            for other in range(y.first[j], y.first[j + 1]):
                before, mass = reached, y_score[other]
                reached += mass
                y_score[other] = before + reached
                spread += before * mass * reached
            shared[j], y_spread[j] = reached, spread
            below[j] = x_spread[j] = products[j] = 0.0

        # Second walk: the anchor's own levels, one at a time.
        for own in range(lowest, end):
            begin, stop = x_levels.start[own], x_levels.start[own + 1]
            if stop - begin == 1:
                row = x_levels.rows[begin]
                weight = weight_of(weights, row)
                for k in range(start[row], start[row + 1]):
                    add_level(column[k], weight, weight * y_score[level[k]])
                continue
            for position in range(begin, stop):
                row = x_levels.rows[position]
                weight = weight_of(weights, row)
                for k in range(start[row], start[row + 1]):
                    j = column[k]
                    tied[j] += weight
                    tied_scores[j] += weight * y_score[level[k]]
            for j in range(width):
                add_level(j, tied[j], tied_scores[j])
                tied[j] = tied_scores[j] = 0.0

        for j in range(width):
            spreads = x_spread[j] * y_spread[j]
            if spreads > 0:
                out[i, j] = products[j] * (shared[j] ** 3 / np.sqrt(spreads) - 3)
