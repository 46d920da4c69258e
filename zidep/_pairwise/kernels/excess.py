"""What "arends" adds to "plugin". It depends only on the shared rows, where both are positive.

An anchor column of X walks its positive rows in order of value, and each row's positive entries
in Y. That serves all its partners at once, with no sort for any pair. A first walk scores each
partner on the shared rows, and a second one meets those scores with the anchor's.

A spread is a sum of squared scores. A level of mass t, put next to a mass b, raises it by
b t (b + t), which involves no cancellation.
"""

import numpy as np

from zidep._pairwise.kernels.common import Groups, Margins, Rows, members, weight_of
from zidep._pairwise.kernels.compiler import inlined, kernel
from zidep._typing import Array


@inlined
def excess(shared: float, products: float, x_spread: float, y_spread: float) -> float:
    """Give n^3 (arends - plugin), which is shared^3 (classical - plug-in rho_S11)."""
    spreads = x_spread * y_spread
    return products * (shared**3 / np.sqrt(spreads) - 3) if spreads > 0 else 0.0


@kernel
def fill_excess_by_level(
    x: Margins,
    x_levels: Groups,
    y: Margins,
    y_rows: Rows,
    weights: Array,
    anchors: tuple[int, int],
    out: Array,
) -> None:
    """Write the excess to `out`, for a range of X's columns."""
    start, column, level = y_rows
    width = out.shape[1]
    y_score = np.zeros(len(y.lift))
    state = np.zeros((8, width))
    shared, y_spread, x_spread, products = state[0], state[1], state[2], state[3]
    above, scores_above, tied, tied_scores = state[4], state[5], state[6], state[7]

    for i in range(*anchors):
        lowest, end = x.first[i] + 1, x.first[i + 1]
        if end - lowest < 2:
            continue

        y_score.fill(0.0)
        state.fill(0.0)
        for place in range(x_levels.start[lowest], x_levels.start[end]):
            row = x_levels.rows[place]
            weight = weight_of(weights, row)
            for k in range(*members(start, row)):
                y_score[level[k]] += weight
        for j in range(width):
            reached = spread = 0.0
            for other in range(*members(y.first, j)):
                below, mass = reached, y_score[other]
                reached += mass
                y_score[other] = below + reached  # Too high by the shared mass.
                spread += below * mass * reached
            shared[j], y_spread[j] = reached, spread

        # The partner's scores add up to 0, so the anchor's may be shifted to make the lowest 0.
        # That level, which has most of the rows, then needs no second walk.
        for own in range(end - 1, lowest, -1):
            for place in range(*members(x_levels.start, own)):
                row = x_levels.rows[place]
                weight = weight_of(weights, row)
                for k in range(*members(start, row)):
                    tied[column[k]] += weight
                    tied_scores[column[k]] += weight * y_score[level[k]]
            for j in range(width):
                reached, scores = above[j] + tied[j], tied_scores[j] - tied[j] * shared[j]
                products[j] += (shared[j] - reached - above[j]) * scores
                x_spread[j] += above[j] * tied[j] * reached
                scores_above[j] += scores
                above[j], tied[j], tied_scores[j] = reached, 0.0, 0.0
        for j in range(width):
            products[j] += above[j] * scores_above[j]
            x_spread[j] += above[j] * (shared[j] - above[j]) * shared[j]
            out[i, j] = excess(shared[j], products[j], x_spread[j], y_spread[j])
