"""Sums over one pair's shared rows in one stratum."""

from typing import Any, NamedTuple

import numpy as np

from zidep._pairwise.compiled.kernels.arrays import clear
from zidep._pairwise.compiled.kernels.compiler import helper, inlined
from zidep._pairwise.compiled.kernels.vectors import count_bits
from zidep._typing import Array

# This changes no whole number but 0. It is added to a divisor that is 0 only if the dividend is.
TINY = 1e-100
# Adding up this many rows at a time keeps rounding errors from growing with the rows.
_CHUNK = 1024
# The squared gaps between more ranks than this could overflow.
_MOST_RANKS = 2**21
# With more levels than this for each row, renumbering them is faster than passing over them all.
_LEVELS_PER_ROW = 2


class SharedRows(NamedTuple):
    """Each row's level of X, its level of Y and its weight, in the order of X's levels."""

    x: Array
    y: Array
    weight: Array


@inlined
def first_rows(rows: SharedRows, count: int) -> SharedRows:
    return SharedRows(rows.x[:count], rows.y[:count], rows.weight[:count])


@inlined
def _weight(rows: SharedRows, k: Any, is_weighted: bool) -> float:
    """With a plain 1, the compiler makes a copy of the loop that multiplies by no weight."""
    return rows.weight[k] if is_weighted else 1.0


@inlined
def excess(shared: Any, products: Any, x_squares: Any, y_squares: Any) -> Any:
    """Return n^3 (arends - plugin), which is shared^3 (classical - plug-in rho_S11).

    With scores on the shared rows alone, `products` is the sum of their products, and a spread the
    sum of their squares. The same formula is `_core.measures.spearman.arends_rho`.
    """
    return products * (shared * shared * shared / np.sqrt(x_squares * y_squares + TINY) - 3)


@inlined
def sum_products(rows: SharedRows, is_weighted: bool, x_values: Array, y_values: Array) -> float:
    """Add up weight times the values of both levels."""
    x, y, _ = rows
    total = 0.0
    for start in range(0, len(x), _CHUNK):
        first = second = 0.0  # Two sums take turns, so that no addition waits for the last.
        for k in range(np.uint64(start), np.uint64(min(start + _CHUNK, len(x)))):
            product = x_values[x[k]] * y_values[y[k]]
            first, second = second, first + _weight(rows, k, is_weighted) * product
        total += first + second
    return total


@helper
def excess_of_rows(
    rows: SharedRows, is_weighted: bool, n_levels: int, bits: Array, scores: Array
) -> float:
    """Return the excess, where Y has `n_levels`. This may renumber the rows' levels of Y.

    It scores Y's levels on these rows, and then meets those scores with X's. A level of mass t, put
    above a mass b, raises a spread by b t (b + t), in which nothing cancels.
    """
    x, y, _ = rows
    may_be_ranks = not is_weighted and len(y) <= min(n_levels, _MOST_RANKS) and not _has_ties(x)
    if may_be_ranks or n_levels > _LEVELS_PER_ROW * len(y):
        n_levels = _close_up(y, n_levels, bits)
    if may_be_ranks and n_levels == len(y):
        return _excess_of_ranks(y)

    clear(scores, n_levels)
    for k in range(np.uint64(len(y))):
        scores[y[k]] += _weight(rows, k, is_weighted)
    shared = 0.0
    for level in range(np.uint64(n_levels)):
        tied = scores[level]
        scores[level] = 2 * shared + tied  # Too high by the whole shared mass.
        shared += tied

    # Each row meets the rows that are lower in X. A branch at each tie would be mispredicted.
    seen = seen_scores = below = below_scores = products = x_squares = y_squares = 0.0
    previous = x[0]
    for k in range(np.uint64(len(x))):
        is_higher = x[k] != previous
        below = seen if is_higher else below
        below_scores = seen_scores if is_higher else below_scores
        score = scores[y[k]] - shared
        weight = _weight(rows, k, is_weighted)
        products += weight * (score * below - below_scores)
        x_squares += weight * below * (2 * seen + weight - below)
        y_squares += weight * score * score
        seen += weight
        seen_scores += weight * score
        previous = x[k]
    return excess(shared, products, x_squares, y_squares)


@inlined
def _has_ties(rising: Array) -> bool:
    ties = 0
    for k in range(len(rising) - 1):
        ties += rising[k] == rising[k + 1]  # Without a branch, this loop is vectorized.
    return ties > 0


@inlined
def _excess_of_ranks(ranks: Array) -> float:
    """Without ties or weights, levels are ranks, and Spearman's sum of squared gaps does it."""
    squares = np.int64(0)
    for place in range(len(ranks)):
        gap = np.int64(ranks[place]) - place
        squares += gap * gap
    shared = float(len(ranks))
    spread = (shared - 1) * shared * (shared + 1) / 3
    return excess(shared, spread - 2.0 * squares, spread, spread)


@helper
def concordance(rows: SharedRows, n_levels: int, bits: Array, tally: Array) -> float:
    """Return the concordant less the discordant pairs of rows. This may renumber Y's levels.

    A Fenwick tree over Y's levels holds the rows that are lower in X.
    """
    x, y, weight = rows
    if n_levels > len(y):
        n_levels = _close_up(y, n_levels, bits)
    clear(tally, 2 * n_levels + 1)
    tree = tally[n_levels:]
    total = seen = 0.0
    tied_from = 0
    for k in range(len(x)):
        if x[k] != x[tied_from]:  # The rows that tie in X enter the tree together.
            for tied in range(tied_from, k):
                tally[y[tied]] += weight[tied]
                seen += weight[tied]
                node = np.int64(y[tied]) + 1
                while node <= n_levels:
                    tree[node] += weight[tied]
                    node += node & -node
            tied_from = k
        below = 0.0
        node = np.int64(y[k])
        while node > 0:
            below += tree[node]
            node &= node - 1
        above = seen - below - tally[y[k]]
        total += weight[k] * (below - above)
    return total


@inlined
def _close_up(levels: Array, n_levels: int, bits: Array) -> int:
    """Renumber the levels that occur, in place, and return their number.

    Each word of `bits` has a bit for each of 32 levels, and above those the count of all earlier
    bits. So a few rows never cost a pass over many levels.
    """
    n_words = (n_levels + 31) >> 5
    clear(bits, n_words)
    for level in levels:
        bits[np.uint64(level >> 5)] |= _bit_of(level)
    count = 0
    for place in range(np.uint64(n_words)):
        word = bits[place]
        bits[place] = word | (count << 32)
        count += count_bits(word)
    for k in range(np.uint64(len(levels))):
        word = bits[np.uint64(levels[k] >> 5)]
        lower_bits = word & (_bit_of(levels[k]) - 1)
        levels[k] = (word >> 32) + count_bits(lower_bits)
    return count


@inlined
def _bit_of(level: int) -> Any:
    return 1 << (np.int64(level) & 31)
