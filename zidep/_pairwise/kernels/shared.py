"""What the plain path computes from one pair's shared rows in one stratum.

The rows come in the order of y, as their levels of x and of y, and their weights.
"""

import numpy as np

from zidep._pairwise.kernels.common import clear, excess
from zidep._pairwise.kernels.compiler import helper, inlined
from zidep._pairwise.kernels.vectors import count_bits
from zidep._typing import Array

# Adding up in runs of this many rows keeps rounding errors from growing with the rows.
_RUN = 1024
# The squared gaps between more ranks than this could overflow.
_MOST_RANKS = 2**21


@inlined
def sum_lift_products(x: Array, y: Array, weight: Array, x_lift: Array, y_lift: Array) -> float:
    total = 0.0
    for start in range(0, len(x), _RUN):
        run = other = 0.0  # Two sums take turns, so that no addition waits for the last.
        for k in range(np.uint64(start), np.uint64(min(start + _RUN, len(x)))):
            run, other = other, run + weight[k] * (x_lift[x[k]] * y_lift[y[k]])
        total += run + other
    return total


@helper
def excess_of_rows(
    x: Array, y: Array, weight: Array, is_weighted: bool, n_levels: int, words: Array, scores: Array
) -> float:
    """Score both columns on the shared rows alone, and meet those scores."""
    n_levels = _close_up(x, n_levels, words)
    if n_levels == len(x) <= _MOST_RANKS and not is_weighted and not _has_ties(y):
        return _excess_of_ranks(x)

    clear(scores, n_levels)
    for k in range(len(x)):
        scores[x[k]] += weight[k]
    shared = x_spread = 0.0
    for level in range(np.uint64(n_levels)):
        tied = scores[level]
        x_spread += shared * tied * (shared + tied)
        scores[level], shared = 2 * shared + tied, shared + tied  # Too high by the shared mass.

    below = tied = tied_scores = products = y_spread = 0.0
    for k in range(len(x)):
        tied += weight[k]
        tied_scores += weight[k] * (scores[x[k]] - shared)
        if k + 1 == len(x) or y[k + 1] != y[k]:
            products += (2 * below + tied - shared) * tied_scores
            y_spread += below * tied * (below + tied)
            below, tied, tied_scores = below + tied, 0.0, 0.0
    return excess(shared, products, x_spread, y_spread)


@inlined
def _has_ties(y: Array) -> bool:
    ties = 0
    for k in range(len(y) - 1):
        ties += y[k] == y[k + 1]
    return ties > 0


@inlined
def _excess_of_ranks(x: Array) -> float:
    """Without ties or weights, levels are ranks, and Spearman's sum of squared gaps does it."""
    squares, shared = np.int64(0), float(len(x))
    for rank in range(len(x)):
        gap = np.int64(x[rank]) - rank
        squares += gap * gap
    spread = (shared - 1) * shared * (shared + 1) / 3
    return excess(shared, spread - 2.0 * squares, spread, spread)


@helper
def concordance(
    x: Array, y: Array, weight: Array, n_levels: int, words: Array, tally: Array
) -> float:
    """Give the concordant less the discordant pairs of shared rows, with a Fenwick tree over x."""
    n_levels = _close_up(x, n_levels, words)
    clear(tally, 2 * n_levels + 1)
    tree, total, seen, tied_from = tally[n_levels:], 0.0, 0.0, 0
    for k in range(len(x)):
        if y[k] != y[tied_from]:  # The rows that tie in y enter the tree together.
            for tied in range(tied_from, k):
                tally[x[tied]] += weight[tied]
                seen, node = seen + weight[tied], np.int64(x[tied]) + 1
                while node <= n_levels:
                    tree[node] += weight[tied]
                    node += node & -node
            tied_from = k
        below, node = 0.0, np.int64(x[k])
        while node > 0:
            below += tree[node]
            node &= node - 1
        total += weight[k] * (2 * below + tally[x[k]] - seen)
    return total


@helper
def _close_up(x: Array, n_levels: int, words: Array) -> int:
    """Unless there are more rows than levels, renumber those that occur. Give the levels left.

    A word has a bit for each of 32 levels, and above those the count of all earlier bits.
    """
    if n_levels < len(x):
        return n_levels
    n_words, count = (n_levels + 31) >> 5, 0
    clear(words, n_words)
    for level in x:
        words[np.uint64(level >> 5)] |= 1 << (np.int64(level) & 31)
    for word in range(np.uint64(n_words)):
        words[word], count = words[word] | count << 32, count + count_bits(words[word])
    for k in range(len(x)):
        bits = words[np.uint64(x[k] >> 5)]
        x[k] = (bits >> 32) + count_bits(bits & (1 << (np.int64(x[k]) & 31)) - 1)
    return count
